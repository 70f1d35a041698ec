"""Wi-Fi levels as readings."""

import math

import numpy as np
from scipy.special import ndtr

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.coverage.links import Link, LinkModel, information
from mpc_localization.localization.sensors.levels.access_points import AccessPoints
from mpc_localization.localization.sensors.levels.level_map import MappedLevels
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.radio.path_loss import REFERENCE_M, walls_between

_SENSITIVITY_DBM = -90.0  # of a usual card
_COMMON_DB = 3.0  # by which all levels are off together: the card, the robot's body, the room
_REACH_M = 60.0  # further off, a level hardly changes with the place
_CROSS = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
_USELESS_M = 30.0  # a bound that says no more than which building it is


class Levels(LinkModel):
    """The close-in model with shadowing, whose bound grows with distance.

    The BSSIDs of one box share their shadowing, and so count once. A surveyed level map lessens
    the shadowing along its route, and its own slopes tell of the place too.
    """

    useless_m, common_sigma = _USELESS_M, _COMMON_DB

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        super().__init__(site, settings.antenna.z)
        self._channel, self._table = site.path_loss or MODEL, AccessPoints(site)
        self._walls = site.walls if settings.wifi.use_walls else site.walls[:0]
        boxes = np.unique(self._table.boxes).tolist()
        self._offsets_db = {box: float(self._table.offsets_db[box]) for box in boxes}
        self._mapped = MappedLevels(site.level_map, self._table.bssids) if site.level_map else None
        self._unmapped = np.zeros((0, 2)), np.zeros(0)

    def transmitters(self) -> list[Anchor]:
        return [Anchor(box, tuple(self._table.positions[box])) for box in self._offsets_db]

    def reading(self, distance_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        per_neper = 10 * self._channel.exponent / math.log(10)
        distance_m = np.maximum(distance_m, REFERENCE_M)
        return -per_neper * np.log(distance_m / REFERENCE_M), -per_neper / distance_m

    def link(self, transmitter: Anchor, places: FloatArray) -> Link:
        source, channel = np.array(transmitter.position), self._channel
        distance_m = np.hypot(np.hypot(*(places - source[:2]).T), source[2] - self.height_m)
        rows = np.flatnonzero(distance_m <= _REACH_M)
        level_dbm = channel.level_dbm + self._offsets_db.get(transmitter.id, 0.0)
        offset = level_dbm - channel.wall_loss_db * walls_between(source, places[rows], self._walls)
        variance = np.full(len(rows), channel.shadowing_db**2 + MODEL.noise_db**2)
        residual_db, slope, more = self._from_map(transmitter.id, places)
        offset, variance = offset + residual_db[rows], variance + more[rows]
        margin_db = offset + self.reading(distance_m[rows])[0] - _SENSITIVITY_DBM
        chance = (1 - MODEL.least_missed_share) * ndtr(margin_db / MODEL.sensitivity_sigma_db)
        readings = self.direct_link(
            transmitter, places, rows, sigma=np.sqrt(variance), chance=chance, offset=offset
        ).readings
        gradient = self.predict(readings, places[rows])[1] + slope[rows, None]
        weight = (chance / variance)[:, None]
        return Link(rows, readings, information(gradient, weight, self.common_sigma))

    def _from_map(self, box: int, places: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The map's residual, its (N, 2) slope, and the variance of what it does not hold."""
        level_map, nothing = self.site.level_map, np.zeros(len(places))
        if level_map is None or self._mapped is None:
            return nothing, 0 * places, nothing
        if box not in self._offsets_db or self._table.bssids[box] not in level_map.samples:
            return nothing, 0 * places, nothing + level_map.shadowing_db**2
        if self._unmapped[0] is not places:
            self._unmapped = places, np.array([*map(self._mapped.unmapped_variance, places)])
        around = places[:, None, None] + level_map.distance_m / 2 * _CROSS
        values_db = self._mapped.residual_db(np.array([box]), around)[:, 0]
        slope = (values_db[:, 1:3] - values_db[:, 3:]) / level_map.distance_m
        return values_db[:, 0], slope, self._unmapped[1]
