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


def leverage(values: FloatArray) -> FloatArray:
    """(T, 6): how much each feature can change for each metre that the platform moves.

    A mirror image lies a path's length away, so its angles turn by up to 1 / length.
    """
    change = np.zeros_like(values)
    change[:, LENGTH] = 1.0
    change[:, ELEVATIONS] = 1 / np.maximum(values[:, [LENGTH]], NEAREST_M)
    change[:, AZIMUTHS] = change[:, ELEVATIONS] / level_share(values)
    return change


def level_share(values: FloatArray) -> FloatArray:
    """(T, 2): the cosines of both elevations, by which an azimuth's arc shrinks."""
    cosine = np.cos(values[:, ELEVATIONS])
    return np.where(np.isnan(cosine), 1.0, np.maximum(cosine, LEAST_COSINE))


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
    tracks["value"] += interval_s * tracks["rate"]
    tracks["value_variance"] += interval_s * (
        2 * tracks["covariance"] + interval_s * tracks["rate_variance"]
    )
    tracks["covariance"] += interval_s * tracks["rate_variance"]
    tracks["value_variance"][:, GAIN] += GAIN_WANDER_DB**2


def add_manoeuvre(tracks: Tracks, rate_variance: FloatArray, interval_s: float) -> None:
    """Allow for a change of rates, of this (T, 6) variance, as the last interval began."""
    tracks["value_variance"] += rate_variance * interval_s**2
    tracks["covariance"] += rate_variance * interval_s
    tracks["rate_variance"] += rate_variance


def turn(tracks: Tracks, angle_rad: float) -> None:
    """Shift all arrival azimuths, as a turn of the platform does."""
    for field in ("value", "last", "before"):
        tracks[field][:, AOA_AZ] += angle_rad


def correct(tracks: Tracks, measured: FloatArray, noise: FloatArray, time_s: float) -> None:
    """Update each track with its row of ``measured``, whose NaNs change nothing."""
    unseen = np.isnan(tracks["value"])
    tracks["value"][unseen] = measured[unseen]
    innovation = difference(measured, tracks["value"])
    missing = np.isnan(innovation)
    innovation[missing] = 0.0
    precision = np.where(missing, 0.0, 1 / (tracks["value_variance"] + noise))
    value_gain = tracks["value_variance"] * precision
    rate_gain = tracks["covariance"] * precision
    tracks["value"] += value_gain * innovation
    tracks["rate"] += rate_gain * innovation
    tracks["rate_variance"] -= rate_gain * tracks["covariance"]
    tracks["covariance"] *= 1 - value_gain
    tracks["value_variance"] *= 1 - value_gain
    tracks["before"], tracks["before_s"] = tracks["last"], tracks["last_s"]
    tracks["last"], tracks["last_s"] = measured, time_s
    tracks["hits"] += 1
