"""How the hypotheses move: with odometry, whose systematic errors they learn, or without."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.localization.wifi.hypotheses import Hypotheses
from mpc_localization.localization.wifi.state import (
    CURVATURE,
    MOTION,
    POSE,
    SCALE,
    TURN_SCALE,
    YAW,
    X,
    Y,
)

# Wheels of the wrong size, of unequal size (rad/m), and the wrong distance apart.
ODOMETRY_ERROR_SIGMAS = np.array([0.03, 0.02, 0.02])
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3

# Variances that a metre driven and a radian turned add to x, y, yaw and the three errors.
_PER_METRE = np.array([0.02, 0.02, 0.015, 0.0005, 0.0003, 0.0005]) ** 2
_PER_RADIAN = np.array([0.01, 0.01, 0.015, 0.0, 0.0, 0.0]) ** 2
# Without odometry: about walking pace, held for a few seconds at a time.
_PER_SECOND = np.array([1.0, 1.0, 0.5]) ** 2
_MOST_COAST_S = 1e4

_ENTRIES = np.arange(MOTION.stop)


def moved(states: FloatArray, step: Pose) -> tuple[FloatArray, FloatArray]:
    """The (K, 3) poses after an odometry step, and their (K, 3, 6) Jacobians by ``MOTION``.

    The true step is ``1 + scale`` times as long as reported, and turns by
    ``(1 + turn scale) * reported turn + curvature * distance``. Driving backward undoes that drift.
    """
    distance = math.copysign(math.hypot(step.x, step.y), step.x + abs(step.y))
    turn_error = states[:, TURN_SCALE] * step.yaw + states[:, CURVATURE] * distance
    along = complex(step.x, step.y) * np.exp(1j * (states[:, YAW] + turn_error / 2))
    shift = along * (1 + states[:, SCALE])
    poses = states[:, POSE] + np.column_stack([shift.real, shift.imag, step.yaw + turn_error])

    by_turn = np.zeros(MOTION.stop)
    by_turn[CURVATURE], by_turn[TURN_SCALE] = distance, step.yaw
    by_direction = by_turn / 2
    by_direction[YAW] = 1.0
    shift_jacobians = 1j * shift[:, None] * by_direction
    shift_jacobians[:, SCALE] = along
    jacobians = np.empty((len(states), POSE.stop, MOTION.stop))
    jacobians[:, X], jacobians[:, Y] = shift_jacobians.real, shift_jacobians.imag
    jacobians[:, YAW] = by_turn
    return poses, jacobians + np.eye(POSE.stop, MOTION.stop)


def drive(bank: Hypotheses, step: Pose) -> None:
    """Follow the antenna's ``step``, which is given along the base's axes."""
    bank.means[:, POSE], jacobians = moved(bank.means, step)
    covariances = bank.covariances
    covariances[:, POSE] = jacobians @ covariances[:, MOTION]
    covariances[:, :, POSE] = covariances[:, :, MOTION] @ jacobians.swapaxes(1, 2)
    bank.widen(_ENTRIES, _PER_METRE * math.hypot(step.x, step.y) + _PER_RADIAN * abs(step.yaw))


def coast(bank: Hypotheses, span_s: float) -> None:
    """Let the pose wander for a time without odometry."""
    bank.widen(_ENTRIES[POSE], _PER_SECOND * min(span_s, _MOST_COAST_S))
    limit_yaw_variance(bank)


def limit_yaw_variance(bank: Hypotheses) -> None:
    """A yaw cannot be less known than not at all."""
    factors = np.sqrt(np.minimum(UNKNOWN_YAW_VARIANCE / bank.covariances[:, YAW, YAW], 1.0))
    bank.covariances[:, YAW] *= factors[:, None]
    bank.covariances[:, :, YAW] *= factors[:, None]
