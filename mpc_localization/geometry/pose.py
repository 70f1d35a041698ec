"""Planar poses and angles."""

import math
from typing import NamedTuple, TypeVar

from mpc_localization.arraytypes import FloatArray

Angle = TypeVar("Angle", float, FloatArray)


def wrap_angle(angle: Angle) -> Angle:
    """Wrap radians into [-pi, pi)."""
    return (angle + math.pi) % (2 * math.pi) - math.pi


class Pose(NamedTuple):
    """Position in metres and counter-clockwise yaw in radians."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def compose(self, local: "Pose") -> "Pose":
        """Express ``local``, given in this pose's frame, in the parent frame."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + cos * local.x - sin * local.y,
            self.y + sin * local.x + cos * local.y,
            wrap_angle(self.yaw + local.yaw),
        )

    def inverse(self) -> "Pose":
        """The parent frame as seen from this pose."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            -cos * self.x - sin * self.y, sin * self.x - cos * self.y, wrap_angle(-self.yaw)
        )

    def step_to(self, other: "Pose") -> "Pose":
        """The motion from here to ``other``, in this pose's frame."""
        return self.inverse().compose(other)

    def interpolate(self, other: "Pose", share: float) -> "Pose":
        """The pose ``share`` of the way to ``other``, turning the short way round."""
        return Pose(
            self.x + share * (other.x - self.x),
            self.y + share * (other.y - self.y),
            wrap_angle(self.yaw + share * wrap_angle(other.yaw - self.yaw)),
        )

    def quaternion(self) -> tuple[float, float, float, float]:
        """The yaw as ``(x, y, z, w)``."""
        return 0.0, 0.0, math.sin(self.yaw / 2), math.cos(self.yaw / 2)


def yaw_of_quaternion(x: float, y: float, z: float, w: float) -> float:
    """Heading of the rotated x axis; the quaternion need not have unit length."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
