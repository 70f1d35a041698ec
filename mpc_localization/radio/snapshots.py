"""One sounding of the channel from an anchor to the robot."""

from dataclasses import dataclass

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.radio.aperture import Aperture


@dataclass(frozen=True, eq=False)
class TransferFunction:
    """A calibrated frequency response of shape (rx, tx, F).

    A path of length L and gain g adds ``g exp(-2j pi f L / c) exp(2j pi fc / c r.u)`` at a port
    at r, for each end's unit direction u.
    """

    time_s: float
    anchor: int
    response: ComplexArray
    aperture: Aperture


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


Snapshot = TransferFunction | ImpulseResponse
