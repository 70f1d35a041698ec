"""Evenly spaced tones as delay bins, in which a path is a real pulse and noise stays white."""

from typing import Any

import cython
import numpy as np

from mpc_localization.compiled import (
    Complex,
    ComplexMatrix,
    ComplexStack,
    Flag,
    Index,
    Matrix,
    Real,
    Vector,
    Void,
    atan2,
    fabs,
    floor,
    isfinite,
    log10,
    pi,
    sqrt,
)
from mpc_localization.errors import InputError
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.matrices import argsort
from mpc_localization.estimation.delay.tones import ToneGrid
from mpc_localization.radio import Paths
from mpc_localization.radio.paths import replace_unchecked

_STEPS = cython.declare(cython.Py_ssize_t, constants.OVERSAMPLING)
_NO_PATHS = Paths(0.0, 0, np.zeros(0))


@cython.cfunc
def wrapped(delay: float, count: Index) -> Real:
    """Delays repeat every N bins. One just under zero is a short path, not the longest."""
    return delay - count * floor((delay + 0.5) / count)


@cython.cclass
class DelayBins:
    """The unitary transform of N tones, counted from the band's centre, to N bins of 1 / bandwidth.

    A path at delay t, in bins, becomes ``D(n - t) = sin(pi (n - t)) / (N sin(pi (n - t) / N))``,
    which has unit energy. As D is real, a port's real and imaginary parts are two rows of real
    data, and a fit costs a quarter of what it would on the tones.

    Attributes:
        data: (2 ports, N) the snapshot at hand, scaled to a peak near 1.
        statistic: the matched filter's output, on a circular grid of ``OVERSAMPLING`` delays a
            bin. Each port's noise has the mean 1 there.
        energy: of the whitened pulse at those delays; a path has the power ``statistic / energy``.
        threshold: what a peak must pass there. The caller sets it.
        peaks: rows of delay, power, and height over the threshold.
    """

    def __init__(self, grid: ToneGrid, ports: Index) -> None:
        count, index = len(grid.order), np.arange(len(grid.order))
        self.grid, self.tone_order, self.count, self.ports = grid, grid.order, count, ports
        self.data, self.peaks = np.zeros((2 * ports, count)), np.zeros((_STEPS * count // 2, 3))
        self.statistic, self.energy, self.threshold = np.ones((3, _STEPS * count))
        self.wrapped_delays, self.path_order = np.zeros(count), np.zeros(count, np.int64)
        self.centring = np.exp(-1j * pi * (count - 1) * index / count)
        shifts = np.exp(2j * pi * np.outer(np.arange(_STEPS) / _STEPS, index / count))
        self.shifts = shifts / sqrt(count)
        # Between the bins, the matched filter is a convolution with D, and its energy one with D^2.
        # FFTs are slow at a size with a large prime factor, so they are then padded.
        size: Index = count if _is_smooth(count) else 2 * count - 1
        while not _is_smooth(size):
            size += 1
        lags, kernels = np.arange(1 - count, count), np.zeros((2, _STEPS - 1, size), complex)
        pulses = np.fft.ifft(shifts[1:])[:, lags]
        kernels[..., lags] = pulses, np.abs(pulses) ** 2
        self.filters = np.ascontiguousarray(np.fft.fft(kernels, norm="forward"))
        self.shifted_array = np.zeros((ports, _STEPS, count), complex)
        self.signal_array = np.zeros((ports + 1, size), complex)
        self.product_array = np.zeros((ports + 1, _STEPS - 1, size), complex)
        self.shifted, self.signals = self.shifted_array, self.signal_array
        self.products = self.product_array

    def load(self, snapshot: Any) -> None:
        """Fill the ``data``, and the matched filter for a level of 1."""
        self.snapshot = snapshot
        count: Index = self.count
        tones: ComplexMatrix = snapshot.response.astype(complex, "C").reshape(self.ports, count)
        peak: float = 0.0
        for port in range(self.ports):
            for n in range(count):
                tone: Complex = tones[port, n]
                if not (isfinite(tone.real) and isfinite(tone.imag)):
                    raise InputError("response holds a value that is not finite")
                peak = max(peak, fabs(tone.real), fabs(tone.imag))
        self.scale = peak if peak else 1.0
        for port in range(self.ports):
            for n in range(count):
                tone = tones[port, self.tone_order[n]]
                tone = tone.real / self.scale + 1j * (tone.imag / self.scale)
                for step in range(_STEPS):
                    self.shifted[port, step, n] = tone * self.shifts[step, n]
        taps: ComplexStack = np.fft.ifft(self.shifted_array, norm="forward")
        for port in range(self.ports):
            for n in range(count):
                tap: Complex = taps[port, 0, n] * self.centring[n]
                self.data[2 * port, n], self.data[2 * port + 1, n] = tap.real, tap.imag
        self.statistic[:], self.energy[:] = 0, 1
        self.add_power(taps, 0)

    @cython.ccall
    def match(self, data: Matrix, level: Vector) -> Void:
        """Fill the matched filter, for (2 ports, N) data with this variance in each bin."""
        ports: Index = self.ports
        self.statistic[:] = 0
        for n in range(self.count):
            precision: float = 1 / level[n]
            self.signals[ports, n] = self.energy[_STEPS * n] = precision
            for port in range(ports):
                real: float = data[2 * port, n] * precision
                imag: float = data[2 * port + 1, n] * precision
                self.statistic[_STEPS * n] += real * real + imag * imag
                self.signals[port, n] = (real + 1j * imag) * self.centring[n].conjugate()
        spectra: ComplexMatrix = np.fft.fft(self.signal_array)
        products: ComplexStack = self.products
        filters: ComplexStack = self.filters
        for row in range(ports + 1):
            kind: Index = row == ports
            for step in range(_STEPS - 1):
                for n in range(spectra.shape[1]):
                    products[row, step, n] = spectra[row, n] * filters[kind, step, n]
        filtered: ComplexStack = np.fft.ifft(self.product_array, norm="forward")
        self.add_power(filtered, 1)
        for step in range(1, _STEPS):
            for n in range(self.count):
                self.energy[_STEPS * n + step] = filtered[ports, step - 1, n].real
        for i in range(self.energy.shape[0]):
            self.statistic[i] /= self.energy[i]

    @cython.cfunc
    def add_power(self, filtered: ComplexStack, first_step: Index) -> Void:
        """Of each port's outputs, which are for the steps from this one on after each bin."""
        for port in range(self.ports):
            for step in range(first_step, _STEPS):
                for n in range(self.count):
                    value: Complex = filtered[port, step - first_step, n]
                    self.statistic[_STEPS * n + step] += value.real**2 + value.imag**2

    @cython.ccall
    def find_peaks(self) -> Index:
        """Fill the ``peaks`` that are paths, and not sidelobes of one another, and count them."""
        statistic: Vector = self.statistic
        threshold: Vector = self.threshold
        peaks: Matrix = self.peaks
        size: Index = statistic.shape[0]
        tiny: float = constants.TINY_SHARE
        count: Index = 0
        for i in range(size):
            if statistic[i] > threshold[i]:
                left: float = statistic[i - 1 if i else size - 1]
                right: float = statistic[i + 1 if i + 1 < size else 0]
                if (statistic[i] > left) & (statistic[i] >= right):
                    centre: float = sqrt(statistic[i])
                    bend: float = min(sqrt(left) - 2 * centre + sqrt(right), -tiny * centre)
                    peaks[count, 0] = (i + 0.5 * (sqrt(left) - sqrt(right)) / bend) / _STEPS
                    peaks[count, 1] = statistic[i] / self.energy[i]
                    peaks[count, 2] = statistic[i] / threshold[i]
                    count += 1
        if count > constants.MOST_PEAKS:
            table = np.asarray(peaks)[:count]
            table[:], count = table[np.argsort(-table[:, 2])], constants.MOST_PEAKS

        steepness: float = pi / constants.SIDELOBE_CLEARANCE
        for k in range(count):
            for j in range(count):
                apart: float = fabs(peaks[k, 0] - peaks[j, 0])
                falloff: float = max(steepness * min(apart, self.count - apart), 1.0)
                if peaks[k, 1] * falloff * falloff < peaks[j, 1]:
                    peaks[k, 2] = 0
                    break
        kept: Index = 0
        for k in range(count):
            peaks[kept, 0], peaks[kept, 1], peaks[kept, 2] = peaks[k, 0], peaks[k, 1], peaks[k, 2]
            kept += peaks[k, 2] > 0
        return kept

    def no_paths(self) -> Paths:
        """The answer where nothing stands out."""
        return self.as_paths(0, self.energy, self.data, self.energy, self.energy)

    def as_paths(
        self, paths: Index, delays: Vector, amplitudes: Matrix, snr: Vector, deviations: Vector
    ) -> Paths:
        """The first of these ``delays`` and ``deviations`` in bins, with (K, 2 ports) amplitudes.

        The gain is the root mean square over the ports, and the phase is the first port's.
        """
        k: Index
        for k in range(paths):
            self.wrapped_delays[k] = wrapped(delays[k], self.count)
        argsort(self.wrapped_delays[:paths], self.path_order)
        table = np.empty((5, paths))
        columns: Matrix = table
        bin_m: float = self.grid.bin_m
        carrier_turns: float = self.grid.carrier_hz / self.grid.bandwidth_hz
        scale_db: float = 20 * log10(self.scale) - 10 * log10(self.ports * self.count)
        for i in range(paths):
            k = self.path_order[i]
            delay: float = max(self.wrapped_delays[k], 0.0)
            # The pulse changes sign from one period to the next where the tones are even in number.
            turns: float = (self.wrapped_delays[k] - delays[k]) * (1 - 1.0 / self.count) / 2
            turns += carrier_turns * delay + atan2(amplitudes[k, 1], amplitudes[k, 0]) / (2 * pi)
            power: float = 0.0
            for c in range(2 * self.ports):
                power += amplitudes[k, c] ** 2
            columns[0, i], columns[1, i] = delay * bin_m, 10 * log10(power) + scale_db
            columns[2, i] = 2 * pi * (turns - floor(turns + 0.5))
            columns[3, i], columns[4, i] = 10 * log10(snr[k]), deviations[k] * bin_m
        return replace_unchecked(
            _NO_PATHS,
            time_s=self.snapshot.time_s,
            anchor=self.snapshot.anchor,
            length_m=table[0],
            gain_db=table[1],
            phase_rad=table[2],
            snr_db=table[3],
            length_sigma_m=table[4],
            bandwidth_hz=self.grid.bandwidth_hz,
        )


@cython.cfunc
def _is_smooth(size: Index) -> Flag:
    for factor in range(2, 8):
        while size % factor == 0:
            size //= factor
    return size == 1
