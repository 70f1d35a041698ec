"""What every path estimator offers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:  # the settings are read, for --help too, without loading NumPy
    from mpc_localization.radio import Paths, Snapshot


class Estimator(Protocol):
    """Turns snapshots into paths. Whatever it remembers, it keeps apart for each anchor."""

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first; an ``InputError`` if it cannot be used."""
        ...

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        ...
