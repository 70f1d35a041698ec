"""Rays go through walls, but robots do not."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Site, segments
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Parameters
from mpc_localization.localization.search import walled_box

CROSSING_LOG_ODDS = 4.0  # not more, since a plan may show a door as shut
_STRIDE_M = 0.4  # longer than the corrections of a pose that is right
_OUTSIDE_LOG_ODDS = 1.0  # for each stride beyond the outer walls


class Barriers:
    """Counts against each hypothesis the walls that it drives through."""

    def __init__(self, site: Site, parameters: Parameters) -> None:
        self._walls, self._box = site.walls, walled_box(site)
        self._low = np.minimum(site.walls[:, :2], site.walls[:, 2:])
        self._high = np.maximum(site.walls[:, :2], site.walls[:, 2:])
        self.columns = parameters.declare_memory([math.nan, math.nan])

    def weigh(self, hypotheses: Hypotheses) -> FloatArray:
        """The (B,) log likelihood of the way gone since the last call."""
        is_any, has_strode = _have_strode(hypotheses, self.columns, _STRIDE_M)
        log_likelihood = np.zeros(len(has_strode))
        if is_any:
            marks = has_strode.nonzero()[0][:, None], self.columns
            now, last = hypotheses.mean[has_strode, :2], hypotheses.memory[marks]
            log_likelihood[has_strode] = self.of_strides(np.where(np.isnan(last), now, last), now)
            hypotheses.memory[marks] = now
        return log_likelihood

    def of_strides(self, starts: FloatArray, ends: FloatArray) -> FloatArray:
        """The (N,) log likelihood of going from each of (N, 2) points to another."""
        both = np.vstack([starts, ends])
        is_near = ((self._high >= both.min(axis=0)) & (self._low <= both.max(axis=0))).all(axis=1)
        crossed = segments.count_crossings(np.hstack([starts, ends]), self._walls[is_near]) > 0
        is_outside = np.zeros(len(ends), bool)
        for low, high in self._box:
            is_outside = ((ends < low) | (ends > high)).any(axis=1)
        return -CROSSING_LOG_ODDS * crossed - _OUTSIDE_LOG_ODDS * is_outside


@compiled
def _have_strode(
    hypotheses: Hypotheses, columns: IntArray, stride_m: float
) -> tuple[bool, BoolArray]:
    """Whether any, and which, are a stride from the place in these columns of their memory."""
    moves = hypotheses.mean[:, :2] - hypotheses.memory[:, columns]
    has_strode = ~(np.square(moves).sum(axis=1) < stride_m**2)
    return bool(has_strode.any()), has_strode
