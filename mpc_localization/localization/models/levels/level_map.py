"""What a survey found the path-loss model to miss, at any place: Gaussian process regression."""

import math
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import LevelMap
from mpc_localization.localization.models.levels.errors import correlation

_CELLS_A_DISTANCE = 6  # of the table, in one correlation distance
_MARGIN_DISTANCES = 4.0  # around the samples; beyond that the map says nothing
_MOST_VALUES = 20_000_000  # of the table
_MOST_CELLS = 60_000


def sample_covariance(level_map: LevelMap, places: FloatArray) -> FloatArray:
    """(M, M) of the residuals at (M, 2) places."""
    apart_m = np.hypot(places[:, :1] - places[:, 0], places[:, 1:] - places[:, 1])
    shadowing = level_map.shadowing_db**2 * correlation(apart_m, level_map.distance_m)
    return shadowing + level_map.noise_db**2 * np.eye(len(places))


class MappedLevels:
    """A table of each BSSID's expected residual over the floor, worked out when first asked for."""

    def __init__(self, level_map: LevelMap, bssids: Sequence[str]) -> None:
        self._map, self._samples = level_map, [level_map.samples.get(key) for key in bssids]
        self.variance = level_map.shadowing_db**2 + level_map.noise_db**2
        places = np.unique(np.vstack(list(level_map.samples.values()))[:, :2], axis=0)
        self._surveyed = places[:, 0] + 1j * places[:, 1]
        margin_m = _MARGIN_DISTANCES * level_map.distance_m
        self._low, size_m = places.min(axis=0) - margin_m, np.ptp(places, axis=0) + 2 * margin_m
        cells = min(_MOST_CELLS, _MOST_VALUES / max(len(bssids), 1))
        self._cell_m = max(level_map.distance_m / _CELLS_A_DISTANCE, (size_m.prod() / cells) ** 0.5)
        self._shape = (size_m / self._cell_m).astype(int) + 2
        self._table = np.zeros((len(bssids), *self._shape), np.float32)
        self._is_ready = np.array([samples is None for samples in self._samples])

    def residual_db(self, rows: IntArray, points: FloatArray) -> FloatArray:
        """For the BSSIDs of (...) ``rows`` at (..., 2) points, which broadcast.

        It is bilinear between the table's entries, and level beyond its edges.
        """
        for row in rows[~self._is_ready[rows]].tolist():
            self._fill(row)
        place = np.fmin(np.fmax((points - self._low) / self._cell_m, 0), self._shape - 1)
        cell = np.minimum(place.astype(int), self._shape - 2)
        east, north = place[..., 0] - cell[..., 0], place[..., 1] - cell[..., 1]
        (columns, height), values = self._shape.tolist(), self._table.reshape(-1)
        corner = (rows * columns + cell[..., 0]) * height + cell[..., 1]
        west_db, east_db = (
            (1 - north) * values[south] + north * values[south + 1]
            for south in (corner, corner + height)
        )
        return (1 - east) * west_db + east * east_db

    def unmapped_variance(self, point: FloatArray) -> float:
        """The shadowing that is still unknown at a (2,) point, for being off the surveyed route."""
        nearest_m = np.abs(self._surveyed - complex(*point)).min()
        beyond = max(nearest_m / self._map.distance_m - 0.5, 0.0)
        return self._map.shadowing_db**2 * -math.expm1(-2 * beyond)

    def _fill(self, row: int) -> None:
        samples, level_map = self._samples[row], self._map
        assert samples is not None
        places = samples[:, :2]
        weights = np.linalg.solve(sample_covariance(level_map, places), samples[:, 2])
        x, y = (self._low[n] + self._cell_m * np.arange(self._shape[n]) for n in range(2))
        across = (y[:, None] - places[:, 1]) ** 2
        for column, east in enumerate(x):
            nearness = correlation(
                np.sqrt(across + (east - places[:, 0]) ** 2), level_map.distance_m
            )
            self._table[row, column] = level_map.shadowing_db**2 * nearness @ weights
        self._is_ready[row] = True
