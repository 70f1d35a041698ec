"""A bank of constant-rate Kalman filters, one for each track and feature."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.tracking.features import (
    AOA_AZ,
    AZIMUTHS,
    ELEVATIONS,
    FEATURES,
    GAIN,
    LENGTH,
    difference,
)

# Nearer than this, or steeper than this, angles change too fast to be predicted anyway.
NEAREST_M = 0.5
LEAST_COSINE = 0.05
# Gains have no rate: they wander by this much from one snapshot to the next.
GAIN_WANDER_DB = 1.0

_ROW = (float, len(FEATURES))
TRACK = np.dtype(
    [
        ("value", *_ROW),
        ("rate", *_ROW),
        ("value_variance", *_ROW),
        ("covariance", *_ROW),
        ("rate_variance", *_ROW),
        # The last two measurements and their times, from which the noise is learnt.
        ("last", *_ROW),
        ("before", *_ROW),
        ("last_s", float),
        ("before_s", float),
        ("existence", float),
        ("hits", int),
        ("misses", int),
        ("serial", int),
        ("id", int),
    ]
)
Tracks = np.ndarray


def _state(tracks: Tracks) -> list[FloatArray]:
    """Views of the filters' means and covariances, to be changed in place."""
    names = "value", "rate", "value_variance", "covariance", "rate_variance"
    return [tracks[name] for name in names]


def change_per_metre(values: FloatArray) -> FloatArray:
    """(T, 6): how much each feature can change for each metre that the platform moves.

    A mirror image lies a path's length away, so its angles turn by up to 1 / length.
    """
    change = np.zeros(values.shape)
    change[:, LENGTH] = 1.0
    change[:, ELEVATIONS] = 1 / np.maximum(values[:, LENGTH, None], NEAREST_M)
    change[:, AZIMUTHS] = change[:, ELEVATIONS] / level_share(values)
    return change


def level_share(values: FloatArray) -> FloatArray:
    """(T, 2): the cosines of both elevations, by which an azimuth's arc shrinks."""
    # fmin turns a missing elevation into a level one.
    return np.maximum(np.fmin(np.cos(values[:, ELEVATIONS]), 1.0), LEAST_COSINE)


def start(values: FloatArray, noise: FloatArray, time_s: float) -> Tracks:
    """New tracks at rest; ``add_manoeuvre`` gives their rates a variance at the next step."""
    tracks = np.zeros(len(values), TRACK)
    tracks["value"] = tracks["last"] = values
    tracks["value_variance"] = noise
    tracks["last_s"] = time_s
    tracks["hits"] = 1
    return tracks


def predict(tracks: Tracks, interval_s: float) -> None:
    """Move on at constant rates."""
    value, rate, value_variance, covariance, rate_variance = _state(tracks)
    value += interval_s * rate
    growth = interval_s * rate_variance
    value_variance += interval_s * (2 * covariance + growth)
    covariance += growth
    value_variance[:, GAIN] += GAIN_WANDER_DB**2


def add_manoeuvre(tracks: Tracks, variance: FloatArray, interval_s: float) -> None:
    """Allow for a change of rates, of this (T, 6) variance, as the last interval began."""
    *_, value_variance, covariance, rate_variance = _state(tracks)
    value_variance += variance * interval_s**2
    covariance += variance * interval_s
    rate_variance += variance


def turn(tracks: Tracks, angle_rad: float) -> None:
    """Shift all arrival azimuths, as a turn of the platform does."""
    for field in ("value", "last", "before"):
        tracks[field][:, AOA_AZ] += angle_rad


def correct(tracks: Tracks, measured: FloatArray, noise: FloatArray, time_s: float) -> None:
    """Update each track with its row of ``measured``, whose NaNs change nothing."""
    value, rate, value_variance, covariance, rate_variance = _state(tracks)
    np.copyto(value, measured, where=np.isnan(value))
    innovation = difference(measured, value)
    precision = 1 / (value_variance + noise)
    missing = np.isnan(innovation)
    innovation[missing] = precision[missing] = 0.0
    value_gain, rate_gain = value_variance * precision, covariance * precision
    value += value_gain * innovation
    rate += rate_gain * innovation
    rate_variance -= rate_gain * covariance
    covariance -= value_gain * covariance
    value_variance -= value_gain * value_variance
    tracks["before"], tracks["before_s"] = tracks["last"], tracks["last_s"]
    tracks["last"], tracks["last_s"] = measured, time_s
    tracks["hits"] += 1
