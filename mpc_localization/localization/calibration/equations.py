"""Weighted linear equations, gathered block by block and solved as one sparse system."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from mpc_localization.arraytypes import FloatArray, IntArray


class Equations:
    """Minimises ``sum(weight * (residual - gradient @ step)^2)`` over the step."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._normal = sparse.csc_matrix((size, size))
        self._right = np.zeros(size)

    def rows(self, count: int, *terms: tuple[ArrayLike, ArrayLike]) -> sparse.csr_matrix:
        """``count`` gradients; each term gives one column and one value for every row."""
        columns, values = (
            np.concatenate([np.broadcast_to(term[part], count) for term in terms])
            for part in (0, 1)
        )
        rows = np.tile(np.arange(count), len(terms))
        return sparse.csr_matrix((values, (rows, columns)), shape=(count, self._size), dtype=float)

    def add(self, residual: FloatArray, weight: ArrayLike, gradient: sparse.csr_matrix) -> None:
        """Add equations whose ``residual`` is measured less predicted."""
        if len(residual):
            weighted = sparse.diags(np.broadcast_to(weight, len(residual)).astype(float)) @ gradient
            self._normal = self._normal + gradient.T @ weighted
            self._right += weighted.T @ residual

    def add_terms(
        self, residual: FloatArray, weight: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]
    ) -> None:
        """:meth:`add` with the gradient made by :meth:`rows`."""
        self.add(residual, weight, self.rows(len(residual), *terms))

    def solve(self) -> FloatArray:
        """The best step."""
        return self._solve(self._right[:, None])[:, 0]

    def covariance(self, columns: IntArray) -> FloatArray:
        """That of some unknowns, with all others free."""
        units = np.zeros((self._size, len(columns)))
        units[columns, np.arange(len(columns))] = 1.0
        return self._solve(units)[columns]

    def _solve(self, right: FloatArray) -> FloatArray:
        # Weights span twenty orders of magnitude, so the system is scaled to a unit diagonal.
        scale = self._normal.diagonal() ** -0.5
        scaled = (sparse.diags(scale) @ self._normal @ sparse.diags(scale)).tocsc()
        factors = splu(scaled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return scale[:, None] * factors.solve(scale[:, None] * right)


def cauchy_weights(residual: FloatArray, sigma: ArrayLike) -> FloatArray:
    """Inverse variances under which an outlier loses its pull; 95% efficient on Gaussian noise."""
    return 1 / (np.square(sigma) + (residual / 2.385) ** 2)
