"""Between the base's pose and the antenna's place."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings


class Mounting:
    """The filters track the antenna's position with the base's yaw.

    In those coordinates a length does not depend on the yaw, so a position can be found before
    the heading is known, and the lever arm enters only the odometry and the output.
    """

    def __init__(self, antenna: AntennaSettings) -> None:
        self.height_m = antenna.z
        self.yaw_rad = math.radians(antenna.yaw_deg)
        self.arm_m = math.hypot(antenna.x, antenna.y)
        self._arm, self._arm_back = Pose(antenna.x, antenna.y), Pose(-antenna.x, -antenna.y)

    def step(self, base_step: Pose) -> Pose:
        """The antenna's step for a step of the base, along the base's axes."""
        x, y, yaw = base_step.compose(self._arm)
        return Pose(x - self._arm.x, y - self._arm.y, yaw) if self.arm_m else base_step

    def to_antenna(self, base: Pose, covariance: FloatArray) -> tuple[Pose, FloatArray]:
        """The antenna's position and the base's yaw, with their (3, 3) covariance."""
        return _shifted(base, covariance, self._arm)

    def to_base(self, antenna: Pose, covariance: FloatArray) -> tuple[Pose, FloatArray]:
        """The inverse of :meth:`to_antenna`."""
        if not self.arm_m:
            return Pose(antenna.x, antenna.y, wrap_angle(antenna.yaw)), covariance
        return _shifted(antenna, covariance, self._arm_back)


def _shifted(pose: Pose, covariance: FloatArray, arm: Pose) -> tuple[Pose, FloatArray]:
    moved = pose.compose(arm)
    x_by_yaw, y_by_yaw = pose.y - moved.y, moved.x - pose.x
    (xx, xy, xa), (_, yy, ya), (_, _, aa) = covariance.tolist()
    new_xa, new_ya = xa + x_by_yaw * aa, ya + y_by_yaw * aa
    xx, yy = xx + x_by_yaw * (xa + new_xa), yy + y_by_yaw * (ya + new_ya)
    xy += x_by_yaw * ya + y_by_yaw * new_xa
    return moved, np.array([xx, xy, new_xa, xy, yy, new_ya, new_xa, new_ya, aa]).reshape(3, 3)
