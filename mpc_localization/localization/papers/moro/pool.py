"""The levels of the last few seconds, for radios that give one reading at a time."""

import math

import numpy as np

from mpc_localization.localization.models.levels.access_points import Readings

_MEMORY_S = 4.0
_SMOOTHING_S = 1.5
_GATHER_S, _PATIENCE_S = 1.0, 5.0  # for three access points, and for any number


class LevelPool:
    """One smoothed level for each access point."""

    def __init__(self, count: int) -> None:
        self._levels_dbm, self._heard_s = np.zeros(count), np.full(count, -math.inf)
        self._first_s, self._last_s = math.inf, -math.inf
        self._had_whole_scan = False

    def add(self, time_s: float, readings: Readings) -> None:
        """Pool the usable part of a scan."""
        rows = readings.rows
        kept = np.exp(-np.abs(time_s - self._heard_s[rows]) / _SMOOTHING_S)
        self._levels_dbm[rows] = kept * self._levels_dbm[rows] + (1 - kept) * readings.level_dbm
        self._heard_s[rows] = self._last_s = time_s
        self._first_s = min(self._first_s, time_s)
        self._had_whole_scan |= len(readings) >= 3

    @property
    def ready(self) -> bool:
        """Whether waiting for more access points is no longer worth it."""
        waited_s = self._last_s - self._first_s
        if self._had_whole_scan or waited_s >= _PATIENCE_S:
            return True
        return waited_s >= _GATHER_S and len(self.pooled()) >= 3

    def pooled(self) -> Readings:
        """Those that were heard of late."""
        rows = np.flatnonzero(self._heard_s > self._last_s - _MEMORY_S)
        return Readings(rows, self._levels_dbm[rows], np.zeros(len(rows)))
