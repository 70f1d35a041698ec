"""A sounder's description, as files and messages carry it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.errors import InputError
from mpc_localization.radio import Aperture, Snapshot, TransferFunction

Fields = dict[str, NDArray[Any]]

CHIP_FIELDS = ("tap_s", "carrier_hz", "bandwidth_hz")
FIRST_PATH_FIELDS = ("first_path_index", "first_path_length_m")
_SIGNAL_TYPE = np.complex64  # its rounding lies 140 dB under the signal

LOWEST_FREQUENCY_HZ = 1e6
_LONGEST_TAP_S = 1e-5


def snapshot_arrays(snapshot: Snapshot) -> tuple[Fields, Fields]:
    """What describes the sounder, and what was measured this time, under the stored names."""
    if isinstance(snapshot, TransferFunction):
        response = np.asarray(snapshot.response, _SIGNAL_TYPE)
        return snapshot.aperture.to_fields(), {"response": response}
    chip, first_path = (
        {name: np.array(getattr(snapshot, name), float) for name in names}
        for names in (CHIP_FIELDS, FIRST_PATH_FIELDS)
    )
    return chip, {**first_path, "cir": np.asarray(snapshot.cir, _SIGNAL_TYPE)}


def checked_aperture(fields: Mapping[str, NDArray[Any]], shape: Sequence[int]) -> Aperture:
    """The aperture of a sounder whose responses have the ``shape`` (rx, tx, F)."""
    aperture = Aperture.from_fields(fields)
    aperture.check_shape(tuple(shape))
    if (lowest := aperture.frequency_hz.min()) < LOWEST_FREQUENCY_HZ:
        raise InputError(
            f"frequency_hz goes down to {lowest:g}; give absolute frequencies in hertz"
        )
    return aperture


def check_chip(tap_s: float, carrier_hz: float, bandwidth_hz: float) -> None:
    """Refuse a UWB chip's constants where they cannot be in seconds and hertz."""
    if not 0 < tap_s < _LONGEST_TAP_S:
        raise InputError(f"tap_s is {tap_s:g}; give seconds, such as 1.0016e-9")
    for name, value in (("carrier_hz", carrier_hz), ("bandwidth_hz", bandwidth_hz)):
        if not LOWEST_FREQUENCY_HZ <= value < np.inf:
            raise InputError(f"{name} is {value:g}; give hertz, such as 499.2e6")


def same_fields(one: Mapping[str, NDArray[Any]], other: Mapping[str, NDArray[Any]]) -> bool:
    """Whether two descriptions are of one sounder."""
    return one.keys() == other.keys() and all(
        value is other[name] or np.array_equal(value, other[name]) for name, value in one.items()
    )
