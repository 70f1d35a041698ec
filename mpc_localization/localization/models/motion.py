"""A step of the base: the prediction ``x = f(x)`` and ``P = F P F' + Q`` for each hypothesis.

``arm`` is the lever arm of the antenna, ahead and to the left. While its yaw is unknown, the radios
give a hypothesis only its antenna's place, so it is turned about that.
"""

import cython

from mpc_localization.compiled import (
    Complex,
    Flag,
    Index,
    Indices,
    Matrix,
    Stack,
    Vector,
    Void,
    cos,
    exp,
    fabs,
    hypot,
    sin,
)
from mpc_localization.geometry import Pose
from mpc_localization.localization.filter import state
from mpc_localization.localization.filter.gaussian import add_to_row, fade, move_reference, wrapped
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.models.motion_errors import COASTING, EXACT, WHEELS

X = cython.declare(Index, state.X)
Y = cython.declare(Index, state.Y)
YAW = cython.declare(Index, state.YAW)
V1 = cython.declare(Index, state.V1)
V2 = cython.declare(Index, state.V2)
YAW_RATE = cython.declare(Index, state.YAW_RATE)
SCALE = cython.declare(Index, state.ODOMETRY_SCALE)  # the errors of turns follow it
KNOWN_YAW = cython.declare(cython.double, state.KNOWN_YAW_VARIANCE)
UNKNOWN_YAW = cython.declare(cython.double, state.UNKNOWN_YAW_VARIANCE)
_LONGEST_GLIDE_S, _LONGEST_WANDER_S = 60.0, 1e4  # longer gaps add nothing but overflow


def drive(
    hypotheses: Hypotheses,
    step: Pose,
    span_s: float,
    arm: Complex,
    grades: Matrix,
    is_unchecked: Flag,
) -> None:
    """Move by a step of the odometry, less its estimated systematic errors.

    The true step is ``1 + scale`` times as long, and turns by a further
    ``turn scale * turn + drift per metre * distance + drift per second * time``. The errors are
    those in the hypothesis's row of ``grades``, which ``WheelModel.row`` gives.
    """
    means: Matrix = hypotheses.mean
    covariances: Stack = hypotheses.covariance
    log_noise: Vector = hypotheses.log_noise
    ahead: float = step.x
    left: float = step.y
    turn: float = step.yaw
    distance: float = hypot(ahead, left)
    creep: float = WHEELS.creep**2 * span_s
    least_noise: float = WHEELS.typical_noise if is_unchecked else 0.0
    run_m: float = WHEELS.unchecked_run_m if is_unchecked else WHEELS.blind_run_m
    grade: Indices = hypotheses.grade
    for b in range(len(means)):
        mean: Vector = means[b]
        covariance: Matrix = covariances[b]
        sizes: Vector = grades[grade[b]]
        along: float = max(sizes[4] - sizes[5], 0.0) * distance
        slip: float = sizes[5] * distance + sizes[6] * fabs(turn) + creep
        turning: float = sizes[7] * distance + sizes[8] * fabs(turn) + creep
        factor: float = max(exp(log_noise[b]), least_noise)
        turn_error: float = mean[SCALE + 1] * turn + mean[SCALE + 2] * ahead
        turn_error += mean[SCALE + 3] * span_s
        turn_error *= distance != 0 or turn != 0
        is_aimless: Flag = covariance[YAW, YAW] >= KNOWN_YAW
        any_way: float = slip * factor
        if is_aimless:  # the step has no direction, and only widens the position
            move_reference(mean, covariance, arm.real, arm.imag)
            swept: float = hypot(ahead - turn * arm.imag, left + turn * arm.real)
            any_way += swept * (swept + run_m)
        facing: Complex = _direction(mean[YAW] + turn_error / 2)
        nominal: Complex = facing * (ahead + 1j * left)
        if distance and not is_aimless:
            move: Complex = nominal * (1 + mean[SCALE])
            _add_to_position(covariance, 1j * move, YAW)
            _add_to_position(covariance, nominal, SCALE)
            _add_to_position(covariance, 0.5j * move * turn, SCALE + 1)
            _add_to_position(covariance, 0.5j * move * ahead, SCALE + 2)
            _add_to_position(covariance, 0.5j * move * span_s, SCALE + 3)
            mean[X] += move.real
            mean[Y] += move.imag
        if distance:
            _widen_along(covariance, nominal * (1 / distance), along * factor)
        if distance or turn:
            add_to_row(covariance, YAW, turn, SCALE + 1)
            add_to_row(covariance, YAW, ahead, SCALE + 2)
            add_to_row(covariance, YAW, span_s, SCALE + 3)
        mean[YAW] += turn + turn_error
        covariance[X, X] += any_way
        covariance[Y, Y] += any_way
        covariance[YAW, YAW] += factor * turning
        _limit_yaw(mean, covariance)
        if is_aimless:
            move_reference(mean, covariance, -arm.real, -arm.imag)
        for k in range(4):
            lacking: float = max(sizes[k] - covariance[SCALE + k, SCALE + k], 0.0)
            covariance[SCALE + k, SCALE + k] += lacking * min(distance / sizes[9], 1.0)


def extrapolate(covariance: Stack, along: float, turning: float) -> None:
    """Widen the pose, as the odometry is late. Wheels need no velocity, so it holds that error."""
    for b in range(len(covariance)):
        for i in range(3):
            variance: float = turning if i == YAW else along
            covariance[b, i, i] += variance
            covariance[b, i, V1 + i] += variance
            covariance[b, V1 + i, i] += variance
            covariance[b, V1 + i, V1 + i] += variance


def take_back(mean: Matrix, covariance: Stack) -> None:
    """New odometry holds what :func:`extrapolate` left open, so that must leave the pose."""
    exact: float = EXACT**2
    for b in range(len(mean)):
        for i in range(3):
            mean[b, i] -= mean[b, V1 + i]
            add_to_row(covariance[b], i, -1.0, V1 + i)
            fade(mean[b], covariance[b], V1 + i, 0.0, exact)


def coast(
    hypotheses: Hypotheses, span_s: float, arm: Complex, is_walker: Flag, is_yaw_sensed: Flag
) -> None:
    """Go on at the last rates, under white acceleration.

    A walker goes roughly where they face: V1 is the speed ahead, V2 a passing one sideways. A free
    platform goes any way, however it faces: V1 and V2 are its antenna's, along the map's axes.
    """
    means: Matrix = hypotheses.mean
    covariances: Stack = hypotheses.covariance
    log_noise: Vector = hypotheses.log_noise
    span_s = min(span_s, _LONGEST_GLIDE_S)
    acceleration: float = COASTING.acceleration_m_s**2
    braking: float = COASTING.braking_m_s * is_walker
    turn_s: float = COASTING.turn_s
    sideways: float = acceleration
    sideways_kept: float = 1.0
    turning: float = COASTING.free_turning_rad_s**2
    if is_walker:
        sideways = 2 * COASTING.sidestep_m_s**2 / COASTING.sidestep_s
        sideways_kept = exp(-span_s / COASTING.sidestep_s)
        turning = COASTING.walker_turning_rad_s**2
    if is_yaw_sensed:
        turning = COASTING.sensed_turning_rad_s**2
    for b in range(len(means)):
        mean: Vector = means[b]
        covariance: Matrix = covariances[b]
        factor: float = exp(log_noise[b])
        about: Complex = arm if not is_walker or covariance[YAW, YAW] >= KNOWN_YAW else 0j
        move_reference(mean, covariance, about.real, about.imag)
        facing: Complex = _direction(
            is_walker * (mean[YAW] + mean[YAW_RATE] * min(span_s, turn_s) / 2)
        )
        move: Complex = facing * (mean[V1] + 1j * mean[V2]) * span_s
        ahead: float = factor * acceleration + (braking * mean[YAW_RATE] ** 2) ** 2
        if is_walker:
            _add_to_position(covariance, 1j * move, YAW)
            _add_to_position(covariance, 0.5j * move * span_s, YAW_RATE)
        _add_to_position(covariance, facing * span_s, V1)
        _add_to_position(covariance, 1j * facing * span_s, V2)
        fade(mean, covariance, V2, sideways_kept, 0.0)
        _accelerate(covariance, facing, V1, ahead, span_s)
        _accelerate(covariance, 1j * facing, V2, factor * sideways, span_s)
        mean[X] += move.real
        mean[Y] += move.imag
        _turn(mean, covariance, span_s, turn_s, turning if is_yaw_sensed else turning * factor)
        _limit_yaw(mean, covariance)
        move_reference(mean, covariance, -about.real, -about.imag)


def wander(mean: Matrix, covariance: Stack, span_s: float, arm: Complex) -> None:
    """A random walk, for sensors that are too coarse to give a velocity."""
    moved: float = COASTING.wander_m**2 * min(span_s, _LONGEST_WANDER_S)
    turned: float = COASTING.wander_rad**2 * min(span_s, _LONGEST_WANDER_S)
    for b in range(len(mean)):
        move_reference(mean[b], covariance[b], arm.real, arm.imag)
        covariance[b, X, X] += moved
        covariance[b, Y, Y] += moved
        covariance[b, YAW, YAW] += turned
        _limit_yaw(mean[b], covariance[b])
        move_reference(mean[b], covariance[b], -arm.real, -arm.imag)


@cython.cfunc
def _direction(azimuth: float) -> Complex:
    return cos(azimuth) + 1j * sin(azimuth)


@cython.cfunc
def _add_to_position(covariance: Matrix, slope: Complex, source: Index) -> Void:
    """One column of F, in the rows of x and y."""
    add_to_row(covariance, X, slope.real, source)
    add_to_row(covariance, Y, slope.imag, source)


@cython.cfunc
def _widen_along(covariance: Matrix, axis: Complex, variance: float) -> Void:
    covariance[X, X] += variance * axis.real * axis.real
    covariance[Y, Y] += variance * axis.imag * axis.imag
    _add_shared(covariance, X, Y, variance * axis.real * axis.imag)


@cython.cfunc
def _add_shared(covariance: Matrix, one: Index, other: Index, noise: float) -> Void:
    covariance[one, other] += noise
    covariance[other, one] += noise


@cython.cfunc
def _accelerate(
    covariance: Matrix, axis: Complex, rate: Index, density: float, span_s: float
) -> Void:
    _widen_along(covariance, axis, density * span_s**3 / 3)
    _add_shared(covariance, X, rate, axis.real * density * span_s**2 / 2)
    _add_shared(covariance, Y, rate, axis.imag * density * span_s**2 / 2)
    covariance[rate, rate] += density * span_s


@cython.cfunc
def _turn(mean: Vector, covariance: Matrix, span_s: float, turn_s: float, density: float) -> Void:
    """The yaw follows a rate that dies away."""
    kept: float = exp(-span_s / turn_s)
    lasting_s: float = turn_s * (1 - kept)
    mean[YAW] += lasting_s * mean[YAW_RATE]
    add_to_row(covariance, YAW, lasting_s, YAW_RATE)
    fade(mean, covariance, YAW_RATE, kept, 0.0)
    covariance[YAW, YAW] += density * lasting_s**2 * span_s / 3
    _add_shared(covariance, YAW, YAW_RATE, density * lasting_s**2 / 2)
    covariance[YAW_RATE, YAW_RATE] += density * lasting_s


@cython.cfunc
def _limit_yaw(mean: Vector, covariance: Matrix) -> Void:
    """A yaw cannot be less known than not at all."""
    yaw: float = wrapped(mean[YAW])
    if covariance[YAW, YAW] > UNKNOWN_YAW:
        fade(mean, covariance, YAW, 0.0, UNKNOWN_YAW)
    mean[YAW] = yaw
