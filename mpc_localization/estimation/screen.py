"""Checks that every snapshot passes before any method sees it."""

import math
import zlib

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.errors import InputError
from mpc_localization.radio import ImpulseResponse, Snapshot
from mpc_localization.radio.snapshots import check_impulse_response, signal_of


class Screen:
    """Refuses what is malformed, and notices a radio that has stopped measuring."""

    def __init__(self) -> None:
        self._last_checksums: dict[int, int] = {}

    def is_fresh(self, snapshot: Snapshot) -> bool:
        """False if the signal is all zero, or bit for bit its anchor's last one."""
        if not math.isfinite(snapshot.time_s):
            raise InputError("the snapshot's time is not finite")
        signal = signal_of(snapshot)
        if isinstance(snapshot, ImpulseResponse):
            check_impulse_response(snapshot)
        else:
            snapshot.aperture.check_shape(signal.shape)
        checksum = zlib.crc32(np.ascontiguousarray(signal).data)
        frozen = self._last_checksums.get(snapshot.anchor) == checksum
        # An ordinary energy settles both questions in one pass.
        holds_signal = 0 < np.vdot(signal, signal).real < math.inf or _holds_signal(signal)
        self._last_checksums[snapshot.anchor] = checksum
        return bool(holds_signal) and not frozen


def _holds_signal(signal: ComplexArray) -> bool:
    finite = np.isfinite(signal)
    # NaN marks a tone that was not measured, and an array can do without a port that overflowed.
    is_usable = finite.any(axis=-1) & ~np.isinf(signal).any(axis=-1)
    if not (is_usable.any() if signal.ndim == 3 else finite.all()):
        raise InputError("the signal holds a value that is not finite")
    return bool(signal[finite].any())
