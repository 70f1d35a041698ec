"""A position from three levels, by equations (1) to (4) of Moro and Mehrpouyan."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.models.levels.access_points import (
    AccessPoints,
    Readings,
    on_one_line,
)
from mpc_localization.localization.models.levels.errors import MODEL
from mpc_localization.localization.wifi_settings import MoroSettings
from mpc_localization.radio.path_loss import distance_m, free_space_loss_db

_CANDIDATES = 8
_DIFFERENCES = np.diff(np.eye(3), axis=0)


def trilaterate(corners: FloatArray, ranges_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Equations (1) and (2): the point (2,) and its (2, 3) Jacobian by the three ranges.

    Subtracting the circles about the (3, 2) ``corners`` from each other leaves two lines.
    """
    local = corners - corners[0]  # squares of large coordinates would lose the ranges
    solver = np.linalg.solve(2 * _DIFFERENCES @ local, _DIFFERENCES)
    return corners[0] + solver @ ((local**2).sum(axis=1) - ranges_m**2), -2 * solver * ranges_m


@dataclass(frozen=True, eq=False)
class Fix:
    """A position (2,), its covariance (2, 2), and the mean of the ranges that gave it."""

    position: FloatArray
    covariance: FloatArray
    mean_range_m: float


class Trilateration:
    """Uses the three strongest access points that form a triangle; the paper has only three."""

    def __init__(
        self, site: Site, table: AccessPoints, settings: MoroSettings, height_m: float
    ) -> None:
        self._table, self._height_m = table, height_m
        self._level_dbm = settings.transmit_power_dbm - free_space_loss_db(settings.frequency_hz)
        self._exponent, shadowing_db = settings.exponent, MODEL.shadowing_db
        if site.path_loss is not None:
            self._level_dbm, self._exponent = site.path_loss.level_dbm, site.path_loss.exponent
            shadowing_db = site.path_loss.shadowing_db
        self._range_share = math.log(10) * shadowing_db / (10 * self._exponent)

    def fix(self, readings: Readings) -> Fix | None:
        """The position, or ``None`` where no three of these form a triangle."""
        strongest = np.argsort(-readings.level_dbm, kind="stable")[:_CANDIDATES]
        for trio in sorted(itertools.combinations(range(len(strongest)), 3), key=max):
            chosen = strongest[list(trio)]
            rows = readings.rows[chosen]
            sources = self._table.positions[rows]
            if not on_one_line(sources[:, :2]):
                level_dbm = readings.level_dbm[chosen] - self._table.offsets_db[rows]
                return self._solve(sources, distance_m(self._level_dbm - level_dbm, self._exponent))
        return None

    def _solve(self, sources: FloatArray, slant_m: FloatArray) -> Fix:
        ranges_m = np.sqrt(np.maximum(slant_m**2 - (sources[:, 2] - self._height_m) ** 2, 0.0))
        position, jacobian = trilaterate(sources[:, :2], ranges_m)
        spread = jacobian * self._range_share * slant_m
        floor = (self._range_share * slant_m.min()) ** 2 * np.eye(2)
        return Fix(position, spread @ spread.T + floor, float(slant_m.mean()))
