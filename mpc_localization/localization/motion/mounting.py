"""An antenna's lever arm on the base."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.kalman import move_references
from mpc_localization.radio.readings import LeverArm


class Mounting:
    """The state is the base's pose. For a sensor's turn, it is referred to that sensor's antenna.

    That map is exact and is undone afterwards. About the antenna a length does not depend on the
    yaw, so a position can be found before the heading is known, and no model needs a lever arm.

    Attributes:
        arm: from the base to the antenna, ahead and to the left. It and the height may change.
        first_tag, pivot: the first tag that was heard, and its arm.
        baseline_m: how far from that any other tag sits.
    """

    def __init__(self, antenna: AntennaSettings) -> None:
        self.first_tag: str | None = None
        self.baseline_m = 0.0
        self.move(antenna)

    def move(self, antenna: AntennaSettings) -> None:
        """The antenna has a new pose on the base."""
        self._own, self.yaw_rad = (antenna.x, antenna.y, antenna.z), math.radians(antenna.yaw_deg)
        self.select(None, None)

    def select(self, lever_arm: LeverArm | None, tag: str | None) -> None:
        """Take a reading's own ``mounting``, or else the antenna's. Only between sensors' turns."""
        x, y, self.height_m = lever_arm or self._own
        self.arm = complex(x, y)
        if self.first_tag is None:
            self.first_tag = tag
        if tag == self.first_tag or (tag is None and not self.baseline_m):
            self.pivot = self.arm
        elif lever_arm and tag is not None:
            self.baseline_m = max(self.baseline_m, abs(self.arm - self.pivot))

    def refer_to_antenna(self, hypotheses: Hypotheses) -> None:
        """Make their x and y those of the antenna."""
        if arm := self.arm:
            move_references(hypotheses.mean, hypotheses.covariance, arm.real, arm.imag)

    def refer_to_base(self, hypotheses: Hypotheses) -> None:
        """Undo :meth:`refer_to_antenna`."""
        if arm := self.arm:
            move_references(hypotheses.mean, hypotheses.covariance, -arm.real, -arm.imag)

    def step(self, base_step: Pose) -> Pose:
        """The pivot's step for a step of the base, along the base's axes."""
        if not (arm := self.pivot):
            return base_step
        x, y, yaw = base_step.compose(Pose(arm.real, arm.imag))
        return Pose(x - arm.real, y - arm.imag, yaw)

    def to_antenna(self, base: Pose, covariance: FloatArray) -> tuple[Pose, FloatArray]:
        """The antenna's position and the base's yaw, with their (3, 3) covariance."""
        return _along_arm(base, covariance, self.arm)

    def to_base(self, antenna: Pose, covariance: FloatArray) -> tuple[Pose, FloatArray]:
        """The other way. Without a yaw, the base is anywhere on a ring about the antenna."""
        return _along_arm(antenna, covariance, -self.arm)


def _along_arm(pose: Pose, covariance: FloatArray, arm: complex) -> tuple[Pose, FloatArray]:
    """The exact moments under a normal yaw, however wide."""
    moved, variance = pose.compose(Pose(arm.real, arm.imag)), covariance.item(2, 2)
    if not arm:
        return moved, covariance
    kept, x, y = math.exp(-variance / 2), moved.x - pose.x, moved.y - pose.y
    out, across = np.array([[x, y, 0.0], [-y, x, 0.0]])
    jacobian = np.eye(3) + kept * np.outer(across, (0, 0, 1))
    ring = (1 - kept**2) ** 2 / 2 * np.outer(out, out)
    ring += ((1 - kept**4) / 2 - kept**2 * variance) * np.outer(across, across)
    mean = Pose(pose.x + kept * x, pose.y + kept * y, moved.yaw)
    return mean, jacobian @ covariance @ jacobian.T + ring
