"""What the loud access points' places say of the pose, without any model of the path loss."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.kalman import update_all
from mpc_localization.localization.sensors.levels.model import MODEL


def weigh_by_centroid(
    hypotheses: Hypotheses,
    places: FloatArray,
    level_dbm: FloatArray,
    copies: IntArray,
    spacing_m: float,
    power: float,
) -> FloatArray:
    """Update by the weighted mean of the (K, 2) BSSIDs heard; returns the log likelihood.

    Between heavy walls a level is nearly flat within each room, and steps at the walls. Then the
    loud boxes tell the room better than the path loss tells any distance. And at the edge of a
    building walls weaken most levels at once, which to the path loss looks like a place outside.
    """
    weights = 10 ** (level_dbm / MODEL.centroid_db) / copies
    return _weigh(hypotheses, places, weights, MODEL.centroid_spacings * spacing_m, power)


@compiled
def _weigh(
    hypotheses: Hypotheses, places: FloatArray, weights: FloatArray, least_m: float, power: float
) -> FloatArray:
    """The fix is as wide as the boxes lie about it, and is taken along one axis after the other."""
    weights = weights / weights.sum()
    centroid = weights @ places
    spread = ((places - centroid).T * weights) @ (places - centroid) + least_m**2 * np.eye(2)
    mean, covariance = hypotheses.mean, hypotheses.covariance
    log_likelihood = np.zeros(len(mean))
    for axis in np.linalg.inv(np.linalg.cholesky(spread / power)):
        cross, innovation = axis @ covariance[:, :2], (centroid - mean[:, :2]) @ axis
        variance = cross[:, :2] @ axis + 1
        update_all(mean, covariance, cross, innovation / variance, 1 / variance)
        log_likelihood -= (innovation**2 / variance + np.log(variance)) / 2
    return log_likelihood
