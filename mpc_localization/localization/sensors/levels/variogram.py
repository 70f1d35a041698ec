"""Learns how much of the scatter is shadowing, and how much is new at each reading."""

import math
from statistics import median

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.radio.path_loss import REFERENCE_M

STILL_M = 0.03  # a quarter wavelength: within it even the fading stays as it is
_NEXT, _NEAR, _FAR = range(3)  # pairs: of scans in a row, just beyond the fading, and far apart
_PRIOR_PAIRS, _REMEMBERED_PAIRS = (5.0, 5.0, 3.0), (1000.0, 1000.0, 150.0)
_FAR_DISTANCES = 0.8, 3.5  # of shadowing; beyond that, the pose's own error counts too much
_PRIOR_BOXES, _REMEMBERED_BOXES = 3.0, 3000.0
_KEPT_SCANS = 40
_CLIP = 9.0  # three deviations, squared
_LEAST_VARIANCE = 0.25  # dB^2; rounding to whole decibels alone gives 1 / 12
_LEAST_SHARE = 0.25  # of near pairs' variance, for either part
_MOST_BEYOND = 1.1  # times the far pairs' variance, for pairs that lie further still
_MOST_UNSEEN = 0.9  # share of a far pair's distance that odometry did not show


class Variogram:
    """Fits ``(r1 - r2)^2 / 2 = noise + shadowing * (1 - exp(-d / distance))``.

    The residuals r1 and r2 are of one access point, heard d apart. Each scan is paired with the
    one before, which shows how much of the noise is fading that lasts, and with earlier ones near
    and far. Differences are free of the level and the offsets, and nearly so of the position's
    error. But in the first room they show little of what the walls do. So the shadowing is also
    no less than what the boxes of one scan differ by.
    """

    def __init__(self, count: int, shadowing_db: float, distance_m: float) -> None:
        self._open_distance_m, self._first_shadowing = distance_m, shadowing_db**2
        self._distances_seen = 0.0
        self.noise, self.shadowing = MODEL.noise_db**2, shadowing_db**2
        # For each kind of pair: their number, and the sums of distance and of semivariance.
        guesses = (0.0, self.noise), (0.0, self.noise), (3 * distance_m, self.total)
        self._sums = [(n, n * d, n * v) for n, (d, v) in zip(_PRIOR_PAIRS, guesses, strict=True)]
        self._freedom, self._squares = _PRIOR_BOXES, 0.0  # of the boxes of one scan
        self._fading_share = 0.5
        self._last: tuple[FloatArray, FloatArray] | None = None
        self._places, self._residuals_db = (
            np.zeros((_KEPT_SCANS, 3)),
            np.zeros((_KEPT_SCANS, count)),
        )
        self._kept = 0  # earlier scans, which those two hold in a ring

    @property
    def total(self) -> float:
        """The variance of a reading about the model."""
        return self.noise + self.shadowing

    @property
    def wall_share(self) -> float:
        """Of the shadowing's variance, beyond what an open hall has."""
        return max(1 - MODEL.open_shadowing_db**2 / self.shadowing, 0.0)

    @property
    def distance_m(self) -> float:
        """How far shadowing lasts: an open hall's part not long, and that of walls for a room."""
        open_m = self._open_distance_m
        return open_m + self.wall_share * max(MODEL.room_m - open_m, 0.0)

    def link_distances_m(self, lengths_m: FloatArray) -> FloatArray:
        """How far shadowing lasts on links of these lengths.

        Less far on a short one, which a step swings through the pattern of the box's antenna.
        """
        arcs_m = MODEL.pattern_rad * np.maximum(lengths_m, REFERENCE_M)
        return 1 / (1 / self.distance_m + (1 - self.wall_share) / arcs_m)

    def forget_places(self) -> None:
        """Pair no later scan with an earlier one, since the pose has changed."""
        self._last, self._kept = None, 0

    def redundancy(self, gone_m: float) -> float:
        """How many scans this far apart it takes to tell what one with fresh noise does."""
        lasting = 1 / math.tanh(max(gone_m, STILL_M) / (2 * MODEL.fading_distance_m))
        return 1 + self._fading_share * (lasting - 1)

    def add(self, place: FloatArray, residuals_db: FloatArray) -> None:
        """Learn from the (N,) residuals at a new place of the trail; NaN stands for not heard."""
        scan = place, residuals_db
        if self._last is not None:
            self._add_pairs(_NEXT, scan, self._last[0][None], self._last[1][None], 1.0)
        self._last = scan
        if self._kept:
            last = (self._kept - 1) % _KEPT_SCANS
            gone_m = math.dist(place, self._places[last])
            if gone_m < 2 * MODEL.fading_distance_m:
                return
            self._add_pairs(
                _NEAR, scan, self._places[None, last], self._residuals_db[None, last], 1
            )
            far = _far(
                self._places[: self._kept], place, self.distance_m, *_FAR_DISTANCES, _MOST_UNSEEN
            )
            if len(rows := far.nonzero()[0]):
                share = min(gone_m / self.distance_m, 1.0)
                others = self._places[rows], self._residuals_db[rows]
                self._add_pairs(_FAR, scan, *others, share / len(rows))
                self._distances_seen += share
            elif not self._distances_seen and place[2] - self._places[0, 2] > self.distance_m:
                self._keep_first_shadowing()
        row, self._kept = self._kept % _KEPT_SCANS, self._kept + 1
        self._places[row], self._residuals_db[row] = scan
        self._fit()

    def add_across(self, residuals_db: FloatArray, offset_variance: float) -> None:
        """Learn from one scan's residuals about the path loss alone, which hold the offsets too."""
        # Level and slope were fitted to them, and the worst may be of a box that was moved.
        if (freedom := len(residuals_db) - 3) > 1:
            squares = sorted(((residuals_db - median(residuals_db.tolist())) ** 2).tolist())
            variance = (sum(squares[:-1]) + squares[-2]) / (freedom + 1) - offset_variance
            kept = math.exp(-freedom / _REMEMBERED_BOXES)
            self._freedom = kept * self._freedom + freedom
            self._squares = kept * self._squares + freedom * variance
        self.shadowing = max(self.shadowing, self._squares / self._freedom - self.noise)

    def _keep_first_shadowing(self) -> None:
        """Without odometry no far pair corrects the guess, so low noise would read as shadowing."""
        count, apart_m, _ = self._sums[_FAR]
        self._sums[_FAR] = count, apart_m, count * (self.noise + self._first_shadowing)

    def _fit(self) -> None:
        apart_m, half = ([sums[part] / sums[0] for sums in self._sums] for part in (1, 2))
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

    def _add_pairs(
        self,
        kind: int,
        scan: tuple[FloatArray, FloatArray],
        places: FloatArray,
        residuals_db: FloatArray,
        weight: float,
    ) -> None:
        most = _CLIP * self.noise, _CLIP * self.shadowing
        added = _sum_pairs(*scan, places, residuals_db, self.distance_m, *most).tolist()
        kept = math.exp(-weight * added[0] / _REMEMBERED_PAIRS[kind])
        count, apart_m, halves = (
            kept * old + weight * new for old, new in zip(self._sums[kind], added, strict=True)
        )
        self._sums[kind] = count, apart_m, halves


@compiled
def _far(
    places: FloatArray,
    place: FloatArray,
    distance_m: float,
    least: float,
    most: float,
    most_unseen: float,
) -> BoolArray:
    """Which places lie between so many distances away, by what odometry has shown."""
    apart_m = np.linalg.norm(places - place, axis=1)
    is_seen = np.abs(places[:, 2] - place[2]) < most_unseen * apart_m
    return is_seen & (apart_m > least * distance_m) & (apart_m < most * distance_m)


@compiled
def _sum_pairs(
    place: FloatArray,
    residual_db: FloatArray,
    places: FloatArray,
    residuals_db: FloatArray,
    distance_m: float,
    most_noise: float,
    most_shadowing: float,
) -> FloatArray:
    """Between one scan and others: the number of pairs, their distances and semivariances."""
    apart_m = np.minimum(np.linalg.norm(places - place, axis=1), 3 * distance_m)
    most = most_noise - most_shadowing * np.expm1(-apart_m / distance_m)
    halves = np.minimum((residuals_db - residual_db) ** 2 / 2, most[:, None])
    counts = np.isfinite(halves).sum(axis=1)
    return np.array([counts.sum(), counts @ apart_m, np.nansum(halves)])
