"""Lines and segments in the plane. A segment is ``x1 y1 x2 y2``; a line is ``a b c``.

A line is also a half-plane, ``a x + b y + c >= 0``, and ``(a, b)`` has unit length.
"""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyMatrix,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    hypot,
    isnan,
    nan,
    sqrt,
)

TOUCH_M = 1e-9
_TOUCH_M = cython.declare(cython.double, TOUCH_M)


def ring_walls(corners: FloatArray) -> FloatArray:
    """The walls round (N, 2) corners."""
    return np.hstack([corners, np.roll(corners, -1, axis=0)])


def segment_lengths(segments: FloatArray) -> FloatArray:
    """The length of each of (W, 4) segments."""
    return np.hypot(segments[:, 2] - segments[:, 0], segments[:, 3] - segments[:, 1])


def supporting_lines(segments: FloatArray) -> FloatArray:
    """(W, 3) lines whose normals point to the left of the segments; zero for a mere point."""
    ends: AnyMatrix = _rows(segments, 4)
    result = np.empty((len(ends), 3))
    lines: Matrix = result
    for w in range(ends.shape[0]):
        along_x: float = ends[w, 2] - ends[w, 0]
        along_y: float = ends[w, 3] - ends[w, 1]
        length: float = max(hypot(along_x, along_y), _TOUCH_M)
        lines[w, 0], lines[w, 1] = -along_y / length, along_x / length
        lines[w, 2] = -(lines[w, 0] * ends[w, 0] + lines[w, 1] * ends[w, 1])
    return result


def nearest_shares(points: FloatArray, segments: FloatArray) -> FloatArray:
    """(..., W): where on each segment, from 0 to 1, it comes nearest to each of (..., 2) points."""
    at: AnyMatrix = _rows(points, 2)
    ends: AnyMatrix = _rows(segments, 4)
    result = np.empty((len(at), len(ends)))
    shares: Matrix = result
    for n in range(at.shape[0]):
        for w in range(ends.shape[0]):
            shares[n, w] = _nearest_share(
                at[n, 0], at[n, 1], ends[w, 0], ends[w, 1], ends[w, 2], ends[w, 3]
            )
    return result.reshape(*points.shape[: points.ndim - 1], len(ends))


def distances_to(points: FloatArray, segments: FloatArray) -> FloatArray:
    """(..., W) distances from (..., 2) points to the segments."""
    at: AnyMatrix = _rows(points, 2)
    ends: AnyMatrix = _rows(segments, 4)
    result = np.empty((len(at), len(ends)))
    distances: Matrix = result
    for n in range(at.shape[0]):
        for w in range(ends.shape[0]):
            distances[n, w] = distance_to(
                at[n, 0], at[n, 1], ends[w, 0], ends[w, 1], ends[w, 2], ends[w, 3]
            )
    return result.reshape(*points.shape[: points.ndim - 1], len(ends))


def crossing_shares(first: FloatArray, second: FloatArray) -> FloatArray:
    """(A, B): where along each of ``first`` it crosses each of ``second``; NaN if it does not."""
    a: AnyMatrix = _rows(first, 4)
    b: AnyMatrix = _rows(second, 4)
    result = np.empty((len(a), len(b)))
    shares: Matrix = result
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            shares[i, j] = crossing_share(
                a[i, 0], a[i, 1], a[i, 2], a[i, 3], b[j, 0], b[j, 1], b[j, 2], b[j, 3]
            )
    return result


def count_crossings(segments: FloatArray, walls: FloatArray) -> FloatArray:
    """How many ``walls`` each of (N, 4) segments passes through."""
    a: AnyMatrix = _rows(segments, 4)
    b: AnyMatrix = _rows(walls, 4)
    result = np.zeros(len(a))
    counts: Vector = result
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            share: float = crossing_share(
                a[i, 0], a[i, 1], a[i, 2], a[i, 3], b[j, 0], b[j, 1], b[j, 2], b[j, 3]
            )
            counts[i] += not isnan(share)
    return result


def clip(segments: FloatArray, half_planes: FloatArray) -> FloatArray:
    """The parts of the segments that lie inside all (H, 3) half-planes."""
    segments, half_planes = _rows(segments, 4).copy(), _rows(half_planes, 3).copy()
    rows = np.arange(len(segments))
    return segments[rows[: clip_rows(segments, rows, half_planes, segments, rows)]]


def walk_back(
    walls: FloatArray, met: IntArray, ends: FloatArray, arrival: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The arrays of ``WallBounces``, for K rays that have ``met`` these rows of the walls.

    Each is followed from its one of (K, 2) ``ends`` along its ``arrival``, in the plan.
    """
    if not len(met) == len(ends) == len(arrival):
        raise ValueError("each ray needs one end")
    plan: AnyMatrix = _rows(walls, 4)
    starts: AnyMatrix = _rows(ends, 2)
    back: AnyMatrix = _rows(arrival, 2)
    rows: IndexMatrix = np.array(met, np.int64, order="C")
    result = (
        np.empty((*met.shape, 2)),
        np.empty(met.shape),
        np.zeros(met.shape),
        np.zeros(met.shape),
    )
    points: Stack = result[0]
    remaining: Matrix = result[1]
    along: Matrix = result[2]
    gradient: Matrix = result[3]
    for k in range(rows.shape[0]):
        x: float = starts[k, 0]
        y: float = starts[k, 1]
        back_x: float = back[k, 0]
        back_y: float = back[k, 1]
        walked: float = 0.0
        for bounce in range(rows.shape[1] - 1, -1, -1):
            w: Index = rows[k, bounce]
            if not 0 <= w < plan.shape[0]:
                points[k, bounce, 0] = points[k, bounce, 1] = remaining[k, bounce] = nan
                continue
            length: float = hypot(plan[w, 2] - plan[w, 0], plan[w, 3] - plan[w, 1])
            a: float = (plan[w, 1] - plan[w, 3]) / length
            b: float = (plan[w, 2] - plan[w, 0]) / length
            closing: float = a * back_x + b * back_y
            step: float = (a * (plan[w, 0] - x) + b * (plan[w, 1] - y)) / closing
            x, y, walked = x + step * back_x, y + step * back_y, walked + step
            back_x, back_y = back_x - 2 * closing * a, back_y - 2 * closing * b
            points[k, bounce, 0], points[k, bounce, 1] = x, y
            remaining[k, bounce], gradient[k, bounce] = walked, 2 * closing
            along[k, bounce] = (b * (x - plan[w, 0]) - a * (y - plan[w, 1])) / length
    return result


@cython.cfunc
def clip_rows(
    segments: Matrix, rows: Indices, half_planes: Matrix, parts: Matrix, inside: Indices
) -> Index:
    """List the ``rows`` that have a part ``inside``, note those ``parts``, and count them."""
    count: Index = 0
    for n in range(rows.shape[0]):
        row: Index = rows[n]
        x1: float = segments[row, 0]
        y1: float = segments[row, 1]
        x2: float = segments[row, 2]
        y2: float = segments[row, 3]
        enter: float = 0.0
        leave: float = 1.0
        for h in range(half_planes.shape[0]):
            at_start: float = half_planes[h, 0] * x1 + half_planes[h, 1] * y1 + half_planes[h, 2]
            at_end: float = half_planes[h, 0] * x2 + half_planes[h, 1] * y2 + half_planes[h, 2]
            if not max(at_start, at_end) > _TOUCH_M:
                leave = 0.0
                break
            if at_start < 0:
                enter = max(enter, at_start / (at_start - at_end))
            if at_end < 0:
                leave = min(leave, at_start / (at_start - at_end))
        if leave > enter:
            parts[row, 0], parts[row, 1] = x1 + enter * (x2 - x1), y1 + enter * (y2 - y1)
            parts[row, 2], parts[row, 3] = x1 + leave * (x2 - x1), y1 + leave * (y2 - y1)
            inside[count] = row
            count += 1
    return count


@cython.cfunc
def distance_to(x: float, y: float, x1: float, y1: float, x2: float, y2: float) -> Real:
    """From a point to a segment."""
    share: float = _nearest_share(x, y, x1, y1, x2, y2)
    return sqrt((x - x1 - share * (x2 - x1)) ** 2 + (y - y1 - share * (y2 - y1)) ** 2)


@cython.cfunc
def crossing_share(
    x1: float, y1: float, x2: float, y2: float, x3: float, y3: float, x4: float, y4: float
) -> Real:
    """Where along the first segment it crosses the second; NaN if it does not."""
    determinant: float = (x2 - x1) * (y4 - y3) - (y2 - y1) * (x4 - x3)
    on_first: float = ((x3 - x1) * (y4 - y3) - (y3 - y1) * (x4 - x3)) / determinant
    on_second: float = ((x3 - x1) * (y2 - y1) - (y3 - y1) * (x2 - x1)) / determinant
    return (
        on_first if (on_first > 0) & (on_first < 1) & (on_second >= 0) & (on_second <= 1) else nan
    )


@cython.cfunc
def _nearest_share(x: float, y: float, x1: float, y1: float, x2: float, y2: float) -> Real:
    squared: float = max((x2 - x1) ** 2 + (y2 - y1) ** 2, _TOUCH_M**2)
    return min(max(((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / squared, 0.0), 1.0)


def _rows(array: FloatArray, width: Index) -> FloatArray:
    rows = np.asarray(array, float)
    if rows.shape[rows.ndim - 1 :] != (width,):
        raise ValueError(f"expected rows of {width} numbers, not the shape {rows.shape}")
    return rows if rows.ndim == 2 else rows.reshape(-1, width)
