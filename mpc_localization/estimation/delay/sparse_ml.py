"""The default delay estimator: sparse maximum likelihood in noise plus dense multipath."""

import functools

import numpy as np

from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.background import Decays
from mpc_localization.estimation.delay.bins import delay_bins
from mpc_localization.estimation.delay.search import find_paths
from mpc_localization.estimation.delay.settings import DelaySettings
from mpc_localization.estimation.delay.threshold import Thresholds
from mpc_localization.estimation.delay.tones import BinnedSnapshot
from mpc_localization.radio import Paths, Snapshot


class SparseMl:
    """Wilding's estimator (2021), with dense multipath as coloured noise instead of as paths.

    SNRs and deviations are taken against the level at each path's own delay. A snapshot is
    estimated alone, so shed, shuffled or distributed snapshots give the same paths.
    """

    def __init__(self, settings: DelaySettings) -> None:
        self._settings = settings

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        binned = BinnedSnapshot(snapshot)
        count, columns = binned.data.shape
        decays, thresholds = _model(count, columns // 2, binned.grid.bin_m, self._settings)
        return binned.paths(*find_paths(binned.data, decays, thresholds))

    def reset(self) -> None:
        """Nothing is remembered."""


@functools.lru_cache(maxsize=8)
def _model(
    count: int, ports: int, bin_m: float, settings: DelaySettings
) -> tuple[Decays, Thresholds]:
    limits = constants.SHORTEST_DECAY_BINS, constants.LONGEST_DECAY_SHARE * count
    decays = Decays.of(delay_bins(count), np.clip(np.divide(constants.DECAYS_M, bin_m), *limits))
    return decays, Thresholds.of(settings, count, ports)
