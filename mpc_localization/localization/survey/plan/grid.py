"""Votes of all soundings for the cells of a grid, each by the length that the cell would give."""

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled

Singles = NDArray[np.float32]


@compiled
def best_runs(
    votes: Singles, track: FloatArray, x: Singles, y: Singles, rise: float, first_leg: Singles
) -> Singles:
    """(Y, X): each cell's largest sum of votes over soundings in a row (Kadane's algorithm).

    ``votes`` is (S, B), for lengths of 0 to B - 1 bins; all distances are in those bins. A length
    is the cell's ``first_leg``, and its distance from the antenna on the (S, 2) ``track``.
    """
    running, best = np.zeros((2, len(y), len(x)), np.float32)
    for own, (east, north) in zip(votes, track.astype(np.float32), strict=True):
        across = (y - north) ** 2 + np.float32(rise**2)
        bins = np.sqrt(across[:, None] + (x - east) ** 2) + first_leg + np.float32(0.5)
        running += own.take(bins.astype(np.int32), mode="clip")
        np.maximum(running, 0, out=running)
        np.maximum(best, running, out=best)
    return best


def vote(
    votes: FloatArray,
    bin_m: float,
    track: FloatArray,
    axes: tuple[FloatArray, FloatArray],
    rise_m: float,
    first_leg_m: FloatArray | float = 0.0,
) -> Singles:
    """:func:`best_runs` in metres, about a near origin, since it works in single precision."""
    x, y = (((axis - axis[0]) / bin_m).astype(np.float32) for axis in axes)
    first_leg = np.full((len(y), len(x)), first_leg_m / bin_m, np.float32)
    from_origin = (track - (axes[0][0], axes[1][0])) / bin_m
    return best_runs(votes.astype(np.float32), from_origin, x, y, rise_m / bin_m, first_leg)


def peaks_of(grid: Singles, most: int) -> tuple[IntArray, IntArray]:
    """The rows and columns of the highest cells that no neighbour exceeds, the highest first."""
    padded = np.pad(grid, 1)
    upright = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    around = np.maximum(np.maximum(upright[:, :-2], upright[:, 1:-1]), upright[:, 2:])
    row, column = np.nonzero((grid == around) & (grid > 0))
    best = np.argsort(-grid[row, column])[:most]
    return row[best], column[best]
