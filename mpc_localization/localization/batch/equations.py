"""Weighted linear equations, gathered block by block and solved as one system."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.normal import accumulate

if TYPE_CHECKING:  # the diagnosis has no band, and does without the tenth of a second SciPy takes
    from scipy import sparse

# For M rows, a column and a slope, each one for all or (M,). K terms at once have (K, M) slopes.
Term = tuple[ArrayLike, ArrayLike]

_CAUCHY_WIDTH = 2.385  # in deviations: 95% efficient on Gaussian noise
_STRETCH = 1024  # columns of the route that are eliminated at a time
_NEGLIGIBLE = 1e-16  # beside the unit diagonal
_PROBES = 8  # of a trace (Hutchinson, 1989)


class Rows(NamedTuple):
    """M equations, with the (K, M) ``columns`` and ``values`` of their K terms."""

    residual: FloatArray
    weight: FloatArray
    columns: IntArray
    values: FloatArray

    def jacobian(self, size: int) -> "sparse.csr_matrix":
        """(M, size)."""
        from scipy import sparse

        terms, count = self.values.shape
        entries = self.values.T.ravel(), self.columns.T.ravel(), terms * np.arange(count + 1)
        return sparse.csr_matrix(entries, (count, size))


class Equations:
    """Minimises ``sum(weight * (residual - gradient @ step)^2)`` over the step.

    The ``route`` columns are tied only to their neighbours, and to the few others. Any of those
    others is held fixed by a row of its own with an infinite weight.

    Attributes:
        cost: the negative log posterior, less a constant, of the state that they were set up at.
    """

    def __init__(self, size: int, route: slice = slice(0, 0)) -> None:
        self.size, self.cost = size, 0.0
        self._route = route
        self._blocks: list[Rows] = []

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
        gradient: "sparse.spmatrix | None" = None,
    ) -> Rows:
        """Add rows whose ``residual`` is measured less predicted.

        Their gradient is the sum of the ``terms``, and of ``gradient`` in the first columns.
        """
        if gradient is not None:
            terms = *terms, _as_terms(gradient.tocsr())
        sizes = [len(v) if isinstance(v, np.ndarray) and v.ndim == 2 else 1 for _, v in terms]
        shape, first = (sum(sizes), len(residual)), 0
        columns, values, weights = np.empty(shape, np.int64), np.empty(shape), np.empty(shape[1])
        for size, (column, value) in zip(sizes, terms, strict=True):
            columns[first : first + size], values[first : first + size] = column, value
            first += size
        weights[:] = weight
        self._blocks.append(rows := Rows(np.array(residual, float), weights, columns, values))
        return rows

    def add_normal(self, residual: FloatArray, sigma: ArrayLike, *terms: Term) -> Rows:
        """:meth:`add` under Gaussian errors, with their cost."""
        self.cost += float(np.sum((residual / np.asarray(sigma)) ** 2)) / 2
        return self.add(residual, np.asarray(sigma, float) ** -2, *terms)

    def add_robust(
        self, residual: FloatArray, sigma: ArrayLike, *terms: Term, share: FloatArray | float = 1.0
    ) -> Rows:
        """:meth:`add` under Cauchy's loss, with its cost; each row counts by its ``share``."""
        widths = residual / (_CAUCHY_WIDTH * np.asarray(sigma))
        self.cost += _CAUCHY_WIDTH**2 / 2 * float(np.sum(share * np.log1p(widths**2)))
        return self.add(residual, share * cauchy_weights(residual, sigma), *terms)

    def solve(self) -> FloatArray:
        """The best step. No rows can be added after this."""
        return self._step

    def gain(self) -> float:
        """By how much that step would lower the cost, if the equations were linear."""
        return float(self._step @ self._factors.right) / 2

    def covariance(self, columns: IntArray) -> FloatArray:
        """(size, K): that of all unknowns with some."""
        units = np.zeros((self.size, len(columns)))
        units[columns, np.arange(len(columns))] = 1.0
        return self._factors.solve(units)

    def variance_factor(self, blocks: Sequence[Rows], usual: float, prior_rows: float) -> float:
        """By how much some rows' variances should grow: their squares over their redundancy.

        This is Foerstner's (1979) estimate, with ``prior_rows`` more whose factor is ``usual``.
        """
        rows = Rows(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)))
        jacobian, count = rows.jacobian(self.size), len(rows.residual)
        squares = rows.weight @ (rows.residual - jacobian @ self._step) ** 2
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
        probes = jacobian.T @ (np.sqrt(rows.weight)[:, None] * signs)
        redundancy = count - np.sum(probes * self._factors.solve(probes)) / _PROBES
        return float((squares + prior_rows * usual) / (max(redundancy, 0.0) + prior_rows))

    @cached_property
    def _factors(self) -> "_Factors":
        return _Factors(self._blocks, self.size, self._route)

    @cached_property
    def _step(self) -> FloatArray:
        return self._factors.solve(self._factors.right)


class _Factors:
    """The band's Cholesky factor ``L``, and the border's Schur complement."""

    def __init__(self, blocks: list[Rows], size: int, route: slice) -> None:
        normal = accumulate(blocks, size, route.start, route.stop)
        self._scale, self.right, self._border, self._complement, ties, band = normal
        self._route, self._has_band = route, bool(band.size)
        if self._has_band:
            from scipy import linalg

            self._band = linalg.cholesky_banded(band, True, lower=True, check_finite=False)
            self._ties = self._substitute(ties, "N")
            for first in range(0, len(ties), _STRETCH):  # each meets few anchors of a large site
                stretch = self._ties[first : first + _STRETCH]
                met = np.flatnonzero(np.abs(stretch).max(axis=0) > _NEGLIGIBLE)
                stretch = stretch[:, met]
                self._complement[np.ix_(met, met)] -= stretch.T @ stretch

    def solve(self, right: FloatArray) -> FloatArray:
        """Of one right side, or of each column."""
        result = (self._scale * right.T).T
        reduced = result[self._border]
        if self._has_band:
            along = self._substitute(result[self._route].copy("F"), "N")
            reduced -= self._ties.T @ along
        result[self._border] = reduced = np.linalg.solve(self._complement, reduced)
        if self._has_band:
            result[self._route] = self._substitute(along - self._ties @ reduced, "T")
        return (self._scale * result.T).T

    def _substitute(self, right: FloatArray, transposed: str) -> FloatArray:
        """``L^-1 right``, or with "T" its transpose's; ``right`` is spent."""
        from scipy.linalg.lapack import dtbtrs

        return dtbtrs(self._band, right, "L", transposed, "N", True)[0] if right.size else right


def _as_terms(gradient: "sparse.csr_matrix") -> Term:
    """Rows with fewer entries than the fullest are padded with zeros."""
    counts = np.diff(gradient.indptr)
    is_entry = np.arange(counts.max(initial=0)) < counts[:, None]
    columns, values = np.zeros(is_entry.shape, np.int64), np.zeros(is_entry.shape)
    columns[is_entry], values[is_entry] = gradient.indices, gradient.data
    return columns.T, values.T


def cauchy_weights(residual: FloatArray, sigma: ArrayLike) -> FloatArray:
    """Inverse variances under which an outlier loses its pull."""
    return 1 / (np.square(sigma) + (residual / _CAUCHY_WIDTH) ** 2)
