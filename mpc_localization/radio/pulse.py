"""The pulse that a UWB chip's accumulator shows for a single path."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError

# The reference pulse of IEEE 802.15.4 UWB is a root raised cosine with this roll-off.
_ROLL_OFF = 0.5
# From the leading edge that a DW1000 reports to the peak, in units of 1 / bandwidth.
RISE = 0.67


@dataclass(frozen=True, eq=False)
class Pulse:
    """A complex ``spectrum`` at rising ``offset_hz`` from the carrier.

    Time zero is the leading edge, where the chip puts ``first_path_index``.
    """

    offset_hz: FloatArray
    spectrum: ComplexArray

    def __post_init__(self) -> None:
        offsets, spectrum = np.asarray(self.offset_hz, float), np.asarray(self.spectrum, complex)
        if offsets.ndim != 1 or offsets.shape != spectrum.shape or len(offsets) < 2:
            raise InputError("a pulse needs two or more frequencies, with one value for each")
        if not (np.isfinite(offsets).all() and np.isfinite(spectrum).all()):
            raise InputError("the pulse holds a value that is not finite")
        if (np.diff(offsets) <= 0).any():
            raise InputError("the pulse's frequencies must rise")
        object.__setattr__(self, "offset_hz", offsets)
        object.__setattr__(self, "spectrum", spectrum)

    @classmethod
    def nominal(cls, bandwidth_hz: float) -> "Pulse":
        """The standard's pulse, which knows nothing of a board's filters and antennas."""
        relative = np.linspace(-1, 1, 385) * (1 + _ROLL_OFF) / 2
        skirt = np.clip((np.abs(relative) - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1)
        spectrum = np.cos(np.pi / 2 * skirt) * np.exp(-2j * np.pi * relative * RISE)
        return cls(relative * bandwidth_hz, spectrum)

    def at(self, offset_hz: FloatArray) -> ComplexArray:
        """The spectrum at other frequencies; zero outside its own."""
        return np.interp(offset_hz, self.offset_hz, self.spectrum, left=0, right=0)

    def waveform(self, time_s: FloatArray) -> ComplexArray:
        """The pulse at these times after its leading edge, with a peak of 1."""
        weighted = self.spectrum * np.gradient(self.offset_hz)
        shape = np.exp(2j * np.pi * np.outer(time_s, self.offset_hz)) @ weighted
        return shape / np.abs(shape).max()

    def ringing(self, bandwidth_hz: float) -> tuple[float, float]:
        """Delay in seconds and level in dB of the highest lobe after the main one."""
        time_s = (RISE + np.arange(0, 10, 0.02)) / bandwidth_hz
        shape = np.abs(self.waveform(time_s))
        lobes = np.append(False, (shape[1:-1] > shape[:-2]) & (shape[1:-1] >= shape[2:]))
        lobes[time_s[:-1] * bandwidth_hz < RISE + 0.5] = False
        best = int(np.argmax(shape[:-1] * lobes)) or len(shape) - 1
        return float(time_s[best] - time_s[0]), float(20 * np.log10(shape[best] / shape[0]))
