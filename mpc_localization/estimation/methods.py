"""What an estimator offers, and the methods by name. Each is imported only when it is used."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from mpc_localization.settings import Settings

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


@dataclass(frozen=True)
class Method:
    """Where a method's class is, and which group of ``EstimatorSettings`` it is built from.

    One that ``remembers`` needs each anchor's snapshots in order, so they cannot be shared out.
    ``snapshots_per_job`` take several times as long as starting a process for them does.
    """

    module: str
    name: str
    group: str
    remembers: bool = False
    snapshots_per_job: int = 1000

    def build(self, settings: Settings) -> Estimator:
        """A new instance, which takes transfer functions."""
        module = importlib.import_module(f"mpc_localization.estimation.{self.module}")
        return getattr(module, self.name)(getattr(settings, self.group))


METHODS = {
    "sparse_ml": Method("delay.sparse_ml", "SparseMl", "delay", snapshots_per_job=10_000),
    "wilding": Method("delay.wilding", "Wilding", "wilding"),
    "search_subtract": Method("search_subtract", "SearchSubtract", "search_subtract"),
    "sage": Method("array.sage", "Sage", "array"),
    "rimax": Method("array.rimax", "Rimax", "array"),
    "ekf": Method("array.ekf", "PathEkf", "array", remembers=True),
}
