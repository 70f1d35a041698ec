"""Evenly spaced tones as delay bins, in which a path is a real pulse and noise stays white."""

import functools

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.delay import constants
from mpc_localization.kernels import fourier


class DelayBins:
    """The unitary transform of N tones, counted from the band's centre, to N bins of 1 / bandwidth.

    A path at delay t, in bins, becomes ``D(n - t) = sin(pi (n - t)) / (N sin(pi (n - t) / N))``,
    which has unit energy. As D is real, a port's real and imaginary parts are two columns of
    real data, and a fit costs a quarter of what it would on the tones.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        index = np.arange(count)
        self._centring = np.exp(-1j * np.pi * (count - 1) * index / count)[:, None]
        self._circle = np.array([np.sin(np.pi * index / count), np.cos(np.pi * index / count)])
        self._signs = (-1.0) ** index
        self._lags = 2j * np.pi * index / count
        self._lag_weights = 1 - index / count
        # For the compiled kernels.
        self.signed_circle = self._circle * self._signs
        self.matched_filters = self._matched_filters()
        self.transform = fourier.Transform.of(
            1, np.ones(count, complex), self._centring[:, 0] / count**0.5
        )

    def from_tones(self, tones: ComplexArray) -> FloatArray:
        """(N, ports) complex to (N, 2 ports) real."""
        bins = np.fft.ifft(tones, axis=0, norm="ortho") * self._centring
        return np.ascontiguousarray(bins).view(float)

    def wrap(self, delays: FloatArray) -> FloatArray:
        """Delays repeat every N bins. One just under zero is a short path, not the longest."""
        return (delays + 0.5) % self.count - 0.5

    def pulses(self, delays: FloatArray, scale: FloatArray) -> FloatArray:
        """(2K, N): the pulses, then their derivatives by delay, with each bin times ``scale``."""
        count = len(delays)
        turns = np.pi * np.where(
            np.abs(delays - np.rint(delays)) < constants.OFF_BIN,
            delays + 2 * constants.OFF_BIN,
            delays,
        )
        # Sines and cosines of pi (n - t) / N by angle addition: no N x K trigonometry.
        sin, cos = np.sin(turns / self.count), np.cos(turns / self.count)
        rotation = np.empty((2 * count, 2))
        rotation[:count, 0], rotation[:count, 1] = cos, -sin
        rotation[count:, 0], rotation[count:, 1] = sin, cos
        rows = rotation @ self._circle
        pulse, slope = rows[:count], rows[count:]
        height = np.sin(turns)[:, None] / -self.count
        np.reciprocal(pulse, out=pulse)
        slope *= pulse
        slope *= height * (np.pi / self.count)
        slope -= np.cos(turns)[:, None] * (np.pi / self.count)
        pulse *= self._signs * scale
        slope *= pulse
        pulse *= height
        return rows

    def matched_power(self, data: FloatArray) -> FloatArray:
        """``|D(t) . data|^2``, summed over the columns, at ``OVERSAMPLING`` delays a bin."""
        taps = np.ascontiguousarray(data).view(complex)
        tones = np.fft.fft(taps * self._centring.conj(), axis=0)
        fine = np.fft.ifft(tones, constants.OVERSAMPLING * self.count, axis=0)
        parts = np.ascontiguousarray(fine).view(float)
        return constants.OVERSAMPLING**2 * np.einsum("nc,nc->n", parts, parts)

    def matched_energy(self, weights: FloatArray) -> FloatArray:
        """``sum(weights D(n - t)^2)`` on the grid of :meth:`matched_power`."""
        lags = np.fft.fft(weights) * self._lag_weights
        return constants.OVERSAMPLING * np.fft.irfft(lags, constants.OVERSAMPLING * self.count)

    def decay_correlations(self, onset: float, decay_bins: FloatArray) -> ComplexArray:
        """(J, N) correlation between tones, by lag, for ``exp(-(t - onset) / constant)``."""
        spread = 1 / decay_bins[:, None] + self._lags
        return np.asarray(np.exp(-onset * self._lags) / spread, complex)

    def variances(self, correlations: ComplexArray) -> FloatArray:
        """(..., N) power in each bin, sidelobes included, from correlations between tones."""
        tapered = np.fft.ifft(correlations * self._lag_weights).real
        return 2 * tapered - correlations[..., :1].real / self.count

    def covariances(self, sums: FloatArray) -> FloatArray:
        """Covariances among neighbouring bins, with zeros on the diagonal.

        The tones' Toeplitz matrix becomes ``(-1)^(n - m) (s_m - s_n) / (N sin(pi (n - m) / N))``,
        where the ``sums`` s are the imaginary part of the correlation's inverse transform.
        """
        return (sums - sums[:, None]) * _cauchy_kernel(self.count, len(sums))

    def _matched_filters(self) -> FloatArray:
        """Between the bins, the matched power and the matched energy are each a convolution."""
        shifts = np.arange(1, constants.OVERSAMPLING) / constants.OVERSAMPLING
        lags = np.arange(1 - self.count, self.count)
        pulses = np.fft.ifft(np.exp(np.outer(shifts, self._lags)))[:, lags]
        return fourier.filters(np.array([pulses, np.abs(pulses) ** 2]))


@functools.lru_cache(maxsize=8)
def _cauchy_kernel(count: int, size: int) -> FloatArray:
    apart = np.subtract.outer(np.arange(size), np.arange(size))
    return (-1.0) ** apart / np.where(apart, count * np.sin(np.pi * apart / count), np.inf)


@functools.lru_cache(maxsize=8)
def delay_bins(count: int) -> DelayBins:
    """The tables for ``count`` tones, made once."""
    return DelayBins(count)
