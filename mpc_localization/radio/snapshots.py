"""One sounding of the channel from an anchor to the robot."""

import math
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray
from mpc_localization.errors import InputError
from mpc_localization.radio.aperture import Aperture
from mpc_localization.radio.readings import LeverArm

FEWEST_TAPS, _FEWEST_BINS = 16, 8
# Taps for each 1 / bandwidth; chips have 2. Outside this range a unit is wrong.
_TAPS_PER_BIN = (0.49, 64.0)
# Uncalibrated antenna delays can make a short range negative, but not by more than this.
_RANGE_LIMITS_M = (-5.0, 1e5)


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """A calibrated frequency response of shape (rx, tx, F).

    A path of length L and gain g adds ``g exp(-2j pi f L / c) exp(2j pi fc / c r.u)`` at a port
    at r, for each end's unit direction u. A tone that was not measured is NaN or zero.
    """

    time_s: float
    anchor: int
    response: ComplexArray
    aperture: Aperture
    mounting: LeverArm | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    """A UWB chip's accumulator, (taps,), tied to a length by the chip's own ranging.

    ``first_path_index`` is the fractional tap of the first path's leading edge, and
    ``first_path_length_m`` is that path's length from two-way ranging.
    """

    time_s: float
    anchor: int
    cir: ComplexArray
    tap_s: float
    carrier_hz: float
    bandwidth_hz: float
    first_path_index: float
    first_path_length_m: float
    mounting: LeverArm | None = field(default=None, kw_only=True)


Snapshot = TransferFunction | ImpulseResponse


def signal_of(snapshot: Snapshot) -> ComplexArray:
    """The taps or the tones."""
    return snapshot.cir if isinstance(snapshot, ImpulseResponse) else snapshot.response


def measured_tones(response: ComplexArray) -> BoolArray:
    """(F,) whether any pair of ports holds a value there that is finite and not zero."""
    return np.asarray((np.isfinite(response) & (response != 0)).any(axis=(0, 1)))


def check_impulse_response(snapshot: ImpulseResponse) -> None:
    """Raise unless the taps and the figures that describe them can belong together."""
    if snapshot.cir.ndim != 1 or len(snapshot.cir) < FEWEST_TAPS:
        raise InputError(f"cir has shape {snapshot.cir.shape}, not {FEWEST_TAPS} taps or more")
    for name in ("tap_s", "carrier_hz", "bandwidth_hz"):
        if not 0 < (value := getattr(snapshot, name)) < math.inf:
            raise InputError(f"{name} must be positive and finite, not {value:g}")
    if not 1 / _TAPS_PER_BIN[1] <= snapshot.tap_s * snapshot.bandwidth_hz <= 1 / _TAPS_PER_BIN[0]:
        raise InputError(
            f"taps of {snapshot.tap_s:g} s do not suit a bandwidth of {snapshot.bandwidth_hz:g} Hz"
        )
    if round(len(snapshot.cir) * snapshot.tap_s * snapshot.bandwidth_hz, 3) < _FEWEST_BINS:
        raise InputError(f"{len(snapshot.cir)} taps span less than {_FEWEST_BINS} / bandwidth")
    if snapshot.carrier_hz <= snapshot.bandwidth_hz / 2:
        raise InputError(f"carrier_hz, {snapshot.carrier_hz:g}, is under half the bandwidth")
    if not 0 <= snapshot.first_path_index < len(snapshot.cir):
        raise InputError(
            f"first_path_index {snapshot.first_path_index:g} is not in {len(snapshot.cir)} taps"
        )
    if not _RANGE_LIMITS_M[0] <= snapshot.first_path_length_m <= _RANGE_LIMITS_M[1]:
        raise InputError(f"first_path_length_m, {snapshot.first_path_length_m:g}, is not a range")
