"""Carries the shadowing along the route, and learns how large it is."""

import math
from functools import partial
from statistics import median

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.motion.trail import Trail
from mpc_localization.localization.sensors.levels.errors import LevelErrors
from mpc_localization.localization.sensors.levels.expected import (
    SHADOWING,
    Expected,
    Slots,
    expect,
)
from mpc_localization.localization.sensors.levels.model import MODEL, LevelModel
from mpc_localization.localization.sensors.levels.variogram import STILL_M, Variogram

_SPACING_M, _KEPT_PLACES = 0.5, 900  # of the track that passes are counted on
_MOST_FROM_READING = 0.2  # its share of a box's misfit, however far apart the scans lie
_NEXT_TO_NOTHING = 1e-6
_MISFIT_CLIP = 25.0  # five deviations, squared


class Shadowing:
    """Correlation falls as ``exp(-d / distance)``, and not while the robot is parked.

    Shadowing belongs to the place, so a second lap meets the first lap's errors again. A Markov
    process cannot express that, and so its variance is multiplied by the passes instead.

    Attributes:
        misfit: each box's mean squared residual over recent travel; 1 is as the others'.
        gone_m: from the last scan's place to this one's.
        repeats: how many scans in a row have come from this spot.
        passes, room_passes: how often the robot has come by here of late, and through this room.
    """

    def __init__(self, errors: LevelErrors, trail: Trail, distance_m: float) -> None:
        self._errors, self._trail, count = errors, trail, len(errors.table)
        self.variogram = Variogram(count, errors.prior.shadowing_db, distance_m)
        self.misfit, self.gone_m, self.repeats = np.ones(count), math.inf, 1
        self.passes = self.room_passes = 1.0
        self._heard_at, self._place = np.full((count, 3), np.inf), np.full(3, np.inf)
        self._apart_m = np.zeros(count)
        self._track, self._tracked, self._tracked_m = np.zeros((_KEPT_PLACES, 4)), 0, -math.inf

    @property
    def redundancy(self) -> float:
        """On the noise of this scan. Those from one spot together count as less than two."""
        return self.repeats**2 if self.repeats > 1 else self.variogram.redundancy(self.gone_m)

    def arrive(self, hypotheses: Hypotheses) -> None:
        """Note the place of a new scan."""
        place = self._trail.places(np.zeros(1))[0]
        self.gone_m, self.repeats = math.dist(place, self._place), self.repeats + 1
        if self.gone_m >= STILL_M:
            self._place, self.repeats = place, 1
        travel_m, distance_m = self._trail.travel_m, self.variogram.distance_m
        if travel_m - self._tracked_m >= _SPACING_M:
            here = self._track[self._tracked % _KEPT_PLACES]
            here[:2] = hypotheses.mean[0, :2]
            here[2:] = travel_m, min(travel_m - self._tracked_m, distance_m)
            self._tracked, self._tracked_m = self._tracked + 1, travel_m
            track = self._track[: self._tracked]
            self.passes = _passes(track, here, distance_m, MODEL.revisit_memory_m)
            self.room_passes = _passes(track, here, MODEL.room_m, MODEL.revisit_memory_m)

    def predict(
        self, hypotheses: Hypotheses, rows: IntArray, age_s: FloatArray
    ) -> tuple[Slots, Expected]:
        """Carry the state to where these BSSIDs were heard, and expect their levels there."""
        errors, variogram, places = self._errors, self.variogram, self._trail.places(age_s)
        slots, boxes = errors.slots(hypotheses, rows, variogram), errors.table.boxes[rows]
        distances_m = errors.distances_m(hypotheses, rows)
        lasting_m = variogram.link_distances_m(distances_m)
        kept = _shares_kept(self._heard_at, self._apart_m, boxes, places, STILL_M, lasting_m)
        unmapped = errors.map.unmapped_variance(hypotheses.mean[0, :2]) if errors.map else 0.0
        lengths = distances_m / max(median(distances_m.tolist()), 1.0)
        variances = _link_factors(lengths, self.misfit[boxes], variogram.wall_share, MODEL)
        variances *= (variogram.shadowing + unmapped) * self.passes
        own, moved = slots.own[:, SHADOWING], kept < 1
        hypotheses.fade(own[moved], kept[moved], variances[moved])
        region_kept = math.exp(-self.gone_m / self._region_m(unmapped))
        hypotheses.fade(slots.region, region_kept, errors.parameters.prior_variance[errors.region])
        mapped = partial(errors.map.residual_db, rows) if errors.map else None
        sources, arms = errors.sources[rows], self._trail.arms(places)
        expected = expect(hypotheses, slots, sources, arms, errors.walls, mapped)
        _even_out(hypotheses, expected.unexplained, _NEXT_TO_NOTHING)
        # What the linear model misses lasts as long as shadowing does. As noise alone it would
        # count against a wide hypothesis anew at each reading.
        _widen(hypotheses.covariance, own, (1 - kept**2) * expected.unexplained)
        return slots, expected

    def learn(
        self, hypotheses: Hypotheses, rows: IntArray, level_dbm: FloatArray, is_fade: BoolArray
    ) -> None:
        """Each box's own scatter, and that of all on this floor."""
        errors, boxes = self._errors, self._errors.table.boxes[rows]
        residual_db = level_dbm - errors.mean_dbm(hypotheses, rows)
        squares = residual_db**2 / (self.variogram.total + MODEL.model_error_db**2)
        shares = np.minimum(self._apart_m[boxes] / MODEL.misfit_memory_m, _MOST_FROM_READING)
        self.misfit[boxes] += shares * (np.minimum(squares, _MISFIT_CLIP) - self.misfit[boxes])
        if self.repeats > 1:
            return
        is_home, by_row_db = errors.is_home[rows], np.full(len(self.misfit), np.nan)
        by_row_db[rows] = np.where(is_home & ~is_fade, residual_db, np.nan)
        self.variogram.add(self._place, by_row_db)
        if len(home := rows[is_home]):
            offsets_db, variances = errors.learnt_offsets(hypotheses, home)
            offset_variance = sum(variances.tolist()) / len(home)
            self.variogram.add_across(residual_db[is_home] + offsets_db, offset_variance)

    def _region_m(self, unmapped_variance: float) -> float:
        """The travel over which the errors last that all levels share."""
        # A robot that sweeps one area meets the same walls, however far it drives.
        open_m = MODEL.region_distances * self.variogram.distance_m * self.passes**2
        if not (level_map := self._errors.map):
            return open_m
        unmapped_share = unmapped_variance and unmapped_variance / level_map.variance
        return MODEL.mapped_region_m + unmapped_share * open_m


@compiled
def _passes(track: FloatArray, here: FloatArray, distance_m: float, memory_m: float) -> float:
    """The travel near a place, over that of one straight pass.

    ``here`` and each row of the track hold x, y, the travel so far, and the step's length.
    """
    apart_m, back_m = np.hypot(*(track[:, :2] - here[:2]).T), here[2] - track[:, 2]
    nearness = np.maximum(np.exp(-apart_m / distance_m) - np.exp(-back_m / distance_m), 0.0)
    return 1 + float(track[:, 3] * np.exp(-back_m / memory_m) @ nearness) / distance_m


@compiled
def _shares_kept(
    heard_at: FloatArray,
    apart_m: FloatArray,
    boxes: IntArray,
    places: FloatArray,
    still_m: float,
    lasting_m: FloatArray,
) -> FloatArray:
    """(m,) of each reading's shadowing since its box was last heard; 1 after the box's first.

    Notes each box's place in ``heard_at``, and the way from its last one in ``apart_m``.
    """
    boxes, first = np.unique(boxes, return_index=True)
    gone_m = np.sqrt(((places[first] - heard_at[boxes]) ** 2).sum(axis=1))
    moved, kept = gone_m >= still_m, np.ones(len(places))
    heard_at[boxes[moved]], apart_m[boxes] = places[first[moved]], gone_m * moved
    kept[first] = np.exp(-apart_m[boxes] / lasting_m[first])
    return kept


@compiled
def _link_factors(
    lengths: FloatArray, misfit: FloatArray, wall_share: float, model: LevelModel
) -> FloatArray:
    """(m,) on the variance of shadowing, for links of these lengths over their median."""
    walls = (lengths / model.usual_link_medians) ** model.wall_growth
    factors = np.maximum(1 + wall_share * (walls - 1), (lengths / model.long_link_medians) ** 2)
    return factors * np.where(misfit > model.misfit_limit, misfit**2 / model.misfit_limit, 1.0)


@compiled
def _widen(covariance: FloatArray, slots: IntArray, variances: FloatArray) -> None:
    """Add (B, m) variances to these entries."""
    diagonals = np.einsum("bii->bi", covariance)
    diagonals += variances @ (slots[:, None] == np.arange(diagonals.shape[1]))


@compiled
def _even_out(hypotheses: Hypotheses, unexplained: FloatArray, least: float) -> None:
    """Scale the confirmed hypotheses' (B, m) variances, so that each mode has the same mean.

    The model's variances err on the large side. So the narrowest grade of odometry would win for
    its narrowness alone, however poor the odometry is.
    """
    if len(rows := hypotheses.confirmed.nonzero()[0]):
        modes, variances = hypotheses.mode[rows], unexplained[rows] + least
        weights = np.exp(hypotheses.log_weight[rows] - hypotheses.log_weight[rows].max()) + least
        alike = (modes == modes[:, None]) * weights
        of_mode = alike @ variances / alike.sum(axis=1, keepdims=True)
        unexplained[rows] = variances / of_mode * (weights @ variances / weights.sum())
