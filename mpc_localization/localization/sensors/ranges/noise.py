"""The white noise of ranges, learnt so that a wrong pose cannot inflate it."""

import math
from collections import deque
from collections.abc import Hashable

import numpy as np

from mpc_localization.localization.models.range_errors import MEDIAN_SIGMAS, MODEL, noise_sample
from mpc_localization.localization.sensors.ranges.tuning import TUNING

_FEWEST, _REFRESH_SHARE = 4, 0.05
_COARSEST_M = 1.0  # that any radio rounds to
_MOST_UNITS, _MISFIT_UNITS = 20, 0.2  # of a step that can show a finer rounding
_SMALL_SAMPLE = 3.0  # the median of n sizes may well be 3 / n too small


def _common_step_m(unit_m: float, step_m: float) -> float:
    """One turn of Euclid's algorithm, with room for the digits that a driver prints."""
    left_m = abs(math.remainder(step_m, unit_m))
    is_telling = step_m < _MOST_UNITS * unit_m and left_m > _MISFIT_UNITS * unit_m
    return min(left_m if is_telling else unit_m, step_m)


class _Sizes:
    """The latest absolute values of a normal variable."""

    def __init__(self, most: int) -> None:
        self._ring, self._added = np.zeros(most), 0

    def __len__(self) -> int:
        return min(self._added, len(self._ring))

    def append(self, size: float) -> None:
        self._ring[self._added % len(self._ring)] = size
        self._added += 1

    def has_zeros(self) -> bool:
        return not self._ring[: len(self)].all()

    def sigma(self) -> float:
        ranked = np.sort(self._ring[: (count := len(self))])
        median = (ranked.item((count - 1) // 2) + ranked.item(count // 2)) / 2
        return median / MEDIAN_SIGMAS * (1 + _SMALL_SAMPLE / count)


class WhiteNoise:
    """Two medians, of which each can only read too large. The smaller counts.

    One is of each range against the line through its anchor's readings before and after, and so
    holds the curvature of the route. The other is of the change in an anchor's residual, and so
    holds the error of the predicted motion. Jumps and biases move neither. Coarse rounding hides
    the noise from both, so its own error is the least.

    Attributes:
        sigma_m: the deviation of one reading.
        count: how many readings that rests on.
        rounding_m: the unit of all changes of a range so far; zero before the first.
    """

    def __init__(self) -> None:
        self.sigma_m, self.count = TUNING.first_noise_m, 0
        self._readings: dict[Hashable, deque[tuple[float, float]]] = {}
        self._residuals_m: dict[Hashable, float] = {}
        self._bends = _Sizes(round(TUNING.noise_readings))
        self._changes = _Sizes(round(TUNING.noise_readings))
        self._until_refresh, self.rounding_m = _FEWEST, 0.0

    def observe(self, link: Hashable, time_s: float, range_m: float) -> None:
        """Learn from a reading, with no pose."""
        readings = self._readings.get(link) or self._readings.setdefault(link, deque(maxlen=3))
        readings.append((time_s, range_m))
        if len(readings) < 3 or time_s == readings[0][0]:
            return
        (first_s, first_m), (middle_s, middle_m), _ = readings
        spans_s = middle_s - first_s, time_s - middle_s
        rises_m = middle_m - first_m, range_m - middle_m
        self._bends.append(noise_sample(*spans_s, *rises_m))
        if step_m := abs(rises_m[1]):
            self.rounding_m = _common_step_m(self.rounding_m or _COARSEST_M, step_m)
        self.count, self._until_refresh = self.count + 1, self._until_refresh - 1
        if self._until_refresh <= 0:
            self._until_refresh = int(_REFRESH_SHARE * len(self._bends))
            sigmas = [
                sizes.sigma() for sizes in (self._bends, self._changes) if len(sizes) >= _FEWEST
            ]
            self.sigma_m = max(min(sigmas), MODEL.least_noise_m)
            if self._bends.has_zeros():
                self.sigma_m = max(self.sigma_m, self.rounding_m / math.sqrt(12))

    def add_residual(self, link: Hashable, residual_m: float) -> None:
        """Learn from a reading less the distance that was predicted."""
        if link in self._residuals_m:
            self._changes.append(abs(residual_m - self._residuals_m[link]) / math.sqrt(2))
        self._residuals_m[link] = residual_m
