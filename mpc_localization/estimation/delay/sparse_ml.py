"""The default delay estimator: sparse maximum likelihood in noise plus dense multipath."""

import functools

import numpy as np

from mpc_localization.estimation.delay.background import Decays
from mpc_localization.estimation.delay.search import PathSearch
from mpc_localization.estimation.delay.settings import DelaySettings
from mpc_localization.estimation.delay.tones import BinnedSnapshot, ToneGrid
from mpc_localization.radio import Paths, Snapshot

# Reverberation in buildings falls by 1 / e over 10 to 40 ns, which is 3 to 12 m of path.
_DECAYS_M = np.array([3.0, 6.0, 12.0])
# A shorter decay would pass for a path, and one of much of the period for noise.
_SHORTEST_DECAY_BINS, _LONGEST_DECAY_SHARE = 2.0, 0.25
# The bound takes the dense level as known, but it is fitted, and up to 1 dB low among paths.
_DENSE_WIDENING = 1.15
# Right behind the first path lie floor, ceiling and body echoes that are too close to resolve.
_FIRST_PATH_WIDENING = 1.25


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
        if not binned.data.any():
            return binned.no_paths()
        search = PathSearch(binned.data, _decays(binned.grid), self._settings)
        fit = search.run()
        if fit is None:
            return binned.no_paths()
        deviations = fit.deviations()
        if search.background.onsets:
            deviations *= _DENSE_WIDENING
            deviations[binned.grid.bins.wrap(fit.delays).argmin()] *= _FIRST_PATH_WIDENING
        return binned.paths(fit.delays, fit.amplitudes, fit.power * fit.energy, deviations)

    def reset(self) -> None:
        """Nothing is remembered."""


@functools.lru_cache(maxsize=8)
def _decays(grid: ToneGrid) -> Decays:
    longest = _LONGEST_DECAY_SHARE * grid.bins.count
    return Decays(grid.bins, np.clip(_DECAYS_M / grid.bin_m, _SHORTEST_DECAY_BINS, longest))
