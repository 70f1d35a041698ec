"""Errors of direction that the Fisher matrix cannot see: mirror images and grating lobes."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.array.coverage import Coverage, likeness, reflect
from mpc_localization.estimation.array.manifold import Manifold, vectors_of
from mpc_localization.geometry import wrap_angle

_MAIN_LOBE_STEPS = 2.5
_GRATING_LOBE = 0.97
_RIDGE_LOSS = 0.25
_CALIBRATION_LIMIT = 0.999  # no real array is known well enough to use a smaller difference
_DEAFER = 0.25  # a direction with under this share of the gain is no serious rival
_REFINEMENTS = 5
_UNSEEN_ELEVATION_RAD = math.radians(20)  # typical indoors
_STENCIL = np.array([[a, e] for a in (0, -1, 1) for e in (0, -1, 1)], float)


class Ambiguity:
    """Widens the deviations of an array that has more than one direction for a signal."""

    def __init__(self, manifold: Manifold, coverage: Coverage) -> None:
        self._manifold, self._coverage = manifold, coverage
        self._subspaces = manifold.subspaces(coverage.grid).conj()
        self._vectors = vectors_of(coverage.grid)
        self._lobe_rad = _MAIN_LOBE_STEPS * coverage.step_rad[list(coverage.fitted)].max(initial=0)
        self._has_ridges = manifold.array.pattern is not None and all(coverage.reported)
        self.has_grating_lobes = False
        if any(coverage.reported):
            probes = coverage.grid[:: len(coverage.grid) // 40 + 1]
            alike = self._rivalry(probes, self._grating_lobes(probes)) > _GRATING_LOBE
            self.has_grating_lobes = bool(alike.mean() > 0.1)

    def fold(self, directions: FloatArray) -> FloatArray:
        """The directions, moved to the side of the mirror that is assumed."""
        mirror = self._coverage.mirror
        if mirror is None:
            return directions
        behind = vectors_of(directions) @ mirror < 0
        return np.where(behind[:, None], reflect(directions, mirror), directions)

    def variance(self, directions: FloatArray, snr: FloatArray) -> FloatArray:
        """(N, 2) each rival's squared distance, times the chance that it is the true direction."""
        coverage = self._coverage
        rivals = [] if coverage.mirror is None else [reflect(directions, coverage.mirror)]
        if self.has_grating_lobes and len(directions):
            rivals.append(self._grating_lobes(directions))
        variance = np.zeros_like(directions)
        for rival in rivals:
            unlike = 1 - np.minimum(self._rivalry(directions, rival) / _CALIBRATION_LIMIT, 1)
            chance = np.array([math.erfc(math.sqrt(odds)) / 2 for odds in snr * unlike / 4])
            variance += chance[:, None] * wrap_angle(rival - directions) ** 2
        if self._has_ridges:
            variance += self._ridge_variance(directions, snr)
        if coverage.fitted == (True, False):
            variance[:, 0] += self._tilt_error(directions) ** 2
        return variance

    def _on_grid(self, directions: FloatArray) -> FloatArray:
        """(N, G) likeness to each direction of the grid."""
        overlap = np.tensordot(self._manifold.steering(directions), self._subspaces, (2, 2))
        return (overlap.real**2 + overlap.imag**2).sum(axis=(1, 3))

    def _ridge_variance(self, directions: FloatArray, snr: FloatArray) -> FloatArray:
        """Where one narrow beam hears nearly all of a path, far directions fit almost as well.

        These are the grid's directions that lose much less than the local curvature predicts.
        """
        loss = 1 - self._on_grid(directions)
        path, point = np.nonzero(loss < _RIDGE_LOSS)
        offsets, loss = wrap_angle(self._coverage.grid[point] - directions[path]), loss[path, point]
        curvature = self._manifold.curvature(directions)[path]
        surprising = np.einsum("ni,nij,nj->n", offsets, curvature, offsets) > 4 * loss + 0.1
        odds = np.exp(-snr[path] * np.maximum(loss, 0) / 2) / 2
        spread, total = np.zeros_like(directions), np.ones(len(directions))
        np.add.at(spread, path, (odds * surprising)[:, None] * offsets**2)
        np.add.at(total, path, odds)
        return spread / total[:, None]

    def _rivalry(self, directions: FloatArray, rivals: FloatArray) -> FloatArray:
        manifold = self._manifold
        heard = manifold.power(rivals) > _DEAFER * manifold.power(directions)
        return heard * likeness(manifold, directions, rivals) * (rivals != directions).any(axis=1)

    def _apart(self, vectors: FloatArray, others: FloatArray) -> np.ndarray:
        """Whether they lie in different lobes, mirror images aside."""
        cosine, mirror = (vectors * others).sum(axis=-1), self._coverage.mirror
        if mirror is not None:
            cosine = np.maximum(cosine, cosine - 2 * (vectors @ mirror) * (others @ mirror))
        return cosine < math.cos(self._lobe_rad)

    def _grating_lobes(self, directions: FloatArray) -> FloatArray:
        """The peak of each direction's highest side lobe; the direction itself if it has none."""
        manifold, coverage = self._manifold, self._coverage
        vectors = vectors_of(directions)
        outside = self._apart(vectors[:, None], self._vectors[None])
        best = coverage.grid[(self._on_grid(directions) * outside).argmax(axis=1)]
        stencil = np.unique(_STENCIL * coverage.step_rad * coverage.fitted, axis=0)
        own = np.repeat(directions, len(stencil), axis=0)
        for level in range(1, _REFINEMENTS + 1):
            trials = best[:, None] + stencil / 2**level
            scores = likeness(manifold, own, trials.reshape(-1, 2)).reshape(len(best), -1)
            best = trials[np.arange(len(best)), scores.argmax(axis=1)]
        return np.where(self._apart(vectors, vectors_of(best))[:, None], best, directions)

    def _tilt_error(self, directions: FloatArray) -> FloatArray:
        """A level line sees ``sin(az) cos(el)``, so a path that is not level reads too central."""
        positions = self._manifold.array.positions_m
        axis = positions[np.linalg.norm(positions, axis=1).argmax()]
        sine = np.minimum(np.abs(vectors_of(directions) @ axis) / (np.linalg.norm(axis) or 1.0), 1)
        return np.arcsin(np.minimum(sine / math.cos(_UNSEEN_ELEVATION_RAD), 1)) - np.arcsin(sine)
