"""Gathers readings that come one at a time into scans."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.models.levels.access_points import Readings

_SCAN_S = 0.9


class Scan(NamedTuple):
    """One level for each BSSID, loudest first, each the mean of ``counts`` readings."""

    readings: Readings
    counts: FloatArray


class ScanAssembler:
    """Gives out a scan about once a second at most. ``last`` is the latest."""

    def __init__(self) -> None:
        self.last: Scan | None = None
        self._waiting: list[tuple[float, Readings]] = []
        self._last_s = -math.inf

    def add(self, time_s: float, readings: Readings) -> Scan | None:
        """The scan that these readings complete, if any."""
        self._waiting.append((time_s, readings))
        has_begun = self.last is not None or len(readings) >= 3
        if time_s - (self._last_s if has_begun else self._waiting[0][0]) < _SCAN_S:
            return None
        waiting, self._waiting, self._last_s = self._waiting, [], time_s
        (rows, levels_dbm, ages_s), counts = _pool(waiting, time_s)
        order = np.argsort(-levels_dbm, kind="stable")
        self.last = Scan(Readings(rows[order], levels_dbm[order], ages_s[order]), counts[order])
        return self.last


def _pool(
    waiting: list[tuple[float, Readings]], time_s: float
) -> tuple[tuple[IntArray, FloatArray, FloatArray], FloatArray]:
    """Each BSSID's row, mean level and mean age at ``time_s``; and how often it was heard."""
    if len(waiting) == 1:
        ((_, only),) = waiting
        return (only.rows, only.level_dbm, only.age_s), np.ones(len(only))
    rows = np.concatenate([one.rows for _, one in waiting])
    levels_dbm = np.concatenate([one.level_dbm for _, one in waiting])
    ages_s = np.concatenate([one.age_s + (time_s - heard_s) for heard_s, one in waiting])
    counts = np.bincount(rows).astype(float)
    heard = counts.nonzero()[0]
    levels_dbm, ages_s = (
        np.bincount(rows, of)[heard] / counts[heard] for of in (levels_dbm, ages_s)
    )
    return (heard, levels_dbm, ages_s), counts[heard]
