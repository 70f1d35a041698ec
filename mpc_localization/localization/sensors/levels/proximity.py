"""What the access points' places say of the pose without any model of the path loss."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.kalman import correct_robustly, weigh_position
from mpc_localization.localization.sensors.levels.model import MODEL

_FREEDOM = 6.0  # of the kernel's tails, so that the pull fades far from all boxes


def box_spacing_m(places: FloatArray) -> float:
    """The median distance to the second neighbour, since boxes often hang in pairs."""
    apart_m = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
    return float(np.median(apart_m[:, min(2, len(places) - 1)]))


def weigh_by_density(
    hypotheses: Hypotheses, places: FloatArray, spacing_m: float, share: float
) -> FloatArray:
    """Update by a power of the kernel density of the (K, 2) boxes; returns the log likelihood.

    In a room at the edge of a building, walls weaken all other access points at once. To the
    levels alone, that looks like a place outside.
    """
    width = (MODEL.density_spacings * spacing_m) ** 2 + hypotheses.variances()[:, :2].mean(axis=1)
    toward = places - hypotheses.mean[:, None, :2]
    softness = 1 / (1 + (toward**2).sum(axis=2) / (_FREEDOM * width[:, None]))
    kernels = softness ** (_FREEDOM / 2 + 1)
    weights = kernels / kernels.sum(axis=1, keepdims=True)
    precisions = (1 + 2 / _FREEDOM) * softness / width[:, None]
    pulls = precisions[..., None] * toward
    slope = np.einsum("bk,bki->bi", weights, pulls)
    pulls -= slope[:, None]
    curvature = (weights * precisions).sum(axis=1)[:, None, None] * np.eye(2)
    sizes, axes = np.linalg.eigh(curvature - np.einsum("bk,bki,bkj->bij", weights, pulls, pulls))
    curvature = (axes * sizes.clip(0)[:, None]) @ axes.swapaxes(1, 2)
    power = MODEL.density_weight * share
    weigh_position(hypotheses, power * slope, power * curvature)
    return power * np.log(kernels.sum(axis=1) / width)


def weigh_by_centroid(
    hypotheses: Hypotheses, places: FloatArray, weights: FloatArray, spacing_m: float, share: float
) -> FloatArray:
    """Update by the weighted mean of the (K, 2) boxes heard; returns the log likelihood.

    Between heavy walls a level is nearly flat within each room, and steps at the walls. Then the
    loud boxes tell the room better than the path loss tells any distance.
    """
    weights = weights / weights.sum()
    centroid = weights @ places
    spread = ((places - centroid).T * weights) @ (places - centroid)
    spread += (MODEL.centroid_spacings * spacing_m) ** 2 * np.eye(2)
    variances, axes = np.linalg.eigh(spread / (MODEL.centroid_weight * share))
    jacobian = np.zeros((len(hypotheses), 2, hypotheses.mean.shape[1]))
    jacobian[..., :2] = axes.T
    innovation = (centroid - hypotheses.mean[:, :2]) @ axes
    return correct_robustly(hypotheses, jacobian, innovation, variances, (math.inf, math.inf))
