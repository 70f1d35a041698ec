"""The terms of the level model, as parameters of the filter."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group
from mpc_localization.localization.sensors.interface import Context
from mpc_localization.localization.sensors.levels.access_points import AccessPoints
from mpc_localization.localization.sensors.levels.expected import (
    FLOOR_LOSS,
    NO_WALLS,
    OFFSET,
    WALL_LOSS,
    Slots,
    open_level_dbm,
)
from mpc_localization.localization.sensors.levels.level_map import MappedLevels
from mpc_localization.localization.sensors.levels.model import MODEL, ChannelPrior
from mpc_localization.localization.sensors.levels.variogram import Variogram
from mpc_localization.radio.path_loss import walls_between

_MOST_BSSIDS, _MOST_BESIDE_ANCHORS = 56, 10  # in the state; anchors need a small and quick one
_LEAST_HARMFUL = 0.01  # dB^2, so that no variance in the state is zero
_STOREY_GAP_M = 2.0  # between the heights of access points, which parts two floors
_ABOVE_ANTENNA_M = 1.2  # where those of the robot's own floor are expected


class LevelErrors:
    """Their numbers among the parameters, and what the best hypothesis makes of them.

    Attributes:
        most: how many BSSIDs the state holds.
        sources: (N, 3) the BSSIDs' positions, with their heights over the antenna's.
        path_loss: (5,) the factors of ``path_loss_terms``.
        region: (3,) the local change of the exponent, and the displacement in x and y.
        own: (N, 3) each BSSID's offset, its floor's loss and its box's shadowing.
        is_home: (N,) which BSSIDs are on the robot's floor.
    """

    def __init__(self, context: Context, table: AccessPoints) -> None:
        site, parameters = context.site, context.parameters
        self.table, self.parameters, height_m = table, parameters, context.mounting.height_m
        self.sources = table.positions - (0.0, 0.0, height_m)
        self.prior = prior = ChannelPrior.of(site, context.settings.wifi)
        self.walls = site.walls if context.settings.wifi.use_walls else NO_WALLS
        self.map = MappedLevels(site.level_map, table.bssids) if site.level_map else None
        self.most = _MOST_BESIDE_ANCHORS if site.anchors else _MOST_BSSIDS
        floors, storeys = _floors_away(site, table.positions[:, 2], height_m)
        away = np.zeros(storeys.max() + 1)
        away[storeys], self.is_home = floors, floors == 0
        lasting = Group(len(prior.means) + len(away) + self.most, is_inherited=True)
        local = Group(3 + self.most, is_local=True)
        self.path_loss = parameters.declare(lasting, prior.sigmas, prior.means)
        self.region = parameters.declare(local, np.ones(3))
        sigmas = np.where(away > 0, prior.floor_loss_sigma_db, 1e-3)
        losses = parameters.declare(lasting, sigmas, prior.floor_loss_db * np.sqrt(away))
        sigmas = prior.offset_sigma_db * np.where(table.copies > 1, MODEL.band_factor, 1.0)
        offsets = parameters.declare(lasting, sigmas, table.offsets_db)
        shadowing = parameters.declare(local, np.full(len(table), prior.shadowing_db))
        self.own = np.column_stack([offsets, losses[storeys], shadowing[table.boxes]])
        self._shadowing = shadowing

    def slots(self, hypotheses: Hypotheses, rows: IntArray, variogram: Variogram) -> Slots:
        """Bring these BSSIDs into the state, under the scatter as now learnt."""
        parameters = self.parameters
        parameters.prior_variance[self._shadowing] = variogram.shadowing
        # What all levels share in a room or a corridor grows with what each has for itself.
        by_walls_db = max(math.sqrt(variogram.shadowing) - MODEL.open_shadowing_db, 0.1)
        exponent, shift_m = MODEL.local_exponent_per_db * by_walls_db, self.shift_m(variogram)
        parameters.prior_variance[self.region] = exponent**2, shift_m**2, shift_m**2
        numbers = np.concatenate([self.path_loss, self.region, self.own[rows].ravel()])
        slots, terms = parameters.slots(hypotheses, numbers), len(self.path_loss)
        return Slots(slots[:terms], slots[terms : terms + 3], slots[terms + 3 :].reshape(-1, 3))

    def shift_m(self, variogram: Variogram) -> float:
        """The deviation of the displacement by which all levels together mimic another place."""
        harmful = max(variogram.total - MODEL.harmless_db**2, _LEAST_HARMFUL)
        return MODEL.displacement_m_db * math.sqrt(harmful)

    def distances_m(self, hypotheses: Hypotheses, rows: IntArray, stretch: float = 1) -> FloatArray:
        """Of these BSSIDs from the best hypothesis, with heights counted so many times."""
        return _distances(self.sources, rows, hypotheses.mean[0, :2], stretch)

    def mean_dbm(self, hypotheses: Hypotheses, rows: IntArray | None = None) -> FloatArray:
        """The levels of some BSSIDs without shadowing; or of all, and then without walls too."""
        which = np.arange(len(self.table)) if rows is None else rows
        path_loss = self.parameters.values(hypotheses, self.path_loss)
        own, position = self.parameters.values(hypotheses, self.own[which]), hypotheses.mean[0, :2]
        level_dbm = open_level_dbm(self.sources[which], position, path_loss)
        level_dbm += own[:, OFFSET] - own[:, FLOOR_LOSS]
        if rows is not None and len(self.walls):
            crossed = walls_between(self.table.positions[rows], position, self.walls)
            level_dbm -= path_loss[WALL_LOSS] * crossed
        if self.map:
            level_dbm += self.map.at_places(which, position[None])[0]
        return level_dbm

    def learnt_offsets(
        self, hypotheses: Hypotheses, rows: IntArray | slice
    ) -> tuple[FloatArray, FloatArray]:
        """How far some BSSIDs' offsets have moved from the site's, and their prior variances."""
        numbers = self.own[rows, OFFSET]
        learnt_db = self.parameters.values(hypotheses, numbers) - self.table.offsets_db[rows]
        return learnt_db, self.parameters.prior_variance[numbers]

    def close_in_model(self, hypotheses: Hypotheses, distance_m: float) -> tuple[float, float]:
        """The level at 1 m and the exponent that match ours over the octave up to this distance."""
        far_m = max(distance_m, 2.0)
        path_loss = self.parameters.values(hypotheses, self.path_loss)
        sources = np.array([[far_m / 2, 0.0, 0.0], [far_m, 0.0, 0.0]])
        near_dbm, far_dbm = open_level_dbm(sources, np.zeros(2), path_loss).tolist()
        exponent = (near_dbm - far_dbm) / (10 * math.log10(2))
        return far_dbm + 10 * exponent * math.log10(far_m), exponent


@compiled
def _distances(
    sources: FloatArray, rows: IntArray, point: FloatArray, stretch: float
) -> FloatArray:
    return np.linalg.norm((sources[rows] - (*point, 0.0)) * (1, 1, stretch), axis=1)


def _floors_away(site: Site, heights_m: FloatArray, antenna_m: float) -> tuple[IntArray, IntArray]:
    """For each access point: how many floors from the antenna's it is, and its floor's index."""
    heights_m = heights_m.copy()
    if site.floor is not None and site.ceiling is not None:  # a high hall is one floor
        heights_m[(heights_m >= site.floor) & (heights_m <= site.ceiling)] = (
            antenna_m + _ABOVE_ANTENNA_M
        )
    order = np.argsort(heights_m)
    storeys = np.empty(len(order), np.int64)
    storeys[order] = np.cumsum(np.diff(heights_m[order], prepend=heights_m.min()) > _STOREY_GAP_M)
    home = storeys[np.abs(heights_m - antenna_m - _ABOVE_ANTENNA_M).argmin()]
    return np.abs(storeys - home), storeys
