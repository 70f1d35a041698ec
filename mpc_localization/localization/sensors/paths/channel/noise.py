"""How far lengths and angles scatter beyond what the estimator reports."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.sounding import LENGTH, Sounding

# Deviations by quantity: the length, then four angles.
_START_BARE = 0.08, *[math.radians(2.0)] * 4
_START_REPORTED = 0.02, *[math.radians(1.0)] * 4
_LEAST = 0.008, *[math.radians(0.2)] * 4
_MOST = 0.3, *[math.radians(10.0)] * 4
_PRIOR_PAIRS, _MEMORY_PAIRS = 10.0, 300.0  # of a ray and a path
_FREEDOM = 7.0  # of Student's t, as in association
_GAP_STEP, _GAP_SHARE = 0.02, 0.1  # a running tenth percentile of the gaps


class Noise:
    """An extra variance for each quantity, moved until the errors are as large as expected."""

    def __init__(self) -> None:
        self._extra: list[float] | None = None
        self._pairs = _PRIOR_PAIRS
        self._close_gap_m: float | None = None

    @property
    def length_sigma_m(self) -> float:
        """The extra deviation of a length."""
        return 0.0 if self._extra is None else math.sqrt(self._extra[LENGTH])

    def variance(self, sounding: Sounding) -> FloatArray:
        """(D, M) of each measured value."""
        if self._extra is None:
            self._extra = [
                s**2 for s in (_START_REPORTED if sounding.variance.any() else _START_BARE)
            ]
        if len(sounding.quantities) == 1:
            return sounding.variance + self._extra[LENGTH]
        return sounding.variance + np.take(self._extra, sounding.quantities)[:, None]

    def resolution_m(self, sounding: Sounding) -> float:
        """``c / bandwidth``; without a bandwidth, the spacing that few neighbours come under."""
        if sounding.resolution_m is not None:
            return sounding.resolution_m
        gaps = np.diff(sounding.length_m)
        if len(sounding.quantities) > 1 or not (len(gaps) or self._close_gap_m):
            return 0.0
        if self._close_gap_m is None:
            self._close_gap_m = min(max(float(gaps.min()), 0.05), 0.6)
        excess = _GAP_SHARE * len(gaps) - np.count_nonzero(gaps < self._close_gap_m)
        self._close_gap_m = min(max(self._close_gap_m * math.exp(_GAP_STEP * excess), 0.005), 3.0)
        return self._close_gap_m

    def learn(
        self, sounding: Sounding, error: FloatArray, variance: FloatArray, probability: FloatArray
    ) -> None:
        """A scoring step on (D, K, M) errors and variances, with (K, M) probabilities."""
        if self._extra is None:
            return
        extra = np.array([self._extra[quantity] for quantity in sounding.quantities])
        pairs, excess = _surplus(extra, sounding.missing, error, variance, probability, _FREEDOM)
        self._pairs = min(self._pairs + pairs, _MEMORY_PAIRS)
        for quantity, surplus in zip(sounding.quantities, excess.tolist(), strict=True):
            moved = self._extra[quantity] * math.exp(min(3 * surplus / self._pairs, 1.0))
            self._extra[quantity] = min(max(moved, _LEAST[quantity] ** 2), _MOST[quantity] ** 2)


@compiled
def _surplus(
    extra: FloatArray,
    missing: BoolArray,
    error: FloatArray,
    variance: FloatArray,
    probability: FloatArray,
    freedom: float,
) -> tuple[float, FloatArray]:
    """How many pairs count, and by how much each quantity's tamed squares exceed their mean."""
    squared = error * error / variance
    weights = probability * ~missing[:, None] * (extra[:, None, None] / variance)
    surplus = squared / (1 + squared / freedom) - freedom / (freedom + 1)
    return float(weights[0].sum()), (weights * surplus).sum(axis=(1, 2))
