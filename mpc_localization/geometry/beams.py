"""Beam tracing in the floor plan: the exact regions from which each mirror image is seen.

A beam is a wedge of rays from an image, which starts at the wall that mirrored it. The walls
that it meets cut it into convex cells, and each cell's far wall starts the next beam. So only
images that can be seen from somewhere are ever built, and a test of visibility is a test against
four half-planes. A beam may also go on through that wall, from the same image.
"""

from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyMatrix,
    Flag,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Real,
    Stack,
    Void,
    atan2,
    copysign,
    cos,
    fabs,
    floor,
    inf,
    isnan,
    pi,
    sin,
)
from mpc_localization.geometry import segments
from mpc_localization.geometry.segments import clip_rows, crossing_share, distance_to

NO_WALL = -1
MAX_CELLS = 2**19
_TOUCH_M = cython.declare(cython.double, segments.TOUCH_M)
_SLIVER_RAD = cython.declare(cython.double, 1e-10)


@cython.final
@cython.cclass
class Line:
    """The half-plane ``a x + b y + c >= 0``."""

    a: float
    b: float
    c: float

    @cython.cfunc
    def side(self, x: float, y: float) -> Real:
        """The signed distance of a point."""
        return self.a * x + self.b * y + self.c


def _line(a: float, b: float, c: float) -> Line:
    line: Line = Line.__new__(Line)
    line.a, line.b, line.c = a, b, c
    return line


def _facing(line: Line, x: float, y: float, sign: float) -> Line:
    """The same line, with this point inside if ``sign`` is 1 and outside if it is -1."""
    sign *= copysign(1.0, line.side(x, y))
    return _line(sign * line.a, sign * line.b, sign * line.c)


@cython.final
@cython.cclass
class Beam:
    """Rays from ``(x, y)`` at ``start_rad`` to ``start_rad + span_rad``, beyond the ``window``.

    The reflections in ``walls`` take the x axis to ``(turn_cos, turn_sin)``. ``passes`` are the
    walls gone through, and ``entered`` is the last of them while the beam may still be inside.
    A cell is a beam whose rays all end on one ``far_wall``, or on none.
    """

    x: float
    y: float
    start_rad: float
    span_rad: float
    window: Line
    turn_cos: float
    turn_sin: float
    walls: tuple[int, ...]
    passes: tuple[int, ...]
    entered: Index
    far_wall: Index

    @cython.cfunc
    def write_half_planes(self, planes: Matrix) -> Void:
        """Its two sides and its window."""
        for side in range(2):
            angle: float = self.start_rad + side * self.span_rad
            a: float = (2 * side - 1) * sin(angle)
            b: float = (1 - 2 * side) * cos(angle)
            planes[side, 0], planes[side, 1] = a, b
            planes[side, 2] = -(a * self.x + b * self.y)
        planes[2, 0], planes[2, 1] = self.window.a, self.window.b
        planes[2, 2] = self.window.c

    @cython.cfunc
    def angle_of(self, x: float, y: float) -> Real:
        """Of a point in the beam, from the start."""
        angle: float = atan2(y - self.y, x - self.x) - self.start_rad
        angle -= 2 * pi * floor((angle - self.span_rad / 2 + pi) / (2 * pi))
        return min(max(angle, 0.0), self.span_rad)


def _copy(beam: Beam) -> Beam:
    copy: Beam = Beam.__new__(Beam)
    copy.x, copy.y, copy.window = beam.x, beam.y, beam.window
    copy.start_rad, copy.span_rad = beam.start_rad, beam.span_rad
    copy.turn_cos, copy.turn_sin = beam.turn_cos, beam.turn_sin
    copy.walls, copy.passes, copy.entered = beam.walls, beam.passes, beam.entered
    return copy


def _passed(cell: Beam, line: Line, body: Index) -> Beam:
    """The beam that goes on through a cell's far wall, which is a face of ``body``."""
    beam: Beam = _copy(cell)
    beam.window, beam.entered = _facing(line, cell.x, cell.y, -1), -1
    if body != cell.entered:
        beam.passes, beam.entered = (*cell.passes, body), body
    return beam


def _reflected(cell: Beam, line: Line) -> Beam:
    """The beam that a cell's far wall mirrors."""
    beam: Beam = _copy(cell)
    distance: float = line.side(cell.x, cell.y)
    beam.x, beam.y = cell.x - 2 * distance * line.a, cell.y - 2 * distance * line.b
    beam.start_rad = 2 * atan2(-line.a, line.b) - (cell.start_rad + cell.span_rad)
    across: float = 2 * (line.a * cell.turn_cos + line.b * cell.turn_sin)
    beam.turn_cos -= across * line.a
    beam.turn_sin -= across * line.b
    beam.window = _facing(line, cell.x, cell.y, 1)
    beam.walls, beam.entered = (*cell.walls, cell.far_wall), -1
    return beam


@cython.final
@cython.cclass
class BeamTracer:
    """Traces beams among (W, 4) walls, as far as ``reach_m`` in the plan.

    Lines with the same number among the (W,) ``bodies`` are faces of one wall, passed as one.
    """

    reach_m = cython.declare(cython.double, visibility="readonly")
    walls: Matrix
    lines: list[Line]
    bodies: Indices
    nearby: Indices  # the walls within reach of the source
    # Of the beam at hand: its half-planes, the walls inside, and their parts with their distances.
    bounds: Matrix
    inside: Indices
    parts: Matrix
    # Its fan: far_walls[f, n] is the nearest wall from edges[f, n] to edges[f, n + 1]. Each wall
    # is swept into a copy, so two fans f take turns.
    edges: Matrix
    far_walls: IndexMatrix
    fan: Index
    count: Index

    def __init__(self, walls: FloatArray, reach_m: float, bodies: IntArray) -> None:
        self.walls, self.reach_m = np.array(walls, float, order="C"), reach_m
        self.lines = [_line(a, b, c) for a, b, c in segments.supporting_lines(walls).tolist()]
        self.bodies = np.array(bodies, np.int64)
        self.bounds, self.parts = np.zeros((3, 3)), np.zeros((len(walls), 5))
        self.inside = np.zeros(len(walls), np.int64)
        self.edges = np.zeros((2, 8 * len(walls) + 2))
        self.far_walls = np.zeros((2, 8 * len(walls) + 1), np.int64)

    def cells(self, source: FloatArray, max_order: Index, max_passes: Index) -> list[Any] | None:
        """The arrays of ``Cells`` for a (2,) point; ``None`` if they reach ``MAX_CELLS``.

        A beam that has gone through walls has met at most ``max_passes`` in all, bounces included.
        """
        distances_m = segments.distances_to(source, np.asarray(self.walls))
        self.nearby = np.flatnonzero(distances_m <= self.reach_m)
        beam: Beam
        cell: Beam
        beams = [Beam() for _ in range(3)]  # a cell is convex only below half a turn
        for n, beam in enumerate(beams):
            beam.x, beam.y = source
            beam.start_rad, beam.span_rad = n * (2 * pi / 3), 2 * pi / 3
            beam.window, beam.turn_cos = _line(0, 0, 1), 1
            beam.walls, beam.passes, beam.entered = (), (), -1
        cells: list[Beam] = []
        for order in range(max_order + 1):
            reflected = []
            for beam in beams:  # which grows as they pass
                may_meet: Flag = order + len(beam.passes) < max_passes
                for cell in self._cut(beam):
                    cells.append(cell)
                    if cell.far_wall < 0:
                        continue
                    body: Index = self.bodies[cell.far_wall]
                    if body == cell.entered or may_meet:
                        beams.append(_passed(cell, self.lines[cell.far_wall], body))
                    if order < max_order and body != cell.entered and (may_meet or not cell.passes):
                        reflected.append(_reflected(cell, self.lines[cell.far_wall]))
                if len(cells) >= MAX_CELLS:
                    return None
            beams = reflected
        return self._tables(cells, max_order, max_passes)

    def _tables(self, cells: list[Beam], max_order: Index, max_passes: Index) -> list[Any]:
        """The cells as rows of arrays."""
        tables: list[Any] = [np.zeros((len(cells), 4, 3)), np.zeros((len(cells), 6))]
        tables += [np.full((len(cells), most), NO_WALL) for most in (max_order, max_passes)]
        planes: Stack = tables[0]
        images: Matrix = tables[1]
        walls: IndexMatrix = tables[2]
        passes: IndexMatrix = tables[3]
        for row in range(planes.shape[0]):
            cell: Beam = cells[row]
            cell.write_half_planes(planes[row])
            far: Line = _line(0, 0, 1) if cell.far_wall < 0 else self.lines[cell.far_wall]
            far = _facing(far, cell.x, cell.y, 1)
            planes[row, 3, 0], planes[row, 3, 1], planes[row, 3, 2] = far.a, far.b, far.c
            hand: float = -1 if len(cell.walls) % 2 else 1
            images[row, 0], images[row, 1] = cell.x, cell.y
            images[row, 2], images[row, 3] = cell.turn_cos, -hand * cell.turn_sin
            images[row, 4], images[row, 5] = cell.turn_sin, hand * cell.turn_cos
            for i in range(len(cell.walls)):
                walls[row, i] = cell.walls[i]
            for i in range(len(cell.passes)):
                passes[row, i] = cell.passes[i]
        return tables

    def _cut(self, beam: Beam) -> list[Beam]:
        """The beam's cells: a new one starts wherever the nearest wall changes."""
        beam.write_half_planes(self.bounds)
        self.count = 0
        self.extend(beam.span_rad, -1)
        parts: Matrix = self.parts
        for n in range(clip_rows(self.walls, self.nearby, self.bounds, parts, self.inside)):
            w: Index = self.inside[n]
            parts[w, 4] = distance_to(
                beam.x, beam.y, parts[w, 0], parts[w, 1], parts[w, 2], parts[w, 3]
            )
            line: Line = self.lines[w]
            if parts[w, 4] <= self.reach_m and fabs(line.side(beam.x, beam.y)) > _TOUCH_M:
                self.sweep(beam, w)
        cells = [_copy(beam) for _ in range(self.count)]
        for n in range(self.count):
            cell: Beam = cells[n]
            cell.start_rad += self.edges[self.fan, n]
            cell.span_rad = self.edges[self.fan, n + 1] - self.edges[self.fan, n]
            cell.far_wall = self.far_walls[self.fan, n]
        return cells

    @cython.cfunc
    def sweep(self, beam: Beam, wall: Index) -> Void:
        """Put one more wall into the fan."""
        one: float = beam.angle_of(self.parts[wall, 0], self.parts[wall, 1])
        other: float = beam.angle_of(self.parts[wall, 2], self.parts[wall, 3])
        low: float = min(one, other)
        high: float = max(one, other)
        before: Index = self.fan
        count: Index = self.count
        self.fan, self.count = 1 - before, 0
        for n in range(count):
            first: float = self.edges[before, n]
            last: float = self.edges[before, n + 1]
            rival: Index = self.far_walls[before, n]
            if high <= first or low >= last:
                self.extend(last, rival)
                continue
            crossing: float = low if rival < 0 else self.crossing_angle(beam, wall, rival, low)
            edge: float
            for edge in (low, crossing, high, last):
                if first < last and (edge == last or min(edge - first, last - edge) > _SLIVER_RAD):
                    middle: float = (first + edge) / 2
                    wins: Flag = low < middle < high and self.is_nearer(beam, middle, wall, rival)
                    self.extend(edge, wall if wins else rival)
                    first = edge

    @cython.cfunc
    def extend(self, edge: float, wall: Index) -> Void:
        """Let the fan go on up to this angle, with this wall as the nearest."""
        is_new: Flag = not self.count or self.far_walls[self.fan, self.count - 1] != wall
        if is_new and self.count < self.far_walls.shape[1]:
            self.far_walls[self.fan, self.count] = wall
            self.count += 1
        self.edges[self.fan, self.count] = edge

    @cython.cfunc
    def crossing_angle(self, beam: Beam, wall: Index, rival: Index, otherwise: float) -> Real:
        """Where the parts of two walls cross."""
        x1: float = self.parts[wall, 0]
        y1: float = self.parts[wall, 1]
        x2: float = self.parts[wall, 2]
        y2: float = self.parts[wall, 3]
        x3: float = self.parts[rival, 0]
        y3: float = self.parts[rival, 1]
        share: float = crossing_share(
            x1, y1, x2, y2, x3, y3, self.parts[rival, 2], self.parts[rival, 3]
        )
        if isnan(share):
            return otherwise
        return beam.angle_of(x1 + share * (x2 - x1), y1 + share * (y2 - y1))

    @cython.cfunc
    def is_nearer(self, beam: Beam, angle: float, wall: Index, rival: Index) -> Flag:
        """Whether a ray meets ``wall`` first. Of two in one place, the closer part wins."""
        if rival < 0:
            return True
        x: float = cos(beam.start_rad + angle)
        y: float = sin(beam.start_rad + angle)
        ours: Line = self.lines[wall]
        theirs: Line = self.lines[rival]
        depth: float = -ours.side(beam.x, beam.y) / (x * ours.a + y * ours.b)
        rival_depth: float = -theirs.side(beam.x, beam.y) / (x * theirs.a + y * theirs.b)
        if depth != rival_depth:
            return depth < rival_depth
        return self.parts[wall, 4] < self.parts[rival, 4]


def cells_holding(planes: Stack, images: Indices, wanted: Indices, points: AnyMatrix) -> IntArray:
    """(K, N): for each wanted image, the last of its cells that holds each point, or -1.

    ``planes`` (C, 4, 3) and ``images`` (C,) describe the cells; there are at most C images.
    """
    result = np.full((wanted.shape[0], points.shape[0]), -1)
    seen: IndexMatrix = result
    rows: Indices = np.full(planes.shape[0], -1)
    for k in range(wanted.shape[0]):  # images that differ in height alone are worked out once
        rows[wanted[k]] = k
    left: float = inf
    right: float = -inf
    bottom: float = inf
    top: float = -inf
    for n in range(points.shape[0]):
        left, right = min(left, points[n, 0]), max(right, points[n, 0])
        bottom, top = min(bottom, points[n, 1]), max(top, points[n, 1])
    for cell in range(planes.shape[0]):
        row: Index = rows[images[cell]]
        if row < 0:
            continue
        for side in range(4):  # the points' bounding box misses most cells
            x: float = right if planes[cell, side, 0] > 0 else left
            y: float = top if planes[cell, side, 1] > 0 else bottom
            depth: float = planes[cell, side, 0] * x + planes[cell, side, 1] * y
            if depth + planes[cell, side, 2] < -2 * _TOUCH_M:
                break
        else:
            for n in range(points.shape[0]):
                x, y = points[n, 0], points[n, 1]
                for side in range(4):
                    depth = planes[cell, side, 0] * x + planes[cell, side, 1] * y
                    if not depth + planes[cell, side, 2] >= -_TOUCH_M:
                        break
                else:
                    seen[row, n] = cell
    for k in range(wanted.shape[0]):
        row = rows[wanted[k]]
        for n in range(points.shape[0]):
            seen[k, n] = seen[row, n]
    return result
