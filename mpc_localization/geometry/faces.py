"""Which lines of a plan are the two faces of one wall."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import segments

THICKEST_M = 0.45  # parallel lines further apart have a room or a rack between them
_THINNEST_M = 0.02  # closer ones are pieces of one face
_MOST_TURN_RAD = math.radians(6)
_STEP_M = 0.4  # between the points at which neighbours are looked for
_MOST_POINTS = 200  # on one wall, however long


def wall_bodies(walls: FloatArray) -> tuple[IntArray, FloatArray]:
    """For (W, 4) lines: the first row of the wall that each is a face of, and its thickness.

    A line with no other face stands for a whole wall, whose thickness is zero.
    """
    count = len(walls)
    if count < 2:
        return np.arange(count), np.zeros(count)
    first, second = _neighbours(walls)
    lines, lengths_m = segments.supporting_lines(walls), segments.segment_lengths(walls)
    is_parallel = np.abs((lines[first, :2] * lines[second, :2]).sum(axis=1)) > math.cos(
        _MOST_TURN_RAD
    )
    ends = walls[second].reshape(-1, 2, 2) - walls[first, None, :2]
    across_m = np.abs(np.einsum("pei,pi->p", ends, lines[first, :2])) / 2
    along_m = ends[..., 0] * lines[first, 1:2] - ends[..., 1] * lines[first, :1]
    shared_m = np.ptp(along_m.clip(0, lengths_m[first, None]), axis=1)
    is_pair = is_parallel & (across_m > _THINNEST_M) & (across_m < THICKEST_M)
    is_pair &= shared_m > np.minimum(lengths_m[first], lengths_m[second]) / 2
    first, second = first[is_pair], second[is_pair]
    labels = _lowest_linked(count, first, second)
    thickness_m = np.zeros(count)
    np.maximum.at(thickness_m, labels[first], across_m[is_pair])
    return labels, thickness_m[labels]


def _lowest_linked(count: int, first: IntArray, second: IntArray) -> IntArray:
    """For each row, the lowest that a chain of these pairs leads to.

    SciPy has this, and a tree for ``_close_pairs``, but takes longer to load than both do to run.
    """
    labels = np.arange(count)
    while (labels[first] != labels[second]).any():
        ends = labels[first], labels[second]
        np.minimum.at(labels, np.maximum(*ends), np.minimum(*ends))
        while (labels[labels] != labels).any():
            labels = labels[labels]
    return labels


def _neighbours(walls: FloatArray) -> tuple[IntArray, IntArray]:
    """Pairs of rows that come near each other, found without trying all pairs."""
    counts = np.minimum(segments.segment_lengths(walls) / _STEP_M + 2, _MOST_POINTS).astype(int)
    rows = np.repeat(np.arange(len(walls)), counts)
    shares = (np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)) / (counts - 1)[
        rows
    ]
    points = walls[rows, :2] + shares[:, None] * (walls[rows, 2:] - walls[rows, :2])
    one, other = (rows[side] for side in _close_pairs(points, THICKEST_M + _STEP_M / 2))
    pairs = np.minimum(one, other) * len(walls) + np.maximum(one, other)
    pairs = np.sort(pairs[one != other])  # np.unique would load NumPy's masked arrays
    return np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(walls))


def _close_pairs(points: FloatArray, radius_m: float) -> tuple[IntArray, IntArray]:
    """Pairs of (N, 2) points within the radius, sought in neighbouring squares of that size."""
    column, row = ((points - points.min(axis=0)) // radius_m).astype(np.int64).T
    height = row.max() + 2
    order = np.argsort(column * height + row)
    squares = (column * height + row)[order]
    # The points that follow in the same column, and those in the next.
    starts = np.append(np.arange(len(order)) + 1, squares.searchsorted(squares + height - 1))
    stops = squares.searchsorted(np.append(squares, squares + height) + 1, side="right")
    counts = stops - starts
    one = np.repeat(np.tile(order, 2), counts)
    other = order[np.arange(len(one)) + np.repeat(stops - counts.cumsum(), counts)]
    is_close = ((points[one] - points[other]) ** 2).sum(axis=1) <= radius_m**2
    return one[is_close], other[is_close]
