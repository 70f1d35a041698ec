"""The measurement noise of each feature, learnt from the tracks."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.radio import Paths
from mpc_localization.tracking.features import AZIMUTHS, LENGTH, difference, feature_sigmas
from mpc_localization.tracking.filters import Tracks, level_share

# Where the estimator gives no deviation: metres, four angles and decibels.
ASSUMED_SIGMA = np.array([0.05, *[np.radians(2.0)] * 4, 3.0])
LEAST_ASSUMED_SCALE = np.array([0.1, *[0.1] * 4, 0.3])
# A deviation from a bound at very high SNR says nothing of the model's own errors.
LEAST_SIGMA = np.array([1e-3, *[np.radians(0.1)] * 4, 0.0])
LARGEST_ASSUMED_SCALE = 4.0
# Rays that are too close to resolve put errors far above the bound that an estimator states.
LARGEST_SCALE = 12.0
LEARNING_STEP = 0.15
MEDIAN_OF_HALF_NORMAL = 0.6745
FEWEST_HITS = 3
# Noise changes slowly: once it has had time to settle, only some snapshots are learnt from.
FIRST_UPDATES = 20
LATER_STRIDE = 4


class NoiseModel:
    """Scales the stated or assumed deviations until they fit the tracks' second differences.

    Second differences do not depend on the filter, so a filter that is too nervous or too
    sluggish cannot talk itself into a wrong noise level.
    """

    def __init__(self) -> None:
        self._scale = np.ones(len(ASSUMED_SIGMA))
        self._updates = 0

    def variance(self, paths: Paths, values: FloatArray, unit_m: float) -> FloatArray:
        """(P, 6) for the paths whose features are ``values``, with lengths in ``unit_m``."""
        sigmas = feature_sigmas(paths)
        sigmas[:, LENGTH] /= unit_m
        stated = np.maximum(sigmas, LEAST_SIGMA) * np.maximum(self._scale, 1.0)
        assumed = np.empty(values.shape)
        assumed[:] = ASSUMED_SIGMA * np.minimum(self._scale, LARGEST_ASSUMED_SCALE)
        assumed[:, AZIMUTHS] /= level_share(values)
        return np.where(np.isnan(stated), assumed, stated) ** 2

    def learn(self, tracks: Tracks, measured: FloatArray, noise: FloatArray, time_s: float) -> None:
        """Step toward the median; call before ``tracks`` are corrected with ``measured``."""
        self._updates += 1
        if self._updates > FIRST_UPDATES and self._updates % LATER_STRIDE:
            return
        mature = tracks["hits"] >= FEWEST_HITS
        if not mature.any():
            return
        tracks = tracks.compress(mature)
        ahead = ((time_s - tracks["last_s"]) / (tracks["last_s"] - tracks["before_s"]))[:, None]
        bend = difference(measured[mature], tracks["last"])
        bend -= ahead * difference(tracks["last"], tracks["before"])
        sigma = np.sqrt(noise[mature] * (1 + (1 + ahead) ** 2 + ahead**2))
        excess = np.abs(bend) - MEDIAN_OF_HALF_NORMAL * sigma
        votes = np.sign(np.where(np.isnan(excess), 0.0, excess)).sum(axis=0) / len(excess)
        scale = self._scale * np.exp(LEARNING_STEP * votes)
        self._scale = np.clip(scale, LEAST_ASSUMED_SCALE, LARGEST_SCALE)
