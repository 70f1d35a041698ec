"""The score and the Fisher matrix from Kronecker factors: (3.30) and (3.31) of Salmi (2009).

Each column of the Jacobian is a sum of a few *terms* ``rx (x) tx (x) tones``. The inner product
of two terms is the product of three short ones, so no column is ever formed.
"""

import functools
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.model import (
    AOA_AZ,
    AOA_EL,
    AOD_AZ,
    AOD_EL,
    DOPPLER,
    LENGTH,
    Factors,
)
from mpc_localization.estimation.array.tones import along_tones
from mpc_localization.estimation.array.whitening import Branches, Whitener
from mpc_localization.kernels import compiled

_STRIP_TERMS = 96  # rows of the Gram matrix that NumPy makes at once, so that they stay in cache
# For each column of the geometry, which entry of Factors.rx, .tx and .tones its terms take.
_SLOPES = {
    LENGTH: [(0, 0, 1)],
    AOA_AZ: [(1, 0, 0)],
    AOA_EL: [(2, 0, 0)],
    AOD_AZ: [(0, 1, 0)],
    AOD_EL: [(0, 2, 0)],
    DOPPLER: [(3, 0, 0), (0, 3, 0)],
}


class _Terms(NamedTuple):
    """How a path's terms are made, and add up to the columns for its geometry and its weights.

    Attributes:
        table: (terms, 4) each one's row among the rx, the tx and the tone vectors, and its column.
        geometric: how many columns belong to the geometry.
        linear: how many belong to weights. Each of these serves a real and an imaginary part.
        sums: (terms, parameters) the same as a matrix.
    """

    table: IntArray
    geometric: int
    linear: int
    sums: np.ndarray


@functools.cache
def _terms(free: tuple[int, ...], received: int, sent: int) -> _Terms:
    table = [
        (received + rx * sent + wave, tx * sent + wave, tones, column)
        for column, quantity in enumerate(free)
        for rx, tx, tones in _SLOPES[quantity]
        for wave in range(sent)
    ]
    table += [(rx, tx, 0, len(free) + rx * sent + tx) for rx, tx in np.ndindex(received, sent)]
    sums = np.eye(len(free) + received * sent, dtype=np.complex64)[[row[3] for row in table]]
    sums = np.hstack([sums, 1j * sums[:, len(free) :]])
    return _Terms(np.array(table), len(free), received * sent, sums)


class Jacobian:
    """The model's slopes in each path's parameters; without ``weights``, in its weights alone."""

    def __init__(
        self, whitener: Whitener, factors: Factors, weights: ComplexArray | None = None
    ) -> None:
        self._branches = whitener.branches
        free = () if weights is None else tuple(whitener.model.free.tolist())
        self._terms = _terms(free, *whitener.model.polarisations)
        if weights is None:
            self._rx, self._tx = factors.rx[:, 0], factors.tx[:, 0]
            self._tones = factors.tones[:, :1]
        else:
            entries = 4 if DOPPLER in free else 3
            self._rx, self._tones = _weighted_rows(factors.rx, weights, entries), factors.tones
            self._tx = factors.tx[:, :entries].reshape(len(weights), -1, factors.tx.shape[3])

    def score(self, weighted_residual: ComplexArray) -> FloatArray:
        """``2 Re(D^H R^-1 residual)`` as (P, parameters), given ``R^-1 residual`` (F, R, T)."""
        tones = self._tones.reshape(-1, len(weighted_residual))
        pairs = along_tones(tones.conj(), weighted_residual)
        pairs = pairs.reshape(*self._tones.shape[:2], *pairs.shape[1:])
        return _score(self._rx, self._tx, self._terms, pairs)

    def fisher(self) -> FloatArray:
        """``2 Re(D^H R^-1 D)`` as (P, parameters, P, parameters), in single precision."""
        tones = self._tones.reshape(-1, self._tones.shape[2])
        grams = (tones.conj() * self._branches.tones[:, None]) @ tones.T
        grams = grams.reshape(-1, *2 * self._tones.shape[:2])
        return _fisher(self._rx, self._tx, self._terms, grams, self._branches)


@compiled
def _weighted_rows(rx: ComplexArray, weights: ComplexArray, entries: int) -> ComplexArray:
    """(P, rows, R): the steering vectors, then what each entry gives of each wave that is sent."""
    weighted = weights.swapaxes(1, 2).astype(np.complex64)[:, None] @ rx[:, :entries]
    return np.concatenate([rx[:, 0], weighted.reshape(len(rx), -1, rx.shape[3])], axis=1)


@compiled
def _score(rx: ComplexArray, tx: ComplexArray, terms: _Terms, pairs: ComplexArray) -> FloatArray:
    """From the residual as each tone vector hears it, (P, tone vectors, R, T)."""
    rx_rows, tx_rows, tone_rows, _ = terms.table.T
    beams = (rx.conj().astype(complex)[:, None] @ pairs)[:, tone_rows, rx_rows]
    return 2 * ((beams * tx[:, tx_rows].conj()).sum(axis=2) @ terms.sums.conj()).real


@compiled
def _fisher(
    rx: ComplexArray, tx: ComplexArray, terms: _Terms, tone_grams: np.ndarray, branches: Branches
) -> FloatArray:
    """Strip by strip, from the diagonal on; ``tone_grams`` holds one for each of the branches."""
    paths, (count, size), kinds = len(rx), terms.sums.shape, tone_grams.shape[2]
    rx, tx = (
        end[:, terms.table[:, i]].reshape(paths * count, -1) for i, end in enumerate((rx, tx))
    )
    tone_grams = tone_grams.reshape(-1, paths * kinds, paths * kinds)
    tone_of = (kinds * np.arange(paths)[:, None] + terms.table[:, 2]).ravel()
    fisher, height = np.empty((paths, size, paths, size), np.float32), max(_STRIP_TERMS // count, 1)
    for start in range(0, paths, height):
        rows, columns = slice(start * count, (start + height) * count), slice(start * count, None)
        gram = np.zeros((len(rx[rows]), len(rx[columns])), np.complex64)
        for branch, tone_gram in enumerate(tone_grams):
            spatial = sum(
                ((rx[rows].conj() * branches.rx[leaf]) @ rx[columns].T)
                * ((tx[rows].conj() * branches.tx[leaf]) @ tx[columns].T)
                for leaf in np.flatnonzero(branches.branch_of == branch)
            )
            gram += spatial * tone_gram[tone_of[rows]].take(tone_of[columns], axis=1)
        half = (gram.reshape(-1, count) @ terms.sums).reshape(len(gram) // count, count, -1)
        strip = 2 * (terms.sums.conj().T @ half).real.reshape(len(half), size, -1, size)
        fisher[start:, :, start : start + height] = strip.transpose(2, 3, 0, 1)
        fisher[start : start + height, :, start:] = strip
    return fisher  # type: ignore[return-value]
