"""Straight faces among a grid's edges, longest first. Units are cells.

Every direction is tried for runs of edges in a narrow band, as in a Hough transform that keeps
track of gaps. The longest runs seed faces, which are grown, refitted, and take their edges.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.io.maps.edges import Edges

_DIRECTIONS = 90
_BAND = 1.5
_MIN_FACING = 0.3  # cosine between an edge's side and a face's normal
_FREE_GAP = 2.0  # a step along a face up to this long counts as no gap
_ROUNDS = 2
_MIN_SUPPORT = 0.7  # the share of the least length that a face's edges must cover
_MIN_OWN_SHARE = 0.5  # of a short face that no other may cover
_LONG_FACE = 2.0  # least lengths, from which a face counts even on the back of another
_GROWTH_STEPS = 8
_SEARCH_RADIUS = 24.0
_STALE_SHARE = 0.6  # of its run's length that a seed must still reach, or wait for the next round


@dataclass(frozen=True)
class FaceLimits:
    """Wall settings in cells."""

    min_length: float
    max_gap: float
    tolerance: float


@dataclass(frozen=True, eq=False)
class _Face:
    centre: FloatArray
    normal: FloatArray
    half_length: float

    @property
    def along(self) -> FloatArray:
        return np.array([self.normal[1], -self.normal[0]])

    @property
    def length(self) -> float:
        return 2 * self.half_length + 1

    def segment(self) -> FloatArray:
        """Open space lies to the left; the ends reach to the edges of their cells."""
        reach = self.length / 2 * self.along
        return np.concatenate([self.centre - reach, self.centre + reach])


def find_faces(edges: Edges, limits: FaceLimits) -> FloatArray:
    """(W, 4) segments along the surfaces that face open space."""
    if not len(edges):
        return np.zeros((0, 4))
    grower = _Grower(edges, limits)
    faces: list[_Face] = []
    for remaining in reversed(range(_ROUNDS)):
        left = np.flatnonzero(grower.is_unclaimed)
        runs = _longest_runs(edges.cells[left], edges.sides[left], limits.max_gap)
        is_tried = np.zeros(len(edges), bool)
        for row in np.argsort(-runs[:, 0], kind="stable").tolist():
            support, angle = runs[row]
            if support < _MIN_SUPPORT * limits.min_length:
                break
            if is_tried[seed := left[row]] or not grower.is_worth_seeding(seed, support):
                continue
            normal = np.array([math.cos(angle), math.sin(angle)])
            face, members = grower.grow(_Face(edges.cells[seed], normal, 0.0), support)
            is_tried[members] = True
            is_stale = remaining and face.length < _STALE_SHARE * support
            if not is_stale and grower.is_wall(face, members):
                grower.claim(face)
                faces.append(face)
    return np.array([face.segment() for face in faces]).reshape(-1, 4)


def _longest_runs(cells: FloatArray, sides: FloatArray, max_gap: float) -> FloatArray:
    """(N, 2): for each edge, the length that its best run covers, and the angle of its normal."""
    best = np.zeros((len(cells), 2))
    band_spacing = 4 * (np.abs(cells).max(initial=0) + max_gap + 1)
    for step in range(_DIRECTIONS):
        angle = 2 * math.pi * step / _DIRECTIONS
        normal = np.array([math.cos(angle), math.sin(angle)])
        facing = sides @ normal
        rows = np.flatnonzero(facing > _MIN_FACING)
        across, along = (cells[rows] @ np.column_stack([normal, (normal[1], -normal[0])])).T
        for shift in (0.0, 0.5):
            places = np.floor(across / _BAND + shift) * band_spacing + along
            order = np.argsort(places)
            runs = np.cumsum(np.diff(places[order], prepend=-np.inf) > max_gap + 1)
            members = rows[order]
            support = np.bincount(runs, facing[members])[runs]
            is_better = support > best[members, 0]
            best[members[is_better], 0] = support[is_better]
            best[members[is_better], 1] = angle
    return best


class _Grower:
    """Grows faces over the edges that no face has taken yet."""

    def __init__(self, edges: Edges, limits: FaceLimits) -> None:
        from scipy.spatial import cKDTree

        self._edges = edges
        self._limits = limits
        self._tree = cKDTree(edges.cells)
        self.is_unclaimed = np.ones(len(edges), bool)
        self._is_clear = np.ones(len(edges), bool)  # of every face, whichever way it looks

    def is_worth_seeding(self, edge: int, support: float) -> bool:
        """Whether a run with this much support through this edge may become a wall."""
        is_long = support >= _MIN_SUPPORT * _LONG_FACE * self._limits.min_length
        return bool(self.is_unclaimed[edge] and (is_long or self._is_clear[edge]))

    def is_wall(self, face: _Face, members: IntArray) -> bool:
        """Clutter gives many short faces across one another; only the first of them counts."""
        least = self._limits.min_length
        if face.length < least:
            return False
        if self._support(face, members) >= max(_LONG_FACE * least, _MIN_SUPPORT * face.length):
            return True
        own = self._support(face, members[self._is_clear[members]])
        return own >= max(_MIN_SUPPORT * least, _MIN_OWN_SHARE * face.length)

    def _support(self, face: _Face, rows: IntArray) -> float:
        """The length of the face that these edges cover."""
        steps = np.diff(np.sort(self._edges.cells[rows] @ face.along))
        return float(np.minimum(steps, math.sqrt(2)).sum()) + 1

    def grow(self, face: _Face, first_reach: float) -> tuple[_Face, IntArray]:
        """The face that a seed settles on, and its edges."""
        members = np.zeros(0, np.int64)
        reach = first_reach
        for _ in range(_GROWTH_STEPS):
            rows, along = self._beside(
                face, reach + self._limits.max_gap + 1, self._limits.tolerance
            )
            stretch = rows[_best_stretch(along, self._limits.max_gap)] if len(rows) else rows
            if len(stretch) < 3 or np.array_equal(np.sort(stretch), members):
                break
            members = np.sort(stretch)
            face = self._fitted(members, face)
            reach = 2 * face.half_length
        return face, members

    def claim(self, face: _Face) -> None:
        """Take the face's edges, and the roughness just before and behind it."""
        rows, _ = self._beside(face, face.length / 2, self._limits.tolerance + 1)
        self.is_unclaimed[rows] = False
        self._is_clear[self._within(face, face.length / 2, self._limits.tolerance)[0]] = False

    def _within(self, face: _Face, reach: float, width: float) -> tuple[IntArray, FloatArray]:
        """The edges in a strip around the face's centre, and their places along it."""
        if reach <= _SEARCH_RADIUS:
            rows = np.array(self._tree.query_ball_point(face.centre, reach + width), np.int64)
        else:  # one circle around a long face would hold much of the map
            stops = np.arange(-reach, reach + 2 * _SEARCH_RADIUS, 2 * _SEARCH_RADIUS)[:, None]
            found = self._tree.query_ball_point(
                face.centre + stops * face.along, _SEARCH_RADIUS + width
            )
            rows = np.unique(np.fromiter(itertools.chain(*found), np.int64))
        offsets = self._edges.cells[rows] - face.centre
        along = offsets @ face.along
        inside = (np.abs(offsets @ face.normal) <= width) & (np.abs(along) <= reach)
        return rows[inside], along[inside]

    def _beside(self, face: _Face, reach: float, width: float) -> tuple[IntArray, FloatArray]:
        """Those of the strip's edges that are unclaimed and look the face's way, in order."""
        rows, along = self._within(face, reach, width)
        inside = self.is_unclaimed[rows] & (self._edges.sides[rows] @ face.normal > _MIN_FACING)
        order = np.argsort(along[inside])
        return rows[inside][order], along[inside][order]

    def _fitted(self, members: IntArray, face: _Face) -> _Face:
        """Total least squares with Cauchy weights, so that a bump does not tilt the face."""
        cells = self._edges.cells[members]
        # An edge stands for as much of the face as it covers when seen from the front.
        covered = self._edges.sides[members] @ face.normal
        centre, normal = face.centre, face.normal
        for _ in range(3):
            weights = covered / (1 + (2 * (cells - centre) @ normal / self._limits.tolerance) ** 2)
            centre = weights @ cells / weights.sum()
            x, y = (cells - centre).T
            angle = 0.5 * math.atan2(2 * weights @ (x * y), weights @ (x * x - y * y))
            normal = np.array([-math.sin(angle), math.cos(angle)])
            normal *= math.copysign(1.0, normal @ face.normal)
        direction = np.array([normal[1], -normal[0]])
        along = (cells - centre) @ direction
        return _Face(
            centre + direction * (along.max() + along.min()) / 2, normal, float(np.ptp(along)) / 2
        )


def _best_stretch(along: FloatArray, max_gap: float) -> slice:
    """The stretch of rising places around zero that covers the most, less its gaps.

    A gap is crossed only where more lies beyond it than it is wide.
    """
    steps = np.diff(along)
    gains = np.minimum(steps, _BAND) - np.maximum(steps - _FREE_GAP, 0)
    gains[steps > max_gap + 1 + 1e-6] = -np.ptp(along) - 1
    totals = np.concatenate([[0.0], np.cumsum(gains + 1e-9)])
    middle = int(np.abs(along).argmin())
    return slice(int(totals[: middle + 1].argmin()), middle + int(totals[middle:].argmax()) + 1)
