"""Weighted linear equations, gathered block by block and solved as one sparse system."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from mpc_localization.arraytypes import FloatArray, IntArray

Term = tuple[ArrayLike, ArrayLike]  # a column and a value for each row

_CAUCHY_WIDTH = 2.385  # in deviations: 95% efficient on Gaussian noise
_RIDGE = 1e-12  # on a unit diagonal, against rounding
_COLUMNS_AT_A_TIME = 256  # bounds the memory of eliminating the route
_PROBES = 8  # of a trace (Hutchinson, 1989)


class Equations:
    """Minimises ``sum(weight * (residual - gradient @ step)^2)`` over the step.

    The ``route`` columns are tied only to their neighbours, and to the few others.

    Attributes:
        cost: the negative log posterior, less a constant, of the state that they were set up at.
    """

    def __init__(self, size: int, route: slice) -> None:
        self.size, self.cost = size, 0.0
        self._route, self._count = route, 0
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._roots: list[FloatArray] = []
        self._residuals: list[FloatArray] = []

    def declare(self, count: int, sigma: ArrayLike) -> IntArray:
        """The columns of further unknowns about zero, whose values are not kept."""
        columns = self.size + np.arange(count)
        self.size += count
        self.add(np.zeros(count), np.asarray(sigma, float) ** -2, (columns, 1.0))
        return columns

    def add(
        self,
        residual: FloatArray,
        weight: ArrayLike,
        *terms: Term,
        gradient: sparse.spmatrix | None = None,
    ) -> IntArray:
        """Add rows whose ``residual`` is measured less predicted, and give their numbers.

        Their gradient is the sum of the ``terms``, and of ``gradient`` in the first columns.
        """
        count = len(residual)
        rows = self._count + np.arange(count)
        for columns, values in terms:
            self._entries.append((rows, np.full(count, columns), np.full(count, values)))
        if gradient is not None:
            given = gradient.tocoo()
            self._entries.append((self._count + given.row, given.col, given.data))
        self._roots.append(np.full(count, np.sqrt(weight)))
        self._residuals.append(residual)
        self._count += count
        return rows

    def add_normal(self, residual: FloatArray, sigma: ArrayLike, *terms: Term) -> IntArray:
        """:meth:`add` under Gaussian errors, with their cost."""
        self.cost += float(np.sum((residual / np.asarray(sigma)) ** 2)) / 2
        return self.add(residual, np.asarray(sigma, float) ** -2, *terms)

    def add_robust(
        self, residual: FloatArray, sigma: ArrayLike, *terms: Term, share: FloatArray | float = 1.0
    ) -> IntArray:
        """:meth:`add` under Cauchy's loss, with its cost; each row counts by its ``share``."""
        widths = residual / (_CAUCHY_WIDTH * np.asarray(sigma))
        self.cost += _CAUCHY_WIDTH**2 / 2 * float(np.sum(share * np.log1p(widths**2)))
        return self.add(residual, share * cauchy_weights(residual, sigma), *terms)

    def solve(self) -> FloatArray:
        """The best step. No rows can be added after this."""
        return self._step

    def covariance(self, columns: IntArray) -> FloatArray:
        """(size, K): that of all unknowns with some."""
        units = np.zeros((self.size, len(columns)))
        units[columns, np.arange(len(columns))] = 1.0
        return self._factors.solve(units)

    def pulls(self, rows: IntArray) -> sparse.csr_matrix:
        """(R, size): times the covariance, how the step follows the residuals of some rows."""
        return sparse.diags(np.concatenate(self._roots)[rows]) @ self._design[rows]

    def variance_factor(self, rows: IntArray, usual: float, prior_rows: float) -> float:
        """By how much some rows' variances should grow: their squares over their redundancy.

        This is Foerstner's (1979) estimate, with ``prior_rows`` more whose factor is ``usual``.
        """
        design = self._design[rows]
        left = self._whitened[rows] - design @ self._step
        probes = design.T @ np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), _PROBES))
        redundancy = len(rows) - np.sum(probes * self._factors.solve(probes)) / _PROBES
        return float((left @ left + prior_rows * usual) / (max(redundancy, 0.0) + prior_rows))

    @cached_property
    def _design(self) -> sparse.csr_matrix:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        whitened = values * np.concatenate(self._roots)[rows]
        kept = np.flatnonzero(whitened)
        return sparse.csr_matrix(
            (whitened[kept], (rows[kept], columns[kept])), (self._count, self.size)
        )

    @cached_property
    def _whitened(self) -> FloatArray:
        return np.concatenate(self._roots) * np.concatenate(self._residuals)

    @cached_property
    def _factors(self) -> "_Factors":
        return _Factors((self._design.T @ self._design).tocoo(), self._route)

    @cached_property
    def _step(self) -> FloatArray:
        return self._factors.solve((self._design.T @ self._whitened)[:, None])[:, 0]


class _Factors:
    """Of the route's band, and of its Schur complement."""

    def __init__(self, normal: sparse.coo_matrix, route: slice) -> None:
        size, row, column = normal.shape[0], normal.row, normal.col
        # Weights span twenty orders of magnitude, so the system is scaled to a unit diagonal.
        self._scale = np.bincount(row, normal.data * (row == column), size) ** -0.5
        values = normal.data * self._scale[row] * self._scale[column]
        is_tied = np.bincount(row, minlength=size) > 1  # most walls of a large site are not
        is_tied[route] = False
        self._route, self._others = route, np.flatnonzero(is_tied)
        other, poses = np.cumsum(is_tied) - 1, route.stop - route.start
        on_route = (column >= route.start) & (column < route.stop)

        own = on_route & (row >= column) & (row < route.stop)
        below = row[own] - column[own]
        band = np.zeros((below.max() + 1, poses))
        band[below, column[own] - route.start] = values[own]
        band[0] += _RIDGE
        self._band = linalg.cholesky_banded(band, lower=True, check_finite=False), True

        own, count = on_route & is_tied[row], len(self._others)
        entries = values[own], (other[row[own]], column[own] - route.start)
        self._ties = sparse.csr_matrix(entries, (count, poses))
        own, complement = is_tied[row] & is_tied[column], np.zeros((count, count))
        complement[other[row[own]], other[column[own]]] = values[own]
        for start in range(0, count, _COLUMNS_AT_A_TIME):
            some = slice(start, start + _COLUMNS_AT_A_TIME)
            ties = self._ties if count <= _COLUMNS_AT_A_TIME else self._ties[some]
            complement[:, some] -= self._ties @ self._along_route(ties.toarray().T)
        complement[np.diag_indices(len(complement))] += _RIDGE
        self._complement = linalg.lu_factor(complement, overwrite_a=True) if is_tied.any() else None

    def solve(self, right: FloatArray) -> FloatArray:
        result = self._scale[:, None] * right
        if self._complement is not None:
            reduced = result[self._others] - self._ties @ self._along_route(result[self._route])
            result[self._others] = linalg.lu_solve(self._complement, reduced)
        tied = self._ties.T @ result[self._others]
        result[self._route] = self._along_route(result[self._route] - tied)
        return self._scale[:, None] * result

    def _along_route(self, right: FloatArray) -> FloatArray:
        return linalg.cho_solve_banded(self._band, right, check_finite=False)


def cauchy_weights(residual: FloatArray, sigma: ArrayLike) -> FloatArray:
    """Inverse variances under which an outlier loses its pull."""
    return 1 / (np.square(sigma) + (residual / _CAUCHY_WIDTH) ** 2)
