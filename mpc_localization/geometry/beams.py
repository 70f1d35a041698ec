"""Beam tracing in the floor plan: the exact regions from which each mirror image is seen.

A beam is a wedge of rays from an image, which starts at the wall that mirrored it. The walls
that it meets cut it into convex cells, and each cell's far wall starts the next beam. So only
images that can be seen from somewhere are ever built, and a test of visibility is a test against
four half-planes. A beam may also go on through that wall, from the same image.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import segments
from mpc_localization.kernels import compiled

NO_WALL = -1
EVERYWHERE = np.array([0.0, 0.0, 1.0])
MAX_CELLS = 2**19
_ROOMS = (2**9, 2**12, 2**15, MAX_CELLS)  # for cells, tried in turn
_SLIVER_RAD = 1e-10
_WALLS_AT_A_TIME = 40  # the nearest walls hide most others, so far ones are rarely swept


@dataclass(frozen=True, eq=False)
class Beam:
    """Rays from ``apex`` at ``start_rad`` to ``start_rad + span_rad``, beyond the ``window`` line.

    ``mirror`` is the (2, 2) product of the reflections in ``walls``. ``passes`` are the walls that
    it has gone through, and ``entered`` is the last of them while it may still be inside.
    """

    apex: FloatArray
    start_rad: float
    span_rad: float
    window: FloatArray
    walls: tuple[int, ...]
    mirror: FloatArray
    passes: tuple[int, ...] = ()
    entered: int = NO_WALL


class Cells(NamedTuple):
    """C convex regions, lowest order first, from each of which one image is seen.

    Attributes:
        planes: (C, 4, 3) the half-planes that bound each.
        images: (C, 6) its beam's apex, and then its mirror, row by row.
        walls: (C, max_order) the walls bounced off on the way, padded with -1.
        passes: (C, max_passes) the walls gone through, likewise.
    """

    planes: FloatArray
    images: FloatArray
    walls: IntArray
    passes: IntArray


class _Limits(NamedTuple):
    reach_m: float
    touch_m: float = segments.TOUCH_M
    sliver_rad: float = _SLIVER_RAD


class BeamTracer:
    """Traces beams among (W, 4) walls, as far as ``reach_m`` in the plan.

    Lines with the same number among the (W,) ``bodies`` are faces of one wall, passed as one.
    """

    def __init__(self, walls: FloatArray, reach_m: float, bodies: IntArray | None = None) -> None:
        self.reach_m = reach_m
        # One more row, so that NO_WALL indexes a line that bounds nothing.
        lines = np.vstack([segments.supporting_lines(walls), EVERYWHERE])
        self._plan = walls, lines, np.arange(len(walls)) if bodies is None else bodies

    def cells(self, source: FloatArray, max_order: int, max_passes: int = 0) -> Cells | None:
        """The cells of all beams from a (2,) point; ``None`` if they reach ``MAX_CELLS``.

        A beam that has gone through walls has met at most ``max_passes`` in all, bounces included.
        """
        limits = _Limits(self.reach_m)
        for room in _ROOMS:
            count, *tables = _trace(limits, *self._plan, source, max_order, max_passes, room)
            if count < room:
                return Cells(*(table[:count].copy() for table in tables))  # type: ignore[arg-type]
        return None


@compiled
def _trace(
    limits: _Limits,
    walls: FloatArray,
    lines: FloatArray,
    bodies: IntArray,
    source: FloatArray,
    max_order: int,
    max_passes: int,
    room: int,
) -> tuple[int, FloatArray, FloatArray, IntArray, IntArray]:
    """How many cells were found before ``room`` ran out, and the tables of :class:`Cells`."""
    planes, images = np.zeros((room, 4, 3)), np.zeros((room, 6))
    bounced, passed = np.zeros((room, max_order), np.int64), np.zeros((room, max_passes), np.int64)
    count = 0
    for beam, cells in _Plan(limits, walls, lines, bodies).beams(source, max_order, max_passes):
        rows = slice(count, count := min(count + len(cells), room))
        planes[rows], images[rows] = cells[: count - rows.start], (*beam.apex, *beam.mirror.flat)
        bounced[rows] = beam.walls + (NO_WALL,) * (max_order - len(beam.walls))
        passed[rows] = beam.passes + (NO_WALL,) * (max_passes - len(beam.passes))
        if count == room:
            break
    return count, planes, images, bounced, passed


class _Plan:
    """The walls, and the steps of tracing among them."""

    def __init__(
        self, limits: _Limits, walls: FloatArray, lines: FloatArray, bodies: IntArray
    ) -> None:
        self._limits, self._walls, self._lines, self._bodies = limits, walls, lines, bodies

    def beams(
        self, source: FloatArray, max_order: int, max_passes: int
    ) -> Iterator[tuple[Beam, FloatArray]]:
        """Each beam, lowest order first, with its (C, 4, 3) cells as half-planes."""
        nearby = np.flatnonzero(segments.distances_to(source, self._walls) <= self._limits.reach_m)
        third = 2 * math.pi / 3  # a cell is convex only below half a turn
        beams = [Beam(source, n * third, third, EVERYWHERE, (), np.eye(2)) for n in range(3)]
        for order in range(max_order + 1):
            reflected = []
            for beam in beams:  # which grows as they pass
                edges, far_walls = self._fan(beam, nearby)
                yield beam, self._half_planes(beam, edges, far_walls)
                may_meet = order + len(beam.passes) < max_passes
                for first, last, wall in zip(edges, edges[1:], far_walls.tolist(), strict=False):
                    if wall == NO_WALL:
                        continue
                    is_leaving = self._bodies[wall] == beam.entered
                    if is_leaving or may_meet:
                        beams.append(self._pass(beam, first, last, wall, is_leaving))
                    if order < max_order and not is_leaving and (may_meet or not beam.passes):
                        reflected.append(self._reflect(beam, first, last, wall))
            beams = reflected

    def _fan(self, beam: Beam, nearby: IntArray) -> tuple[FloatArray, IntArray]:
        """The angles, from the beam's start, at which its nearest wall changes, and those walls."""
        edges, far_walls = np.array([0.0, beam.span_rad]), np.array([NO_WALL])
        parts, inside = segments.clip(
            self._walls[nearby], self._half_planes(beam, edges, far_walls)[0]
        )
        ids = nearby[inside]
        distances = segments.distances_to(beam.apex, parts)
        edge_on = np.abs(self._lines[ids] @ (*beam.apex, 1.0)) <= self._limits.touch_m
        waiting = np.argsort(distances, kind="stable")
        waiting = waiting[~edge_on[waiting] & (distances[waiting] <= self._limits.reach_m)]
        seen = waiting[:0]
        while len(waiting):
            swept = np.concatenate([seen, waiting[:_WALLS_AT_A_TIME]])
            edges, nearest = _sweep(
                beam, parts[swept], self._lines[ids[swept]], self._limits.sliver_rad
            )
            far_walls = np.where(nearest == NO_WALL, NO_WALL, ids[swept][nearest])
            seen, waiting = (
                swept[np.unique(nearest[nearest != NO_WALL])],
                waiting[_WALLS_AT_A_TIME:],
            )
            if len(waiting):
                cells = self._half_planes(beam, edges, far_walls)
                ends = parts[waiting].reshape(-1, 2)
                depth = (cells[..., :2] @ ends.T + cells[..., 2:]).reshape(len(cells), 4, -1, 2)
                reaches = np.maximum(depth[..., 0], depth[..., 1]) > self._limits.touch_m
                waiting = waiting[reaches.all(axis=1).any(axis=0)]
        return edges, far_walls

    def _half_planes(self, beam: Beam, edges: FloatArray, far_walls: IntArray) -> FloatArray:
        angles = beam.start_rad + edges
        sin, cos = np.sin(angles), np.cos(angles)
        left_of = np.column_stack([-sin, cos, sin * beam.apex[0] - cos * beam.apex[1]])
        far = self._lines[far_walls]
        cells = np.empty((len(far_walls), 4, 3))
        cells[:, 0], cells[:, 1], cells[:, 2] = left_of[:-1], -left_of[1:], beam.window
        cells[:, 3] = far * np.sign(far @ (*beam.apex, 1.0))[:, None]
        return cells

    def _pass(self, beam: Beam, first: float, last: float, wall: int, is_leaving: bool) -> Beam:
        line, body = self._lines[wall], int(self._bodies[wall])
        return dataclasses.replace(
            beam,
            start_rad=beam.start_rad + first,
            span_rad=last - first,
            window=line * -math.copysign(1.0, line @ (*beam.apex, 1.0)),
            passes=beam.passes if is_leaving else (*beam.passes, body),
            entered=NO_WALL if is_leaving else body,
        )

    def _reflect(self, beam: Beam, first: float, last: float, wall: int) -> Beam:
        line = self._lines[wall]
        normal, distance = line[:2], line @ (*beam.apex, 1.0)
        wall_rad = math.atan2(-normal[0], normal[1])
        return Beam(
            apex=beam.apex - 2 * distance * normal,
            start_rad=2 * wall_rad - (beam.start_rad + last),
            span_rad=last - first,
            window=line * math.copysign(1.0, distance),
            walls=(*beam.walls, wall),
            mirror=(np.eye(2) - 2 * np.outer(normal, normal)) @ beam.mirror,
            passes=beam.passes,
        )


def _sweep(
    beam: Beam, parts: FloatArray, lines: FloatArray, sliver_rad: float
) -> tuple[FloatArray, IntArray]:
    """Like ``_fan``, for a few wall ``parts`` inside the beam; gives rows of ``parts``."""

    def angles_of(points: FloatArray) -> FloatArray:
        middle = beam.span_rad / 2
        offsets = points - beam.apex
        turn = np.arctan2(offsets[:, 1], offsets[:, 0]) - beam.start_rad - middle
        return np.clip((turn + math.pi) % (2 * math.pi) - math.pi + middle, 0.0, beam.span_rad)

    ends = angles_of(parts.reshape(-1, 2))
    shares = segments.crossing_shares(parts, parts)
    rows, columns = np.nonzero(np.isfinite(shares))
    crossings = parts[rows, :2] + shares[rows, columns, None] * (parts[rows, 2:] - parts[rows, :2])
    events = np.sort(np.concatenate([[0.0, beam.span_rad], ends, angles_of(crossings)]))
    edges = np.concatenate([[0.0], events[1:][np.diff(events) > sliver_rad]])
    if len(edges) < 2:
        edges = np.array([0.0, beam.span_rad])

    middles = ((edges[:-1] + edges[1:]) / 2)[:, None]
    covers = (ends[0::2] - middles) * (ends[1::2] - middles) < 0
    heading = beam.start_rad + middles
    with np.errstate(divide="ignore", invalid="ignore"):
        closing = np.cos(heading) * lines[:, 0] + np.sin(heading) * lines[:, 1]
        depth = np.where(covers, -(lines @ (*beam.apex, 1.0)) / closing, np.inf)
    nearest = np.where(covers.any(axis=1), depth.argmin(axis=1), NO_WALL)
    changes = np.concatenate([[True], nearest[1:] != nearest[:-1]])
    return np.append(edges[:-1][changes], beam.span_rad), nearest[changes]
