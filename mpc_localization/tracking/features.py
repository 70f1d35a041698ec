"""A path as a point in the space that trackers and clustering work in."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import NO_TRACK, SPEED_OF_LIGHT, Paths

METRES_PER_NS = SPEED_OF_LIGHT * 1e-9
FEATURES = ("length_m", "aoa_az_rad", "aoa_el_rad", "aod_az_rad", "aod_el_rad", "gain_db")
LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL, GAIN = range(len(FEATURES))
AZIMUTHS = slice(AOA_AZ, AOD_AZ + 1, 2)
ELEVATIONS = slice(AOA_EL, AOD_EL + 1, 2)
ANGLES = slice(AOA_AZ, AOD_EL + 1)

_SIGMAS = (
    "length_sigma_m",
    "aoa_az_sigma_rad",
    "aoa_el_sigma_rad",
    "aod_az_sigma_rad",
    "aod_el_sigma_rad",
)
# Paths agree on a turn if their azimuths shift alike to within this.
TURN_AGREEMENT_RAD = np.radians(6.0)
FEWEST_TURN_VOTES = 2


def features(paths: Paths) -> FloatArray:
    """(P, 6) in the order of ``FEATURES``; NaN where a value is missing or not finite."""
    return _gather(paths, FEATURES)


def feature_sigmas(paths: Paths) -> FloatArray:
    """The deviations that the estimator gave for :func:`features`, or NaN."""
    sigmas = _gather(paths, _SIGMAS)
    return np.where(sigmas > 0, sigmas, np.nan)


def track_ids(paths: Paths) -> IntArray:
    """The ``track`` column, or ``NO_TRACK`` throughout."""
    return np.full(len(paths), NO_TRACK) if paths.track is None else paths.track


def _gather(paths: Paths, names: tuple[str, ...]) -> FloatArray:
    table = np.full((len(paths), len(FEATURES)), np.nan)
    for index, name in enumerate(names):
        if (column := getattr(paths, name)) is not None:
            table[:, index] = column
    table[np.isinf(table)] = np.nan
    return table


def difference(later: FloatArray, earlier: FloatArray | float) -> FloatArray:
    """``later - earlier`` for (..., 6) features, with azimuths wrapped."""
    change = later - earlier
    # Not wrap_angle, whose remainder warns of each NaN under NumPy 1.21.
    azimuths = change[..., AZIMUTHS]
    azimuths -= math.tau * np.rint(azimuths / math.tau)
    return change


def common_turn(azimuth_change: FloatArray) -> float:
    """The shift of arrival azimuth that most paths share, as when the platform turns; else 0."""
    change = azimuth_change[np.isfinite(azimuth_change)]
    if len(change) < FEWEST_TURN_VOTES:
        return 0.0
    offsets = wrap_angle(change[None, :] - change[:, None])
    agree = np.abs(offsets) < TURN_AGREEMENT_RAD
    best = np.argmax(agree.sum(axis=1))
    if agree[best].sum() < max(FEWEST_TURN_VOTES, len(change) / 2):
        return 0.0
    return float(change[best] + np.median(offsets[best, agree[best]]))
