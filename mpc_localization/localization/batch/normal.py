"""Sums weighted rows into normal equations: a band for the route, and a dense border.

    J' W J = | corner  ties' |
             | ties    band  |

The border holds the unknowns off the route that share a row with another. The rest, such as most
walls of a large site, need only their diagonal. Weights span twenty orders of magnitude, so the
matrix is scaled to a unit diagonal.
"""

from collections.abc import Sequence
from typing import Any

import cython
import numpy as np

from mpc_localization.compiled import Index, IndexMatrix, Indices, Matrix, Vector, Void, inf, sqrt

STRETCH = 512  # columns of the band that are eliminated at a time
_RIDGE = 1e-12  # against rounding


def accumulate(blocks: Sequence[Any], size: Index, start: Index, stop: Index) -> Any:
    """From ``Rows``, with the columns ``start:stop`` as the band.

    Gives each unknown's scale, ``J' W r`` without that, the border's columns, the corner, the
    ties, which of those each ``STRETCH`` of the band meets, and the band in LAPACK's lower form.
    """
    scale, right, border = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    scales: Vector = scale  # the diagonal at first
    partners: Indices = np.zeros(size, np.int64)
    width: Index = 1
    for rows in blocks:
        span: Index = _scan(rows.columns, rows.values, rows.weight, start, stop, scales, partners)
        if not span:
            raise IndexError(f"a row names a column beyond the {size} unknowns")
        width = max(width, span)

    places: Indices = np.empty(size, np.int64)  # in the matrix above, or else -1
    border_columns: Indices = border
    count: Index = 0
    for j in range(size):
        places[j], scales[j] = -1, 1 / sqrt(scales[j])
        if partners[j] and scales[j] > 0 and not start <= j < stop:
            places[j], border_columns[count] = count, j
            count += 1
    for j in range(start, stop):
        places[j] = count + j - start

    corner, ties = np.zeros((count, count)), np.zeros((count, stop - start))
    band = np.zeros((stop - start, width))
    met = np.zeros(((stop - start) // STRETCH + 1, count), np.int64)
    square: Matrix = corner
    diagonals: Matrix = band
    for rows in blocks:
        _add(rows, places, scales, right, square, ties, met, diagonals)
    ridge: float = _RIDGE
    for j in range(stop - start):
        diagonals[j, 0] += ridge
    for i in range(count):
        square[i, i] += ridge
        for j in range(i):
            square[j, i] = square[i, j]
    return scale, right, border[:count], corner, ties, met, band.T


def substitute(band: Matrix, first: Index, block: Matrix) -> None:
    """Go on with ``L^-1 block`` from row ``first`` of the factor, whose transpose is ``band``.

    The block begins with the solution's rows before that one, one for each of the band's diagonals.
    """
    width: Index = band.shape[1]
    for i in range(width, block.shape[0]):
        row: Index = first + i - width
        for k in range(1, min(width, row + 1)):
            factor: float = band[row - k, k]
            for j in range(block.shape[1]):
                block[i, j] -= factor * block[i - k, j]
        factor = 1 / band[row, 0]
        for j in range(block.shape[1]):
            block[i, j] *= factor


@cython.cfunc
def _scan(
    columns: IndexMatrix,
    values: Matrix,
    weight: Vector,
    start: Index,
    stop: Index,
    diagonal: Vector,
    partners: Indices,
) -> Index:
    """Add to ``diagonal`` and ``partners``; gives the band's width, or 0 for a bad column."""
    width: Index = 1
    for m in range(values.shape[1]):
        count: Index = 0
        first: Index = stop
        last: Index = start
        for t in range(values.shape[0]):
            count += values[t, m] != 0
        for t in range(values.shape[0]):
            j: Index = columns[t, m]
            value: float = values[t, m]
            if value == 0:
                continue
            if not 0 <= j < diagonal.shape[0]:
                return 0
            diagonal[j] += weight[m] * value * value
            partners[j] += count - 1
            if start <= j < stop:
                first, last = min(first, j), max(last, j)
        width = max(width, last - first + 1)
    return width


@cython.cfunc
def _add(
    rows: Any,
    places: Indices,
    scales: Vector,
    right: Vector,
    corner: Matrix,
    ties: Matrix,
    met: IndexMatrix,
    band: Matrix,
) -> Void:
    columns: IndexMatrix = rows.columns
    values: Matrix = rows.values
    weight: Vector = rows.weight
    residual: Vector = rows.residual
    at: Indices = np.empty(values.shape[0], np.int64)  # of one row's slopes, in rising order
    slopes: Vector = np.empty(values.shape[0])
    border: Index = corner.shape[0]
    stretch: Index = STRETCH
    for m in range(values.shape[1]):
        if weight[m] == inf:
            continue
        count: Index = 0
        in_border: Index = 0
        for t in range(values.shape[0]):
            value: float = values[t, m]
            if value == 0:
                continue
            right[columns[t, m]] += weight[m] * residual[m] * value
            place: Index = places[columns[t, m]]
            if place < 0:
                continue
            value *= scales[columns[t, m]]
            k: Index = count
            while k and at[k - 1] > place:
                at[k], slopes[k] = at[k - 1], slopes[k - 1]
                k -= 1
            if k and at[k - 1] == place:  # two terms of one column
                slopes[k - 1] += value
                for b in range(k, count):
                    at[b], slopes[b] = at[b + 1], slopes[b + 1]
            else:
                at[k], slopes[k] = place, value
                count, in_border = count + 1, in_border + (place < border)

        if in_border < count:
            k = (at[in_border] - border) // stretch
            for a in range(in_border):
                met[k, at[a]] = 1
            k = (at[count - 1] - border) // stretch
            for a in range(in_border):
                met[k, at[a]] = 1
        for a in range(count):
            weighted: float = weight[m] * slopes[a]
            i: Index = at[a]
            if a < in_border:
                for b in range(a + 1):
                    corner[i, at[b]] += weighted * slopes[b]
                for b in range(in_border, count):
                    ties[i, at[b] - border] += weighted * slopes[b]
            else:
                for b in range(a, count):
                    band[i - border, at[b] - i] += weighted * slopes[b]
