"""Symmetric matrices with a block for each pair of paths, held as (P, n, P, n)."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled

# Shares by which the diagonal is raised, in turn: the Fisher matrix is summed in single precision.
_JITTERS = (1e-6, 1e-4, 1e-2, 1.0)
_TINY = float(np.finfo(np.float32).tiny)
_WIDTH = 8  # columns in each panel of a factor, as blocks.c takes it


class Factorised:
    """The Cholesky factor of ``matrix`` with ``blocks`` (P, n, n) added along its diagonal."""

    def __init__(self, matrix: FloatArray, blocks: FloatArray | None = None) -> None:
        self._shape = matrix.shape[:2]
        for jitter in _JITTERS:
            is_positive, self._factor = _factorise(matrix, blocks, jitter, _TINY)
            if is_positive:
                return
        raise np.linalg.LinAlgError("the Fisher matrix is not positive")

    def solve(self, vector: FloatArray) -> FloatArray:
        """``matrix^-1 vector``, for (P, n)."""
        return _solve(self._factor, vector)

    def marginals(self) -> FloatArray:
        """(P, n, n): the blocks on the inverse's diagonal."""
        return _marginals(self._shape[0], self._shape[1], self._factor)


@compiled
def _factorise(
    matrix: FloatArray, blocks: FloatArray | None, jitter: float, tiny: float
) -> tuple[bool, FloatArray]:
    """Whether there is an upper factor, and its panels or else zeros."""
    from scipy.linalg import lapack

    total, size = np.array(matrix, float, order="C"), matrix.shape[0] * matrix.shape[1]
    if blocks is not None:
        diagonal_blocks(total)[:] += blocks
    flat = total.reshape(size, size)
    np.fill_diagonal(flat, flat.diagonal() * (1 + jitter) + tiny)
    lower, failed = lapack.dpotrf(flat.T, lower=True, overwrite_a=True)
    is_positive = not failed and not np.isnan(lower.diagonal()).any()
    factor = np.eye(-(-size // _WIDTH) * _WIDTH)
    factor[:size, :size] = lower.T
    panels = factor.reshape(len(factor), -1, _WIDTH).swapaxes(0, 1)
    return is_positive, panels if is_positive else np.zeros(panels.shape)


def _lower(panels: FloatArray, size: int) -> FloatArray:
    return panels.swapaxes(0, 1).reshape(panels.shape[1], -1)[:size, :size].T


@compiled
def _solve(factor: FloatArray, vector: FloatArray) -> FloatArray:
    from scipy.linalg import lapack

    lower = _lower(factor, vector.size)
    return lapack.dpotrs(lower, vector.ravel(), lower=True)[0].reshape(vector.shape)


@compiled
def _marginals(paths: int, size: int, factor: FloatArray) -> FloatArray:
    from scipy.linalg import lapack

    rows = lapack.dtrtri(_lower(factor, paths * size), lower=True)[0].T.reshape(paths, size, -1)
    return rows @ rows.swapaxes(1, 2)


def diagonal_blocks(matrix: FloatArray) -> FloatArray:
    """A view (P, n, n)."""
    return np.einsum("pipj->pij", matrix)


def times(blocks: FloatArray, vectors: FloatArray) -> FloatArray:
    """(P, n, m) times (P, m)."""
    return (blocks @ vectors[:, :, None])[:, :, 0]


@compiled
def mahalanobis(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    """(P,) squared lengths of (P, n) under covariances (P, n, n)."""
    return (vectors * np.linalg.solve(covariance, vectors[:, :, None])[:, :, 0]).sum(axis=1)


@compiled
def inverses(covariance: FloatArray) -> FloatArray:
    """Of (P, n, n) covariances."""
    return np.linalg.inv(covariance)  # type: ignore[return-value]
