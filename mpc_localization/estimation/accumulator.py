"""A UWB chip's impulse response as a flat-spectrum transfer function, and its paths back."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.radio import (
    SPEED_OF_LIGHT,
    Aperture,
    ImpulseResponse,
    Paths,
    TransferFunction,
)
from mpc_localization.radio.pulse import Pulse

# The part of the accumulator that is used, in units of 1 / bandwidth: 48 m of echoes at 500 MHz,
# and ahead of them enough to see the noise.
_LEAD, _SPAN = 16, 96
# How far from the chip's leading edge the first path may be found and still be the one ranged.
_EDGE_TOLERANCE = 0.6
# Jitter of two-way ranging, which all of a snapshot's lengths share.
_RANGING_SIGMA_M = 0.03
# Dividing by less than this share of the pulse's spectrum would only raise the noise.
_WEAKEST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Window:
    """The taps around the first path, with the pulse divided out.

    In ``transfer``, the chip's leading edge lies at the length ``edge_m``.
    """

    source: ImpulseResponse
    transfer: TransferFunction
    edge_m: float

    def to_true_lengths(self, paths: Paths) -> Paths:
        """Tie the paths of ``transfer`` to the chip's range.

        The first path is the one that the chip ranged on, and gets that length. If it was too
        weak to be found, the leading edge gets it. Nothing can arrive before it.
        """
        tolerance_m = _EDGE_TOLERANCE * SPEED_OF_LIGHT / self.source.bandwidth_hz
        paths = paths.select(paths.length_m > self.edge_m - tolerance_m)
        ranged = len(paths) > 0 and paths.length_m[0] < self.edge_m + tolerance_m
        shift_m = self.source.first_path_length_m - (paths.length_m[0] if ranged else self.edge_m)
        phase, sigma = paths.phase_rad, paths.length_sigma_m
        turn = 2 * math.pi * self.source.carrier_hz * shift_m / SPEED_OF_LIGHT
        return dataclasses.replace(
            paths,
            length_m=np.maximum(paths.length_m + shift_m, 0),
            phase_rad=None if phase is None else np.angle(np.exp(1j * (phase + turn))),
            length_sigma_m=None if sigma is None else np.hypot(sigma, _RANGING_SIGMA_M),
        )


def cut_window(snapshot: ImpulseResponse, pulse: Pulse | None = None) -> Window:
    """Equalise with ``pulse``, or with the nominal one."""
    taps_per_bin = 1 / (snapshot.tap_s * snapshot.bandwidth_hz)
    size = min(round(_SPAN * taps_per_bin), len(snapshot.cir))
    start = round(snapshot.first_path_index - _LEAD * taps_per_bin)
    start = min(max(start, 0), len(snapshot.cir) - size)
    aperture, index, equaliser = _band(
        size, snapshot.tap_s, snapshot.carrier_hz, snapshot.bandwidth_hz, pulse
    )
    response = np.fft.fft(snapshot.cir[start : start + size].astype(complex))[index] * equaliser
    # The transform is circular, so a dump that starts at the first path can be turned to lead it.
    edge_s = _LEAD / _SPAN * size * snapshot.tap_s
    late_s = edge_s - (snapshot.first_path_index - start) * snapshot.tap_s
    response *= np.exp(-2j * np.pi * (aperture.frequency_hz - snapshot.carrier_hz) * late_s)
    transfer = TransferFunction(snapshot.time_s, snapshot.anchor, response[None, None], aperture)
    return Window(snapshot, transfer, edge_s * SPEED_OF_LIGHT)


@functools.lru_cache(maxsize=16)
def _band(
    size: int, tap_s: float, carrier_hz: float, bandwidth_hz: float, pulse: Pulse | None
) -> tuple[Aperture, IntArray, ComplexArray]:
    half = min(int(size * tap_s * bandwidth_hz / 2 + 1e-6), (size - 1) // 2)
    index = np.arange(-half, half + 1)
    offset_hz: FloatArray = index / (size * tap_s)
    if (
        pulse
        and not pulse.offset_hz[0]
        <= 0.9 * offset_hz[0]
        < 0.9 * offset_hz[-1]
        <= pulse.offset_hz[-1]
    ):
        raise InputError(
            f"the pulse covers {np.ptp(pulse.offset_hz) / 1e6:.0f} MHz, "
            f"but the radio's bandwidth is {bandwidth_hz / 1e6:.0f} MHz"
        )
    spectrum = (pulse or Pulse.nominal(bandwidth_hz)).at(offset_hz)
    level = np.abs(spectrum).mean()
    power = np.maximum(np.abs(spectrum), _WEAKEST_SHARE * level) ** 2
    # Scaled so that a path's gain is about the height of its peak in the accumulator.
    equaliser = spectrum.conj() / power * level * len(index) / size
    return Aperture(carrier_hz + offset_hz), index, equaliser
