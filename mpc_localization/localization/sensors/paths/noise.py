"""How far lengths and angles scatter beyond what the estimator reports."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.models.path_errors import LENGTH, MODEL
from mpc_localization.localization.sensors.paths.sounding import Sounding

# Deviations by quantity: the length, then four angles.
_START_UNSTATED = MODEL.unstated_sigma_m, *[MODEL.unstated_sigma_rad] * 4
_START_STATED = 0.02, *[math.radians(1.0)] * 4
_LEAST = 0.008, *[math.radians(0.2)] * 4
_MOST = 0.3, *[math.radians(10.0)] * 4
_PRIOR_PAIRS, _MEMORY_PAIRS = 10.0, 300.0  # of a ray and a path
_GAP_STEP, _GAP_SHARE = 0.02, 0.1  # a running tenth percentile of the gaps
# Of the error that all lengths of a snapshot share; the rate is for each snapshot.
_LEAST_JITTER_M, _MOST_JITTER_M, _JITTER_RATE = 0.003, 0.3, 0.15


class Noise:
    """An extra variance for each quantity, moved until the errors are as large as expected.

    ``jitter_variance`` is of the error that all lengths of a snapshot share.
    """

    def __init__(self, jitter_variance: float) -> None:
        self._extra: list[float] = []
        self._pairs, self.jitter_variance = _PRIOR_PAIRS, jitter_variance
        self._close_gap_m: float | None = None

    @property
    def length_sigma_m(self) -> float:
        """The extra deviation of a length."""
        return math.sqrt(self._extra[LENGTH]) if self._extra else 0.0

    def variance(self, sounding: Sounding) -> FloatArray:
        """(D, M) of each measured value."""
        if not self._extra:
            start = _START_STATED if sounding.variance.any() else _START_UNSTATED
            self._extra = [sigma**2 for sigma in start]
        if not sounding.has_angles:
            return sounding.variance + self._extra[LENGTH]
        return sounding.variance + np.take(self._extra, sounding.quantities)[:, None]

    def resolution_m(self, sounding: Sounding) -> float:
        """``c / bandwidth``; without a bandwidth, the spacing that few neighbours come under."""
        if sounding.resolution_m is not None:
            return sounding.resolution_m
        gaps = np.diff(sounding.length_m)
        if sounding.has_angles or not (len(gaps) or self._close_gap_m):
            return 0.0
        if self._close_gap_m is None:
            self._close_gap_m = min(max(float(gaps.min()), 0.05), 0.6)
        excess = _GAP_SHARE * len(gaps) - np.count_nonzero(gaps < self._close_gap_m)
        self._close_gap_m = min(max(self._close_gap_m * math.exp(_GAP_STEP * excess), 0.005), 3.0)
        return self._close_gap_m

    def learn(self, quantity: int, pairs: float, surplus: float) -> None:
        """A scoring step toward the variance under which the errors are likeliest.

        It takes two sums over pairings of their probability over their variance: as it is, and
        times the excess of the error's tamed square over its mean.
        """
        extra = self._extra[quantity]
        if quantity == LENGTH:
            self._pairs = min(self._pairs + extra * pairs, _MEMORY_PAIRS)
        moved = extra * math.exp(min(3 * extra * surplus / self._pairs, 1.0))
        self._extra[quantity] = min(max(moved, _LEAST[quantity] ** 2), _MOST[quantity] ** 2)

    def learn_jitter(self, estimate_m: float, variance: float) -> None:
        """A scoring step: the estimate's square should be the variance that it removed."""
        surplus = (estimate_m**2 + variance) / self.jitter_variance - 1
        moved = self.jitter_variance * math.exp(_JITTER_RATE * min(surplus, 4.0))
        self.jitter_variance = min(max(moved, _LEAST_JITTER_M**2), _MOST_JITTER_M**2)
