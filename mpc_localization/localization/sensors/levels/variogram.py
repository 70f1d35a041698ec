"""Learns how much of the scatter is shadowing, and how much is new at each reading."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.sensors.levels.model import MODEL

STILL_M = 0.03  # a quarter wavelength: within it even the fading stays as it is
_NEXT, _NEAR, _FAR = range(3)  # pairs: of scans in a row, just beyond the fading, and far apart
_PRIOR_PAIRS = np.array([[5.0], [5.0], [3.0]])
_REMEMBERED_PAIRS = np.array([[1000.0], [1000.0], [150.0]])
_FAR_LOST = 0.55, 0.97  # of the correlation lost; beyond that, the pose's own error counts too much
_PRIOR_BOXES, _REMEMBERED_BOXES = 3.0, 3000.0
_KEPT_SCANS = 40
_CLIP = 9.0  # three deviations, squared
_LEAST_VARIANCE = 0.25  # dB^2; rounding to whole decibels alone gives 1 / 12
_LEAST_SHARE = 0.25  # of near pairs' variance, for either part
_MOST_BEYOND = 1.1  # times the far pairs' variance, for pairs that lie further still
_MOST_UNSEEN = 0.9  # share of a far pair's distance that odometry did not show


class _Scan(NamedTuple):
    place: FloatArray
    residuals_db: FloatArray


class Variogram:
    """Fits ``(r1 - r2)^2 / 2 = noise + shadowing * (1 - exp(-d / distance))``.

    The residuals r1 and r2 are of one access point, heard d apart. Each scan is paired with the
    one before, which shows how much of the noise is fading that lasts, and with earlier ones near
    and far. Differences are free of the level and the offsets, and nearly so of the position's
    error. But in the first room they show little of what the walls do. So the shadowing is also
    no less than what the boxes of one scan differ by.
    """

    def __init__(self, shadowing_db: float, distance_m: float) -> None:
        self._open_distance_m, self._first_shadowing = distance_m, shadowing_db**2
        self._distances_seen = 0.0
        self.noise, self.shadowing = MODEL.noise_db**2, shadowing_db**2
        # For each kind of pair: their number, and the sums of distance and of semivariance.
        self._sums = _PRIOR_PAIRS * np.array(
            [[1, 0, self.noise], [1, 0, self.noise], [1, 3 * distance_m, self.total]]
        )
        self._across = np.array([_PRIOR_BOXES, 0.0])  # degrees of freedom, and the sum of squares
        self._fading_share = 0.5
        self._last: _Scan | None = None
        self._earlier: deque[_Scan] = deque(maxlen=_KEPT_SCANS)

    @property
    def total(self) -> float:
        """The variance of a reading about the model."""
        return self.noise + self.shadowing

    @property
    def distance_m(self) -> float:
        """How far shadowing lasts: an open hall's part not long, and that of walls for a room."""
        open_share = min(MODEL.open_shadowing_db**2 / self.shadowing, 1.0)
        room_m = max(MODEL.room_m, self._open_distance_m)
        return room_m + open_share * (self._open_distance_m - room_m)

    def forget_places(self) -> None:
        """Pair no later scan with an earlier one, since the pose has changed."""
        self._last = None
        self._earlier.clear()

    def redundancy(self, gone_m: float) -> float:
        """How many scans this far apart it takes to tell what one with fresh noise does."""
        lasting = 1 / math.tanh(max(gone_m, STILL_M) / (2 * MODEL.fading_distance_m))
        return 1 + self._fading_share * (lasting - 1)

    def add(self, place: FloatArray, residuals_db: FloatArray) -> None:
        """Learn from the (N,) residuals at a place of the trail; NaN stands for not heard."""
        scan = _Scan(place, residuals_db)
        if self._last is not None and math.dist(place, self._last.place) < STILL_M:
            return
        if self._last is not None:
            self._add_pairs(_NEXT, scan, [self._last], 1.0)
        self._last = scan
        gone_m = math.dist(place, self._earlier[-1].place) if self._earlier else math.inf
        if gone_m < 2 * MODEL.fading_distance_m:
            return
        if self._earlier:
            self._add_pairs(_NEAR, scan, [self._earlier[-1]], 1.0)
        if far := [one for one in self._earlier if self._is_far(one.place - place)]:
            share = min(gone_m / self.distance_m, 1.0)
            self._add_pairs(_FAR, scan, far, share / len(far))
            self._distances_seen += share
        self._earlier.append(scan)
        self._fit()

    def add_across(self, residuals_db: FloatArray, offset_variance: float) -> None:
        """Learn from one scan's residuals about the path loss alone, which hold the offsets too."""
        # Level and slope were fitted to them, and the worst may be of a box that was moved.
        if (freedom := len(residuals_db) - 3) > 1:
            squares = np.sort((residuals_db - np.median(residuals_db)) ** 2)
            variance = (squares[:-1].sum() + squares[-2]) / (freedom + 1) - offset_variance
            self._across *= math.exp(-freedom / _REMEMBERED_BOXES)
            self._across += freedom, freedom * variance
        self.shadowing = max(self.shadowing, self._across[1] / self._across[0] - self.noise)

    def _fit(self) -> None:
        apart_m, half = (self._sums[:, 1:] / self._sums[:, :1]).T.tolist()
        lost = [-math.expm1(-one / self.distance_m) for one in apart_m]
        slope = (half[_FAR] - half[_NEAR]) / max(lost[_FAR] - lost[_NEAR], 0.2)
        least = max(_LEAST_SHARE * half[_NEAR], _LEAST_VARIANCE)
        self.shadowing = max(min(slope, _MOST_BEYOND * half[_FAR] - self.noise), least)
        self.noise = max(half[_NEAR] - self.shadowing * lost[_NEAR], half[_NEXT] / 2, least)
        unproven = math.exp(-self._distances_seen / MODEL.first_guess_distances)
        self.shadowing = max(self.shadowing, unproven * self._first_shadowing)
        shared = 1 - (half[_NEXT] - self.shadowing * lost[_NEXT]) / self.noise
        kept = max(math.exp(-apart_m[_NEXT] / MODEL.fading_distance_m), 0.3)
        self._fading_share = min(max(shared / kept, _LEAST_SHARE), 1.0)

    def _is_far(self, apart: FloatArray) -> bool:
        apart_m = math.hypot(*apart)
        is_seen = abs(apart[2]) < _MOST_UNSEEN * apart_m
        return is_seen and _FAR_LOST[0] < -math.expm1(-apart_m / self.distance_m) < _FAR_LOST[1]

    def _add_pairs(self, kind: int, scan: _Scan, others: list[_Scan], weight: float) -> None:
        places, residuals = (np.array(column) for column in zip(*others, strict=True))
        apart_m = np.minimum(np.linalg.norm(places - scan.place, axis=1), 3 * self.distance_m)
        lost = -np.expm1(-apart_m / self.distance_m)
        halves = (residuals - scan.residuals_db) ** 2 / 2
        halves = np.minimum(halves, _CLIP * (self.noise + self.shadowing * lost[:, None]))
        counts = weight * np.isfinite(halves).sum(axis=1)
        self._sums[kind] *= np.exp(-counts.sum() / _REMEMBERED_PAIRS[kind])
        self._sums[kind] += counts.sum(), counts @ apart_m, weight * np.nansum(halves)
