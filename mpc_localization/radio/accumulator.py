"""The spectrum of the part of a UWB chip's accumulator that holds the paths."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.radio.snapshots import ImpulseResponse

# The part that is used, in units of 1 / bandwidth: 48 m of echoes at 500 MHz, and ahead of them
# enough to see the noise.
_LEAD, _SPAN = 16, 96
LEAD_SHARE = _LEAD / _SPAN
# Noise alone has a peak of about 5 times its mean power in this span.
_SIGNAL_OVER_MEDIAN = 30.0


@dataclass(frozen=True, eq=False)
class AccumulatorSpectrum:
    """Complex ``values`` at rising ``offset_hz``, with time zero at the chip's leading edge."""

    offset_hz: FloatArray
    values: ComplexArray
    bandwidth_hz: float

    @classmethod
    def of(cls, snapshot: ImpulseResponse) -> "AccumulatorSpectrum":
        """Transform the taps around the first path."""
        taps_per_bin = 1 / (snapshot.tap_s * snapshot.bandwidth_hz)
        size = min(round(_SPAN * taps_per_bin), len(snapshot.cir))
        start = round(snapshot.first_path_index - _LEAD * taps_per_bin)
        start = min(max(start, 0), len(snapshot.cir) - size)
        cycles = (np.arange(size) - size // 2) / size
        values = np.fft.fftshift(np.fft.fft(snapshot.cir[start : start + size].astype(complex)))
        values *= np.exp(2j * np.pi * cycles * (snapshot.first_path_index - start)) / size
        return cls(cycles / snapshot.tap_s, values, snapshot.bandwidth_hz)

    @property
    def relative(self) -> FloatArray:
        """The offsets in units of the bandwidth."""
        return self.offset_hz / self.bandwidth_hz

    @property
    def in_band(self) -> BoolArray:
        """The offsets within the bandwidth, evenly about the carrier."""
        return np.abs(self.offset_hz) <= min(0.500001 * self.bandwidth_hz, self.offset_hz[-1])

    def has_signal(self) -> bool:
        """Whether some tap stands well clear of the noise."""
        power = np.abs(np.fft.ifft(self.values)) ** 2
        return bool(power.max() > _SIGNAL_OVER_MEDIAN * np.median(power))
