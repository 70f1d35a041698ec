"""One snapshot's paths, laid out for association whatever columns the radio gives."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL = range(5)
NEAREST_M = 0.3  # within which a gain no longer rises
MAX_PATHS = 100  # bounds the cost of association
_ANGLES = {
    quantity: (f"{name}_rad", f"{name}_sigma_rad")
    for quantity, name in enumerate(("aoa_az", "aoa_el", "aod_az", "aod_el"), start=AOA_AZ)
}
_VAGUEST_RAD, _WIDEST = 1.0, 10.0  # of a stated deviation: for an angle to count, and at all
_CHIP_BANDWIDTHS_HZ = 499.2e6, 900e6  # of IEEE 802.15.4's channels, and a DW1000's most
_WEAKEST_DB = 5.0  # the strength given to the weakest path where there is no SNR
SIGMA_AT_0_DB = math.sqrt(1.5) / math.pi  # Cramer-Rao bound of a flat spectrum, in c / bandwidth


class Sounding(NamedTuple):
    """M paths, shortest first, with D observed quantities of which the first is the length.

    Attributes:
        value: (D, M), zero where ``missing``.
        variance: (D, M) as the estimator reports it, else zero.
        gain_db: (M,), or ``None``.
        strength_db: (M,) the SNR, or else the gain above the weakest path's; or ``None``.
        resolution_m: ``c / bandwidth``, or ``None``.
        is_ranged: whether a UWB chip has placed the paths behind its two-way range.
    """

    time_s: float
    anchor: int
    quantities: tuple[int, ...]
    value: FloatArray
    variance: FloatArray
    missing: BoolArray
    gain_db: FloatArray | None
    strength_db: FloatArray | None
    resolution_m: float | None
    is_ranged: bool = False

    @property
    def length_m(self) -> FloatArray:
        """(M,) rising."""
        return self.value[0]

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
            length_sigma = SIGMA_AT_0_DB * resolution_m * 10 ** (-snr / 20)
        quantities, values, sigmas = [LENGTH], [paths.length_m], [length_sigma]
        for quantity, names in _ANGLES.items():
            angles = getattr(paths, names[0])
            if angles is not None and not np.isnan(angles).all():
                quantities.append(quantity)
                values.append(angles)
                sigmas.append(getattr(paths, names[1]))

        order = paths.length_m.argsort(kind="stable")
        stated = [np.zeros(len(order)) if sigma is None else sigma for sigma in sigmas]
        columns = _sort_columns(order, np.array(values), np.array(stated), _VAGUEST_RAD, _WIDEST)
        strength, is_ranged = None, _is_a_chips(paths.bandwidth_hz or 0.0)
        if gain is not None:
            if is_ranged:  # its gain control leaves only the ratios within a snapshot
                loudest = gain.argmax()
                gain = gain - (gain[loudest] + spreading_db(paths.length_m[loudest]))
            gain = gain[order]
            strength = gain - (gain.min() - _WEAKEST_DB) if snr is None else snr[order]
        return cls(
            paths.time_s,
            paths.anchor,
            tuple(quantities),
            *columns,
            gain,
            strength,
            resolution_m,
            is_ranged,
        )


@compiled
def _sort_columns(
    order: IntArray, values: FloatArray, sigmas: FloatArray, vaguest_rad: float, widest: float
) -> tuple[FloatArray, FloatArray, BoolArray]:
    value, sigma = values[:, order], sigmas[:, order]
    missing = np.isnan(value)
    missing[1:] |= sigma[1:] > vaguest_rad
    return np.where(missing, 0.0, value), np.fmin(np.fmax(sigma, 0.0), widest) ** 2, missing


@functools.lru_cache(16)
def _is_a_chips(bandwidth_hz: float) -> bool:
    return any(math.isclose(bandwidth_hz, own, rel_tol=1e-4) for own in _CHIP_BANDWIDTHS_HZ)


def spreading_db(length_m: FloatArray) -> FloatArray:
    """The loss in free space, against that of one metre."""
    return 20 * np.log10(np.maximum(length_m, NEAREST_M))


def _complete(column: FloatArray | None) -> FloatArray | None:
    """A column of levels with its gaps filled by the weakest value; ``None`` if it has no value."""
    if column is None or not math.isnan(column.dot(column)):
        return column
    gaps = np.isnan(column)
    return None if gaps.all() else np.where(gaps, column[~gaps].min(), column)
