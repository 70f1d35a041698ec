"""The rays near each hypothesis, and how their virtual anchors move with the plan's errors."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Rays, RayTracer
from mpc_localization.geometry.beams import NO_WALL
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.walls import Walls
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.strongest import MODEL as CHOICE
from mpc_localization.localization.sensors.paths.strongest import strongest_rays

_SQUARE_M = 0.15  # visibility is looked up again after a move of about this much
_FIRST_CAPACITY = 256
# Radio passes thin walls, and a map's walls may be knee high: a blocked direct path may be there.
_BLOCKED_PRESENCE, _BLOCKED_BOUNCES = 0.15, 1.0


class RayRows(NamedTuple):
    """Facts about rays, each starting with the shape of ``rows``.

    Attributes:
        rows: a number for each ray that lasts; zero pads a shorter list.
        image: (..., 5) the virtual anchor's x, y and z, the constant in its departure azimuth,
            and what a reflector or the walls passed add to the distance.
        sensitivity: (..., 5, Q) of ``image`` to Q parameters.
        parameters: (..., Q) their numbers.
        bounced, passed: (..., n) the walls that it meets, each by its first face, padded with -1.
        wall_bounces, level_bounces: how often it meets a wall, and the floor or ceiling.
        known_course: 1, or 0 for a reflector, whose departure is unknown.
        presence: 1 for a ray that is seen all around, less near a shadow's edge, 0 for padding.
        is_direct: whether it meets no wall at all.
        is_direct_clear: (B,) whether no wall stands in the direct way, or near it.
    """

    rows: IntArray
    image: FloatArray
    sensitivity: FloatArray
    parameters: IntArray
    bounced: IntArray
    passed: IntArray
    wall_bounces: FloatArray
    level_bounces: FloatArray
    known_course: FloatArray
    presence: FloatArray
    is_direct: BoolArray
    is_direct_clear: BoolArray


class _Described(NamedTuple):
    """What ``RayRows`` says, for all rays so far; ``facts`` is its image and the next three."""

    facts: FloatArray
    sensitivity: FloatArray
    numbers: IntArray
    bounced: IntArray
    passed: IntArray


class RayTable:
    """Describes each ray once, when a hypothesis first sees it."""

    def __init__(
        self, tracer: RayTracer, errors: PathErrors, walls: Walls, height_m: float
    ) -> None:
        self._walls, self._bodies = walls, np.append(tracer.bodies[0], NO_WALL)
        self.tracer, self._errors, self._height_m = tracer, errors, height_m
        self._described = self._blank(_FIRST_CAPACITY)
        self._described.facts[0, 2] = height_m + 1e3  # the padding lies far from any path
        self._rows: dict[tuple[int, ...], int] = {}
        self._rows_by_cell: dict[tuple[int, int, int], int] = {}
        self._squares: dict[int, dict[tuple[int, int], tuple[int, FloatArray]]] = {}
        self._last: dict[int, tuple[list[tuple[int, int]], RayRows]] = {}

    @property
    def capacity(self) -> int:
        """A bound on the numbers in ``RayRows.rows``."""
        return len(self._described.facts)

    def near(self, anchor_id: int, points: FloatArray) -> RayRows:
        """The (B, K) strongest rays that reach each of (B, 2) points."""
        squares = [
            (math.floor(x / _SQUARE_M), math.floor(y / _SQUARE_M)) for x, y in points.tolist()
        ]
        if anchor_id in self._last and self._last[anchor_id][0] == squares:
            return self._last[anchor_id][1]
        known, lists = self._squares.get(anchor_id, {}), {}
        for row, square in enumerate(squares):
            if square not in lists:
                lists[square] = known.get(square) or self._trace(anchor_id, points[row])
        self._squares[anchor_id] = lists
        counts, packed = zip(*map(lists.__getitem__, squares), strict=True)
        found = RayRows(*_gather(self._described, np.array(packed), max(counts)))
        self._last[anchor_id] = squares, found
        return found

    def rows_of(self, rays: Rays) -> list[int]:
        """The rays' numbers; -1 for those never described."""
        return [self._rows.get(_key(rays, k), -1) for k in range(len(rays))]

    def _trace(self, anchor_id: int, point: FloatArray) -> tuple[int, FloatArray]:
        """How many rays a point has; and their numbers and presence, as two padded rows."""
        best = strongest_rays(self.tracer, self._walls, anchor_id, point, self._height_m)
        keys = [(anchor_id, *pair) for pair in zip(best.ids, best.cells, strict=True)]
        if new := [key for key in keys if key not in self._rows_by_cell]:
            rays = self.tracer.trace(anchor_id, best.point)
            for key in new:
                self._rows_by_cell[key] = self._row_of(rays, int(rays.ids.searchsorted(key[1])))
        count, packed = len(keys), np.zeros((2, CHOICE.most_rays + 1))
        packed[0, :count] = [self._rows_by_cell[key] for key in keys]
        packed[1, :count] = best.presence.take(best.ids)
        if 0 in best.ids:
            return count, packed
        blocked = self._rows.get((anchor_id,)) or self._describe_blocked(anchor_id)
        packed[:, count] = blocked, max(best.presence[0], _BLOCKED_PRESENCE)
        return count + 1, packed

    def _row_of(self, rays: Rays, k: int) -> int:
        key = _key(rays, k)
        return self._rows.get(key) or self._describe(key, rays, k)

    def _blank(self, count: int) -> _Described:
        order, passes = self.tracer.max_order, self.tracer.max_passes
        width = max(2 * order, order + passes) + 3
        return _Described(
            np.zeros((count, 8)),
            np.zeros((count, 5, width)),
            np.full((count, width), self._errors.height),
            np.full((count, order), NO_WALL),
            np.full((count, passes), NO_WALL),
        )

    def _new_row(self, key: tuple[int, ...]) -> int:
        row = self._rows[key] = len(self._rows) + 1
        if row == self.capacity:
            halves = zip(self._described, self._blank(row), strict=True)
            self._described = _Described._make(np.concatenate(pair) for pair in halves)
        return row

    def _describe_blocked(self, anchor_id: int) -> int:
        row, position = self._new_row((anchor_id,)), self.tracer.site.anchor(anchor_id).position
        self._fill_heights(row, 0)
        self._described.facts[row] = *position, 0.0, 0.0, _BLOCKED_BOUNCES, 0.0, 0.0
        return row

    def _describe(self, key: tuple[int, ...], rays: Rays, k: int) -> int:
        row = self._new_row(key)
        walls, passes = (met[met >= 0].tolist() for met in (rays.walls[k], rays.passes[k]))
        vertical = int(rays.vertical[k])
        self._described.bounced[row] = self._bodies[rays.walls[k]]
        self._described.passed[row] = rays.passes[k]
        columns = 2 * len(walls) + np.arange(len(passes))
        self._described.sensitivity[row, 4, columns] = 1.0
        self._described.numbers[row, columns] = self._errors.delays[passes]
        known_course = bool(np.isfinite(rays.departure[k, 0]))
        extra_m = self.tracer.virtual_anchors(rays.anchor).extra_length_m[rays.ids[k]]
        departure = self._fill_walls(row, rays.anchor, walls)
        self._fill_heights(row, vertical)
        bounces = len(walls) if known_course else 1, abs(vertical)
        self._described.facts[row] = *rays.images[k], departure, extra_m, *bounces, known_course
        return row

    def _fill_walls(self, row: int, anchor_id: int, walls: list[int]) -> float:
        """Mirror the anchor wall by wall, as complex numbers, and carry the derivatives along.

        A mirror along the unit vector ``u`` through ``m`` maps ``z`` to ``m + u^2 conj(z - m)``.
        Shifting it moves the image twice as far, and turning it turns the image about ``m`` by
        twice the angle. A direction ``a`` becomes ``2 arg(u) - a``.
        """
        site = self.tracer.site
        image, departure = complex(*site.anchor(anchor_id).position[:2]), 0.0
        moves: list[complex] = []
        for bounce, wall in enumerate(walls):
            start, end = complex(*site.walls[wall, :2]), complex(*site.walls[wall, 2:])
            middle, along = (start + end) / 2, (end - start) / abs(end - start)
            image = middle + along**2 * (image - middle).conjugate()
            moves = [along**2 * move.conjugate() for move in moves]
            moves += [2j * along, 2j * (image - middle)]
            departure += (-1) ** bounce * 2 * cmath.phase(along)
            self._described.sensitivity[row, 3, 2 * bounce + 1] = (-1) ** bounce * 2
            self._described.numbers[row, 2 * bounce : 2 * bounce + 2] = self._errors.walls[wall]
        self._described.sensitivity[row, :2, : len(moves)] = np.real(moves), np.imag(moves)
        return departure + math.pi

    def _fill_heights(self, row: int, vertical: int) -> None:
        planes = np.zeros(2)
        for bounce in range(abs(vertical)):
            planes = -planes
            planes[(bounce + (vertical > 0)) % 2] += 2
        # Raising the antenna is lowering every image.
        self._described.sensitivity[row, 2, -3:] = *planes, -1.0
        self._described.numbers[row, -3:] = (
            self._errors.floor,
            self._errors.ceiling,
            self._errors.height,
        )


def _key(rays: Rays, k: int) -> tuple[int, ...]:
    return rays.anchor, int(rays.ids[k]), *rays.walls[k].tolist(), *rays.passes[k].tolist()


@compiled
def _gather(described: _Described, lists: FloatArray, count: int) -> tuple:
    """The fields of ``RayRows``, from the first ``count`` of (B, 2, L) numbers and presences."""
    rows, presence = lists[:, 0, :count].astype(np.int64), lists[:, 1, :count]
    facts, sensitivity, numbers, bounced, passed = (column[rows] for column in described)
    walls, levels, known_course = facts[..., 5], facts[..., 6], facts[..., 7]
    is_direct = (walls + levels == 0) & (passed < 0).all(axis=2)
    is_clear = (is_direct & (presence == 1)).any(axis=1)
    shapes = rows, facts[..., :5], sensitivity, numbers, bounced, passed
    return *shapes, walls, levels, known_course, presence, is_direct, is_clear
