"""What every path estimator offers."""

from typing import Protocol

from mpc_localization.radio import Paths, Snapshot


class Estimator(Protocol):
    """Turns snapshots into paths. Whatever it remembers, it keeps apart for each anchor."""

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first; an ``InputError`` if it cannot be used."""
        ...

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        ...
