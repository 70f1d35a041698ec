"""The levels that each hypothesis expects, made linear over its whole spread."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.wifi import state
from mpc_localization.localization.wifi.hypotheses import Hypotheses
from mpc_localization.radio.path_loss import distance_db, walls_between

# The centre and a hexagon, which integrate a plane Gaussian exactly up to the fifth degree.
_CORNERS = np.arange(6) * np.pi / 3
_POINTS = np.vstack([[0.0, 0.0], 2 * np.column_stack([np.cos(_CORNERS), np.sin(_CORNERS)])])
_WEIGHTS = np.array([1 / 2] + [1 / 12] * 6)
_BLUR_M = 0.4  # levels change over a Fresnel zone, not at a point or at the line of a wall


@dataclass(frozen=True, eq=False)
class Expected:
    """For K hypotheses and m readings.

    Attributes:
        level_dbm: (K, m) with offset and shadowing.
        jacobians: (K, m, n) by the state.
        unexplained: (K, m) variance that the linear model leaves over.
        terms: (K, m, 3) what level, exponent and wall loss are multiplied by.
    """

    level_dbm: FloatArray
    jacobians: FloatArray
    unexplained: FloatArray
    terms: FloatArray


def expected_levels(
    bank: Hypotheses,
    slots: IntArray,
    sources: FloatArray,
    arms: FloatArray,
    height_m: float,
    walls: FloatArray,
) -> Expected:
    """Regress the model on sigma points about each position.

    A tangent would be far off near an access point, and blind to walls. The (m, 3) ``sources``
    were heard at the (m, 2) ``arms`` from where the antenna is now, along the base's axes.
    """
    means, count = bank.means, len(slots)
    turned = (arms[:, 0] + 1j * arms[:, 1]) * np.exp(1j * means[:, state.YAW, None])
    spread = bank.covariances[:, state.POSITION, state.POSITION] + _BLUR_M**2 * np.eye(2)
    roots = np.linalg.cholesky(spread)
    around = means[:, None, state.POSITION] + _POINTS @ roots.swapaxes(1, 2)
    points = np.full((len(bank), count, len(_POINTS), 3), height_m)
    points[..., 0] = around[:, None, :, 0] + turned.real[..., None]
    points[..., 1] = around[:, None, :, 1] + turned.imag[..., None]

    terms = np.ones((len(bank), count, 3))
    distances = distance_db(sources[:, None], points)
    losses = means[:, state.EXPONENT, None, None] * distances
    terms[..., 1], terms[..., 2] = -distances @ _WEIGHTS, 0.0
    if len(walls):
        crossed = walls_between(sources[:, None], points, walls)
        losses += means[:, state.WALL_LOSS, None, None] * crossed
        terms[..., 2] = -crossed @ _WEIGHTS
    mean_loss = losses @ _WEIGHTS
    gains = mean_loss[..., None] - losses
    slopes = (gains * _WEIGHTS) @ _POINTS
    gradients = slopes @ np.linalg.inv(roots)
    unexplained = gains**2 @ _WEIGHTS - (slopes**2).sum(axis=-1)

    offsets, shadowings = state.offset_entries(slots), state.shadowing_entries(slots)
    jacobians = np.zeros((len(bank), count, means.shape[1]))
    jacobians[..., state.POSITION] = gradients
    jacobians[..., state.YAW] = gradients[..., 1] * turned.real - gradients[..., 0] * turned.imag
    jacobians[..., state.PATH_LOSS] = terms
    jacobians[:, np.arange(count), offsets] = jacobians[:, np.arange(count), shadowings] = 1.0
    level_dbm = means[:, state.LEVEL, None] - mean_loss + means[:, offsets] + means[:, shadowings]
    return Expected(level_dbm, jacobians, np.maximum(unexplained, 0.0), terms)
