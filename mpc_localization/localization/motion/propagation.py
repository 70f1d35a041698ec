"""What the motion models share: carrying the covariance through a step."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import MOTION_SIZE, UNKNOWN_YAW_VARIANCE, YAW

_IDENTITY = np.eye(MOTION_SIZE)


def standstill(count: int) -> tuple[FloatArray, FloatArray]:
    """The Jacobians and the process noise of a step that changes nothing."""
    noise = np.zeros((count, MOTION_SIZE, MOTION_SIZE))
    return noise + _IDENTITY, noise


def pairs(points: np.ndarray) -> FloatArray:
    """(B,) complex numbers as (B, 2) coordinates."""
    return points.view(float).reshape(-1, 2)


def propagate(hypotheses: Hypotheses, jacobian: FloatArray, noise: FloatArray) -> None:
    """``P = F P F' + Q`` on the motion's entries. A yaw cannot be less known than not at all."""
    covariance = hypotheses.covariance
    rows = jacobian @ covariance[:, :MOTION_SIZE]
    block = rows[:, :, :MOTION_SIZE] @ jacobian.transpose(0, 2, 1) + noise
    covariance[:, :MOTION_SIZE], covariance[:, :, :MOTION_SIZE] = rows, rows.transpose(0, 2, 1)
    covariance[:, :MOTION_SIZE, :MOTION_SIZE] = (block + block.transpose(0, 2, 1)) / 2
    hypotheses.mean[:, YAW] = wrap_angle(hypotheses.mean[:, YAW])
    aimless = covariance[:, YAW, YAW] > UNKNOWN_YAW_VARIANCE
    if aimless.any():
        hypotheses.restart(YAW, hypotheses.mean[aimless, YAW], UNKNOWN_YAW_VARIANCE, aimless)
