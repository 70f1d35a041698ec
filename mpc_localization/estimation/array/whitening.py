"""The inverse of the background's covariance, without ever forming it.

In the eigenvectors of its three Kronecker factors, ``R_rx (x) R_tx (x) R_f + noise I`` is
diagonal. Data and steering vectors are turned into that basis, where R^-1 is a tensor of weights.
"""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.model import End, Factors, Model
from mpc_localization.estimation.array.susvd import susvd
from mpc_localization.radio import Background


class Branch(NamedTuple):
    """Part of the weights: ``tones (F,) o sum over k of rx[k] (R,) o tx[k] (T,)``."""

    tones: FloatArray
    rx: FloatArray
    tx: FloatArray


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
        weights: (R or 1, T or 1, F), exact.
        branches: the same as a PARATREE, to the set error, for the Fisher matrix.
        grid_m: (N,) the lengths that are searched; ``basis.matched`` holds their filters.
    """

    def __init__(self, model: Model, background: Background) -> None:
        self.model, self.background = model, background
        tones = model.tones
        self.grid_m, self.basis = tones.filters(background.decay_m, background.onset_m)
        delay = tones.steering(np.array([background.onset_m]))
        self._conjugate = (self.basis.vectors * delay.T).conj()
        self.rx = PortBasis(model.rx, background.rx_correlation)
        self.tx = PortBasis(model.tx, background.tx_correlation)
        dense = np.float32(background.dense_power) * tones.eigenvalues(background.decay_m)
        spatial = np.outer(self.rx.values, self.tx.values).astype(np.float32)
        self.weights = 1 / (spatial[:, :, None] * dense + np.float32(background.noise_power))
        self.branches = self._decompose(model.settings.fisher_error)

    def turn_data(self, response: ComplexArray) -> ComplexArray:
        """(R, T, F) into the basis."""
        shape = response.shape
        turned = self.tx.turn_columns(
            (response.reshape(-1, shape[2]) @ self._conjugate).reshape(shape)
        )
        return self.rx.turn_columns(turned.reshape(shape[0], -1)).reshape(shape)

    def factors(self, geometry: FloatArray) -> Factors:
        """The model's factors in the basis."""
        rx, tx, tones, deafness = self.model.factors(geometry)
        turned = (tones.reshape(-1, tones.shape[2]) @ self._conjugate).reshape(tones.shape)
        return Factors(self.rx.turn(rx), self.tx.turn(tx), turned, deafness)

    def _decompose(self, error: float) -> list[Branch]:
        rx_ports, tx_ports, _ = self.model.shape
        if self.weights.shape[:2] == (1, 1):
            ones = (np.ones((1, ports), self.weights.dtype) for ports in (rx_ports, tx_ports))
            return [Branch(self.weights[0, 0], *ones)]
        # Paths lie where the weights are smallest, and a Frobenius error would neglect just those.
        # So each mode's own trend is divided out first.
        logs = np.log(self.weights)
        rx, tx, tones = (np.exp(logs.mean(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1)))
        level = np.exp(logs.mean())
        rx, tx = rx / level, tx / level
        flat = (self.weights / (np.outer(rx, tx)[:, :, None] * tones)).transpose(2, 0, 1)
        tree = susvd(flat, error)
        while error > 1e-5 and tree.full().min() <= 0:  # or the Fisher matrix could be indefinite
            error /= 2
            tree = susvd(flat, error)
        return [
            Branch(
                vector * tones,
                np.broadcast_to(branch.vectors * rx, (branch.rank, rx_ports)),
                np.broadcast_to(
                    np.vstack([leaf.vectors for leaf in branch.branches]) * tx,
                    (branch.rank, tx_ports),
                ),
            )
            for vector, branch in zip(tree.vectors, tree.branches, strict=True)
            if branch.rank
        ]
