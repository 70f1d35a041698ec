"""The default delay estimator: sparse maximum likelihood in noise plus dense multipath."""

import functools
import logging

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.estimation.accumulator import Equalised
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.pairs import with_close_pairs
from mpc_localization.estimation.delay.search import PathSearch
from mpc_localization.estimation.delay.settings import DelaySettings
from mpc_localization.estimation.delay.tones import ToneGrid, on_grid
from mpc_localization.radio import Paths, Snapshot

log = logging.getLogger(__name__)


class SparseMl:
    """Wilding's estimator (2021), with dense multipath as coloured noise instead of as paths.

    SNRs and deviations are taken against the level at each path's own delay. A snapshot is
    estimated alone, so shed, shuffled or distributed snapshots give the same paths.
    """

    def __init__(self, settings: DelaySettings) -> None:
        # A search works in arrays of its own, so estimators must not share one.
        self._search_for = functools.lru_cache(8)(functools.partial(PathSearch, settings))
        self._may_warn = not settings.max_paths

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        if (placed := on_grid(snapshot)) is None:
            raise InputError(
                "sparse_ml needs nearly evenly spaced tones, and most of them; rimax takes any"
            )
        grid, filled = placed
        ports = filled.response.size // len(grid.order)
        search = self._search_for(grid, ports, False)
        paths = search.estimate(filled)
        if isinstance(snapshot, Equalised):
            return paths
        if not (dense_share := search.dense_share):
            paths = with_close_pairs(paths, grid, filled.response)
        width, work = grid.bandwidth_hz / grid.carrier_hz, len(paths) ** 2 * len(grid.order)
        # A gain that falls as 1 / f is flat but for this share of its power.
        share = width**2 / 12
        if width > constants.ALWAYS_WIDE and 0 < work < constants.MOST_WIDE_WORK:
            sloped = self._search_for(grid, ports, True)
            found = sloped.estimate(filled)
            # Strong dense multipath hides the slopes, and they would only blur the lengths.
            paths = found if sloped.dense_share < max(share, dense_share) / 2 else paths
        elif (
            work < constants.MOST_TRIAL_WORK
            and dense_share < share / 2
            and _are_split(paths, grid, share)
        ):
            found = self._search_for(grid, ports, True).estimate(filled)
            # Over a narrow band, one close pair is likelier than a slope that shows.
            paths = found if len(found) + (width < constants.NARROW) < len(paths) else paths
        if self._may_warn and len(paths) >= search.room:
            self._may_warn = False
            log.warning(
                "a snapshot gives %d paths, the most that are fitted to its tones", len(paths)
            )
        return paths

    def reset(self) -> None:
        """Nothing is remembered."""


def _are_split(paths: Paths, grid: ToneGrid, share: float) -> bool:
    """Whether most paths have a neighbour, of those that would show this share of their power."""
    if paths.snr_db is None:
        return False
    shows = 10 ** (paths.snr_db / 10) * share > constants.SLOPE_SHOWS
    gaps = np.diff(paths.length_m, prepend=-np.inf, append=np.inf) / grid.bin_m
    is_close = np.minimum(gaps[1:], gaps[:-1]) < constants.NEIGHBOURS
    return bool(shows.any() and is_close[shows].mean() >= 0.5)
