"""Errors of direction that the Fisher matrix cannot see: mirror images, grating lobes, ridges."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.estimation.array.coverage import Coverage, likeness, reflect
from mpc_localization.estimation.array.lobes import climb, peaks
from mpc_localization.estimation.array.manifold import Manifold, vectors_of
from mpc_localization.geometry import wrap_angle

_HIGH_LOBE = 0.7  # likeness on the grid from which a side lobe is a rival
_GRATING_LOBE = 0.99
_CALIBRATION_LIMIT = 0.999  # no real array is known well enough to use a smaller difference
_LEAST_GAIN_SHARE = 0.25  # a direction with under this share of the gain is no serious rival
_MAIN_LOBE_STEPS = 1.5
_LEVELS = 4
_RIDGE_FACTOR, _RIDGE_MARGIN = 4.0, 0.1  # by which a ridge loses less than curvature says
_UNSEEN_ELEVATION_RAD = math.radians(20)  # typical indoors


class Ambiguity:
    """Widens the deviations of an array that has more than one direction for a signal."""

    def __init__(self, manifold: Manifold, coverage: Coverage) -> None:
        self._manifold, self._coverage = manifold, coverage
        beams = manifold.subspaces(coverage.grid).conj().astype(np.complex64)
        self._beams = beams.transpose(1, 0, 2).reshape(-1, manifold.ports).T
        self.has_high_lobes = self.has_grating_lobes = False
        if any(coverage.reported):
            probes = coverage.grid[:: len(coverage.grid) // 100 + 1]
            rows, rivals = self._side_lobes(probes, self._on_grid(probes))
            alike = self._rivalry(probes[rows], rivals)
            self.has_high_lobes = bool((alike > _HIGH_LOBE).any())
            power = manifold.power(probes)
            self.has_grating_lobes = bool(
                power[np.unique(rows[alike > _GRATING_LOBE])].sum() > power.sum() / 3
            )

    def fold(self, directions: FloatArray) -> FloatArray:
        """The directions, moved to the side of the mirror that is assumed."""
        mirror = self._coverage.mirror
        if mirror is None:
            return directions
        behind = vectors_of(directions) @ mirror < 0
        return np.where(behind[:, None], reflect(directions, mirror), directions)

    def variance(self, directions: FloatArray, snr: FloatArray) -> FloatArray:
        """(N, 2) a rival's squared distance, times the chance that it is the true direction."""
        coverage, variance = self._coverage, np.zeros_like(directions)
        if not any(coverage.reported) or not len(directions):
            return variance
        rows, rivals = np.zeros(0, int), directions[:0]
        has_ridges = self._manifold.array.pattern is not None and all(coverage.reported)
        on_grid = self._on_grid(directions) if has_ridges or self.has_high_lobes else None
        if on_grid is not None and self.has_high_lobes:
            rows, rivals = self._side_lobes(directions, on_grid)
        if coverage.mirror is not None and not coverage.is_one_sided:
            rows = np.append(rows, np.arange(len(directions)))
            rivals = np.vstack([rivals, reflect(directions, coverage.mirror)])
        if len(rows):
            unlike = 1 - np.minimum(self._rivalry(directions[rows], rivals) / _CALIBRATION_LIMIT, 1)
            chance = np.array([math.erfc(math.sqrt(odds)) / 2 for odds in snr[rows] * unlike / 4])
            np.maximum.at(
                variance, rows, chance[:, None] * wrap_angle(rivals - directions[rows]) ** 2
            )
        if on_grid is not None and has_ridges:
            curvature = self._manifold.curvature(directions)
            ridges = _ridge_variance(coverage.grid, directions, curvature, snr, on_grid)
            variance = np.maximum(variance, ridges)
        if coverage.fitted == (True, False):
            variance[:, 0] += self._elevation_bias(directions) ** 2
        return variance

    def _on_grid(self, directions: FloatArray) -> FloatArray:
        """(N, G) likeness to each direction of the grid."""
        steering = self._manifold.steering(directions).astype(np.complex64)
        overlap = steering.reshape(-1, steering.shape[2]) @ self._beams
        overlap = overlap.reshape(len(directions), -1, len(self._coverage.grid))
        return (overlap.real**2 + overlap.imag**2).sum(axis=1)

    def _rivalry(self, directions: FloatArray, rivals: FloatArray) -> FloatArray:
        manifold = self._manifold
        has_gain = manifold.power(rivals) > _LEAST_GAIN_SHARE * manifold.power(directions)
        return has_gain * likeness(manifold, directions, rivals)

    def _side_lobes(
        self, directions: FloatArray, on_grid: FloatArray
    ) -> tuple[IntArray, FloatArray]:
        """The tops of the high side lobes, each with the row of its direction."""
        manifold, coverage = self._manifold, self._coverage
        rows, tops = peaks(coverage, on_grid, np.full(len(directions), _HIGH_LOBE))
        apart = (
            coverage.steps_apart(self.fold(tops), self.fold(directions[rows])) > _MAIN_LOBE_STEPS
        )
        rows, tops = rows[apart], tops[apart]
        if not len(rows):
            return rows, tops
        own, unit = manifold.steering(directions[rows]), np.ones((len(rows), 1, 1))
        return rows, climb(coverage, tops, manifold.subspaces, own, unit, _LEVELS)[0]

    def _elevation_bias(self, directions: FloatArray) -> FloatArray:
        """A level line sees ``sin(az) cos(el)``, so a path that is not level reads too central."""
        positions = self._manifold.array.positions_m
        axis = positions[np.linalg.norm(positions, axis=1).argmax()]
        sine = np.minimum(np.abs(vectors_of(directions) @ axis) / (np.linalg.norm(axis) or 1.0), 1)
        return np.arcsin(np.minimum(sine / math.cos(_UNSEEN_ELEVATION_RAD), 1)) - np.arcsin(sine)


def _ridge_variance(
    grid: FloatArray,
    directions: FloatArray,
    curvature: FloatArray,
    snr: FloatArray,
    on_grid: FloatArray,
) -> FloatArray:
    """Where one narrow beam receives nearly all of a path, far directions fit almost as well.

    These are the grid's directions that lose much less than the local curvature predicts.
    """
    path, point = np.nonzero(on_grid > _HIGH_LOBE)
    offsets, loss = (
        wrap_angle(grid[point] - directions[path]),
        1 - on_grid[path, point].astype(float),
    )
    predicted = np.einsum("ni,nij,nj->n", offsets, curvature[path], offsets)
    on_ridge = predicted > _RIDGE_FACTOR * loss + _RIDGE_MARGIN
    odds = np.exp(-snr[path] * np.maximum(loss, 0) / 2) / 2
    spread, total = np.zeros_like(directions), np.ones(len(directions))
    np.add.at(spread, path, (odds * on_ridge)[:, None] * offsets**2)
    np.add.at(total, path, odds)
    return spread / total[:, None]
