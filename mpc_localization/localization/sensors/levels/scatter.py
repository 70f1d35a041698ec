"""Learns how large shadowing and noise are, and carries the shadowing along the route."""

import cython
import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.compiled import (
    Flags,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    exp,
    expm1,
    fabs,
    inf,
    isnan,
    nan,
    sqrt,
    tanh,
)
from mpc_localization.localization.filter.gaussian import fade
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.models.levels import errors
from mpc_localization.localization.motion.trail import Trail
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.sensors.levels.parameters import LevelParameters, Slots

STILL_M = 0.03  # a quarter wavelength: within it even the fading stays as it is
_NEXT, _NEAR, _FAR = range(3)  # pairs: of scans in a row, just beyond the fading, and far apart
_PRIOR_PAIRS, _REMEMBERED_PAIRS = (5.0, 5.0, 3.0), (1000.0, 1000.0, 150.0)
_FAR_DISTANCES = 0.8, 3.5  # of shadowing; beyond that, the pose's own error counts too much
_PRIOR_DEVICES, _REMEMBERED_DEVICES = 3.0, 3000.0
_KEPT_SCANS = 40
_CLIP = 9.0  # three deviations, squared
_LEAST_VARIANCE = 0.25  # dB^2; rounding to whole decibels alone gives 1 / 12
_LEAST_SHARE = 0.25  # of near pairs' variance, for either part
_MOST_BEYOND = 1.1  # times the far pairs' variance, for pairs that lie further still
_MOST_UNSEEN = 0.9  # share of a far pair's distance that odometry did not show

_SPACING_M, _KEPT_PLACES = 0.5, 900  # of the track that passes are counted on
_MOST_FROM_READING = 0.2  # its share of a device's misfit, however far apart the scans lie
_MISFIT_CLIP = 25.0  # five deviations, squared


def median(values: FloatArray) -> float:
    """NumPy's own takes ten times as long for so few, and loads its masked arrays."""
    copy = values.copy()
    copy.sort()
    ordered: Vector = copy
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


@cython.cfunc
def _apart_m(one: Vector, other: Vector) -> Real:
    """Between two places of the trail."""
    return sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 + (one[2] - other[2]) ** 2)


class Variogram:
    """Fits ``(r1 - r2)^2 / 2 = noise + shadowing * (1 - exp(-d / distance))``.

    The residuals r1 and r2 are of one access point, heard d apart. Each scan is paired with the
    one before, which shows how much of the noise is fading that lasts, and with earlier ones near
    and far. Differences are free of the level and the offsets, and nearly so of the position's
    error. But in the first room they show little of what the walls do. So the shadowing is also
    no less than what the devices of one scan differ by.

    Attributes:
        noise, shadowing, total: variances of a reading about the model.
        wall_share: of the shadowing's, beyond what an open hall has.
        distance_m: how far shadowing lasts: an open hall's not long, and that of walls for a room.
    """

    def __init__(self, count: Index, shadowing_db: float, distance_m: float) -> None:
        self._open_distance_m, self._first_shadowing = distance_m, shadowing_db**2
        self._fading_share, self._has_far_pairs = 0.5, False
        self._set(errors.MODEL.noise_db**2, shadowing_db**2)
        # For each kind of pair: their number, and the sums of distance and of semivariance.
        guesses = (0.0, self.noise), (0.0, self.noise), (3 * distance_m, self.total)
        self._sums = [[n, n * d, n * v] for n, (d, v) in zip(_PRIOR_PAIRS, guesses)]  # noqa: B905
        self._freedom, self._squares = _PRIOR_DEVICES, 0.0  # of the devices of one scan
        # A ring of earlier scans, and after it the last one. NaN stands for not heard.
        self._places = np.zeros((_KEPT_SCANS + 1, 3))
        self._residuals_db, self._kept = np.zeros((_KEPT_SCANS + 1, count)), 0

    def forget_places(self) -> None:
        """Pair no later scan with an earlier one, since the pose has changed."""
        self._kept = 0

    def redundancy(self, gone_m: float) -> float:
        """How many scans this far apart it takes to tell what one with fresh noise does."""
        lasting = 1 / tanh(max(gone_m, STILL_M) / (2 * MODEL.fading_distance_m))
        return 1 + self._fading_share * (lasting - 1)

    def add(self, place: Vector, rows: IntArray, residuals_db: FloatArray) -> None:
        """Learn from the residuals of some BSSIDs at a new place of the trail."""
        places: Matrix = self._places
        newest: Index = (self._kept + _KEPT_SCANS - 1) % _KEPT_SCANS
        gone_m: float = _apart_m(place, places[newest]) if self._kept else inf
        if self._kept:
            self._add_pairs(_NEXT, place, rows, residuals_db, [_KEPT_SCANS], 1.0)
        self._places[_KEPT_SCANS], last_db = place, self._residuals_db[_KEPT_SCANS]
        last_db[:] = nan
        last_db[rows] = residuals_db
        if gone_m < 2 * MODEL.fading_distance_m:
            return
        if self._kept:
            self._add_pairs(_NEAR, place, rows, residuals_db, [newest], 1.0)
            far = self._far_from(place)
            if far:
                share = min(gone_m / self.distance_m, 1.0) / len(far)
                self._add_pairs(_FAR, place, rows, residuals_db, far, share)
                self._has_far_pairs = True
            elif not self._has_far_pairs and place[2] - places[0, 2] > self.distance_m:
                # No odometry: nothing corrects the guess, and low noise would read as shadowing.
                sums = self._sums[_FAR]
                sums[2] = sums[0] * (self.noise + self._first_shadowing)
        row, self._kept = self._kept % _KEPT_SCANS, self._kept + 1
        self._places[row], self._residuals_db[row] = place, last_db
        self._fit()

    def add_across(self, residuals_db: FloatArray, offset_variance: float) -> None:
        """Learn from one scan's residuals about the path loss alone, which hold the offsets too."""
        # Level and slope were fitted to them, and the worst may be of a device that was moved.
        freedom: Index = len(residuals_db) - 3
        if freedom > 1:
            residual: Vector = residuals_db
            middle: float = median(residuals_db)
            total: float = 0.0
            worst: float = 0.0
            second: float = 0.0
            for k in range(len(residual)):
                square: float = (residual[k] - middle) * (residual[k] - middle)
                total, second, worst = (
                    total + square,
                    max(second, min(worst, square)),
                    max(worst, square),
                )
            variance = (total - worst + second) / (freedom + 1) - offset_variance
            kept = exp(-freedom / _REMEMBERED_DEVICES)
            self._freedom = kept * self._freedom + freedom
            self._squares = kept * self._squares + freedom * variance
        self._set(self.noise, max(self.shadowing, self._squares / self._freedom - self.noise))

    def _set(self, noise: float, shadowing: float) -> None:
        self.noise, self.shadowing, self.total = noise, shadowing, noise + shadowing
        self.wall_share = max(1 - errors.MODEL.open_shadowing_db**2 / shadowing, 0.0)
        open_m = self._open_distance_m
        self.distance_m = open_m + self.wall_share * max(MODEL.room_m - open_m, 0.0)

    def _far_from(self, place: Vector) -> list:
        """The earlier scans that lie a few distances away, by what odometry has shown."""
        places: Matrix = self._places
        least_m: float = _FAR_DISTANCES[0] * self.distance_m
        most_m: float = _FAR_DISTANCES[1] * self.distance_m
        most_unseen: float = _MOST_UNSEEN
        count: Index = min(self._kept, _KEPT_SCANS)
        far = []
        for row in range(count):
            apart_m = _apart_m(place, places[row])
            if (
                least_m < apart_m < most_m
                and fabs(places[row, 2] - place[2]) < most_unseen * apart_m
            ):
                far.append(row)
        return far

    def _add_pairs(
        self,
        kind: Index,
        place: Vector,
        rows: Indices,
        residuals_db: Vector,
        scans: list,
        weight: float,
    ) -> None:
        places: Matrix = self._places
        earlier_db: Matrix = self._residuals_db
        distance_m: float = self.distance_m
        count: float = 0.0
        total_m: float = 0.0
        halves: float = 0.0
        scan: Index
        for scan in scans:
            apart_m: float = min(_apart_m(place, places[scan]), 3 * distance_m)
            most: float = _CLIP * (self.noise - self.shadowing * expm1(-apart_m / distance_m))
            for k in range(rows.shape[0]):
                difference: float = earlier_db[scan, rows[k]] - residuals_db[k]
                if not isnan(difference):
                    count, total_m = count + 1, total_m + apart_m
                    halves += min(difference * difference / 2, most)
        kept, old = exp(-weight * count / _REMEMBERED_PAIRS[kind]), self._sums[kind]
        self._sums[kind] = [
            kept * old[n] + weight * new for n, new in enumerate((count, total_m, halves))
        ]

    def _fit(self) -> None:
        apart_m = [sums[1] / sums[0] for sums in self._sums]
        half = [sums[2] / sums[0] for sums in self._sums]
        lost = [-expm1(-one / self.distance_m) for one in apart_m]
        slope = (half[_FAR] - half[_NEAR]) / max(lost[_FAR] - lost[_NEAR], 0.2)
        least = max(_LEAST_SHARE * half[_NEAR], _LEAST_VARIANCE)
        shadowing = max(min(slope, _MOST_BEYOND * half[_FAR] - self.noise), least)
        self._set(max(half[_NEAR] - shadowing * lost[_NEAR], half[_NEXT] / 2, least), shadowing)
        shared = 1 - (half[_NEXT] - shadowing * lost[_NEXT]) / self.noise
        kept = max(exp(-apart_m[_NEXT] / MODEL.fading_distance_m), 0.3)
        self._fading_share = min(max(shared / kept, _LEAST_SHARE), 1.0)


class Shadowing:
    """A Gauss-Markov process over the distance driven, so it stands still with the robot.

    Shadowing belongs to the place, so a second lap meets the first lap's errors again. A Markov
    process cannot express that, and so its variance is multiplied by the passes instead.

    Attributes:
        misfit: each device's mean squared residual over recent travel; 1 is as the others'.
        place: of the last scan, on the trail; ``gone_m`` is from that of the one before.
        repeats: how many scans in a row have come from this spot.
        passes, room_passes: how often the robot has come by here of late, and through this room.
    """

    def __init__(self, model: LevelParameters, variogram: Variogram, trail: Trail) -> None:
        self._model, self._variogram, self._trail, count = model, variogram, trail, len(model.table)
        self.misfit, self.gone_m, self.repeats = np.ones(count), inf, 1
        self.passes = self.room_passes = 1.0
        self._heard_at, self.place = np.full((count, 3), inf), np.full(3, inf)
        self._apart_m = np.zeros(count)
        self._track, self._tracked, self._tracked_m = np.zeros((_KEPT_PLACES, 4)), 0, -inf

    def arrive(self, hypotheses: Hypotheses) -> None:
        """Note the place of a new scan."""
        place, travel_m = self._trail.places(np.zeros(1))[0], self._trail.travel_m
        self.gone_m, self.repeats = _apart_m(place, self.place), self.repeats + 1
        if self.gone_m >= STILL_M:
            self.place, self.repeats = place, 1
        if travel_m - self._tracked_m >= _SPACING_M:
            distance_m, here = self._variogram.distance_m, self._track[self._tracked % _KEPT_PLACES]
            here[:2] = hypotheses.mean[0, :2]
            here[2], here[3] = travel_m, min(travel_m - self._tracked_m, distance_m)
            self._tracked, self._tracked_m = self._tracked + 1, travel_m
            self.passes = _passes(self._track[: self._tracked], here, distance_m)
            self.room_passes = _passes(self._track[: self._tracked], here, MODEL.room_m)

    def predict(
        self, hypotheses: Hypotheses, slots: Slots, rows: Indices, places: Matrix
    ) -> FloatArray:
        """Carry the errors to the (m, 3) places where these BSSIDs were heard.

        Returns the share of each one's variance that is new; none after a device's first BSSID.
        """
        model, variogram = self._model, self._variogram
        mean: Matrix = hypotheses.mean
        covariance: Stack = hypotheses.covariance
        own: IndexMatrix = slots.own
        devices: Indices = model.table.devices
        heard_at: Matrix = self._heard_at
        apart_m: Vector = self._apart_m
        misfit: Vector = self.misfit
        is_met: Flags = np.zeros(len(devices), bool)
        result, distances_m = np.zeros(len(rows)), distances(hypotheses, model.sources, rows, 1.0)
        renewed: Vector = result
        lengths: Vector = distances_m / max(median(distances_m), 1.0)
        unmapped = model.map.unmapped_variance(hypotheses.mean[0, :2]) if model.map else 0.0
        usual: float = (variogram.shadowing + unmapped) * self.passes
        wall_share: float = variogram.wall_share
        distance_m: float = variogram.distance_m
        growth: float = MODEL.wall_growth
        usual_link: float = MODEL.usual_link_medians
        long_link: float = MODEL.long_link_medians
        limit: float = MODEL.misfit_limit
        still_m: float = STILL_M
        for k in range(len(rows)):
            device: Index = devices[rows[k]]
            if is_met[device]:
                continue
            is_met[device], apart_m[device] = True, _apart_m(places[k], heard_at[device])
            if apart_m[device] < still_m:
                apart_m[device] = 0.0
                continue
            heard_at[device, :] = places[k]
            kept = exp(-apart_m[device] / distance_m)
            by_walls: float = 1 + wall_share * ((lengths[k] / usual_link) ** growth - 1)
            variance: float = usual * max(by_walls, (lengths[k] / long_link) ** 2)
            if misfit[device] > limit:
                variance *= misfit[device] * misfit[device] / limit
            renewed[k] = 1 - kept * kept
            for b in range(len(mean)):
                fade(mean[b], covariance[b], own[k, 2], kept, variance)

        # A robot that sweeps one area meets the same walls, however far it drives.
        common_m = distance_m * self.passes**2
        if model.map:
            common_m = MODEL.mapped_common_m + common_m * (
                unmapped and unmapped / model.map.variance
            )
        for slot, prior in zip(slots.common.tolist(), model.store.prior_variance[model.common]):  # noqa: B905
            hypotheses.fade_one(slot, exp(-self.gone_m / common_m), prior)
        return result

    def learn(
        self, hypotheses: Hypotheses, rows: IntArray, residual_db: FloatArray, is_fade: BoolArray
    ) -> None:
        """Each device's own scatter, and that of all on this floor."""
        model, variogram = self._model, self._variogram
        residual: Vector = residual_db
        devices: Indices = model.table.devices[rows]
        misfit: Vector = self.misfit
        before: Vector = self.misfit.copy()
        apart_m: Vector = self._apart_m
        usual: float = variogram.total + MODEL.model_error_db**2
        memory_m: float = MODEL.misfit_memory_m
        most: float = _MOST_FROM_READING
        clip: float = _MISFIT_CLIP
        for k in range(len(devices)):
            square: float = min(residual[k] * residual[k] / usual, clip)
            share: float = min(apart_m[devices[k]] / memory_m, most)
            misfit[devices[k]] = before[devices[k]] + share * (square - before[devices[k]])
        if self.repeats > 1:
            return
        is_home = model.is_home[rows]
        is_sound, home = is_home & ~is_fade, rows[is_home]
        variogram.add(self.place, rows[is_sound], residual_db[is_sound])
        if len(home):
            offsets_db, variances = model.learnt_offsets(hypotheses, home)
            offset_variance = sum(variances.tolist()) / len(home)
            variogram.add_across(residual_db[is_home] + offsets_db, offset_variance)


def distances(hypotheses: Hypotheses, sources: Matrix, rows: Indices, stretch: float) -> FloatArray:
    """Of some sources from the best hypothesis, with heights counted so many times."""
    mean: Matrix = hypotheses.mean
    result = np.empty(len(rows))
    distances_m: Vector = result
    for k in range(len(rows)):
        x: float = sources[rows[k], 0] - mean[0, 0]
        y: float = sources[rows[k], 1] - mean[0, 1]
        distances_m[k] = sqrt(x * x + y * y + (stretch * sources[rows[k], 2]) ** 2)
    return result


def _passes(track: Matrix, here: Vector, distance_m: float) -> float:
    """The travel near a place, over that of one straight pass.

    ``here`` and each row of the track hold x, y, the travel so far, and the step's length.
    """
    memory_m: float = MODEL.revisit_memory_m
    near_m: float = 0.0
    for k in range(track.shape[0]):
        apart_m = sqrt((track[k, 0] - here[0]) ** 2 + (track[k, 1] - here[1]) ** 2)
        back_m: float = here[2] - track[k, 2]
        if apart_m < back_m:
            nearness = exp(-apart_m / distance_m) - exp(-back_m / distance_m)
            near_m += track[k, 3] * exp(-back_m / memory_m) * nearness
    return 1 + near_m / distance_m
