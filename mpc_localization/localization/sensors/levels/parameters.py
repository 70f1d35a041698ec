"""The unknowns of the level model, as parameters of the filter."""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group
from mpc_localization.localization.models.levels import prediction
from mpc_localization.localization.models.levels.access_points import AccessPoints
from mpc_localization.localization.models.levels.errors import MODEL
from mpc_localization.localization.models.levels.level_map import MappedLevels
from mpc_localization.localization.sensors.interface import Context

_MOST_BSSIDS, _MOST_BESIDE_ANCHORS = 56, 10  # in the state; anchors need a small and quick one
_BAND_FACTOR = 1.3  # on the offsets of a device's BSSIDs, which may be on other bands
OFFSET, FLOOR_LOSS, SHADOWING = range(3)


class Slots(NamedTuple):
    """Where the ``LevelParameters`` of m readings lie in the state."""

    path_loss: IntArray
    common: IntArray
    own: IntArray


class LevelParameters:
    """Their numbers, and the levels that the best hypothesis expects with them.

    Attributes:
        most: how many BSSIDs the state holds.
        sources: (N, 3) the BSSIDs' positions, with their heights over the antenna's.
        path_loss: (3,) level, exponent and wall loss, whose priors have the ``prior_means``.
        common: (3,) errors of all levels at one place: of the exponent, and a shift in x and y.
        own: (N, 3) each BSSID's offset, its floor's loss and its device's shadowing.
        is_home: (N,) which BSSIDs are on the robot's floor.
    """

    def __init__(self, context: Context, table: AccessPoints) -> None:
        site, wifi, height_m = context.site, context.settings.wifi, context.mounting.height_m
        self.table, self.store = table, context.parameters
        self.sources = table.positions - (0.0, 0.0, height_m)
        self.walls = site.walls if wifi.use_walls else prediction.NO_WALLS
        self.map = MappedLevels(site.level_map, table.bssids) if site.level_map else None
        self.most = _MOST_BESIDE_ANCHORS if site.anchors else _MOST_BSSIDS
        floors, floors_away = table.floors(site, height_m)
        away = np.zeros(floors.max() + 1)
        away[floors], self.is_home = floors_away, floors_away == 0

        known, declare = site.path_loss, self.store.declare
        share = MODEL.calibrated_share if known else 1.0
        lasting = Group(3 + len(away) + self.most, is_inherited=True)
        local = Group(3 + self.most, is_local=True)
        self.prior_means, sigmas = MODEL.parameters(known)
        self.path_loss = declare(lasting, sigmas, self.prior_means)
        self.common = declare(local, np.ones(3))
        floor_db = 0.0 if known else MODEL.floor_loss_db  # a calibration puts it into the offsets
        sigmas = np.where(away > 0, share * MODEL.floor_loss_sigma_db, 1e-3)
        losses = declare(lasting, sigmas, floor_db * np.sqrt(away))
        sigmas = share * wifi.offset_sigma_db * np.where(table.copies > 1, _BAND_FACTOR, 1.0)
        offsets = declare(lasting, sigmas, table.offsets_db)
        shadowing = declare(local, np.ones(len(table)))
        self.own = np.column_stack([offsets, losses[floors], shadowing[table.devices]])
        self._shadowing = shadowing
        self._lasting = np.append(self.path_loss, self.own[:, [OFFSET, FLOOR_LOSS]])

    def set_scatter(self, shadowing: float, exponent_sigma: float, shift_m: float) -> None:
        """The priors of the errors that belong to a place, as now learnt."""
        self.store.prior_variance[self._shadowing] = shadowing
        self.store.prior_variance[self.common] = exponent_sigma**2, shift_m**2, shift_m**2

    def slots(self, hypotheses: Hypotheses, rows: IntArray) -> Slots:
        """Bring these BSSIDs into the state."""
        numbers = np.concatenate([self.path_loss, self.common, self.own[rows].ravel()])
        slots = self.store.slots(hypotheses, numbers)
        return Slots(slots[:3], slots[3:6], slots[6:].reshape(-1, 3))

    def mean_dbm(self, hypotheses: Hypotheses) -> FloatArray:
        """(N,) the levels of all BSSIDs, without the errors that belong to the place."""
        values, position = self.store.values(hypotheses, self._lasting), hypotheses.mean[:1, :2]
        level_dbm = prediction.levels(values[:3], self.sources, position, self.walls)[0][:, 0]
        level_dbm += values[3::2] - values[4::2]
        if self.map:
            level_dbm += self.map.residual_db(np.arange(len(level_dbm)), position)
        return level_dbm

    def learnt_offsets(
        self, hypotheses: Hypotheses, rows: IntArray | slice
    ) -> tuple[FloatArray, FloatArray]:
        """How far some BSSIDs' offsets have moved from the site's, and their prior variances."""
        numbers = self.own[rows, OFFSET]
        learnt_db = self.store.values(hypotheses, numbers) - self.table.offsets_db[rows]
        return learnt_db, self.store.prior_variance[numbers]
