"""An echo is heard on one stretch of the route, so its evidence is that of the best run.

That is the largest sum over soundings in a row, by Kadane's algorithm.
"""

from typing import Any

import cython
import numpy as np
from scipy import ndimage

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    AnyMatrix,
    AnyVector,
    Flags,
    Index,
    Indices,
    Matrix,
    Single,
    SingleMatrix,
    Vector,
    exp,
    fabs,
    sqrt,
)


def best_run(values: AnyVector) -> Any:
    """The largest sum of neighbours, and their slice."""
    best: float = 0.0
    running: float = 0.0
    since: Index = 0
    start: Index = 0
    end: Index = 0
    for s in range(values.shape[0]):
        running += values[s]
        if running < 0:
            running, since = 0.0, s + 1
        if running > best:
            best, start, end = running, since, s + 1
    return best, slice(start, end)


def run_sums(values: AnyMatrix) -> FloatArray:
    """That sum for each row."""
    return np.array([best_run(row)[0] for row in values], float)


def sum_odds(link: Any, expected_m: Vector, is_taken: Flags) -> FloatArray:
    """(3, S) by sounding: its free paths' odds, those times their residuals, and if one hides it.

    ``link`` is an ``evidence.Link``, and ``is_taken`` marks the explained among all paths.
    """
    length_m: Vector = link.length_m
    peak: Vector = link.peak
    sounding: Indices = link.sounding
    path: Indices = link.path
    width_m: float = link.width_m
    reach_m: float = link.reach_m
    hidden_m: float = link.hidden_m
    result = np.zeros((3, expected_m.shape[0]))
    sums: Matrix = result
    for m in range(length_m.shape[0]):
        s: Index = sounding[m]
        residual_m: float = length_m[m] - expected_m[s]
        if not fabs(residual_m) < reach_m:
            continue
        if not is_taken[path[m]]:
            odds: float = peak[m] * exp(-0.5 * residual_m * residual_m / (width_m * width_m))
            sums[0, s] += odds
            sums[1, s] += odds * residual_m
        elif fabs(residual_m) < hidden_m:
            sums[2, s] = 1.0
    return result


def vote(
    votes: FloatArray,
    bin_m: float,
    track: FloatArray,
    axes: Any,
    rise_m: float,
    first_leg_m: Any = 0.0,
) -> FloatArray:
    """(Y, X): the sum of the best run of votes for each cell of a grid with these x and y ``axes``.

    ``votes`` is (S, B), for lengths of 0 to B - 1 bins. A length is the cell's first leg, and its
    distance from the antenna on the (S, 2) ``track``.
    """
    # In bins about a near origin, since single precision makes this twice as fast.
    east, north = axes
    table: SingleMatrix = np.ascontiguousarray(votes, np.float32)
    x: SingleMatrix = ((east[None] - east[0]) / bin_m).astype(np.float32)
    y: Vector = (north - north[0]) / bin_m
    antennas: Matrix = np.ascontiguousarray((track - np.array([east[0], north[0]])) / bin_m)
    legs: SingleMatrix = np.full((len(north), len(east)), first_leg_m / bin_m + 0.5, np.float32)
    result: Any = np.zeros((len(north), len(east)), np.float32)
    best: SingleMatrix = result
    running: SingleMatrix = np.zeros_like(result)
    bins: cython.int[::1] = np.empty(len(east), np.intc)
    last: Single = table.shape[1] - 1
    zero: Single = 0.0
    for j in range(best.shape[0]):
        for s in range(table.shape[0]):
            across: Single = (y[j] - antennas[s, 1]) ** 2 + (rise_m / bin_m) ** 2
            from_x: Single = antennas[s, 0]
            # Three loops, since compilers vectorise none that looks values up.
            for i in range(best.shape[1]):
                length: Single = sqrt(across + (x[0, i] - from_x) * (x[0, i] - from_x))
                length += legs[j, i]
                bins[i] = cython.cast(cython.int, length if length < last else last)
            for i in range(best.shape[1]):
                running[j, i] += table[s, bins[i]]
            for i in range(best.shape[1]):
                total: Single = running[j, i] if running[j, i] > zero else zero
                running[j, i], best[j, i] = total, total if total > best[j, i] else best[j, i]
    return result


def peaks_of(grid: FloatArray, most: Index) -> Any:
    """The rows and columns of the highest cells that no neighbour exceeds, the highest first."""
    row, column = np.nonzero((grid == ndimage.maximum_filter(grid, 3)) & (grid > 0))
    best = np.argsort(-grid[row, column])[:most]
    return row[best], column[best]
