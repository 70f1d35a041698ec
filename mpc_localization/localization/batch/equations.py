"""Weighted linear equations, gathered block by block and solved as one system."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.normal import STRETCH, accumulate, substitute

if TYPE_CHECKING:  # the diagnosis has no band, and does without the tenth of a second SciPy takes
    from scipy import sparse

# For M rows, a column and a slope, each one for all or (M,). K terms at once have (K, M) slopes.
Term = tuple[ArrayLike, ArrayLike]

_CAUCHY_WIDTH = 2.385  # in deviations: 95% efficient on Gaussian noise
_NEGLIGIBLE = 1e-11  # beside the unit diagonal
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
        return self.response(units)

    def response(self, pulls: FloatArray) -> FloatArray:
        """(size, K): the steps that K right sides would give."""
        return self._factors.solve(pulls)

    def misfit(self, rows: Rows, share: FloatArray | float) -> tuple[float, float]:
        """The squares that the step leaves of a ``share`` of each row, and their redundancy.

        Their ratio is by how much that share of the variances should grow (Foerstner, 1979).
        """
        jacobian, count = rows.jacobian(self.size), len(rows.residual)
        weight = share * rows.weight
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
        probes = jacobian.T @ (np.sqrt(weight)[:, None] * signs)
        absorbed = np.sum(probes * self._factors.solve(probes)) / _PROBES
        squares = weight @ (rows.residual - jacobian @ self._step) ** 2
        return float(squares), max(float(np.sum(share * np.ones(count)) - absorbed), 0.0)

    def leftovers(self, rows: Rows, errors: FloatArray, disturbed: int) -> FloatArray:
        """(M, 1 + P): what the step leaves of some rows' residuals, and would of (M, P) errors.

        With the first ``disturbed`` of those, all other rows get random errors of their own size.
        """
        rng, jacobian = np.random.default_rng(1), rows.jacobian(self.size)
        right = jacobian.T @ (rows.weight[:, None] * errors)
        for other in self._blocks:
            if other is not rows:
                signs = rng.choice([-1.0, 1.0], (len(other.weight), disturbed))
                pulls = np.sqrt(other.weight)[:, None] * signs
                right[:, :disturbed] += other.jacobian(self.size).T @ pulls
        steps = np.column_stack([self._step, self._factors.solve(right)])
        return np.column_stack([rows.residual, errors]) - jacobian @ steps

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
        self._scale, self.right, self._border, complement, ties, meets, band = normal
        self._route, self._has_band = route, bool(band.size)
        self._reduced: Callable[[FloatArray], FloatArray] = partial(np.linalg.solve, complement)
        if not self._has_band:
            return
        from scipy import linalg

        self._band = linalg.cholesky_banded(band, True, lower=True, check_finite=False)
        # ``L^-1 ties``. A tie fades along the route, so a stretch meets few anchors of many.
        self._ties: list[tuple[slice, IntArray, FloatArray]] = []
        before = np.zeros((len(band), len(ties)))
        for first, is_met in zip(range(0, band.shape[1], STRETCH), meets, strict=False):
            rows = slice(first, first + STRETCH)
            met = np.flatnonzero(is_met | (np.abs(before).max(axis=0) > _NEGLIGIBLE))
            block = np.ascontiguousarray(np.vstack([before[:, met], ties[met, rows].T]))
            substitute(self._band.T, first, block)
            before[:, met], block = block[-len(band) :], block[len(band) :]
            complement[np.ix_(met, met)] -= block.T @ block
            self._ties.append((rows, met, block))
        if len(ties):
            factors = linalg.lu_factor(complement.T, overwrite_a=True, check_finite=False)
            self._reduced = partial(linalg.lu_solve, factors, check_finite=False)

    def solve(self, right: FloatArray) -> FloatArray:
        """Of one right side, or of each column."""
        result = (self._scale * right.T).T
        reduced = result[self._border]
        if self._has_band:
            along = self._substitute(result[self._route].copy("F"), "N")
            for rows, met, block in self._ties:
                reduced[met] -= block.T @ along[rows]
        result[self._border] = reduced = self._reduced(reduced)
        if self._has_band:
            for rows, met, block in self._ties:
                along[rows] -= block @ reduced[met]
            result[self._route] = self._substitute(along, "T")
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
