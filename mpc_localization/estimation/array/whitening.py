"""The inverse of the background's covariance, without ever forming it.

In the eigenvectors of its three Kronecker factors, ``R_rx (x) R_tx (x) R_f + noise I`` is
diagonal. Data and steering vectors are turned into that basis, where R^-1 is a tensor of weights.
"""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.model import LENGTH, End, Factors, Model
from mpc_localization.estimation.array.susvd import susvd
from mpc_localization.radio import Background


class Branches(NamedTuple):
    """Weights as the sum over k of ``tones[branch_of[k]] (F,) o rx[k] (R,) o tx[k] (T,)``."""

    tones: FloatArray
    rx: FloatArray
    tx: FloatArray
    branch_of: IntArray

    def over_pairs(self) -> FloatArray:
        """(branches, R T): what goes with each row of ``tones``."""
        is_leaf = self.branch_of == np.arange(len(self.tones))[:, None]
        return ((self.rx.T * is_leaf[:, None]) @ self.tx).reshape(len(self.tones), -1)


class PortBasis:
    """The eigenvectors of one end's correlation; ``beams`` is its search grid in that basis."""

    def __init__(self, end: End, correlation: ComplexArray | None) -> None:
        self.values, self._conjugate = np.ones(1), None
        if correlation is not None:
            values, vectors = np.linalg.eigh(correlation)
            self.values, self._conjugate = (
                np.maximum(values, 0),
                vectors.conj().astype(np.complex64),
            )
        self.beams = self.turn(end.beams)

    def turn(self, vectors: ComplexArray) -> ComplexArray:
        """(..., ports) into the basis."""
        if self._conjugate is None:
            return vectors
        return (vectors.reshape(-1, vectors.shape[-1]) @ self._conjugate).reshape(vectors.shape)

    def turn_columns(self, matrices: ComplexArray) -> ComplexArray:
        """(..., ports, N) into the basis."""
        return matrices if self._conjugate is None else self._conjugate.T @ matrices


class Whitener:
    """R^-1 for one background.

    Attributes:
        weights: (F, R or 1, T or 1), exact.
        branches: the same as a PARATREE, to the set error, for the Fisher matrix.
        flat_weights: the same as (F, R T), or (F, 1) if it ``is_white``.
        grid_m: (N,) the lengths that are searched; ``basis.matched`` holds their filters.
    """

    def __init__(self, model: Model, background: Background) -> None:
        self.model, self.background = model, background
        tones = model.tones
        self.grid_m, self.basis = tones.filters(background.decay_m, background.onset_m)
        self.rx = PortBasis(model.rx, background.rx_correlation)
        self.tx = PortBasis(model.tx, background.tx_correlation)
        dense = np.float32(background.dense_power) * tones.eigenvalues(background.decay_m)
        spatial = np.outer(self.rx.values, self.tx.values).astype(np.float32)
        self.weights = 1 / (dense[:, None, None] * spatial + np.float32(background.noise_power))
        self.branches = self._decompose(model.settings.fisher_error)
        self.branch_pairs = self.branches.over_pairs()
        self.is_white = spatial.size == 1
        shape = self.weights.shape if self.is_white else (tones.count, *model.shape[:2])
        self.flat_weights = np.broadcast_to(self.weights, shape).reshape(tones.count, -1).copy()

    def turn_data(self, response: ComplexArray) -> ComplexArray:
        """(F, R, T) into the basis."""
        turned = self.model.tones.turned(self.basis, self.background.onset_m, response)
        return self.rx.turn_columns(self.tx.turn(turned))

    def factors(self, geometry: FloatArray) -> Factors:
        """The model's factors in the basis."""
        length_m = geometry[:, LENGTH] - self.background.onset_m
        tones = self.model.tones.turned_steering(self.basis, length_m)
        rx, tx, _, deafness = self.model.factors(geometry, tones)
        return Factors(self.rx.turn(rx), self.tx.turn(tx), tones, deafness)

    def _decompose(self, error: float) -> Branches:
        rx_ports, tx_ports, _ = self.model.shape
        if self.weights.shape[1:] == (1, 1):
            rx, tx = (np.ones((1, ports), self.weights.dtype) for ports in (rx_ports, tx_ports))
            return Branches(self.weights[None, :, 0, 0], rx, tx, np.zeros(1, np.int64))
        # Paths lie where the weights are smallest, and a Frobenius error would neglect just those.
        # So each mode's own trend is divided out first.
        logs = np.log(self.weights)
        tones, rx, tx = (np.exp(logs.mean(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1)))
        level = np.exp(logs.mean())
        rx, tx = rx / level, tx / level
        flat = self.weights / (tones[:, None, None] * np.outer(rx, tx))
        tree = susvd(flat, error)
        while error > 1e-5 and tree.full().min() <= 0:  # or the Fisher matrix could be indefinite
            error /= 2
            tree = susvd(flat, error)
        used = [index for index, branch in enumerate(tree.branches) if branch.rank]
        branches = [tree.branches[index] for index in used]
        rx = rx * np.vstack([branch.vectors for branch in branches])
        tx = tx * np.vstack([leaf.vectors for branch in branches for leaf in branch.branches])
        return Branches(
            tree.vectors[used] * tones,
            np.broadcast_to(rx, (len(rx), rx_ports)).copy(),
            np.broadcast_to(tx, (len(tx), tx_ports)).copy(),
            np.repeat(np.arange(len(used)), [branch.rank for branch in branches]),
        )
