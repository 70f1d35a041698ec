"""Wi-Fi levels as readings."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.coverage.links import Link, LinkModel, information
from mpc_localization.localization.models.levels import prediction
from mpc_localization.localization.models.levels.access_points import AccessPoints
from mpc_localization.localization.models.levels.errors import MODEL, audible_probability
from mpc_localization.localization.models.levels.level_map import MappedLevels
from mpc_localization.localization.settings import LocalizerSettings

_COMMON_DB = 3.0  # by which all levels are off together: the card, the robot's body, the room
_REACH_M = 60.0  # further off, a level hardly changes with the place
_CROSS = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
_USELESS_M = 30.0  # a bound that says no more than which building it is


class Levels(LinkModel):
    """The close-in model with shadowing, whose bound grows with distance.

    The BSSIDs of one device share their shadowing, and so count once. A surveyed level map lessens
    the shadowing along its route, and its own slopes tell of the place too.
    """

    useless_m, common_sigma = _USELESS_M, _COMMON_DB

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        super().__init__(site, settings.antenna.z)
        self._path_loss, self._table = MODEL.parameters(site.path_loss)[0], AccessPoints(site)
        self._variance = (site.path_loss or MODEL).shadowing_db ** 2 + MODEL.noise_db**2
        self._walls = site.walls if settings.wifi.use_walls else prediction.NO_WALLS
        rows = self._table.first_rows.tolist()
        self._offsets_db = {row: float(self._table.offsets_db[row]) for row in rows}
        self._mapped = MappedLevels(site.level_map, self._table.bssids) if site.level_map else None
        self._unmapped = np.zeros((0, 2)), np.zeros(0)

    def transmitters(self) -> list[Anchor]:
        return [Anchor(row, tuple(self._table.positions[row])) for row in self._offsets_db]

    def reading(self, distance_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        points = np.column_stack([distance_m.ravel(), np.zeros(distance_m.size)])
        level_dbm = prediction.levels(self._path_loss, np.zeros((1, 3)), points)[0]
        slope = prediction.slope_db_m(self._path_loss[prediction.EXPONENT], distance_m)
        return level_dbm.reshape(distance_m.shape), slope

    def link(self, transmitter: Anchor, places: FloatArray) -> Link:
        source = np.subtract(transmitter.position, (0.0, 0.0, self.height_m))
        distance_m = np.hypot(np.hypot(*(places - source[:2]).T), source[2])
        rows = np.flatnonzero(distance_m <= _REACH_M)
        residual_db, slope, more = self._from_map(transmitter.id, places)
        (level_dbm,), _ = prediction.levels(
            self._path_loss, source[None], places[rows], self._walls
        )
        level_dbm += self._offsets_db.get(transmitter.id, 0.0) + residual_db[rows]
        offset, variance = (
            level_dbm - self.reading(distance_m[rows])[0],
            self._variance + more[rows],
        )
        chance = (1 - MODEL.least_missed_share) * audible_probability(level_dbm)
        readings = self.direct_link(
            transmitter, places, rows, sigma=np.sqrt(variance), chance=chance, offset=offset
        ).readings
        gradient = self.predict(readings, places[rows])[1] + slope[rows, None]
        weight = (chance / variance)[:, None]
        return Link(rows, readings, information(gradient, weight, self.common_sigma))

    def _from_map(self, row: int, places: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The map's residual, its (N, 2) slope, and the variance of what it does not hold."""
        level_map, nothing = self.site.level_map, np.zeros(len(places))
        if level_map is None or self._mapped is None:
            return nothing, 0 * places, nothing
        if row not in self._offsets_db or self._table.bssids[row] not in level_map.samples:
            return nothing, 0 * places, nothing + level_map.shadowing_db**2
        if self._unmapped[0] is not places:
            self._unmapped = places, np.array([*map(self._mapped.unmapped_variance, places)])
        around = places[:, None] + level_map.distance_m / 2 * _CROSS
        values_db = self._mapped.residual_db(np.array([row]), around)
        slope = (values_db[:, 1:3] - values_db[:, 3:]) / level_map.distance_m
        return values_db[:, 0], slope, self._unmapped[1]
