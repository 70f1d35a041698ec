"""One snapshot's paths, laid out for association whatever columns the radio gives."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.models import path_errors
from mpc_localization.localization.models.path_errors import AOA_AZ, LENGTH, spreading_db
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

MAX_PATHS = 100  # bounds the cost of association
# Over which clutter spreads in each quantity; it has an intensity of its own over length.
SPANS = 1.0, 2 * math.pi, 1.0, 2 * math.pi, 1.0
_ANGLES = {
    quantity: (f"{name}_rad", f"{name}_sigma_rad")
    for quantity, name in enumerate(("aoa_az", "aoa_el", "aod_az", "aod_el"), start=AOA_AZ)
}
_VAGUEST_RAD, _WIDEST = 1.0, 10.0  # of a stated deviation: for an angle to count, and at all
_CHIP_BANDWIDTHS_HZ = 499.2e6, 900e6  # of IEEE 802.15.4's channels, and a DW1000's most
_WEAKEST_DB = 5.0  # the strength given to the weakest path where there is no SNR


class Sounding(NamedTuple):
    """M paths, shortest first, with D observed quantities of which the first is the length.

    Attributes:
        value: (D, M), NaN where a path lacks an angle.
        variance: (D, M) as the estimator reports it, else zero.
        gain_db: (M,), or ``None``.
        strength_db: (M,) the SNR, or else the gain above the weakest path's; or ``None``.
        resolution_m: ``c / bandwidth``, or ``None``.
        is_chip: whether a UWB chip has placed the paths behind its two-way range.
    """

    time_s: float
    anchor: int
    quantities: tuple[int, ...]
    value: FloatArray
    variance: FloatArray
    gain_db: FloatArray | None = None
    strength_db: FloatArray | None = None
    resolution_m: float | None = None
    is_chip: bool = False

    @property
    def length_m(self) -> FloatArray:
        """(M,) rising."""
        return self.value[0]

    @property
    def has_angles(self) -> bool:
        """Whether anything but lengths is observed."""
        return len(self.quantities) > 1

    @classmethod
    def of(cls, paths: Paths) -> "Sounding":
        """From one or more paths; past ``MAX_PATHS`` the weakest, or longest, are left out."""
        gain, snr = _complete(paths.gain_db), _complete(paths.snr_db)
        if gain is None:
            gain = snr  # the same, but for an offset
        if len(paths) > MAX_PATHS:
            rank = paths.length_m if gain is None else -gain
            return cls.of(paths.select(np.argsort(rank, kind="stable")[:MAX_PATHS]))
        resolution_m = SPEED_OF_LIGHT / paths.bandwidth_hz if paths.bandwidth_hz else None
        length_sigma = paths.length_sigma_m
        if length_sigma is None and snr is not None and resolution_m:
            length_sigma = path_errors.length_sigma_m(snr, resolution_m)
        quantities, values, sigmas = [LENGTH], [paths.length_m], [length_sigma]
        for quantity, names in _ANGLES.items():
            angles = getattr(paths, names[0])
            if angles is not None and not np.isnan(angles).all():
                sigma = getattr(paths, names[1])
                quantities.append(quantity)
                values.append(
                    angles if sigma is None else np.where(sigma > _VAGUEST_RAD, np.nan, angles)
                )
                sigmas.append(sigma)

        order = paths.length_m.argsort(kind="stable")
        stated = [np.zeros(len(order)) if sigma is None else sigma for sigma in sigmas]
        table = np.array(values + stated).take(order, 1)
        value, variance = table[: len(values)], np.fmin(np.fmax(table[len(values) :], 0.0), _WIDEST)
        variance *= variance
        strength, is_chip = None, _is_a_chips(paths.bandwidth_hz or 0.0)
        if gain is not None:
            gain = gain.take(order)
            if is_chip:  # its gain control leaves only the ratios within a snapshot
                loudest = gain.argmax()
                gain -= gain[loudest] + spreading_db(value[0, loudest])
            strength = gain - (gain.min() - _WEAKEST_DB) if snr is None else snr.take(order)
        observed = tuple(quantities), value, variance
        return cls(paths.time_s, paths.anchor, *observed, gain, strength, resolution_m, is_chip)


@functools.lru_cache(16)
def _is_a_chips(bandwidth_hz: float) -> bool:
    return any(math.isclose(bandwidth_hz, own, rel_tol=1e-4) for own in _CHIP_BANDWIDTHS_HZ)


def _complete(column: FloatArray | None) -> FloatArray | None:
    """A column of levels with its gaps filled by the weakest value; ``None`` if it has no value."""
    if column is None or not math.isnan(column.dot(column)):
        return column
    gaps = np.isnan(column)
    return None if gaps.all() else np.where(gaps, column[~gaps].min(), column)
