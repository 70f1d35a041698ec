"""The default delay estimator: sparse maximum likelihood in noise plus dense multipath."""

import functools

from mpc_localization.estimation.delay.search import PathSearch
from mpc_localization.estimation.delay.settings import DelaySettings
from mpc_localization.estimation.delay.tones import grid_and_ports
from mpc_localization.radio import Paths, Snapshot


class SparseMl:
    """Wilding's estimator (2021), with dense multipath as coloured noise instead of as paths.

    SNRs and deviations are taken against the level at each path's own delay. A snapshot is
    estimated alone, so shed, shuffled or distributed snapshots give the same paths.
    """

    def __init__(self, settings: DelaySettings) -> None:
        # A search works in arrays of its own, so estimators must not share one.
        self._search_for = functools.lru_cache(8)(functools.partial(PathSearch, settings))

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        return self._search_for(*grid_and_ports(snapshot)).estimate(snapshot)

    def reset(self) -> None:
        """Nothing is remembered."""
