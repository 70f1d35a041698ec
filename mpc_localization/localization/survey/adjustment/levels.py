"""Wi-Fi levels as equations of the adjustment, which take the drift out of dead reckoning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.sensors.levels.access_points import is_possible
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.ranges import Readings
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.radio import RssiScan


@dataclass(frozen=True)
class LevelModel:
    """Each source has a place and a loudness, and all share one path-loss exponent."""

    exponent: float = 2.5
    exponent_sigma: float = 0.7
    rise_m: float = 2.5  # of a source; it also blunts the peak, as antennas do
    scatter_db: float = 5.0  # shadowing and fading
    shadowing_m: float = 4.0  # of travel, over which one source's readings count as one
    centroid_db: float = 6.0  # for a tenfold weight in a source's first place
    step_m: float = 5.0  # about the longest of a source
    step_db: float = 20.0
    least_readings: int = 12
    most_sources: int = 80  # the loudest


MODEL = LevelModel()


def level_readings(scans: Sequence[RssiScan], stamps: FloatArray) -> Readings:
    """One level in the place of each range, for each source and each span between ``stamps``."""
    numbers: dict[str, int] = {}
    rows = [
        (scan.time_s - age_s, numbers.setdefault(bssid, len(numbers)), level_dbm)
        for scan in scans
        for bssid, level_dbm, age_s in zip(scan.bssids, scan.rssi_dbm, scan.age_s, strict=True)
        if is_possible(level_dbm, age_s) and stamps[0] <= scan.time_s - age_s <= stamps[-1]
    ]
    readings = Readings.of(np.reshape(rows, (-1, 3))).thinned(stamps, 1, len(rows))
    loudest_dbm = np.full(len(numbers), -np.inf)
    np.maximum.at(loudest_dbm, readings.anchor, readings.range_m)
    often = np.flatnonzero(np.bincount(readings.anchor) >= MODEL.least_readings)
    kept = often[np.argsort(-loudest_dbm[often])[: MODEL.most_sources]]
    return readings.select(np.isin(readings.anchor, kept))


class Levels:
    """Readings on a route, and the rough sources that explain them."""

    def __init__(self, readings: Readings, route: Route, antenna: AntennaSettings) -> None:
        self._level_dbm, self._stations = readings.range_m, route.stations(readings.time_s, antenna)
        self._source = source = np.unique(readings.anchor, return_inverse=True)[1]
        gone_m = np.diff(route.gone_m[self._stations.pose], prepend=-np.inf)
        self._shares = np.where(np.diff(source, prepend=-1), 1.0, gone_m / MODEL.shadowing_m).clip(
            1e-3, 1
        )
        weight, track = 10 ** (self._level_dbm / MODEL.centroid_db), route.antennas(self._stations)
        self._sources = (
            np.column_stack(
                [np.bincount(source, weight * value) for value in (*track.T[:2], self._level_dbm)]
            )
            / np.bincount(source, weight)[:, None]
        )
        self._exponent = MODEL.exponent

    def constrain(self, equations: Equations, state: State, slack_m: float) -> None:
        """Add the levels."""
        count, own = len(self._sources), self._sources[self._source]
        steps = np.tile([MODEL.step_m, MODEL.step_m, MODEL.step_db], count)
        self._columns = equations.declare(3 * count, steps).reshape(-1, 3)
        self._exponent_column = exponent = equations.declare(1, MODEL.exponent)
        prior = np.array([MODEL.exponent - self._exponent])
        equations.add_normal(prior, MODEL.exponent_sigma, (exponent, 1.0))
        away = places(own) - places(state.route.antennas(self._stations))
        squared = np.abs(away) ** 2 + MODEL.rise_m**2
        loss_db = 5 * np.log10(squared / MODEL.rise_m**2)
        slope = -10 / math.log(10) * self._exponent * away / squared
        by_source, columns = np.column_stack([slope.real, slope.imag]), self._columns[self._source]
        equations.add_robust(
            self._level_dbm - own[:, 2] + self._exponent * loss_db,
            MODEL.scatter_db,
            *((columns[:, 0], slope.real), (columns[:, 1], slope.imag), (columns[:, 2], 1.0)),
            (exponent, -loss_db),
            *state.route.terms(self._stations, -by_source),
            share=self._shares,
        )

    def move(self, step: FloatArray) -> None:
        """Take a step of all the adjustment's unknowns."""
        self._sources = self._sources + step[self._columns]
        self._exponent += float(step[self._exponent_column[0]])
