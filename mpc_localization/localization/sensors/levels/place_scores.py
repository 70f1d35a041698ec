"""A quick log likelihood of the latest scan at thousands of places."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.search import PlaceModel
from mpc_localization.localization.sensors.levels.access_points import Readings
from mpc_localization.localization.sensors.levels.errors import LevelErrors
from mpc_localization.localization.sensors.levels.expected import (
    EXPONENT,
    FLOOR_LOSS,
    LEVEL,
    LOSS_PER_M,
    OFFSET,
    SHADOWING,
    WALL_LOSS,
    path_loss_terms,
)
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.sensors.levels.region import Region
from mpc_localization.radio.path_loss import REFERENCE_M

_PLACES, _SPACING_M = 8, 2.0  # with more, their facings would crowd a mirror image out
_REACH_M = 80.0  # from the strongest access point
_MOST_BOXES = 16
_WALL_EXPONENT_PER_DB, _WALL_SIGMA_DB = 0.2, 3.0  # walls are taken on average
_FREEDOM = 5.0  # of Student's t


class LevelPlaces(PlaceModel):
    """One residual for each box, under Student's t, with level and exponent fitted at each place.

    The residuals have the ``variance`` of shadowing and noise. ``log_odds`` is that of the pose
    being wrong, by earlier scans.
    """

    is_conclusive = True

    def __init__(
        self,
        errors: LevelErrors,
        hypotheses: Hypotheses,
        scan: Readings,
        region: Region,
        variance: float,
        log_odds: float,
    ) -> None:
        parameters, table, own = errors.parameters, errors.table, errors.own[scan.rows]
        # Half of what has been learnt may stem from the very pose that is in question.
        offsets_db = (
            parameters.values(hypotheses, own[:, OFFSET]) + table.offsets_db[scan.rows]
        ) / 2
        level_dbm = scan.level_dbm - offsets_db + parameters.values(hypotheses, own[:, FLOOR_LOSS])
        unknown = parameters.prior_variance[own[:, :SHADOWING]].sum(axis=1)
        boxes, box_of, counts = np.unique(
            table.boxes[scan.rows], return_inverse=True, return_counts=True
        )
        loudest = np.argsort(-np.bincount(box_of, scan.level_dbm) / counts, kind="stable")[
            :_MOST_BOXES
        ]
        self._sources = errors.sources[boxes[loudest]]
        self._region = region
        self._level_dbm = (np.bincount(box_of, level_dbm) / counts)[loudest]
        self._errors, self._rows = errors, scan.rows
        self._box_means = (box_of[:, None] == loudest) / counts[loudest]
        self._variance = variance + (np.bincount(box_of, unknown) / counts**2)[loudest]

        # A wrong pose flattens the path loss, so it is taken as no flatter than its prior.
        self._path_loss = parameters.values(hypotheses, errors.path_loss)
        slopes = [EXPONENT, LOSS_PER_M]
        self._path_loss[slopes] = np.maximum(self._path_loss[slopes], errors.prior.means[slopes])
        self._prior_variance = np.square([MODEL.level_sigma_db, MODEL.exponent_sigma / 2])
        if len(errors.walls):
            self._path_loss[EXPONENT] += _WALL_EXPONENT_PER_DB * self._path_loss[WALL_LOSS]
            self._variance += _WALL_SIGMA_DB**2

        near = self._sources[0, :2] + _REACH_M * np.array([[-1], [1]])
        self.box, self.spacing_m, self.count = near.clip(*region.bounds), _SPACING_M, _PLACES
        margin = max(MODEL.rival_margin - log_odds / 2, MODEL.least_rival_margin)
        self.margins, self.log_odds = (margin,) * 3, log_odds

    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        level_dbm = np.tile(self._level_dbm, (len(points), 1))
        if self._errors.map:
            level_dbm -= self._errors.map.at_places(self._rows, points) @ self._box_means
        model = self._path_loss, self._variance, self._prior_variance
        constants = REFERENCE_M, MODEL.height_stretch, _FREEDOM
        scores = _score(points, self._sources, level_dbm, *model, *constants)
        return self._region.log_prior(points) + scores


@compiled
def _score(
    points: FloatArray,
    sources: FloatArray,
    level_dbm: FloatArray,
    path_loss: FloatArray,
    variance: FloatArray,
    prior_variance: FloatArray,
    reference_m: float,
    stretch: float,
    freedom: float,
) -> FloatArray:
    """(P,) for (P, K) levels, from (K, 3) sources whose heights are over the antenna's."""
    terms = path_loss_terms(sources, points[:, None], reference_m, stretch)
    slopes, misfits = terms[..., EXPONENT], level_dbm - terms @ path_loss
    weights = np.ones(misfits.shape)
    for _ in range(2):  # a plain fit, then one that discounts what it could not explain
        level, exponent, determinant = _fit(slopes, misfits, weights / variance, prior_variance)
        squares = (misfits - level[:, None] - exponent[:, None] * slopes) ** 2 / variance
        weights = (freedom + 1) / (freedom + squares)
    loss = (freedom + 1) * np.log1p(squares / freedom).sum(axis=1)
    loss += level**2 / prior_variance[LEVEL] + exponent**2 / prior_variance[EXPONENT]
    return -(loss + np.log(determinant)) / 2


def _fit(
    slopes: FloatArray, misfits: FloatArray, weights: FloatArray, prior_variance: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each row: the best changes to level and exponent, and their information's size."""
    weighted_slopes = weights * slopes
    on_level = weights.sum(axis=1) + 1 / prior_variance[LEVEL]
    on_exponent = (weighted_slopes * slopes).sum(axis=1) + 1 / prior_variance[EXPONENT]
    on_both = weighted_slopes.sum(axis=1)
    level_pull = (weights * misfits).sum(axis=1)
    exponent_pull = (weighted_slopes * misfits).sum(axis=1)
    determinant = on_level * on_exponent - on_both**2
    level = (on_exponent * level_pull - on_both * exponent_pull) / determinant
    exponent = (on_level * exponent_pull - on_both * level_pull) / determinant
    return level, exponent, determinant
