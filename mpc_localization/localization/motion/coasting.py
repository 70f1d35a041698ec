"""Without odometry: a walker, a platform that moves freely, or one that is hardly seen."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import V1, V2, YAW, YAW_RATE, X, Y
from mpc_localization.localization.motion.propagation import pairs, propagate, standstill

_LONGEST_GLIDE_S, _LONGEST_WANDER_S = 60.0, 1e4  # longer gaps add nothing but overflow


@dataclass(frozen=True)
class CoastingModel:
    """Each is what a second adds to a rate, at the least; a hypothesis raises them as it needs."""

    acceleration_m_s: float = 0.08
    braking_m_s: float = 0.5  # more at 1 rad/s, as people slow down in a sharp turn
    sidestep_m_s: float = 0.03  # a walker's speed sideways
    sidestep_s: float = 1.0  # and how long that lasts
    free_turning_rad_s: float = 0.05
    walker_turning_rad_s: float = 0.25
    sensed_turning_rad_s: float = 0.6  # a heading sensor follows any turn
    turn_s: float = 3.0  # how long a turn lasts
    wander_m: float = 1.0  # after a second: walking pace, held for a few seconds at a time
    wander_rad: float = 0.5


MODEL = CoastingModel()


def walk(hypotheses: Hypotheses, span_s: float, yaw_sensed: bool) -> None:
    """A walker goes roughly where they face: V1 is the speed ahead, V2 a passing one sideways."""
    _walk(hypotheses, min(span_s, _LONGEST_GLIDE_S), yaw_sensed, MODEL)


@compiled
def _walk(hypotheses: Hypotheses, span_s: float, yaw_sensed: bool, model: CoastingModel) -> None:
    mean, factor = hypotheses.mean, np.exp(hypotheses.log_noise)
    facing = np.exp(1j * (mean[:, YAW] + mean[:, YAW_RATE] * min(span_s, model.turn_s) / 2))
    move = facing * (mean[:, V1] + 1j * mean[:, V2]) * span_s
    jacobian, noise = standstill(len(mean))
    axes = np.stack([pairs(facing), pairs(1j * facing)], axis=2)
    jacobian[:, :2, V1 : V2 + 1] = axes * span_s
    jacobian[:, X, YAW], jacobian[:, Y, YAW] = -move.imag, move.real
    jacobian[:, :2, YAW_RATE] = jacobian[:, :2, YAW] * (span_s / 2)
    jacobian[:, V2, V2] = kept = math.exp(-span_s / model.sidestep_s)
    sideways = 2 * model.sidestep_m_s**2 / model.sidestep_s
    densities = factor[:, None] * (model.acceleration_m_s**2, sideways)
    densities[:, 0] += (model.braking_m_s * mean[:, YAW_RATE] ** 2) ** 2
    _accelerate(noise, axes, densities, span_s)
    mean[:, :2] += pairs(move)
    mean[:, V2] *= kept
    turning = (
        model.sensed_turning_rad_s**2 if yaw_sensed else model.walker_turning_rad_s**2 * factor
    )
    _turn(mean, jacobian, noise, span_s, turning)
    propagate(hypotheses, jacobian, noise)


def glide(hypotheses: Hypotheses, span_s: float, yaw_sensed: bool) -> None:
    """A free platform goes any way, however it faces: V1 and V2 are along the map's axes."""
    _glide(hypotheses, min(span_s, _LONGEST_GLIDE_S), yaw_sensed, MODEL)


@compiled
def _glide(hypotheses: Hypotheses, span_s: float, yaw_sensed: bool, model: CoastingModel) -> None:
    mean, factor = hypotheses.mean, np.exp(hypotheses.log_noise)
    jacobian, noise = standstill(len(mean))
    jacobian[:, X, V1] = jacobian[:, Y, V2] = span_s
    densities = factor[:, None] * np.full(2, model.acceleration_m_s**2)
    _accelerate(noise, np.eye(2)[None], densities, span_s)
    mean[:, :2] += span_s * mean[:, V1 : V2 + 1]
    turning = model.sensed_turning_rad_s**2 if yaw_sensed else model.free_turning_rad_s**2 * factor
    _turn(mean, jacobian, noise, span_s, turning)
    propagate(hypotheses, jacobian, noise)


def wander(hypotheses: Hypotheses, span_s: float) -> None:
    """A random walk, for sensors that are too coarse to give a velocity."""
    jacobian, noise = standstill(len(hypotheses))
    sigmas = np.array([MODEL.wander_m, MODEL.wander_m, MODEL.wander_rad])
    noise[:, :3, :3] = np.diag(sigmas**2 * min(span_s, _LONGEST_WANDER_S))
    propagate(hypotheses, jacobian, noise)


def _accelerate(noise: FloatArray, axes: FloatArray, densities: FloatArray, span_s: float) -> None:
    """White acceleration with (B, 2) densities along the columns of (B, 2, 2) ``axes``."""
    scaled = axes * densities[:, None, :]
    noise[:, :2, :2] = scaled @ axes.transpose(0, 2, 1) * (span_s**3 / 3)
    noise[:, :2, V1 : V2 + 1] = scaled * (span_s**2 / 2)
    noise[:, V1 : V2 + 1, :2] = noise[:, :2, V1 : V2 + 1].transpose(0, 2, 1)
    noise[:, V1, V1], noise[:, V2, V2] = densities.T * span_s


def _turn(
    mean: FloatArray,
    jacobian: FloatArray,
    noise: FloatArray,
    span_s: float,
    density: FloatArray | float,
) -> None:
    """The yaw follows a rate that dies away."""
    jacobian[:, YAW_RATE, YAW_RATE] = kept = math.exp(-span_s / MODEL.turn_s)
    jacobian[:, YAW, YAW_RATE] = lasting_s = MODEL.turn_s * (1 - kept)
    mean[:, YAW] += lasting_s * mean[:, YAW_RATE]
    mean[:, YAW_RATE] *= kept
    noise[:, YAW, YAW] = density * (lasting_s**2 * span_s / 3)
    noise[:, YAW, YAW_RATE] = noise[:, YAW_RATE, YAW] = density * (lasting_s**2 / 2)
    noise[:, YAW_RATE, YAW_RATE] = density * lasting_s
