"""A radio's delay against the odometry: a reading is of the pose that long before its stamp."""

import cython

from mpc_localization.compiled import (
    Flag,
    Index,
    Matrix,
    Real,
    Stack,
    Vector,
    Void,
    cos,
    sin,
)
from mpc_localization.localization.filter import state
from mpc_localization.localization.filter.gaussian import add_to_row, move_reference

KNOWN_YAW = cython.declare(cython.double, state.KNOWN_YAW_VARIANCE)
_BASELINE_S = cython.declare(cython.double, 0.15)  # each way, of a rate; odometry jitters


def shift_in_time(mean: Matrix, covariance: Stack, slot: Index, trail: Matrix, back: Flag) -> None:
    """Take each pose ``back`` along the trail by the delay in its ``slot``, or undo that.

    The rows of ``trail`` are time, x, y and yaw, from now backwards. Without a yaw the way is not
    known, so such a hypothesis is of the earlier position until it has one.
    """
    sign: float = 1.0 if back else -1.0
    for b in range(len(mean)):
        if covariance[b, 2, 2] < KNOWN_YAW:
            if not back:
                _turn(mean[b], covariance[b], slot, trail, sign)
            _move(mean[b], covariance[b], slot, trail, sign)
            if back:
                _turn(mean[b], covariance[b], slot, trail, sign)


def change_since(trail: Matrix, age_s: float) -> tuple[float, float, float]:
    """x, y and yaw that long ago, less the present ones."""
    return _change(trail, 1, age_s), _change(trail, 2, age_s), _change(trail, 3, age_s)


@cython.cfunc
def _turn(mean: Vector, covariance: Matrix, slot: Index, trail: Matrix, sign: float) -> Void:
    mean[2] += sign * _change(trail, 3, mean[slot])
    add_to_row(covariance, 2, sign * _slope(trail, 3, mean[slot]), slot)


@cython.cfunc
def _move(mean: Vector, covariance: Matrix, slot: Index, trail: Matrix, sign: float) -> Void:
    c: float = sign * cos(trail[0, 3])
    s: float = sign * sin(trail[0, 3])
    x: float = _change(trail, 1, mean[slot])
    y: float = _change(trail, 2, mean[slot])
    move_reference(mean, covariance, c * x + s * y, c * y - s * x)
    c, s = sign * cos(mean[2] - trail[0, 3]), sign * sin(mean[2] - trail[0, 3])
    x, y = _slope(trail, 1, mean[slot]), _slope(trail, 2, mean[slot])
    add_to_row(covariance, 0, c * x - s * y, slot)
    add_to_row(covariance, 1, s * x + c * y, slot)


@cython.cfunc
def _slope(trail: Matrix, column: Index, age_s: float) -> Real:
    older: float = _change(trail, column, age_s + _BASELINE_S)
    return (older - _change(trail, column, age_s - _BASELINE_S)) / (2 * _BASELINE_S)


@cython.cfunc
def _change(trail: Matrix, column: Index, age_s: float) -> Real:
    """What lies ahead is taken to go on at the last rate."""
    if age_s < 0:
        return _change(trail, column, _BASELINE_S) * age_s / _BASELINE_S
    then: float = trail[0, 0] - age_s
    for row in range(1, len(trail)):
        if trail[row, 0] < then:
            share: float = (trail[row - 1, 0] - then) / (trail[row - 1, 0] - trail[row, 0])
            older: float = share * (trail[row, column] - trail[row - 1, column])
            return trail[row - 1, column] + older - trail[0, column]
    return 0.0
