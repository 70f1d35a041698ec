"""Wi-Fi levels as equations of the adjustment, which take the drift out of dead reckoning."""

import math
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.models.levels.access_points import is_possible
from mpc_localization.localization.models.levels.errors import MODEL
from mpc_localization.localization.models.levels.prediction import EXPONENT, levels, slope_db_m
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.radio import RssiScan

_RISE_M = 2.5  # of a source over the antenna; it also blunts the peak, as antennas do
_SHADOWING_M = 4.0  # of travel, over which one source's readings count as one
_CENTROID_DB = 6.0  # for a tenfold weight in a source's first place
_STEPS = 5.0, 5.0, 20.0  # about the longest of a source's x, y and level
_LEAST_READINGS, _MOST_SOURCES = 12, 80  # the loudest


def level_readings(scans: Sequence[RssiScan], stamps: FloatArray) -> Readings:
    """A mean level in the place of a range, for each source and each span between ``stamps``."""
    numbers: dict[str, int] = {}
    rows = [
        (scan.time_s - age_s, numbers.setdefault(bssid, len(numbers)), level_dbm)
        for scan in scans
        for bssid, level_dbm, age_s in zip(scan.bssids, scan.rssi_dbm, scan.age_s, strict=True)
        if is_possible(level_dbm, age_s) and stamps[0] <= scan.time_s - age_s <= stamps[-1]
    ]
    readings = Readings.of(np.reshape(rows, (-1, 3))).averaged(stamps)
    loudest_dbm = np.full(len(numbers), -np.inf)
    np.maximum.at(loudest_dbm, readings.anchor, readings.range_m)
    often = np.flatnonzero(np.bincount(readings.anchor) >= _LEAST_READINGS)
    kept = often[np.argsort(-loudest_dbm[often])[:_MOST_SOURCES]]
    return readings.select(np.isin(readings.anchor, kept))


class Levels:
    """Readings on a route, and rough sources that explain them: a place and a level for each."""

    def __init__(self, readings: Readings, route: Route, antenna: AntennaSettings) -> None:
        self._level_dbm, self._stations = readings.range_m, route.stations(readings.time_s, antenna)
        self._source = source = np.unique(readings.anchor, return_inverse=True)[1]
        gone_m = np.diff(route.gone_m[self._stations.pose], prepend=-np.inf)
        is_first = np.diff(source, prepend=-1) != 0
        self._shares = np.where(is_first, 1.0, gone_m / _SHADOWING_M).clip(1e-3, 1)
        weight, track = 10 ** (self._level_dbm / _CENTROID_DB), route.antennas(self._stations)
        sums = [np.bincount(source, weight * value) for value in (*track.T[:2], self._level_dbm)]
        self._sources = np.column_stack(sums) / np.bincount(source, weight)[:, None]
        self._exponent = MODEL.exponent

    def constrain(self, equations: Equations, state: State, slack_m: float) -> None:
        """Add the levels."""
        count, own = len(self._sources), self._sources[self._source]
        self._columns = equations.declare(3 * count, np.tile(_STEPS, count)).reshape(-1, 3)
        self._exponent_column = exponent = equations.declare(1, MODEL.exponent)
        prior = np.array([MODEL.exponent - self._exponent])
        equations.add_normal(prior, MODEL.exponent_sigma, (exponent, 1.0))
        away = state.route.antennas(self._stations)[:, :2] - own[:, :2]
        # A source's level is that right under it, which hardly depends on the exponent.
        source, path_loss = np.array([[0.0, 0.0, _RISE_M]]), np.array([0.0, self._exponent, 0.0])
        (level_dbm,), (slopes,) = levels(path_loss, source, np.vstack([(0.0, 0.0), away]))
        by_exponent = slopes[1:, EXPONENT] - slopes[0, EXPONENT]
        distance_m = np.hypot(np.hypot(*away.T), _RISE_M)
        by_place = away * (slope_db_m(self._exponent, distance_m) / distance_m)[:, None]
        x, y, level = self._columns[self._source].T
        equations.add_robust(
            self._level_dbm - own[:, 2] - (level_dbm[1:] - level_dbm[0]),
            math.hypot(MODEL.shadowing_db, MODEL.noise_db),
            *((x, -by_place[:, 0]), (y, -by_place[:, 1]), (level, 1.0), (exponent, by_exponent)),
            *state.route.terms(self._stations, by_place),
            share=self._shares,
        )

    def move(self, step: FloatArray) -> None:
        """Take a step of all the adjustment's unknowns."""
        self._sources = self._sources + step[self._columns]
        self._exponent += float(step[self._exponent_column[0]])
