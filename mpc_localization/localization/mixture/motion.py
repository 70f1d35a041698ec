"""How the hypotheses move: on wheels, on foot or freely."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.mixture.hypotheses import (
    KNOWN_YAW_VARIANCE,
    MOTION_SIZE,
    ODOMETRY_SCALE,
    TURN_SCALE,
    UNKNOWN_YAW_VARIANCE,
    V1,
    V2,
    YAW,
    YAW_RATE,
    Hypotheses,
    X,
    Y,
)

# Of the scales of distance and turn, and of the yaw's drift in rad/m and rad/s.
ODOMETRY_SIGMA = np.array([0.03, 0.03, 0.02, 0.005])
_ODOMETRY_ERRORS = slice(ODOMETRY_SCALE, MOTION_SIZE)
_ODOMETRY_MEMORY_M = 300.0

# The least process noise. A hypothesis's agility raises it to what the platform turns out to need.
_SLIP_ALONG, _SLIP_ACROSS = 0.01**2, 0.005**2  # m^2 per metre
_SLIP_PER_TURN = 0.008**2  # m^2 per radian
_TURN_PER_M, _TURN_PER_TURN = 0.01**2, 0.02**2  # rad^2 per metre, and per radian
_CREEP = 0.001**2  # m^2/s and rad^2/s, also when parked
_WALK_ACCELERATION = 0.08**2  # m^2/s^3
_BRAKING = 0.25  # people slow down in a sharp turn
_SIDESTEP_SIGMA, _SIDESTEP_S = 0.03, 1.0  # m/s, and how long a sideways speed lasts
_FREE_ACCELERATION, _FREE_YAW_ACCELERATION = 0.08**2, 0.05**2
_YAW_ACCELERATION, _SENSED_YAW_ACCELERATION = 0.25**2, 0.6**2  # rad^2/s^3
_TURN_S = 3.0
_BLIND_RUN_M = 0.15
_MAX_SPAN_S = 60.0
_IDENTITY = np.eye(MOTION_SIZE)


def drive(hypotheses: Hypotheses, step: Pose, span_s: float) -> None:
    """A wheeled robot: move by a step of the odometry, less its estimated systematic errors."""
    mean, agility = hypotheses.mean, np.exp(hypotheses.agility)
    distance, turn = math.hypot(step.x, step.y), abs(step.yaw)
    if not distance and not turn:
        hypotheses.variances()[:, :3] += (_CREEP * span_s * agility)[:, None]
        return
    turn_gradient = np.array([step.yaw, step.x, span_s])
    turn_error = mean[:, TURN_SCALE:MOTION_SIZE] @ turn_gradient
    facing = np.exp(1j * (mean[:, YAW] + turn_error / 2))
    # Without a yaw the step has no direction, and only widens the position.
    oriented = hypotheses.covariance[:, YAW, YAW] < KNOWN_YAW_VARIANCE
    nominal = oriented * facing * complex(step.x, step.y)
    move = nominal * (1 + mean[:, ODOMETRY_SCALE])

    jacobian, noise = _blank(len(mean))
    jacobian[:, X, YAW], jacobian[:, Y, YAW] = -move.imag, move.real
    jacobian[:, :2, ODOMETRY_SCALE] = _pairs(nominal)
    jacobian[:, YAW, TURN_SCALE:] = turn_gradient
    jacobian[:, :2, TURN_SCALE:] = jacobian[:, :2, YAW, None] * (turn_gradient / 2)
    slip = _SLIP_ACROSS * distance + _SLIP_PER_TURN * turn + _CREEP * span_s
    any_way = slip * agility + ~oriented * distance * (distance + _BLIND_RUN_M)
    course = _pairs(facing * np.exp(1j * math.atan2(step.y, step.x)))
    along = (_SLIP_ALONG - _SLIP_ACROSS) * distance * agility
    noise[:, :2, :2] = along[:, None, None] * course[:, :, None] * course[:, None, :]
    variances = np.einsum("bii->bi", noise)
    variances[:, :2] += any_way[:, None]
    variances[:, YAW] = agility * (_TURN_PER_M * distance + _TURN_PER_TURN * turn + _CREEP * span_s)
    variances[:, _ODOMETRY_ERRORS] = ODOMETRY_SIGMA**2 * (distance / _ODOMETRY_MEMORY_M)

    mean[:, :2] += _pairs(move)
    mean[:, YAW] += step.yaw + turn_error
    _propagate(hypotheses, jacobian, noise)


def walk(hypotheses: Hypotheses, span_s: float, yaw_sensed: bool) -> None:
    """A walker goes roughly where they face: V1 is the speed ahead, V2 a passing one sideways."""
    mean, agility, span_s = hypotheses.mean, np.exp(hypotheses.agility), min(span_s, _MAX_SPAN_S)
    facing = np.exp(1j * (mean[:, YAW] + mean[:, YAW_RATE] * min(span_s, _TURN_S) / 2))
    move = facing * (mean[:, V1] + 1j * mean[:, V2]) * span_s
    jacobian, noise = _blank(len(mean))
    axes = np.stack([_pairs(facing), _pairs(1j * facing)], axis=2)
    jacobian[:, :2, V1 : V2 + 1] = axes * span_s
    jacobian[:, X, YAW], jacobian[:, Y, YAW] = -move.imag, move.real
    jacobian[:, :2, YAW_RATE] = jacobian[:, :2, YAW] * (span_s / 2)
    jacobian[:, V2, V2] = kept = math.exp(-span_s / _SIDESTEP_S)
    densities = agility[:, None] * (_WALK_ACCELERATION, 2 * _SIDESTEP_SIGMA**2 / _SIDESTEP_S)
    densities[:, 0] += (_BRAKING * mean[:, YAW_RATE] ** 2) ** 2
    _accelerate(noise, axes, densities, span_s)
    mean[:, :2] += _pairs(move)
    mean[:, V2] *= kept
    turning = _SENSED_YAW_ACCELERATION if yaw_sensed else _YAW_ACCELERATION * agility
    _turn(mean, jacobian, noise, span_s, turning)
    _propagate(hypotheses, jacobian, noise)


def glide(hypotheses: Hypotheses, span_s: float, yaw_sensed: bool) -> None:
    """A free platform goes any way, however it faces: V1 and V2 are along the map's axes."""
    mean, agility, span_s = hypotheses.mean, np.exp(hypotheses.agility), min(span_s, _MAX_SPAN_S)
    jacobian, noise = _blank(len(mean))
    jacobian[:, X, V1] = jacobian[:, Y, V2] = span_s
    densities = agility[:, None] * (_FREE_ACCELERATION, _FREE_ACCELERATION)
    _accelerate(noise, _IDENTITY[None, :2, :2], densities, span_s)
    mean[:, :2] += span_s * mean[:, V1 : V2 + 1]
    turning = _SENSED_YAW_ACCELERATION if yaw_sensed else _FREE_YAW_ACCELERATION * agility
    _turn(mean, jacobian, noise, span_s, turning)
    _propagate(hypotheses, jacobian, noise)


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
    jacobian[:, YAW_RATE, YAW_RATE] = kept = math.exp(-span_s / _TURN_S)
    jacobian[:, YAW, YAW_RATE] = lasting_s = _TURN_S * (1 - kept)
    mean[:, YAW] += lasting_s * mean[:, YAW_RATE]
    mean[:, YAW_RATE] *= kept
    noise[:, YAW, YAW] = density * (lasting_s**2 * span_s / 3)
    noise[:, YAW, YAW_RATE] = noise[:, YAW_RATE, YAW] = density * (lasting_s**2 / 2)
    noise[:, YAW_RATE, YAW_RATE] = density * lasting_s


def _blank(count: int) -> tuple[FloatArray, FloatArray]:
    noise = np.zeros((count, MOTION_SIZE, MOTION_SIZE))
    return noise + _IDENTITY, noise


def _pairs(points: np.ndarray) -> FloatArray:
    """(B,) complex numbers as (B, 2) coordinates."""
    return points.view(float).reshape(-1, 2)


def _propagate(hypotheses: Hypotheses, jacobian: FloatArray, noise: FloatArray) -> None:
    covariance = hypotheses.covariance
    rows = jacobian @ covariance[:, :MOTION_SIZE]
    block = rows[:, :, :MOTION_SIZE] @ jacobian.transpose(0, 2, 1) + noise
    covariance[:, :MOTION_SIZE], covariance[:, :, :MOTION_SIZE] = rows, rows.transpose(0, 2, 1)
    covariance[:, :MOTION_SIZE, :MOTION_SIZE] = (block + block.transpose(0, 2, 1)) / 2
    hypotheses.mean[:, YAW] = wrap_angle(hypotheses.mean[:, YAW])
    aimless = covariance[:, YAW, YAW] > UNKNOWN_YAW_VARIANCE
    if aimless.any():
        hypotheses.restart(YAW, hypotheses.mean[aimless, YAW], UNKNOWN_YAW_VARIANCE, aimless)
