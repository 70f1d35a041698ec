"""The levels that each hypothesis expects, made linear over its whole spread."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import YAW
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.radio.path_loss import REFERENCE_M, walls_between

# The centre and a hexagon, which integrate a plane Gaussian exactly up to the fifth degree.
_CORNERS = np.arange(6) * np.pi / 3
_POINTS = np.vstack([[0.0, 0.0], 2 * np.column_stack([np.cos(_CORNERS), np.sin(_CORNERS)])])
_WEIGHTS = np.array([1 / 2] + [1 / 12] * 6)
LEVEL, EXPONENT, WALL_LOSS, LOSS_PER_M, STEEP_LOSS = range(5)
LOCAL_EXPONENT, SHIFT_X, SHIFT_Y = range(3)
OFFSET, FLOOR_LOSS, SHADOWING = range(3)
NO_WALLS = np.zeros((0, 4))
_OWN_SIGNS = np.array([1.0, -1.0, 1.0])


class Slots(NamedTuple):
    """Where the ``LevelErrors`` of m readings lie in the state."""

    path_loss: IntArray
    region: IntArray
    own: IntArray


class Expected(NamedTuple):
    """For B hypotheses and m readings.

    Attributes:
        level_dbm: (B, m) with offset and shadowing.
        jacobian: (B, m, N).
        unexplained: (B, m) variance that the linear model leaves over.
    """

    level_dbm: FloatArray
    jacobian: FloatArray
    unexplained: FloatArray


def path_loss_terms(
    sources: FloatArray, points: FloatArray, reference_m: float, stretch: float
) -> FloatArray:
    """(..., 5): what multiplies the level, the exponent, and the three further losses.

    Those are for each wall (here none), for each metre, and for steep rays, which may also gain.
    The last is in the shape of the distance with its height stretched, over the true one.
    The (..., 3) sources have their heights over the antenna's, and the points are (..., 2).
    """
    rises = sources[..., 2] ** 2
    squared = np.maximum(((points - sources[..., :2]) ** 2).sum(axis=-1) + rises, reference_m**2)
    terms = np.zeros((*squared.shape, STEEP_LOSS + 1))
    terms[..., LEVEL] = 1.0
    terms[..., EXPONENT], terms[..., LOSS_PER_M] = -5 * np.log10(squared), -np.sqrt(squared)
    terms[..., STEEP_LOSS] = -5 * np.log10(1 + (stretch**2 - 1) * rises / squared)
    return terms


def open_level_dbm(sources: FloatArray, point: FloatArray, path_loss: FloatArray) -> FloatArray:
    """(m,) at one point, as if the plan showed no wall."""
    return _open_level_dbm(sources, point, path_loss, REFERENCE_M, MODEL.height_stretch)


def expect(
    hypotheses: Hypotheses,
    slots: Slots,
    sources: FloatArray,
    arms: FloatArray,
    walls: FloatArray,
    mapped_db: Callable[[FloatArray], FloatArray] | None = None,
) -> Expected:
    """Regress the model on sigma points about each position.

    A tangent would be far off near an access point, and blind to walls. The (m, 3) ``sources``
    were heard at the (m, 2) ``arms`` from where the antenna is now, along the base's axes.
    ``mapped_db`` gives what a level map adds at (B, m, P, 2) points.
    """
    mean, covariance = hypotheses.mean, hypotheses.covariance
    points, roots = _sigma_points(mean, covariance, slots.region, arms, _POINTS, MODEL.blur_m)
    crossed = walls_between(sources[:, None], points, walls) if len(walls) else None
    mapped = None if mapped_db is None else mapped_db(points)
    model = _POINTS, _WEIGHTS, REFERENCE_M, MODEL.height_stretch
    return Expected(*_regress(mean, slots, sources, points, roots, crossed, mapped, *model))


@compiled
def _open_level_dbm(
    sources: FloatArray,
    point: FloatArray,
    path_loss: FloatArray,
    reference_m: float,
    stretch: float,
) -> FloatArray:
    return path_loss_terms(sources, point, reference_m, stretch) @ path_loss


@compiled
def _sigma_points(
    mean: FloatArray,
    covariance: FloatArray,
    region: IntArray,
    arms: FloatArray,
    unit_points: FloatArray,
    blur_m: float,
) -> tuple[FloatArray, FloatArray]:
    """(B, m, P, 2) points about the displaced positions, and the (B, 2, 2) roots that span them."""
    shift = region[SHIFT_X:]
    cross = covariance[:, :2] + covariance[:, shift]
    spread = cross[:, :, :2] + cross[:, :, shift] + blur_m**2 * np.eye(2)
    roots: FloatArray = np.linalg.cholesky(spread).astype(float)
    around = (mean[:, :2] + mean[:, shift])[:, None] + unit_points @ roots.swapaxes(1, 2)
    turned = (arms[:, 0] + 1j * arms[:, 1]) * np.exp(1j * mean[:, YAW, None])
    return around[:, None] + np.stack([turned.real, turned.imag], axis=-1)[:, :, None], roots


@compiled
def _regress(
    mean: FloatArray,
    slots: Slots,
    sources: FloatArray,
    points: FloatArray,
    roots: FloatArray,
    crossed: FloatArray | None,
    mapped_db: FloatArray | None,
    unit_points: FloatArray,
    weights: FloatArray,
    reference_m: float,
    stretch: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    terms = path_loss_terms(sources[:, None], points, reference_m, stretch)
    terms[..., WALL_LOSS] = 0.0 if crossed is None else -crossed
    factors, shift = mean[:, slots.path_loss], slots.region[SHIFT_X:]
    factors[:, EXPONENT] += mean[:, slots.region[LOCAL_EXPONENT]]
    levels = np.einsum("bmpt,bt->bmp", terms, factors) + (0.0 if mapped_db is None else mapped_db)
    level_dbm = levels @ weights
    levels -= level_dbm[..., None]
    slopes = (levels * weights) @ unit_points
    gradients = slopes @ np.linalg.inv(roots)
    unexplained = np.maximum(levels**2 @ weights - (slopes**2).sum(axis=-1), 0.0)

    arms = points[:, :, 0] - (mean[:, :2] + mean[:, shift])[:, None]
    jacobian = np.zeros((*level_dbm.shape, mean.shape[1]))
    jacobian[..., :2] = jacobian[..., shift] = gradients
    jacobian[..., YAW] = gradients[..., 1] * arms[..., 0] - gradients[..., 0] * arms[..., 1]
    jacobian[..., slots.path_loss] = weights @ terms
    jacobian[..., slots.region[LOCAL_EXPONENT]] = jacobian[..., slots.path_loss[EXPONENT]]
    jacobian[:, np.arange(len(sources))[:, None], slots.own] = _OWN_SIGNS
    return level_dbm + mean[:, slots.own] @ _OWN_SIGNS, jacobian, unexplained
