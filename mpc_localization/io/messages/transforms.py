"""Rigid transforms in three dimensions, and their messages."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from mpc_localization.geometry import Pose
from mpc_localization.geometry.pose import yaw_of_quaternion
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import (
    Factory,
    Message,
    finite,
    pack_header,
    ros_message,
    unit_quaternion,
)
from mpc_localization.io.messages.poses import checked_position

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (ax, ay, az, aw), (bx, by, bz, bw) = first, second
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def _conjugate(rotation: Quaternion) -> Quaternion:
    return -rotation[0], -rotation[1], -rotation[2], rotation[3]


def _rotated(rotation: Quaternion, vector: Vector) -> Vector:
    return _product(_product(rotation, (*vector, 0.0)), _conjugate(rotation))[:3]


class Transform(NamedTuple):
    """A child frame's pose in its parent; ``rotation`` is a unit ``(x, y, z, w)``."""

    translation: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def from_pose(cls, pose: Pose, z: float = 0.0) -> "Transform":
        """A planar pose at the height ``z``."""
        return cls((pose.x, pose.y, z), pose.quaternion())

    def planar(self) -> Pose:
        """Position and yaw, as seen from above."""
        return Pose(*self.translation[:2], yaw_of_quaternion(*self.rotation))

    def compose(self, local: "Transform") -> "Transform":
        """Express ``local``, given in the child frame, in the parent frame."""
        (x, y, z), (dx, dy, dz) = self.translation, _rotated(self.rotation, local.translation)
        return Transform((x + dx, y + dy, z + dz), _product(self.rotation, local.rotation))

    def inverse(self) -> "Transform":
        """The parent frame as seen from the child."""
        back = _conjugate(self.rotation)
        x, y, z = _rotated(back, self.translation)
        return Transform((-x, -y, -z), back)

    def interpolate(self, other: "Transform", share: float) -> "Transform":
        """``share`` of the way to ``other``, turning evenly and the short way round."""
        *axis, cosine = _product(_conjugate(self.rotation), other.rotation)
        sine = math.hypot(*axis)
        half_turn = share * math.atan2(sine, abs(cosine))
        scale = math.copysign(math.sin(half_turn) / sine, cosine) if sine else 0.0
        turn = scale * axis[0], scale * axis[1], scale * axis[2], math.cos(half_turn)
        x, y, z = (
            a + share * (b - a) for a, b in zip(self.translation, other.translation, strict=True)
        )
        return Transform((x, y, z), _product(self.rotation, turn))


def pack_transform(
    time_s: float, parent: str, child: str, transform: Transform, make: Factory = ros_message
) -> Message:
    """A ``geometry_msgs/TransformStamped``; nothing that is not finite gets through."""
    x, y, z, qx, qy, qz, qw = finite("the transform", *transform.translation, *transform.rotation)
    return make(
        "geometry_msgs/msg/TransformStamped",
        header=pack_header(time_s, parent, make),
        child_frame_id=child,
        transform=make(
            "geometry_msgs/msg/Transform",
            translation=make("geometry_msgs/msg/Vector3", x=x, y=y, z=z),
            rotation=make("geometry_msgs/msg/Quaternion", x=qx, y=qy, z=qz, w=qw),
        ),
    )


def pack_tf(stamped: Iterable[Message], make: Factory = ros_message) -> Message:
    """The ``tf2_msgs/TFMessage`` for ``tf`` and ``tf_static``."""
    return make(topics.TYPES[topics.TF], transforms=list(stamped))


def unpack_transform(stamped: Message) -> Transform:
    """The transform of a ``geometry_msgs/TransformStamped``."""
    transform = stamped.transform
    return Transform(checked_position(transform.translation), unit_quaternion(transform.rotation))
