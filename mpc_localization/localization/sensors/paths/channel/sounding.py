"""One snapshot's paths, laid out for association whatever columns the radio gives."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL = range(5)
NEAREST_M = 0.3  # within which a gain no longer rises
MAX_PATHS = 100  # bounds the cost of association
_ANGLES = {AOA_AZ: "aoa_az", AOA_EL: "aoa_el", AOD_AZ: "aod_az", AOD_EL: "aod_el"}
_CHIP_BANDWIDTHS_HZ = 499.2e6, 900e6  # of IEEE 802.15.4's channels, and a DW1000's most
_WEAKEST_DB = 5.0  # the strength given to the weakest path where there is no SNR
_SIGMA_AT_0_DB = math.sqrt(1.5) / math.pi  # Cramer-Rao bound of a flat spectrum, in c / bandwidth


@dataclass(frozen=True, eq=False)
class Sounding:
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
            length_sigma = _SIGMA_AT_0_DB * resolution_m * 10 ** (-snr / 20)
        columns = {LENGTH: (paths.length_m, length_sigma)}
        for quantity, name in _ANGLES.items():
            angles = getattr(paths, f"{name}_rad")
            if angles is not None and not np.isnan(angles).all():
                columns[quantity] = angles, getattr(paths, f"{name}_sigma_rad")

        order = np.argsort(paths.length_m, kind="stable")
        value = np.array([values[order] for values, _ in columns.values()])
        sigma = np.array([0 * order if s is None else s[order] for _, s in columns.values()], float)
        missing = np.isnan(value)
        missing[1:] |= sigma[1:] > 1.0
        value[missing] = 0.0
        variance = np.fmin(np.fmax(sigma, 0.0), 10.0) ** 2
        strength = None
        is_ranged = bool(np.isclose(paths.bandwidth_hz or 0, _CHIP_BANDWIDTHS_HZ, rtol=1e-4).any())
        if gain is not None:
            gain = gain[order]
            strength = gain - (gain.min() - _WEAKEST_DB) if snr is None else snr[order]
            if is_ranged:  # its gain control leaves only the ratios within a snapshot
                gain = gain - gain.max() - spreading_db(value[0, gain.argmax()])
        return cls(
            paths.time_s,
            paths.anchor,
            tuple(columns),
            value,
            variance,
            missing,
            gain,
            strength,
            resolution_m,
            is_ranged,
        )


def spreading_db(length_m: FloatArray) -> FloatArray:
    """The loss in free space, against that of one metre."""
    return 20 * np.log10(np.maximum(length_m, NEAREST_M))


def _complete(column: FloatArray | None) -> FloatArray | None:
    """A column of levels with its gaps filled by the weakest value; ``None`` if it has no value."""
    if column is None or not (gaps := np.isnan(column)).any():
        return column
    return None if gaps.all() else np.where(gaps, column[~gaps].min(), column)
