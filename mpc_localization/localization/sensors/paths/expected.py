"""The lengths and angles that each hypothesis expects, with their Jacobians."""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import YAW
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.channel.sounding import (
    AOA_AZ,
    AOA_EL,
    AOD_AZ,
    Sounding,
)
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.ray_table import RayRows

UNDIRECTED_M = 0.05  # directions are meaningless any closer to an anchor


class Expected(NamedTuple):
    """For B hypotheses, D quantities and K rays.

    Attributes:
        value: (B, D, K); the length comes first.
        jacobian: (B, D, K, N).
        distance_m: (B, K) true lengths.
        bearing_rad: (B, K) azimuth of arrival in the antenna's frame, not wrapped.
        direct_m: (B,) what the direct path would measure, seen or not.
        direct_jacobian: (B, N).
    """

    value: FloatArray
    jacobian: FloatArray
    distance_m: FloatArray
    bearing_rad: FloatArray
    direct_m: FloatArray
    direct_jacobian: FloatArray


class _Slots(NamedTuple):
    """Where the errors lie in the state: the rays', those of all lengths, and the anchor's yaw."""

    rays: IntArray
    scales: IntArray
    offsets: IntArray
    yaw: int


def expect(
    hypotheses: Hypotheses,
    errors: PathErrors,
    rays: RayRows,
    anchor: Anchor,
    mounting: Mounting,
    sounding: Sounding,
) -> Expected:
    """Predict what is measured from each virtual anchor, as the estimated walls place it."""
    parameters, quantities = errors.parameters, sounding.quantities
    numbers = errors.of_link(anchor.id, sounding.is_ranged, AOD_AZ in quantities)
    own, scales = parameters.slots(hypotheses, numbers), 1 + sounding.is_ranged
    slots = _Slots(
        parameters.slots(hypotheses, rays.parameters), own[:scales], own[scales:-1], own[-1]
    )
    return Expected(
        *_expect(hypotheses.mean, rays, slots, anchor, mounting, quantities, UNDIRECTED_M)
    )


@compiled
def _expect(
    mean: FloatArray,
    rays: RayRows,
    slots: _Slots,
    anchor: Anchor,
    mounting: Mounting,
    quantities: tuple[int, ...],
    nearest_m: float,
) -> tuple[FloatArray, ...]:
    plan_errors = mean[np.arange(len(mean))[:, None, None], slots.rays]
    image = rays.image + (rays.sensitivity @ plan_errors[..., None])[..., 0]
    toward = image[..., :3]
    toward[..., :2] -= mean[:, None, :2]
    toward[..., 2] -= mounting.height_m
    x, y, z = toward[..., 0], toward[..., 1], toward[..., 2]
    level = np.maximum(np.hypot(x, y), nearest_m)
    distance, azimuth = np.hypot(level, z), np.arctan2(y, x)
    bearing = azimuth - (mean[:, YAW, None] + mounting.yaw_rad)

    # Each quantity's gradient with respect to the image comes first, then the chain rule.
    value = np.empty((len(mean), len(quantities), x.shape[1]))
    gradient = np.zeros((*value.shape, 5))
    away = mean[:, :2] - anchor.position[:2]
    range_m = np.hypot(
        np.hypot(*away.T), max(abs(mounting.height_m - anchor.position[2]), nearest_m)
    )
    offsets, scales = slots.offsets, slots.scales
    direct_jacobian = np.zeros(mean.shape)
    direct_jacobian[:, offsets], direct_jacobian[:, scales] = 1.0, range_m[:, None]
    shift_m = anchor.length_offset_m + np.einsum("bn,bn->b", direct_jacobian, mean)
    direct_jacobian[:, :2] = away * (mean[:, scales].sum(axis=1) / range_m)[:, None]
    turns: list[tuple[int, int]] = []
    length_m = distance + image[..., 4]
    value[:, 0] = length_m + shift_m[:, None]
    gradient[:, 0, :, :3], gradient[:, 0, :, 4] = toward / distance[..., None], 1.0
    for row, quantity in enumerate(quantities[1:], start=1):
        if quantity in (AOA_AZ, AOD_AZ):
            sign = 1.0 if quantity == AOA_AZ else 1 - 2 * (rays.wall_bounces % 2)
            gradient[:, row, :, 0], gradient[:, row, :, 1] = (-y, x) * (sign / level**2)
        else:
            sign = 1.0 if quantity == AOA_EL else 2 * (rays.level_bounces % 2) - 1
            slopes = np.stack([-x * z / level, -y * z / level, level], axis=-1)
            gradient[:, row, :, :3] = slopes * (sign / distance**2)[..., None]
            value[:, row] = sign * np.arctan2(z, level)
        if quantity == AOA_AZ:
            value[:, row] = bearing
            turns.append((row, YAW))
        elif quantity == AOD_AZ:
            facing = anchor.yaw_rad + mean[:, slots.yaw, None]
            value[:, row] = image[..., 3] + sign * azimuth - facing
            gradient[:, row, :, 3] = 1.0
            turns.append((row, slots.yaw))

    size = mean.shape[1]
    by_parameter = (gradient[..., None, :] @ rays.sensitivity[:, None])[..., 0, :]
    places = np.arange(0, value.size * size, size).reshape(*value.shape, 1) + slots.rays[:, None]
    summed = np.bincount(places.ravel(), by_parameter.ravel(), value.size * size)
    jacobian = np.asarray(summed, float).reshape(*value.shape, size)
    jacobian[..., :2] = -gradient[..., :2]
    jacobian[:, 0] += direct_jacobian[:, None]
    direct_jacobian[:, :2] += away / range_m[:, None]
    for row, slot in turns:
        jacobian[:, row, :, slot] = -1.0
    return value, jacobian, length_m, bearing, range_m + shift_m, direct_jacobian
