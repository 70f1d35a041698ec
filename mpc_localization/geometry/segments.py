"""Lines and segments in the plane. A segment is ``x1 y1 x2 y2``; a line is ``a b c``.

A line is also a half-plane, ``a x + b y + c >= 0``, and ``(a, b)`` has unit length.
"""

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.kernels import compiled

TOUCH_M = 1e-9
_BLOCK = 256  # rows at a time, which bounds the memory of all-pairs tests


def ring_walls(corners: FloatArray) -> FloatArray:
    """The walls round (N, 2) corners."""
    return np.hstack([corners, np.roll(corners, -1, axis=0)])


def segment_lengths(segments: FloatArray) -> FloatArray:
    """The length of each of (W, 4) segments."""
    return np.hypot(segments[:, 2] - segments[:, 0], segments[:, 3] - segments[:, 1])


def supporting_lines(segments: FloatArray) -> FloatArray:
    """(W, 3) lines whose normals point to the left of the segments; zero for a mere point."""
    return _supporting_lines(segments, TOUCH_M)


@compiled
def _supporting_lines(segments: FloatArray, touch_m: float) -> FloatArray:
    along = segments[:, 2:] - segments[:, :2]
    normals = np.column_stack([-along[:, 1], along[:, 0]])
    normals /= np.maximum(segment_lengths(segments), touch_m)[:, None]
    return np.column_stack([normals, -np.sum(normals * segments[:, :2], axis=1)])


def nearest_shares(
    points: FloatArray, segments: FloatArray, touch_m: float = TOUCH_M
) -> FloatArray:
    """(..., W): where on each segment, from 0 to 1, it comes nearest to each of (..., 2) points."""
    along = segments[:, 2:] - segments[:, :2]
    offsets = points[..., None, :] - segments[:, :2]
    squared = np.maximum(np.sum(along**2, axis=1), touch_m**2)
    return np.clip(np.sum(offsets * along, axis=-1) / squared, 0.0, 1.0)


def distances_to(points: FloatArray, segments: FloatArray) -> FloatArray:
    """(..., W) distances from (..., 2) points to the segments."""
    distances = _distances(points.reshape(-1, 2), segments, TOUCH_M)
    return distances.reshape(*points.shape[:-1], len(segments))


@compiled
def _distances(points: FloatArray, segments: FloatArray, touch_m: float) -> FloatArray:
    along = segments[:, 2:] - segments[:, :2]
    nearest = segments[:, :2] + nearest_shares(points, segments, touch_m)[..., None] * along
    return np.linalg.norm(points[:, None] - nearest, axis=-1)


def crossing_shares(first: FloatArray, second: FloatArray) -> FloatArray:
    """(A, B): where along each of ``first`` it crosses each of ``second``; NaN if it does not."""
    ax, ay = (first[:, 2:] - first[:, :2]).T[:, :, None]
    bx, by = (second[:, 2:] - second[:, :2]).T
    dx, dy = second[:, 0] - first[:, :1], second[:, 1] - first[:, 1:2]
    with np.errstate(divide="ignore", invalid="ignore"):
        determinant = ax * by - ay * bx
        on_first, on_second = (dx * by - dy * bx) / determinant, (dx * ay - dy * ax) / determinant
    inside = (on_first > 0) & (on_first < 1) & (on_second >= 0) & (on_second <= 1)
    return np.where(inside, on_first, np.nan)


@compiled
def count_crossings(segments: FloatArray, walls: FloatArray) -> FloatArray:
    """How many ``walls`` each of (N, 4) segments passes through."""
    counts = np.zeros(len(segments))
    for start in range(0, len(segments), _BLOCK):
        block = slice(start, start + _BLOCK)
        counts[block] = np.isfinite(crossing_shares(segments[block], walls)).sum(axis=1)
    return counts


def clip(segments: FloatArray, half_planes: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The parts of the segments inside all (H, 3) half-planes, and which segments have one."""
    at_start = half_planes[:, :2] @ segments[:, :2].T + half_planes[:, 2:]
    at_end = half_planes[:, :2] @ segments[:, 2:].T + half_planes[:, 2:]
    kept = np.maximum(at_start, at_end).min(axis=0) > TOUCH_M
    at_start, at_end, segments = at_start[:, kept], at_end[:, kept], segments[kept]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = at_start / (at_start - at_end)
    enter = np.where(at_start < 0, share, 0.0).max(axis=0)[:, None]
    leave = np.where(at_end < 0, share, 1.0).min(axis=0)[:, None]
    along = segments[:, 2:] - segments[:, :2]
    parts = np.hstack([segments[:, :2] + enter * along, segments[:, :2] + leave * along])
    inside = leave[:, 0] > enter[:, 0]
    kept[kept] = inside
    return parts[inside], kept
