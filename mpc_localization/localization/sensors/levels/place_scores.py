"""A quick log likelihood of the latest scan at thousands of places."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.search import PlaceModel
from mpc_localization.localization.models.levels import errors, prediction
from mpc_localization.localization.models.levels.access_points import Readings
from mpc_localization.localization.models.levels.prediction import EXPONENT, WALL_LOSS
from mpc_localization.localization.models.levels.site_prior import SitePrior
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.sensors.levels.parameters import (
    FLOOR_LOSS,
    OFFSET,
    SHADOWING,
    LevelParameters,
)
from mpc_localization.localization.sensors.levels.update import fit_places

_PLACES, _SPACING_M = 8, 2.0  # with more, their facings would crowd a mirror image out
_REACH_M = 80.0  # from the strongest access point
_MOST_DEVICES = 16
_WALL_EXPONENT_PER_DB, _WALL_SIGMA_DB = 0.2, 3.0  # walls are taken on average
_FREEDOM = 5.0  # of Student's t


class LevelPlaces(PlaceModel):
    """One residual a device, under Student's t, with level and exponent fitted at each place.

    The residuals have the ``variance`` of shadowing and noise. ``log_odds`` is that of the pose
    being wrong, by earlier scans.
    """

    is_conclusive = True

    def __init__(
        self,
        model: LevelParameters,
        hypotheses: Hypotheses,
        scan: Readings,
        prior: SitePrior,
        variance: float,
        log_odds: float,
    ) -> None:
        store, table, own = model.store, model.table, model.own[scan.rows]
        devices, device_of, counts = np.unique(
            table.devices[scan.rows], return_inverse=True, return_counts=True
        )
        loudness = np.bincount(device_of, scan.level_dbm) / counts
        loudest = np.argsort(-loudness, kind="stable")[:_MOST_DEVICES]
        self._means = means = (device_of == loudest[:, None]) / counts[loudest, None]
        self._sources = model.sources[devices[loudest]]
        self._map, self._rows, self._prior = model.map, scan.rows[:, None], prior

        # Half of what has been learnt may stem from the very pose that is in question.
        learnt = store.values(hypotheses, own)
        offsets_db = (learnt[:, OFFSET] + table.offsets_db[scan.rows]) / 2 - learnt[:, FLOOR_LOSS]
        self._level_dbm = (means @ (scan.level_dbm - offsets_db))[:, None]
        self._variance = variance + means**2 @ store.prior_variance[own[:, :SHADOWING]].sum(axis=1)

        # A wrong pose flattens the path loss, so it is taken as no flatter than its prior.
        self._path_loss = path_loss = store.values(hypotheses, model.path_loss)
        path_loss[EXPONENT] = max(path_loss[EXPONENT], model.prior_means[EXPONENT])
        self._prior_variance = np.square(
            [errors.MODEL.level_sigma_db, errors.MODEL.exponent_sigma / 2]
        )
        if len(model.walls):
            path_loss[EXPONENT] += _WALL_EXPONENT_PER_DB * path_loss[WALL_LOSS]
            self._variance += _WALL_SIGMA_DB**2

        near = self._sources[0, :2] + _REACH_M * np.array([[-1], [1]])
        self.box, self.spacing_m, self.count = near.clip(*prior.bounds), _SPACING_M, _PLACES
        margin = max(MODEL.rival_margin - log_odds / 2, MODEL.least_rival_margin)
        if log_odds > MODEL.alarm_log_odds and len(loudest) <= MODEL.blind_devices:
            margin = len(loudest) - MODEL.blind_devices
            log_odds += MODEL.blind_log_odds * (not table.is_ambiguous)
        self.margins, self.log_odds = (margin,) * 3, log_odds

    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        expected_dbm, slopes = prediction.levels(self._path_loss, self._sources, points)
        residual = self._level_dbm - expected_dbm
        if self._map:
            residual -= self._means @ self._map.residual_db(self._rows, points)
        fit = self._variance, self._prior_variance, _FREEDOM
        return self._prior.log_density(points) + fit_places(residual.T, slopes.T[EXPONENT], *fit)
