"""Tracks around the antenna, each in its own colour and with its id."""

import numpy as np
from visualization_msgs.msg import Marker

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry.rays import unit_vectors
from mpc_localization.plots.track_colours import track_colour
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.ros.markers.shapes import label, lines
from mpc_localization.tracking.features import AOA_AZ, AOA_EL, LENGTH, features, track_ids

_WIDTH_M = 0.02
_RING_POINTS = 49
# Labels on rings start a golden angle apart, so that those of near rings do not overlap.
_LABEL_STEP_RAD = 2.39996
_ID_LIMIT = 2**31  # a marker's id is an int32


def track_markers(paths: Paths) -> list[Marker]:
    """A ray to where each tracked path seems to come from or, without an angle, a ring that far."""
    markers = []
    for track, values in zip(track_ids(paths).tolist(), features(paths), strict=True):
        if track != NO_TRACK:
            course = _course(track, values)
            colour = (*track_colour(track), 1.0)
            line = lines("tracks", [course], colour, _WIDTH_M)
            line.id = track % _ID_LIMIT
            markers += [line, label("track ids", line.id, str(track), course[-1].tolist(), colour)]
    return markers


def _course(track: int, values: FloatArray) -> FloatArray:
    if np.isnan(values[AOA_AZ]):
        azimuths = track * _LABEL_STEP_RAD + np.linspace(0, 2 * np.pi, _RING_POINTS)
        return values[LENGTH] * unit_vectors(azimuths, np.zeros(_RING_POINTS))
    direction = unit_vectors(values[AOA_AZ], np.nan_to_num(values[AOA_EL]))
    return np.array([np.zeros(3), values[LENGTH] * direction])
