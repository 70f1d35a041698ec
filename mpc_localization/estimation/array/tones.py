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
_UNEVEN_STEPS = 4  # bases for each octave of decay; even tones need one
_LAG_CLASSES = 8  # for each tone spacing, where tones are uneven


class ToneBasis(NamedTuple):
    """Eigenvectors (F, F), as columns, for dense multipath that starts at zero length.

    ``matched`` (grid, F) filters for each length of the search grid in that basis, and ``gains``
    (F, grid) is its squared modulus.
    """

    vectors: ComplexArray
    matched: ComplexArray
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
        line_hz = np.linspace(frequency_hz[0], frequency_hz[-1], self.count)
        self.even = bool(np.abs(frequency_hz - line_hz).max() < 0.005 * spacing_hz)
        if self.even:
            spacing_hz = float(gaps_hz.mean())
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
        self._basis = functools.lru_cache(8 if self.count <= 512 else 2)(self._diagonalise)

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
        """Eigenvectors change little with the decay, so a range of decays shares one set."""
        steps = 1 if self.even else _UNEVEN_STEPS
        return self._basis(round(steps * math.log2(decay_m / self.cell_m)) / steps)

    def eigenvalues(self, decay_m: float) -> FloatArray:
        """(F,) the power along each vector of :meth:`basis`, for unit power a tone."""
        basis = self.basis(decay_m)
        if self.even:
            profile = np.fft.irfft(tone_correlation(self._lags_hz, 0.0, decay_m), len(self.grid_m))
            return np.maximum(basis.gains @ profile.astype(np.float32), 0)
        turned = self._covariance(decay_m).astype(np.complex64) @ basis.vectors
        return np.maximum((basis.vectors.conj() * turned).real.sum(axis=0), 0)

    def filters(self, decay_m: float, onset_m: float) -> tuple[FloatArray, ToneBasis]:
        """The search grid's lengths, and the basis with its filters, for this onset."""
        length_m, basis = (self.grid_m + onset_m) % self.window_m, self.basis(decay_m)
        if self.even:  # lengths repeat, so the same filters serve for any onset
            return length_m, basis
        matched = self.steering(length_m - onset_m).conj() @ basis.vectors
        return length_m, ToneBasis(basis.vectors, matched, np.abs(matched.T) ** 2)

    def _covariance(self, decay_m: float) -> ComplexArray:
        return tone_correlation(np.subtract.outer(self._offsets_hz, self._offsets_hz), 0.0, decay_m)

    def _diagonalise(self, octave: float) -> ToneBasis:
        covariance = self._covariance(self.cell_m * 2.0**octave)
        if self.even:
            # A decay far shorter than the window would leave most eigenvalues equal, and their
            # vectors spread over all delays; a faint slow tail keeps each near one delay.
            covariance += 1e-3 * self._covariance(self.window_m)
            # A Hermitian Toeplitz matrix is similar to a real one, which is three times quicker.
            real = np.linalg.eigh(covariance.real - covariance.imag[:, ::-1])[1]
            vectors = ((real + 1j * real[::-1]) / math.sqrt(2)).astype(np.complex64)
        else:
            vectors = np.linalg.eigh(covariance)[1].astype(np.complex64)
        matched = self.steering(self.grid_m).conj() @ vectors
        return ToneBasis(np.asarray(vectors), matched, np.abs(matched.T) ** 2)

    def _lag_classes(self, spacing_hz: float) -> tuple[FloatArray, ComplexArray | None]:
        """The distinct lags between tones, and for uneven tones what each adds to each cell."""
        if self.even:
            return spacing_hz * np.arange(self.count, dtype=np.float64), None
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
