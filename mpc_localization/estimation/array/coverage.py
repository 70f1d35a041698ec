"""Which angles an array can observe, and the grid of directions in which paths are sought."""

import itertools
import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.array.manifold import Manifold, angles_of, vectors_of
from mpc_localization.geometry import wrap_angle

MAX_GRID_ENTRIES = 8_000_000  # directions times ports
_GRID_LOSS = 0.12  # share of a path's power lost midway between two grid points, in each angle
_WIDEST_STEP_RAD = math.radians(30)
_BLIND = 1e-4  # a curvature under which an angle leaves no trace
_ALIKE = 0.999
_ONE_ANGLE = 1e-3  # how nearly the two angles' slopes must be parallel for a cone of ambiguity
_UPRIGHT, _ALONG_X = 0.7, 0.01  # of a mirror's normal, its z and its x
_RING = np.radians(np.arange(-177.5, 180, 5))


class Coverage:
    """What one array makes of directions.

    Attributes:
        fitted: whether azimuth, and elevation, are estimated. One that is not is held fixed.
        reported: whether they also mean something each on its own.
        mirror: the normal of a plane whose two sides look alike, toward the side that is assumed.
        is_one_sided: whether the user vouches for that side.
        grid: (G, 2) azimuths and elevations, close enough for no path to slip between.
        step_rad: (2,) the grid's typical spacing in each angle.
        stencil: (S, 2) offsets of up to one such step in the fitted angles, zero first.
        notes: the reductions, in words.
    """

    def __init__(self, manifold: Manifold, forward_only: bool = False) -> None:
        self._manifold, self.is_one_sided = manifold, forward_only
        self.notes: list[str] = []
        self.fitted, self.reported = self._observable()
        self.mirror = self._find_mirror() if any(self.reported) else None
        self.grid = self._make_grid()
        curvature = np.median(manifold.curvature(self.grid[:: len(self.grid) // 200 + 1]), axis=0)
        self.step_rad = np.array([_step(value) for value in curvature.diagonal()])
        offsets = itertools.product(*((0, -1, 1) if fitted else (0,) for fitted in self.fitted))
        self.stencil = np.array(list(offsets)) * self.step_rad

    @property
    def volume(self) -> float:
        """The integral of ``sqrt(det M)`` over the grid, which sets the rate of false alarms."""
        return len(self.grid) * (2 * math.sqrt(_GRID_LOSS)) ** sum(self.fitted)

    def steps_apart(self, directions: FloatArray, others: FloatArray) -> FloatArray:
        """Distances in the grid's typical spacing."""
        offsets = wrap_angle(directions - others) / self.step_rad
        return np.hypot(offsets[..., 0], offsets[..., 1])

    def _observable(self) -> tuple[tuple[bool, bool], tuple[bool, bool]]:
        curvature = self._manifold.curvature(self._manifold.samples)
        in_azimuth, in_elevation = curvature[:, 0, 0], curvature[:, 1, 1]
        if np.median(in_azimuth + in_elevation) < _BLIND:
            if self._manifold.ports > len(self._manifold.polarisations):
                self.notes.append("sees all directions alike, so its angles are left out")
            return (False, False), (False, False)
        if np.median(in_azimuth) < _BLIND:
            self.notes.append("cannot observe azimuth, which is left out")
            return (False, True), (False, True)
        if np.median(np.linalg.det(curvature) - _ONE_ANGLE * in_azimuth * in_elevation) > 0:
            return (True, True), (True, True)
        if np.ptp(self._manifold.array.positions_m[:, 2]) <= 0.02 * self._extent_m():
            self.notes.append("cannot observe elevation: it is left out, and taken as level")
            return (True, False), (True, False)
        self.notes.append(
            "is a slanted line, which mixes azimuth with elevation: both are left out"
        )
        return (True, True), (False, False)

    def _extent_m(self) -> float:
        return float(np.ptp(self._manifold.array.positions_m, axis=0).max())

    def _find_mirror(self) -> FloatArray | None:
        manifold = self._manifold
        if not self.fitted[0]:
            return None
        axes = 3 if self.fitted[1] else 2
        positions = manifold.array.positions_m[:, :axes]
        normal = np.zeros(3)
        normal[:axes] = np.linalg.eigh(positions.T @ positions)[1][:, 0]
        images = reflect(manifold.samples, normal)
        if np.median(likeness(manifold, manifold.samples, images)) < _ALIKE:
            return None
        side = vectors_of(manifold.samples) @ normal
        gain_bias = np.sign(side) @ np.log(
            manifold.power(manifold.samples) / manifold.power(images)
        )
        if abs(gain_bias) > 0.1 * len(side):  # directional elements settle it
            return normal * np.sign(gain_bias)
        normal *= np.sign(normal[np.abs(normal).argmax()])
        self.is_one_sided &= bool(abs(normal[2]) < _UPRIGHT)
        if self.is_one_sided:
            return -normal if normal[0] < -_ALONG_X else normal
        self.notes.append(
            f"cannot tell a direction from its mirror image: the +{'xyz'[normal.argmax()]} side is "
            "reported, with deviations that span both; see estimator.forward_only"
        )
        return normal

    def _make_grid(self) -> FloatArray:
        """Rings of equal elevation, each spaced by the sharpest beams on it."""
        manifold = self._manifold
        strongest = manifold.samples[manifold.power(manifold.samples).argmax()]
        if not any(self.fitted):
            return (
                np.array([[0.0, 0.0]]) if manifold.visible(np.zeros((1, 2)))[0] else strongest[None]
            )
        rings, count = [], 0
        elevation = -math.pi / 2 + 0.05 if self.fitted[1] else 0.0
        while elevation < math.pi / 2:
            probes = _ring(_RING, elevation)
            probes = probes[manifold.visible(probes)]
            steps = [_WIDEST_STEP_RAD, _WIDEST_STEP_RAD / 6]
            if len(probes):
                sharpest = np.percentile(manifold.curvature(probes), 85, axis=0)
                steps = [_step(value) for value in sharpest.diagonal()]
            points = math.ceil(2 * math.pi / steps[0]) if self.fitted[0] else 1
            count += points
            if count * manifold.ports > MAX_GRID_ENTRIES or count > MAX_GRID_ENTRIES / 40:
                raise InputError(
                    f"an array {self._extent_m():.3g} m across has too many beams to search at "
                    "this carrier; are its positions in metres?"
                )
            azimuth = np.linspace(-np.pi, np.pi, points, endpoint=False) + np.pi / points
            rings.append(_ring(azimuth if self.fitted[0] else strongest[:1], elevation))
            elevation += steps[1] if self.fitted[1] else math.pi
        grid = np.vstack(rings)
        if self.mirror is not None:
            grid = grid[vectors_of(grid) @ self.mirror > -0.1]
        grid = grid[manifold.visible(grid)]
        return grid if len(grid) else strongest[None]


def reflect(directions: FloatArray, normal: FloatArray) -> FloatArray:
    """The mirror images of (N, 2) directions."""
    vectors = vectors_of(directions)
    return angles_of(vectors - 2 * np.outer(vectors @ normal, normal))


def likeness(manifold: Manifold, directions: FloatArray, others: FloatArray) -> FloatArray:
    """(N,) the share of a path's power that a beam toward the other direction collects."""
    overlap = manifold.subspaces(others).conj() @ manifold.steering(directions).swapaxes(1, 2)
    return (np.abs(overlap) ** 2).sum(axis=(1, 2))


def _ring(azimuth: FloatArray, elevation: float) -> FloatArray:
    return np.column_stack([azimuth, np.full(len(azimuth), elevation)])


def _step(curvature: float) -> float:
    return min(2 * math.sqrt(_GRID_LOSS / max(curvature, _BLIND)), _WIDEST_STEP_RAD)
