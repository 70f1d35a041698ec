"""The score and the Fisher matrix from Kronecker factors: (3.30) and (3.31) of Salmi (2009).

Each column of the Jacobian is a sum of a few *terms* ``rx (x) tx (x) tones``. The inner product
of two terms is the product of three short ones, so no column is ever formed.
"""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.model import (
    AOA_AZ,
    AOA_EL,
    AOD_AZ,
    AOD_EL,
    DOPPLER,
    LENGTH,
    Factors,
)
from mpc_localization.estimation.array.whitening import Whitener

_STRIP_TERMS = 96  # rows of the Gram matrix that are made at once, so that they stay in cache
# For each column of the geometry, which entry of Factors.rx and Factors.tx its terms take.
_SLOPES = {
    LENGTH: [(0, 0)],
    AOA_AZ: [(1, 0)],
    AOA_EL: [(2, 0)],
    AOD_AZ: [(0, 1)],
    AOD_EL: [(0, 2)],
    DOPPLER: [(3, 0), (0, 3)],
}


class Jacobian:
    """The model's slopes in each path's parameters; without ``weights``, in its weights alone."""

    def __init__(
        self, whitener: Whitener, factors: Factors, weights: ComplexArray | None = None
    ) -> None:
        self._branches = whitener.branches
        received, sent = whitener.model.polarisations
        free = [] if weights is None else whitener.model.free.tolist()
        rx, tx, columns = [], [], []
        if weights is not None:
            weighted = weigh(factors.rx, weights[:, None])
            for column, quantity in enumerate(free):
                for rx_entry, tx_entry in _SLOPES[quantity]:
                    rx.append(weighted[:, rx_entry])
                    tx.append(factors.tx[:, tx_entry])
                    columns += [column] * sent
        rx.append(np.repeat(factors.rx[:, 0], sent, axis=1))
        tx.append(np.tile(factors.tx[:, 0], (1, received, 1)))
        self._rx, self._tx = np.concatenate(rx, axis=1), np.concatenate(tx, axis=1)
        self._tones = factors.tones[:, : 2 if free else 1]
        self._length_terms = sent if free else 0
        # (terms, parameters): how the terms add up to the Jacobian's columns.
        count = received * sent
        self._sums = np.zeros((len(columns) + count, len(free) + 2 * count), np.complex64)
        self._sums[np.arange(len(columns)), columns] = 1
        self._sums[len(columns) :, len(free) :] = np.hstack([np.eye(count), 1j * np.eye(count)])

    def score(self, weighted_residual: ComplexArray) -> FloatArray:
        """``2 Re(D^H R^-1 residual)`` as (P, parameters), given ``R^-1 residual`` (R, T, F)."""
        paths, kinds, tones = self._tones.shape
        pairs = self._tones.reshape(-1, tones).conj() @ weighted_residual.reshape(-1, tones).T
        pairs = pairs.reshape(paths, kinds, *weighted_residual.shape[:2])
        rx, split = self._rx.conj(), self._length_terms
        beams = np.concatenate([rx[:, :split] @ pairs[:, -1], rx[:, split:] @ pairs[:, 0]], axis=1)
        terms = (beams * self._tx.conj()).sum(axis=2)
        return 2 * (terms @ self._sums.conj()).real.astype(float)

    def fisher(self) -> FloatArray:
        """``2 Re(D^H R^-1 D)`` as (P, parameters, P, parameters)."""
        paths, terms, _ = self._rx.shape
        size = self._sums.shape[1]
        fisher = np.empty((paths, size, paths, size))
        height = max(_STRIP_TERMS // terms, 1)
        for start in range(0, paths, height):
            strip = self._strip(start, min(height, paths - start))
            fisher[start:, :, start : start + height] = strip.transpose(2, 3, 0, 1)
            fisher[start : start + height, :, start:] = strip
        return fisher

    def _strip(self, start: int, height: int) -> FloatArray:
        """The rows of ``height`` paths, from the diagonal on; symmetry gives the rest."""
        rx, tx, tones = (
            f[start:].reshape(-1, f.shape[2]) for f in (self._rx, self._tx, self._tones)
        )
        terms, kinds = self._rx.shape[1], self._tones.shape[1]
        width, rows = len(rx) // terms, height * terms
        tone_of = (
            kinds * np.arange(width)[:, None] + (np.arange(terms) < self._length_terms)
        ).ravel()
        gram = np.zeros((rows, len(rx)), np.complex64)
        for branch in self._branches:
            spatial = _gram(rx, rows, branch.rx[0]) * _gram(tx, rows, branch.tx[0])
            for rx_weights, tx_weights in zip(branch.rx[1:], branch.tx[1:], strict=True):
                spatial += _gram(rx, rows, rx_weights) * _gram(tx, rows, tx_weights)
            spatial *= _gram(tones, height * kinds, branch.tones).take(tone_of, axis=1)[
                tone_of[:rows]
            ]
            gram += spatial
        half = (gram.reshape(-1, terms) @ self._sums).reshape(height, terms, -1)
        size = self._sums.shape[1]
        return 2 * (self._sums.conj().T @ half).real.reshape(height, size, width, size)


def weigh(rx: ComplexArray, weights: ComplexArray) -> ComplexArray:
    """(..., sent, R): what the ports receive of each transmitted polarisation."""
    return weights.swapaxes(-1, -2).astype(np.complex64) @ rx


def _gram(vectors: ComplexArray, rows: int, weights: FloatArray) -> ComplexArray:
    return (vectors[:rows].conj() * weights) @ vectors.T
