"""A wheeled robot, moved by its odometry."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import (
    KNOWN_YAW_VARIANCE,
    MOTION_SIZE,
    ODOMETRY_SCALE,
    TURN_SCALE,
    V1,
    YAW,
    YAW_RATE,
    X,
    Y,
)
from mpc_localization.localization.motion.propagation import pairs, propagate, standstill


@dataclass(frozen=True)
class WheelModel:
    """The random errors are those of good odometry; a hypothesis raises them as it needs."""

    scale_sigma: float = 0.03  # of distances: wheels of the wrong size
    turn_scale_sigma: float = 0.01  # of turns: the wrong track
    drift_sigma_rad_m: float = 0.02  # wheels of unequal size
    drift_sigma_rad_s: float = 0.0005  # a gyroscope's bias
    memory_m: float = 3000.0  # over which those change
    slip_along_m: float = 0.01  # after a metre
    slip_across_m: float = 0.005  # after a metre
    slip_in_turn_m: float = 0.008  # after a radian
    turn_in_travel_rad: float = 0.01  # after a metre
    turn_in_turn_rad: float = 0.012  # after a radian
    creep: float = 0.001  # m and rad after a second, also when parked
    acceleration_m_s2: float = 1.0  # since the last odometry
    acceleration_rad_s2: float = 2.0
    least_change_m_s: float = 0.1  # between slow odometry's stamps, however steady it has been
    least_change_rad_s: float = 0.1
    most_stray_rad: float = 0.45  # the next odometry mends it, so the yaw must not pass for unknown
    blind_run_m: float = 0.15  # that a robot of unknown yaw has gone straight before a step
    sound_noise: float = 100.0  # times those variances, beyond which something is wrong
    typical_noise: float = 1.8  # times those variances, where no sensor can tell
    known_yaw_variance: float = KNOWN_YAW_VARIANCE

    def error_sigmas(self) -> FloatArray:
        """Of the odometry's four systematic errors in the state."""
        return np.array(
            [
                self.scale_sigma,
                self.turn_scale_sigma,
                self.drift_sigma_rad_m,
                self.drift_sigma_rad_s,
            ]
        )


MODEL = WheelModel()
EXACT = 1e-6  # a deviation that stands for none
# Wheels need no velocity, so its entries hold the pose's error since the last odometry.
_POSE, _EXTRAPOLATION = slice(X, YAW + 1), slice(V1, YAW_RATE + 1)


def drive(hypotheses: Hypotheses, step: Pose, span_s: float, is_unchecked: bool = False) -> None:
    """Move by a step of the odometry, less its estimated systematic errors.

    The true step is ``1 + scale`` times as long, and turns by a further
    ``turn scale * turn + drift per metre * distance + drift per second * time``.
    """
    _drive(hypotheses, step, span_s, is_unchecked, MODEL)


@compiled
def _drive(
    hypotheses: Hypotheses, step: Pose, span_s: float, is_unchecked: bool, model: WheelModel
) -> None:
    mean, factor = hypotheses.mean, np.exp(hypotheses.log_noise)
    if is_unchecked:
        factor = np.maximum(factor, model.typical_noise)
    distance, turn, creep = math.hypot(step.x, step.y), abs(step.yaw), model.creep**2 * span_s
    if not distance and not turn:
        hypotheses.variances()[:, :3] += (creep * factor)[:, None]
        return
    turn_gradient = np.array([step.yaw, step.x, span_s])
    turn_error = mean[:, TURN_SCALE:MOTION_SIZE] @ turn_gradient
    facing = np.exp(1j * (mean[:, YAW] + turn_error / 2))
    # Without a yaw the step has no direction, and only widens the position.
    oriented = hypotheses.covariance[:, YAW, YAW] < model.known_yaw_variance
    nominal = oriented * facing * complex(step.x, step.y)
    move = nominal * (1 + mean[:, ODOMETRY_SCALE])

    jacobian, noise = standstill(len(mean))
    jacobian[:, X, YAW], jacobian[:, Y, YAW] = -move.imag, move.real
    jacobian[:, :2, ODOMETRY_SCALE] = pairs(nominal)
    jacobian[:, YAW, TURN_SCALE:] = turn_gradient
    jacobian[:, :2, TURN_SCALE:] = jacobian[:, :2, YAW, None] * (turn_gradient / 2)
    slip = model.slip_across_m**2 * distance + model.slip_in_turn_m**2 * turn + creep
    any_way = slip * factor + ~oriented * distance * (distance + model.blind_run_m)
    course = pairs(facing * np.exp(1j * math.atan2(step.y, step.x)))
    along = max(model.slip_along_m**2 - model.slip_across_m**2, 0.0) * distance * factor
    noise[:, :2, :2] = along[:, None, None] * course[:, :, None] * course[:, None, :]
    variances = np.einsum("bii->bi", noise)
    variances[:, :2] += any_way[:, None]
    turning = model.turn_in_travel_rad**2 * distance + model.turn_in_turn_rad**2 * turn
    variances[:, YAW] = factor * (turning + creep)
    variances[:, ODOMETRY_SCALE:] = model.error_sigmas() ** 2 * (distance / model.memory_m)

    mean[:, :2] += pairs(move)
    mean[:, YAW] += step.yaw + turn_error
    propagate(hypotheses, jacobian, noise)


def extrapolate(
    hypotheses: Hypotheses, age_s: float, span_s: float, twist_variances: tuple[float, float]
) -> None:
    """The last odometry is ``age_s`` old, and the robot may have accelerated since."""
    along, turning = _strayed(age_s, *twist_variances)
    if age_s > span_s:
        along_before, turning_before = _strayed(age_s - span_s, *twist_variances)
        along, turning = along - along_before, turning - turning_before
    _extrapolate(hypotheses.covariance, along, turning)


def stray(hypotheses: Hypotheses, variance: float) -> None:
    """Odometry is silent, and will tell the way when it is back; till then, a random walk."""
    strayed = hypotheses.covariance[:, YAW_RATE, YAW_RATE].max(initial=0.0)
    _extrapolate(hypotheses.covariance, variance, max(MODEL.most_stray_rad**2 - strayed, 0.0))


def _strayed(age_s: float, moving: float, turning: float) -> tuple[float, float]:
    """The variances of position and yaw, for a twist that changes no more than it has done."""
    squared = age_s * age_s
    moving = min(MODEL.acceleration_m_s2**2 * squared / 4, moving + MODEL.least_change_m_s**2)
    turning = min(MODEL.acceleration_rad_s2**2 * squared / 4, turning + MODEL.least_change_rad_s**2)
    return moving * squared, min(turning * squared, MODEL.most_stray_rad**2)


@compiled
def _extrapolate(covariance: FloatArray, along: float, turning: float) -> None:
    variances = np.diag([along, along, turning])
    for rows, columns in itertools.product((_POSE, _EXTRAPOLATION), repeat=2):
        covariance[:, rows, columns] += variances


def take_back(hypotheses: Hypotheses) -> None:
    """New odometry holds that acceleration, so it must not stay in the pose as well."""
    _take_back(hypotheses.mean, hypotheses.covariance, EXACT)


@compiled
def _take_back(mean: FloatArray, covariance: FloatArray, exact: float) -> None:
    mean[:, _POSE] -= mean[:, _EXTRAPOLATION]
    covariance[:, _POSE] -= covariance[:, _EXTRAPOLATION]
    covariance[:, :, _POSE] -= covariance[:, :, _EXTRAPOLATION]
    mean[:, _EXTRAPOLATION] = covariance[:, _EXTRAPOLATION] = covariance[:, :, _EXTRAPOLATION] = 0.0
    covariance[:, _EXTRAPOLATION, _EXTRAPOLATION] = exact**2 * np.eye(3)
