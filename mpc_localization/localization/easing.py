"""Spreads a large correction over a moment, so that ``map -> odom`` does not step."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose

_AT_ONCE_M = 0.25
_EASING_S = 0.5


class Easing:
    """One scan of levels can move the pose by metres. What is still owed widens the covariance."""

    def __init__(self) -> None:
        self._owed = 0j

    def owe(self, before: Pose, after: Pose) -> None:
        """Hold most of a correction back."""
        jump = complex(before.x - after.x, before.y - after.y)
        if abs(jump) > _AT_ONCE_M:
            self._owed += jump * (1 - _AT_ONCE_M / abs(jump))

    def pay(self, span_s: float) -> None:
        """Let time pass."""
        if self._owed:
            self._owed *= math.exp(-span_s / _EASING_S)

    def apply(self, pose: Pose, covariance: FloatArray) -> tuple[Pose, FloatArray]:
        """The pose and the (3, 3) covariance to give out."""
        if not self._owed:
            return pose, covariance
        x, y = self._owed.real, self._owed.imag
        widening = np.array([[x * x, x * y, 0.0], [x * y, y * y, 0.0], [0.0, 0.0, 0.0]])
        return Pose(pose.x + x, pose.y + y, pose.yaw), covariance + widening
