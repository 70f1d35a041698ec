"""The frequency axis: steering in delay, and the eigenvectors of dense multipath.

On exactly even tones, a steering vector reversed is its own conjugate. The eigenvectors can then
be chosen so that steering vectors are real in their basis, which halves the work of each product.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.array.steering import interpolate
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.radio.background import tone_correlation
from mpc_localization.radio.signal_model import phasors

MIN_TONES, MAX_TONES = 8, 2048
OVERSAMPLING = 2
_UNEVEN_STEPS = 4  # bases for each octave of decay; even tones need one
_LAG_CLASSES = 8  # for each tone spacing, where tones are uneven
_EVEN, _EXACTLY_EVEN = 5e-3, 1e-7  # how far a tone may be off an even grid, in spacings


class ToneBasis(NamedTuple):
    """For dense multipath that starts at zero length.

    Attributes:
        turn: (F, F) into the eigenvectors. Where it is real, it takes folded tones.
        matched: (grid, F) filters for each length of the search grid, in that basis.
        gains: (F, grid) their squared modulus.
    """

    turn: np.ndarray
    matched: np.ndarray
    gains: FloatArray


def along_tones(matrix: np.ndarray, values: ComplexArray) -> ComplexArray:
    """A real or complex (N, M) matrix times (M, R, T) values."""
    flat = values.reshape(len(values), math.prod(values.shape[1:]))
    product = (matrix @ flat.view(matrix.dtype)).view(np.complex64)
    return product.reshape(len(matrix), *values.shape[1:])


class Tones:
    """Any set of tones, evenly spaced or not.

    Attributes:
        cell_m: the resolution in length.
        window_m: beyond this, lengths blur; or it ``repeats``, on an even grid that may have gaps.
        cells: how many cells the window holds.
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
        off_grid = float(np.abs(frequency_hz - line_hz).max()) / spacing_hz
        self.even, self._is_exact = off_grid < _EVEN, off_grid < _EXACTLY_EVEN
        if self.even:
            spacing_hz = float(gaps_hz.mean())
        steps = (frequency_hz - frequency_hz[0]) / spacing_hz
        self.repeats = self.even or bool(np.abs(steps - np.rint(steps)).max() < _EVEN)
        self.cells = round(float(gaps_hz.sum()) / spacing_hz) + 1
        if self.cells > min(MAX_TONES, 8 * self.count):
            raise InputError(
                f"the tones are too uneven: {self.count} of them span {self.cells} typical spacings"
            )
        self.window_m = SPEED_OF_LIGHT / spacing_hz
        self.cell_m = self.window_m / self.cells
        self.slope = (-2j * np.pi / SPEED_OF_LIGHT * self._offsets_hz).astype(np.complex64)
        self.grid_m = np.arange(OVERSAMPLING * self.cells) * self.cell_m / OVERSAMPLING
        self._lags_hz, self._lag_weights = self._lag_classes(spacing_hz)
        self._envelope = self._side_lobe_envelope()
        self._basis = functools.lru_cache(8 if self.count <= 512 else 2)(self._diagonalise)

    def steering(self, length_m: FloatArray) -> ComplexArray:
        """(N, F), with the carrier's phase left out."""
        return phasors(np.outer(length_m, -self._offsets_hz / SPEED_OF_LIGHT))

    def turned_steering(self, basis: ToneBasis, length_m: FloatArray) -> np.ndarray:
        """(N, 2, F) in the basis, each with its slope, for lengths from the basis's onset."""
        if self._is_exact:
            lap_sign = (-1.0) ** (self.count - 1)
            return interpolate(basis.matched, self.cell_m / OVERSAMPLING, lap_sign, length_m)
        steering = self.steering(length_m)
        both = np.stack([steering, steering * self.slope], axis=1)
        return (both.reshape(-1, self.count) @ basis.turn.T).reshape(both.shape)

    def turned(self, basis: ToneBasis, onset_m: float, response: ComplexArray) -> ComplexArray:
        """(F, R, T) into the basis."""
        advance = self.steering(np.array([-onset_m]))[0, :, None, None]
        if not self._is_exact:
            return along_tones(basis.turn, response * advance)
        # Adding each tone to its mirror image in this way is unitary, and makes steering real.
        folded = response * (advance * (0.5 + 0.5j))
        folded += response[::-1] * (advance[::-1] * (0.5 - 0.5j))
        return along_tones(basis.turn, folded)

    def in_cells(self, response: ComplexArray) -> ComplexArray:
        """(F, R, T) as (cells, R, T), but for a phase in each cell; noise keeps its power."""
        if not self._is_exact:
            return along_tones(self._to_cells, response)
        transform = np.fft.ifft if self._offsets_hz[0] < 0 else np.fft.fft
        return np.ascontiguousarray(transform(response, axis=0, norm="ortho"), np.complex64)

    @functools.cached_property
    def _to_cells(self) -> ComplexArray:
        return self.steering(self.grid_m[::OVERSAMPLING]).conj() / math.sqrt(self.count)

    def separation(self, length_m: FloatArray, others_m: FloatArray) -> FloatArray:
        """(N, M) distances in cells, the short way round the window."""
        laps = np.subtract.outer(length_m, others_m) / self.window_m
        return np.abs(laps - np.rint(laps)) * self.cells

    def leakage(self, length_m: FloatArray, others_m: FloatArray) -> FloatArray:
        """(N, M) the most of its power that a path can show at another length."""
        return self._envelope[(self.separation(length_m, others_m) * OVERSAMPLING).astype(int)]

    def profile(self, onset_m: FloatArray, decay_m: FloatArray) -> FloatArray:
        """(N, cells) the mean power in each cell under dense multipath of unit power a tone."""
        if not self.even:
            correlation = tone_correlation(self._lags_hz, onset_m[:, None], decay_m[:, None])  # type: ignore[arg-type]
            return (correlation @ self._lag_weights).real
        # The same for even lags, whose phases are powers of the first and whose sum is a DFT.
        turn = 2j * np.pi / self.window_m
        terms = np.exp(-turn * onset_m)[:, None].repeat(self.count, axis=1)
        terms[:, 0] = 1
        terms = terms.cumprod(axis=1) * self._lag_weights
        terms /= 1 + (turn * decay_m)[:, None] * np.arange(self.count)
        return np.fft.ifft(terms, norm="forward").real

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
        turned = basis.turn @ self._covariance(decay_m).astype(np.complex64)
        return np.maximum((turned * basis.turn.conj()).real.sum(axis=1), 0)

    def filters(self, decay_m: float, onset_m: float) -> tuple[FloatArray, ToneBasis]:
        """The search grid's lengths, and the basis with its filters, for this onset."""
        length_m, basis = (self.grid_m + onset_m) % self.window_m, self.basis(decay_m)
        if self.even:  # lengths repeat, so the same filters serve for any onset
            return length_m, basis
        return length_m, _with_filters(basis.turn, self.steering(length_m - onset_m))

    def _covariance(self, decay_m: float) -> ComplexArray:
        return tone_correlation(np.subtract.outer(self._offsets_hz, self._offsets_hz), 0.0, decay_m)

    def _diagonalise(self, octave: float) -> ToneBasis:
        covariance = self._covariance(self.cell_m * 2.0**octave)
        steering = self.steering(self.grid_m)
        if self.even:
            # A decay far shorter than the window would leave most eigenvalues equal, and their
            # vectors spread over all delays; a faint slow tail keeps each near one delay.
            covariance += 1e-3 * self._covariance(self.window_m)
            # A Hermitian Toeplitz matrix is similar to a real one, which is three times quicker.
            real = np.linalg.eigh(covariance.real - covariance.imag[:, ::-1])[1]
            if self._is_exact:
                return _with_filters(real.T.astype(np.float32), steering.real - steering.imag)
            vectors = (real + 1j * real[::-1]) / math.sqrt(2)
        else:
            vectors = np.linalg.eigh(covariance)[1]
        return _with_filters(vectors.conj().T.astype(np.complex64), steering)

    def _lag_classes(self, spacing_hz: float) -> tuple[FloatArray, np.ndarray]:
        """The distinct lags between tones, and their weights: for uneven tones, in each cell."""
        if self.even:
            lags = np.arange(self.count, dtype=np.float64)
            return spacing_hz * lags, np.append(1.0, 2 - 2 * lags[1:] / self.count)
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


def _with_filters(turn: np.ndarray, steering: np.ndarray) -> ToneBasis:
    matched = (steering @ turn.T).conj()
    return ToneBasis(np.ascontiguousarray(turn), matched, np.abs(matched.T) ** 2)
