"""The frequency axis: steering in delay, and the eigenvectors of dense multipath."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.radio.background import tone_correlation
from mpc_localization.radio.signal_model import phasors

MIN_TONES, MAX_TONES = 8, 2048
OVERSAMPLING = 2
_MAX_EXACT_TONES = 512  # beyond this, the DFT diagonalises a Toeplitz matrix well enough
_LAG_CLASSES = 8  # for each tone spacing, where tones are uneven


class ToneBasis(NamedTuple):
    """Eigenvectors (F, F), as columns, for dense multipath that starts at zero length.

    ``steering`` (F, grid) holds the search grid in that basis, and ``gains`` its squared modulus.
    """

    vectors: ComplexArray
    steering: ComplexArray
    gains: FloatArray


class Tones:
    """Any set of tones, evenly spaced or not.

    Attributes:
        cell_m: the resolution in length.
        window_m: lengths repeat, or for uneven tones blur, beyond this.
        cells: how many cells the window holds.
        to_cells: (F, cells) turns a response into delay cells and keeps the noise's power.
    """

    def __init__(self, frequency_hz: FloatArray, carrier_hz: float) -> None:
        self.count = len(frequency_hz)
        if not MIN_TONES <= self.count <= MAX_TONES:
            raise InputError(
                f"the array estimators take {MIN_TONES} to {MAX_TONES} tones, not {self.count}"
            )
        self._offsets_hz = frequency_hz - carrier_hz
        gaps_hz = np.diff(np.sort(frequency_hz))
        spacing_hz = float(np.median(gaps_hz))
        self.even = bool(np.ptp(gaps_hz) < 0.01 * spacing_hz)
        self.cells = round(float(gaps_hz.sum()) / spacing_hz) + 1
        if self.cells > min(MAX_TONES, 8 * self.count):
            raise InputError(
                f"the tones are too uneven: {self.count} of them span {self.cells} typical spacings"
            )
        self.window_m = SPEED_OF_LIGHT / spacing_hz
        self.cell_m = self.window_m / self.cells
        self.slope = (-2j * np.pi / SPEED_OF_LIGHT * self._offsets_hz).astype(np.complex64)
        self.grid_m = np.arange(OVERSAMPLING * self.cells) * self.cell_m / OVERSAMPLING
        self.to_cells = self.steering(self.grid_m[::OVERSAMPLING]).conj().T / math.sqrt(self.count)
        self._lags_hz, self._lags_to_cells = self._lag_classes(spacing_hz)
        self._envelope = self._side_lobe_envelope()
        self._basis = functools.lru_cache(8 if self.count <= _MAX_EXACT_TONES else 1)(
            self._diagonalise
        )

    def steering(self, length_m: FloatArray) -> ComplexArray:
        """(N, F), with the carrier's phase left out."""
        return phasors(np.outer(length_m, -self._offsets_hz / SPEED_OF_LIGHT))

    def separation(self, length_m: FloatArray, others_m: FloatArray) -> FloatArray:
        """(N, M) distances in cells, the short way round the window."""
        apart = np.abs(np.subtract.outer(length_m, others_m)) % self.window_m
        return np.minimum(apart, self.window_m - apart) / self.cell_m

    def leakage(self, length_m: FloatArray, others_m: FloatArray) -> FloatArray:
        """(N, M) the most of its power that a path can show at another length."""
        return self._envelope[(self.separation(length_m, others_m) * OVERSAMPLING).astype(int)]

    def profile(self, onset_m: FloatArray, decay_m: FloatArray) -> FloatArray:
        """(N, cells) the mean power in each cell under dense multipath of unit power a tone."""
        correlation = tone_correlation(self._lags_hz, onset_m[:, None], decay_m[:, None])  # type: ignore[arg-type]
        if self._lags_to_cells is None:
            shares = 2 - 2 * np.arange(self.count) / self.count
            return np.fft.ifft(correlation * shares, norm="forward").real - 1
        return (correlation @ self._lags_to_cells).real

    def basis(self, decay_m: float) -> ToneBasis:
        """Eigenvectors change little with the decay, so each octave of it shares one set."""
        exact = self.count <= _MAX_EXACT_TONES or not self.even
        octave = round(math.log2(decay_m / self.cell_m)) if self.count <= _MAX_EXACT_TONES else 5
        return self._basis(octave if exact else None)

    def _diagonalise(self, octave: int | None) -> ToneBasis:
        if octave is None:
            vectors = self.to_cells.conj()
        else:
            lags_hz = np.subtract.outer(self._offsets_hz, self._offsets_hz)
            # A decay far shorter than the window would leave most eigenvalues equal, and their
            # vectors spread over all delays; a faint slow tail keeps each near one delay.
            covariance = tone_correlation(lags_hz, 0.0, self.cell_m * 2.0**octave)
            covariance += 1e-3 * tone_correlation(lags_hz, 0.0, self.window_m)
            vectors = np.linalg.eigh(covariance)[1].astype(np.complex64)
        steering = vectors.conj().T @ self.steering(self.grid_m).T
        return ToneBasis(vectors, steering, np.abs(steering) ** 2)

    def _lag_classes(self, spacing_hz: float) -> tuple[FloatArray, ComplexArray | None]:
        """The distinct lags between tones, and for uneven tones what each adds to each cell."""
        if self.even:
            return spacing_hz * np.arange(self.count), None
        lags_hz = np.subtract.outer(self._offsets_hz, self._offsets_hz)
        lags_hz = lags_hz[lags_hz > 0]
        classes = np.rint(lags_hz / spacing_hz * _LAG_CLASSES).astype(int)
        counts = np.bincount(classes)
        lags_hz = np.append(0.0, np.bincount(classes, lags_hz)[counts > 0] / counts[counts > 0])
        shares = np.append(1.0, 2 * counts[counts > 0] / self.count)
        turns = np.outer(lags_hz, self.grid_m[::OVERSAMPLING] / SPEED_OF_LIGHT)
        return lags_hz, shares[:, None] * phasors(turns)

    def _side_lobe_envelope(self) -> FloatArray:
        lobes = np.abs(self.steering(self.grid_m[: self.cells + 2]).mean(axis=1)) ** 2
        return np.maximum.accumulate(lobes[::-1])[::-1].astype(float)
