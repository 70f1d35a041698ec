"""The antenna's places as a function of a few unknowns. Places are complex numbers, ``x + iy``.

All methods work on K candidates at once. ``beacons`` are (K, N): where each range's anchor stands.
"""

from typing import Protocol

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.diagnosis.tuning import TUNING, Tuning
from mpc_localization.localization.diagnosis.window import Samples

_SEED_TURNS = np.exp(2j * np.pi * np.arange(TUNING.seed_yaws) / TUNING.seed_yaws)
_SEED_BEARINGS = np.exp(2j * np.pi * np.arange(TUNING.seed_bearings) / TUNING.seed_bearings)
_ODOMETRY_PRECISION = np.array([0, 0, TUNING.odometry_scale**-2, 0] + [1] * (2 + TUNING.yaw_knots))
_EPSILON = float(np.finfo(float).eps)


class Track(Protocol):
    """``precision`` is the prior's, about zero; ``absorbed`` counts the unknowns without one."""

    precision: FloatArray
    absorbed: int

    def places(self, unknowns: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """The (K, N) places, and their (K, N, P) derivatives."""
        ...

    def guess(self, beacons: ComplexArray, flat_m: FloatArray, used: FloatArray) -> ComplexArray:
        """Places that fit the horizontal distances ``flat_m`` where ``used`` is one."""
        ...

    def through(self, places: ComplexArray) -> FloatArray:
        """The unknowns of a track close to these places."""
        ...


def ramps(along: FloatArray, count: int) -> FloatArray:
    """(N, count) functions that rise from 0 to 1 in turn, over equal parts of ``along``."""
    low = along.min()
    share = (along - low) / max(along.max() - low, _EPSILON)
    return np.minimum(np.maximum(share[:, None] * count - np.arange(count), 0.0), 1.0)


class OdometryTrack:
    """The dead-reckoned track, placed rigidly and then bent within odometry's errors.

    The unknowns are x, y, the scale error, the yaw, and the yaw's errors in standard deviations.
    """

    absorbed = 3

    def __init__(self, place: ComplexArray, yaw_rad: FloatArray) -> None:
        travel_m, self._steps, self._yaw_basis = _yaw_basis(place, yaw_rad, TUNING)
        self.precision = _ODOMETRY_PRECISION
        # On a long track drift alone takes a rigid first guess too far.
        is_long = TUNING.drift_rad_per_m * travel_m > TUNING.rigid_rad
        self._drifts = np.array([-1.0, 0.0, 1.0] if is_long else [0.0])

    def places(self, unknowns: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        return _bend(self._steps, self._yaw_basis, unknowns)

    def guess(self, beacons: ComplexArray, flat_m: FloatArray, used: FloatArray) -> ComplexArray:
        shapes = _shapes(self._steps, self._yaw_basis, self._drifts, _SEED_TURNS)
        shares = used / used.sum(1, keepdims=True)
        return _place_rigidly(shapes, beacons, flat_m, shares, TUNING.least_noise_m)

    def through(self, places: ComplexArray) -> FloatArray:
        walk = TUNING.yaw_walk_rad_per_root_m**2
        return _regress(self._steps, self._yaw_basis, self.precision[3:] + _EPSILON, walk, places)


@compiled
def _yaw_basis(
    place: ComplexArray, yaw_rad: FloatArray, tuning: Tuning
) -> tuple[float, ComplexArray, FloatArray]:
    """The track's length, its (N,) steps, and what each unknown of the yaw adds to those."""
    steps = np.diff(place, prepend=place[0])
    travel_m = np.cumsum(np.abs(steps))
    turned_rad = np.cumsum(np.abs(np.diff(yaw_rad, prepend=yaw_rad[0])))
    variance = tuning.yaw_walk_rad_per_root_m**2 * travel_m
    variance += tuning.yaw_walk_rad_per_root_rad**2 * turned_rad
    walk = ramps(variance, tuning.yaw_knots) * np.sqrt(variance[-1] / tuning.yaw_knots)
    errors = np.column_stack([tuning.drift_rad_per_m * travel_m, tuning.turn_scale * yaw_rad, walk])
    return travel_m[-1], steps, np.column_stack([np.ones(len(place)), errors - errors.mean(0)])


@compiled
def _shapes(
    steps: ComplexArray, yaw_basis: FloatArray, drifts: FloatArray, turns: ComplexArray
) -> ComplexArray:
    """The track about its centre, for each turn with each drift."""
    shapes = np.cumsum(steps * np.exp(1j * np.outer(drifts, yaw_basis[:, 1])), axis=1)
    shapes -= shapes.mean(1, keepdims=True)
    return (turns[:, None, None] * shapes).reshape(-1, len(steps))


@compiled
def _regress(
    steps: ComplexArray,
    yaw_basis: FloatArray,
    precision: FloatArray,
    walk: float,
    places: ComplexArray,
) -> FloatArray:
    """Fit the angle from each step of the odometry to the same step of the places."""
    turns = np.diff(places, prepend=places[:, :1]) * steps.conj()
    mean_rad = np.angle(turns.sum(1, keepdims=True))
    weighted = yaw_basis.T * np.abs(steps) / walk
    normal = weighted @ yaw_basis + np.diag(precision)
    bends = np.linalg.solve(normal, weighted @ np.angle(turns * np.exp(-1j * mean_rad)).T)
    middle = places[:, places.shape[1] // 2]
    unknowns = np.column_stack([middle.real, middle.imag, np.zeros(len(places)), bends.T])
    unknowns[:, 3:4] += mean_rad
    return unknowns


@compiled
def _bend(
    steps: ComplexArray, yaw_basis: FloatArray, unknowns: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    steps = steps * np.exp(1j * (unknowns[:, 3:] @ yaw_basis.T))
    scale = 1 + unknowns[:, 2:3]
    slopes = np.empty((*steps.shape, unknowns.shape[1]), complex)
    slopes[..., 2] = steps
    slopes[..., 3:] = (1j * scale * steps)[..., None] * yaw_basis
    np.cumsum(slopes[..., 2:], axis=1, out=slopes[..., 2:])
    slopes[..., 2:] -= slopes[:, steps.shape[1] // 2, None, 2:]
    slopes[..., :2] = 1, 1j
    places = scale * slopes[..., 2] + (unknowns[:, :2] @ np.array([1, 1j]))[:, None]
    return np.asarray(places, complex), slopes


@compiled
def _place_rigidly(
    shapes: ComplexArray,
    beacons: ComplexArray,
    flat_m: FloatArray,
    shares: FloatArray,
    least_m: float,
) -> ComplexArray:
    """For each candidate, the one of (S, N) shapes that fits best once it is shifted."""
    # For each shape the shift t solves |t|² - 2 t·b = r² - |b|², which is linear about the mean.
    share, seen = shares[:, None], beacons[:, None] - shapes
    centre = (share * seen).sum(-1, keepdims=True)
    seen -= centre
    squared = seen.real**2 + seen.imag**2
    pull = (share * (squared - flat_m[:, None] ** 2) * seen).sum(-1, keepdims=True)
    spread = (share * squared).sum(-1, keepdims=True) + least_m**2
    skew = (share * seen**2).sum(-1, keepdims=True)
    shift = (spread * pull - skew * pull.conj()) / (spread**2 - np.abs(skew) ** 2)
    misfit = (share * np.abs(np.abs(seen - shift) - flat_m[:, None])).sum(-1)
    best = misfit.argmin(1)
    return (centre + shift)[np.arange(len(best)), best] + shapes[best]


class FreeTrack:
    """A fix of its own for each burst. The unknowns are all x, then all y."""

    def __init__(self, samples: Samples) -> None:
        self._cell = samples.cell
        self._member = np.eye(samples.cell[-1] + 1)[samples.cell]
        self._slopes = np.hstack([self._member, 1j * self._member])
        self.absorbed = self._slopes.shape[1]
        self.precision = np.zeros(self.absorbed)

    def places(self, unknowns: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        return np.asarray(unknowns @ self._slopes.T, complex), self._slopes[None]

    def guess(self, beacons: ComplexArray, flat_m: FloatArray, used: FloatArray) -> ComplexArray:
        return _fix_on_circles(self._cell, beacons, flat_m, used, _SEED_BEARINGS)

    def through(self, places: ComplexArray) -> FloatArray:
        fixes = places @ self._member / self._member.sum(0)
        return np.hstack([fixes.real, fixes.imag])


@compiled
def _fix_on_circles(
    cell: IntArray,
    beacons: ComplexArray,
    flat_m: FloatArray,
    used: FloatArray,
    bearings: ComplexArray,
) -> ComplexArray:
    """The shortest range of a burst is the least likely to be blocked, so search on its circle."""
    member = np.eye(cell[-1] + 1)[cell]
    nearest = np.where(used[..., None] * member > 0, flat_m[..., None], np.inf).argmin(1)
    rows = np.arange(len(beacons))[:, None]
    circles = beacons[rows, nearest, None] + flat_m[rows, nearest, None] * bearings
    error_m = flat_m[..., None] - np.abs(circles[:, cell] - beacons[..., None])
    misfit = member.T @ (used[..., None] * np.sqrt(np.abs(error_m)))
    best = np.take_along_axis(circles, misfit.argmin(-1)[..., None], -1)
    return best[:, cell, 0]


def track_of(samples: Samples) -> Track:
    """The model that suits these samples."""
    if samples.place is None:
        return FreeTrack(samples)
    return OdometryTrack(samples.place, samples.yaw_rad)
