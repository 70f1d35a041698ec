"""Symmetric matrices with a block for each pair of paths, held as (P, n, P, n)."""

import numpy as np

from mpc_localization.arraytypes import FloatArray

# Shares by which the diagonal is raised, in turn: the Fisher matrix is summed in single precision.
_JITTERS = (1e-6, 1e-4, 1e-2, 1.0)


class Factorised:
    """The Cholesky factor of ``matrix`` with ``blocks`` (P, n, n) added along its diagonal."""

    def __init__(self, matrix: FloatArray, blocks: FloatArray | float = 0.0) -> None:
        from scipy.linalg import lapack

        self._lapack, self._shape = lapack, matrix.shape[:2]
        for jitter in _JITTERS:
            total = np.array(matrix, order="C")
            diagonal_blocks(total)[:] += blocks
            flat = total.reshape(self._shape[0] * self._shape[1], -1)
            np.fill_diagonal(flat, flat.diagonal() * (1 + jitter) + np.finfo(np.float32).tiny)
            self._factor, failed = lapack.dpotrf(flat.T, lower=True, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Fisher matrix is not positive")

    def solve(self, vector: FloatArray) -> FloatArray:
        """``matrix^-1 vector``, for (P, n)."""
        return self._lapack.dpotrs(self._factor, vector.ravel(), lower=True)[0].reshape(self._shape)

    def marginals(self) -> FloatArray:
        """(P, n, n): the blocks on the inverse's diagonal."""
        rows = self._lapack.dtrtri(self._factor, lower=True)[0].T.reshape(*self._shape, -1)
        return rows @ rows.swapaxes(1, 2)


def diagonal_blocks(matrix: FloatArray) -> FloatArray:
    """A view (P, n, n)."""
    return np.einsum("pipj->pij", matrix)


def times(blocks: FloatArray, vectors: FloatArray) -> FloatArray:
    """(P, n, m) times (P, m)."""
    return (blocks @ vectors[:, :, None])[:, :, 0]


def mahalanobis(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    """(P,) squared lengths of (P, n) under covariances (P, n, n)."""
    return (vectors * np.linalg.solve(covariance, vectors[:, :, None])[:, :, 0]).sum(axis=1)
