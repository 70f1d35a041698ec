"""The peaks of a beam pattern over an array's grid, and their tops between its points."""

from collections.abc import Callable

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.estimation.array.coverage import Coverage
from mpc_localization.geometry import wrap_angle

_HIGHEST_POINTS = 32
_NEIGHBOUR_STEPS = 1.6
_STENCIL = np.array([[azimuth, elevation] for azimuth in (0, -1, 1) for elevation in (0, -1, 1)])


def peaks(coverage: Coverage, scores: FloatArray, least: FloatArray) -> tuple[IntArray, FloatArray]:
    """The local maxima of (N, G) ``scores`` over ``least`` (N,): their rows and directions."""
    count = min(_HIGHEST_POINTS, scores.shape[1])
    points = np.argpartition(-scores, count - 1, axis=1)[:, :count]
    heights = np.take_along_axis(scores, points, axis=1)
    rows, ranks = np.nonzero(heights > least[:, None])
    directions = coverage.grid[points[rows, ranks]]
    near = (
        steps_apart(coverage, directions[:, None], coverage.grid[points[rows]]) < _NEIGHBOUR_STEPS
    )
    is_top = ~(near & (heights[rows] > heights[rows, ranks, None])).any(axis=1)
    return rows[is_top], directions[is_top]


def steps_apart(coverage: Coverage, directions: FloatArray, others: FloatArray) -> FloatArray:
    """Distances in the grid's typical spacing."""
    offsets = wrap_angle(directions - others) / coverage.step_rad
    return np.hypot(offsets[..., 0], offsets[..., 1])


def climb(
    coverage: Coverage,
    directions: FloatArray,
    score: Callable[[FloatArray], FloatArray],
    levels: int,
) -> tuple[FloatArray, FloatArray]:
    """Halve the grid round (N, 2) directions, again and again; gives the best and their scores.

    ``score`` takes (N, K, 2) directions to (N, K).
    """
    stencil = _STENCIL[(_STENCIL * coverage.fitted == _STENCIL).all(axis=1)] * coverage.step_rad
    for level in range(1, levels + 1):
        trials = directions[:, None] + stencil / 2**level
        trials[..., 1] = np.clip(trials[..., 1], -np.pi / 2, np.pi / 2)
        scores = score(trials)
        directions = trials[np.arange(len(trials)), scores.argmax(axis=1)]
    return directions, scores.max(axis=1)
