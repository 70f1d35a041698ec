"""Symmetric matrices with a block for each pair of paths, held as (P, n, P, n)."""

import numpy as np

from mpc_localization.arraytypes import FloatArray

_JITTER = 1e-6  # the Fisher matrix is summed in single precision


class Factorised:
    """The Cholesky factor of ``matrix``, with its diagonal raised by the share ``damping``."""

    def __init__(self, matrix: FloatArray, damping: float = 0.0) -> None:
        from scipy.linalg import lapack

        self._lapack, self._shape = lapack, matrix.shape
        flat = matrix.reshape(matrix.shape[0] * matrix.shape[1], -1)
        self._scale = np.maximum(flat.diagonal(), np.finfo(float).tiny ** 0.5) ** -0.5
        scaled = flat * self._scale * self._scale[:, None]
        damping += _JITTER
        for _ in range(20):
            np.fill_diagonal(scaled, 1 + damping)
            self._factor, failed = lapack.dpotrf(scaled.T, lower=True)
            if not failed:
                return
            damping *= 10
        raise np.linalg.LinAlgError("the Fisher matrix is not finite")

    def solve(self, vector: FloatArray) -> FloatArray:
        """``matrix^-1 vector``, for (P, n)."""
        solution, _ = self._lapack.dpotrs(self._factor, vector.ravel() * self._scale, lower=True)
        return (solution * self._scale).reshape(vector.shape)

    def inverse(self) -> FloatArray:
        """(P, n, P, n)."""
        lower, _ = self._lapack.dpotri(self._factor, lower=True)
        full = lower + lower.T
        np.fill_diagonal(full, lower.diagonal())
        return (full * self._scale * self._scale[:, None]).reshape(self._shape)

    def marginals(self) -> FloatArray:
        """(P, n, n): the blocks on the inverse's diagonal."""
        root, _ = self._lapack.dtrtri(self._factor, lower=True)
        rows = (root.T * self._scale[:, None]).reshape(*self._shape[:2], -1)
        return rows @ rows.swapaxes(1, 2)


def diagonal_blocks(matrix: FloatArray) -> FloatArray:
    """A view (P, n, n)."""
    return np.einsum("pipj->pij", matrix)


def plus_blocks(matrix: FloatArray, blocks: FloatArray) -> FloatArray:
    """A copy with (P, n, n) added along the diagonal."""
    result = matrix.copy()
    diagonal_blocks(result)[:] += blocks
    return result


def times(blocks: FloatArray, vectors: FloatArray) -> FloatArray:
    """(P, n, m) times (P, m)."""
    return (blocks @ vectors[:, :, None])[:, :, 0]


def mahalanobis(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    """(P,) squared lengths of (P, n) under covariances (P, n, n)."""
    return (vectors * np.linalg.solve(covariance, vectors[:, :, None])[:, :, 0]).sum(axis=1)
