"""Checks that every snapshot passes before any method sees it."""

import math
import zlib

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.radio import ImpulseResponse, Snapshot

FEWEST_TAPS = 16
# Taps for each 1 / bandwidth; chips have 2. Outside this range a unit is wrong.
_TAPS_PER_BIN = (0.49, 64.0)
# Uncalibrated antenna delays can make a short range negative, but not by more than this.
_RANGE_LIMITS_M = (-5.0, 1e5)


class Screen:
    """Refuses what is malformed, and notices a radio that has stopped measuring."""

    def __init__(self) -> None:
        self._last_checksums: dict[int, int] = {}

    def is_fresh(self, snapshot: Snapshot) -> bool:
        """False if the signal is all zero, or bit for bit its anchor's last one."""
        if not math.isfinite(snapshot.time_s):
            raise InputError("the snapshot's time is not finite")
        if isinstance(snapshot, ImpulseResponse):
            check_impulse_response(snapshot)
            signal = snapshot.cir
        else:
            signal = snapshot.response
            snapshot.aperture.check_shape(signal.shape)
        checksum = zlib.crc32(np.ascontiguousarray(signal).data)
        frozen = self._last_checksums.get(snapshot.anchor) == checksum
        finite = np.isfinite(signal)
        # An array can do without a dead port.
        if not (finite.all() or (signal.ndim == 3 and finite.all(axis=-1).any())):
            raise InputError("the signal holds a value that is not finite")
        self._last_checksums[snapshot.anchor] = checksum
        return bool(signal.any()) and not frozen

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        self._last_checksums.clear()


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
    if snapshot.carrier_hz <= snapshot.bandwidth_hz / 2:
        raise InputError(f"carrier_hz, {snapshot.carrier_hz:g}, is under half the bandwidth")
    if not 0 <= snapshot.first_path_index < len(snapshot.cir):
        raise InputError(
            f"first_path_index {snapshot.first_path_index:g} is not in {len(snapshot.cir)} taps"
        )
    if not _RANGE_LIMITS_M[0] <= snapshot.first_path_length_m <= _RANGE_LIMITS_M[1]:
        raise InputError(f"first_path_length_m, {snapshot.first_path_length_m:g}, is not a range")
