"""The sequential unfolding SVD, and the PARATREE model that it gives (Salmi 2009, 4.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpc_localization.errors import InputError


@dataclass(frozen=True, eq=False)
class Paratree:
    """A tensor as ``sum over k of vectors[k] o branches[k]``, with all its terms orthogonal.

    Each branch is a tree over the remaining modes. In a tree of one mode, ``branches`` is empty
    and the only vector carries the term's singular value.
    """

    shape: tuple[int, ...]
    vectors: NDArray[Any]
    branches: tuple["Paratree", ...] = ()

    @property
    def rank(self) -> int:
        """The number of rank-one terms."""
        return 1 if len(self.shape) == 1 else sum(branch.rank for branch in self.branches)

    def full(self) -> NDArray[Any]:
        """The tensor."""
        if len(self.shape) == 1:
            return self.vectors[0]
        if not self.branches:
            return np.zeros(self.shape, self.vectors.dtype)
        return np.tensordot(
            self.vectors.T, np.stack([branch.full() for branch in self.branches]), 1
        )


def susvd(tensor: ArrayLike, error: float = 0.0) -> Paratree:
    """Decompose a real or complex tensor to a relative Frobenius error of at most ``error``.

    The terms are orthogonal, so the squared error is exactly the energy of those left out.
    Putting the largest mode first gives the cheapest tree.
    """
    array = np.asarray(tensor)
    if array.ndim < 1 or not array.size or not np.isfinite(array).all() or not 0 <= error < 1:
        raise InputError("susvd needs a finite tensor that is not empty, and an error from 0 to 1")
    return _decompose(array, error**2 * float(np.linalg.norm(array)) ** 2)[0]


def _decompose(tensor: NDArray[Any], allowance: float) -> tuple[Paratree, float]:
    """The tree, and the energy that it leaves out."""
    if tensor.ndim == 1:
        return Paratree(tensor.shape, tensor[None]), 0.0
    unfolded = tensor.reshape(len(tensor), -1)
    vectors = _left_singular(unfolded).T
    rows = vectors.conj() @ unfolded
    energy = (np.abs(rows) ** 2).sum(axis=1)
    beyond = np.append(np.cumsum(energy[::-1])[::-1], 0.0)
    kept = int((beyond > allowance / (tensor.ndim - 1)).sum())
    lost, branches = float(beyond[kept]), []
    for index, row in enumerate(rows[:kept]):
        share = (allowance - lost) / (kept - index)
        branch, branch_lost = _decompose(row.reshape(tensor.shape[1:]), share)
        branches.append(branch)
        lost += branch_lost
    return Paratree(tensor.shape, vectors[:kept], tuple(branches)), lost


def _left_singular(matrix: NDArray[Any]) -> NDArray[Any]:
    """As columns, the strongest first. The Gram matrix gives them far sooner than an SVD."""
    if len(matrix) > 1.5 * matrix.shape[1]:
        span, square = np.linalg.qr(matrix)
        return span @ _left_singular(square)
    return np.linalg.eigh(matrix @ matrix.conj().T)[1][:, ::-1]
