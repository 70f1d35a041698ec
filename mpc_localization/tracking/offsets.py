"""The length that all of a snapshot's paths are off by, where the radios share no clock."""

from collections import deque

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.radio import SPEED_OF_LIGHT, Paths
from mpc_localization.tracking.features import GAIN, LENGTH, difference, features

_KEPT_SNAPSHOTS, _STRONGEST = 4, 8
_WIDTH_BINS, _ASSUMED_WIDTH_M = 0.25, 0.15
# How far a path's angles and its gain may be from its last ones.
_WIDTHS = np.array([np.inf, *[np.radians(10.0)] * 4, 6.0])


class OffsetFinder:
    """Lays each snapshot's strongest paths over those of the last few."""

    def __init__(self) -> None:
        self._earlier: deque[FloatArray] = deque(maxlen=_KEPT_SNAPSHOTS)

    def offset_m(self, paths: Paths) -> float:
        """What to take off the lengths, so that they go on from the earlier ones."""
        values = features(paths)
        values = values[np.argsort(-values[:, GAIN])[:_STRONGEST]]
        values[:, GAIN] -= values[0, GAIN]  # the gain control may have moved too
        offset_m = 0.0
        if self._earlier:
            earlier = np.concatenate(self._earlier)
            apart = difference(values[:, None], earlier).reshape(-1, len(_WIDTHS))
            weaker_db = np.nan_to_num(np.minimum(values[:, None, GAIN], earlier[:, GAIN])).ravel()
            likeness = 10 ** (weaker_db / 40) / (1 + np.nansum((apart / _WIDTHS) ** 2, axis=1))
            hz = paths.bandwidth_hz
            width_m = _WIDTH_BINS * SPEED_OF_LIGHT / hz if hz else _ASSUMED_WIDTH_M
            shifts_m = apart[:, LENGTH]
            votes = likeness * np.exp(-0.5 * ((shifts_m[:, None] - shifts_m) / width_m) ** 2)
            weights = votes[votes.sum(axis=1).argmax()] * 10 ** (weaker_db / 10)
            offset_m = float(np.average(shifts_m, weights=weights + np.finfo(float).tiny))
        values[:, LENGTH] -= offset_m
        self._earlier.append(values)
        return offset_m
