"""The spectrum of the part of a UWB chip's accumulator that holds the paths."""

import functools
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.radio.snapshots import ImpulseResponse

# The part that is used, in units of 1 / bandwidth: 48 m of echoes at 500 MHz, and ahead of them
# enough to see the noise.
_LEAD, _SPAN = 16, 96
LEAD_SHARE = _LEAD / _SPAN
# Noise alone has a peak of about 5 times its mean power in this span.
_SIGNAL_OVER_MEDIAN = 30.0


class TapWindow:
    """What a radio's windows of ``size`` taps have in common.

    Attributes:
        offset_hz: of the spectrum from the carrier, rising.
        relative: the same in units of the bandwidth.
        in_band: the offsets within the bandwidth, evenly about the carrier.
    """

    def __init__(self, size: int, tap_s: float, bandwidth_hz: float) -> None:
        cycles = (np.arange(size) - size // 2) / size
        self._turns = 2j * np.pi * cycles
        # Shifts the spectrum so that the carrier lies in its middle.
        self._centring = np.exp(2j * np.pi * np.arange(size) * (size // 2) / size) / size
        self.bandwidth_hz = bandwidth_hz
        self.offset_hz: FloatArray = cycles / tap_s
        self.relative = self.offset_hz / bandwidth_hz
        edge_hz = min(0.500001 * bandwidth_hz, self.offset_hz[-1])
        inside = np.flatnonzero(np.abs(self.offset_hz) <= edge_hz)
        self.in_band = slice(int(inside[0]), int(inside[-1]) + 1)

    def spectrum(self, taps: ComplexArray, zero: float) -> ComplexArray:
        """Of a window's taps, with time zero at the fractional tap ``zero``."""
        return np.fft.fft(taps * self._centring) * np.exp(zero * self._turns)


_tap_window = functools.lru_cache(maxsize=16)(TapWindow)


class AccumulatorSpectrum(NamedTuple):
    """Complex ``values`` at the window's offsets, with time zero at the chip's leading edge."""

    window: TapWindow
    values: ComplexArray

    @classmethod
    def of(cls, snapshot: ImpulseResponse) -> "AccumulatorSpectrum":
        """Transform the taps around the first path."""
        tap_s, bandwidth_hz = float(snapshot.tap_s), float(snapshot.bandwidth_hz)
        taps_per_bin = 1 / (tap_s * bandwidth_hz)
        size = min(round(_SPAN * taps_per_bin), len(snapshot.cir))
        start = round(snapshot.first_path_index - _LEAD * taps_per_bin)
        start = min(max(start, 0), len(snapshot.cir) - size)
        window = _tap_window(size, tap_s, bandwidth_hz)
        taps = snapshot.cir[start : start + size]
        return cls(window, window.spectrum(taps, snapshot.first_path_index - start))

    def has_signal(self) -> bool:
        """Whether some tap stands well clear of the noise."""
        power = np.sort(np.abs(np.fft.ifft(self.values)) ** 2)
        median = (power[len(power) // 2] + power[(len(power) - 1) // 2]) / 2
        return bool(power[-1] > _SIGNAL_OVER_MEDIAN * median)
