"""The inverse of the background's covariance, without ever forming it.

In the eigenvectors of its three Kronecker factors, ``R_rx (x) R_tx (x) R_f + noise I`` is
diagonal. Data and steering vectors are turned into that basis, where R^-1 is a tensor of weights.
"""

import copy
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.model import LENGTH, End, Factors, Model
from mpc_localization.estimation.array.susvd import susvd
from mpc_localization.radio import Background


class Branches(NamedTuple):
    """Weights as the sum of ``tones[branch] (F,) o rx (R,) o tx (T,)`` over the leaves."""

    tones: FloatArray
    leaves: list[tuple[FloatArray, FloatArray, int]]

    def over_pairs(self) -> FloatArray:
        """(branches, R T): what goes with each row of ``tones``."""
        rx, tx, branch = map(np.array, zip(*self.leaves, strict=True))
        is_leaf = branch == np.arange(len(self.tones))[:, None]
        return ((rx.T * is_leaf[:, None]) @ tx).reshape(len(self.tones), -1)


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
        flat_weights: for each real and imaginary part, (F, 2 R T); or (F, 1) if it ``is_white``.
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
        self.flat_weights = self.weights[:, 0]
        if not self.is_white:
            full = np.broadcast_to(self.weights, (tones.count, *model.shape[:2]))
            self.flat_weights = (full * np.complex64(1 + 1j)).reshape(tones.count, -1).view("f4")

    def turn_data(self, response: ComplexArray) -> ComplexArray:
        """(F, R, T) into the basis."""
        turned = self.model.tones.turned(self.basis, self.background.onset_m, response)
        return self.rx.turn_columns(self.tx.turn(turned))

    def factors(self, geometry: FloatArray) -> Factors:
        """The model's factors in the basis."""
        model, onset_m = self.model, self.background.onset_m
        if model.is_plain:
            tones = model.tones.turned_steering(self.basis, geometry[:, LENGTH] - onset_m)
        else:
            rows = np.ascontiguousarray(model.over_tones(geometry).transpose(2, 0, 1))
            tones = np.ascontiguousarray(
                model.tones.turned(self.basis, onset_m, rows).transpose(1, 2, 0)
            )
        rx, tx, _, gain_deficit, nodes = model.factors(geometry, tones)
        return Factors(self.rx.turn(rx), self.tx.turn(tx), tones, gain_deficit, nodes)

    def for_model(self, model: Model) -> "Whitener":
        """The same for another model of this sounder."""
        whitener = copy.copy(self)
        whitener.model = model
        return whitener

    def _decompose(self, error: float) -> Branches:
        rx_ports, tx_ports, _ = self.model.shape
        if self.weights.shape[1:] == (1, 1):
            rx, tx = (np.ones(ports, self.weights.dtype) for ports in (rx_ports, tx_ports))
            return Branches(self.weights[None, :, 0, 0], [(rx, tx, 0)])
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
        rx, tx = np.broadcast_to(rx, rx_ports), np.broadcast_to(tx, tx_ports)
        leaves = [
            (rx * vector, tx * leaf.vectors[0], row)
            for row, branch in enumerate(tree.branches[index] for index in used)
            for vector, leaf in zip(branch.vectors, branch.branches, strict=True)
        ]
        return Branches(tree.vectors[used] * tones, leaves)
