"""Odometry, headings, poses and truth as messages."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.geometry.pose import yaw_of_quaternion
from mpc_localization.io.limits import MAX_COORDINATE_M
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import (
    BASE_FRAME,
    GLOBAL_FRAME,
    ODOM_FRAME,
    Factory,
    Message,
    finite,
    pack_header,
    ros_message,
    stamp_of,
    unit_quaternion,
)

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in ROS's 6 x 6 covariance
_NOT_MEASURED = -1.0  # sensor_msgs/Imu's mark, in the first element of a covariance
_LARGEST_VARIANCE = 1e12
_TWIST_VARIANCE = 0.05**2  # a recording does not tell; usual for wheels, in m/s and rad/s


def pack_quaternion(yaw: float, make: Factory = ros_message) -> Message:
    """A ``geometry_msgs/Quaternion`` about the z axis."""
    x, y, z, w = Pose(yaw=finite("the yaw", yaw)[0]).quaternion()
    return make("geometry_msgs/msg/Quaternion", x=x, y=y, z=z, w=w)


def pack_bare_pose(pose: Pose, make: Factory = ros_message, z_m: float = 0.0) -> Message:
    """A ``geometry_msgs/Pose``."""
    x, y, z = finite("the position", pose.x, pose.y, z_m)
    position = make("geometry_msgs/msg/Point", x=x, y=y, z=z)
    return make(
        "geometry_msgs/msg/Pose", position=position, orientation=pack_quaternion(pose.yaw, make)
    )


def checked_position(point: Message) -> tuple[float, float, float]:
    """``(x, y, z)`` of a ``geometry_msgs/Point`` or ``Vector3``."""
    x, y, z = finite("the position", point.x, point.y, point.z)
    if max(abs(x), abs(y), abs(z)) > MAX_COORDINATE_M:
        raise InputError(f"the position lies beyond {MAX_COORDINATE_M:g} m")
    return x, y, z


def unpack_bare_pose(pose: Message) -> Pose:
    """The planar part of a ``geometry_msgs/Pose``."""
    x, y, _ = checked_position(pose.position)
    return Pose(x, y, yaw_of_quaternion(*unit_quaternion(pose.orientation)))


def _with_covariance(
    pose: Pose,
    covariance: FloatArray | None,
    make: Factory,
    z_m: float = 0.0,
    z_variance: float = 0.0,
) -> Message:
    full = np.zeros((6, 6))
    if covariance is not None:
        full[_PLANAR], full[2, 2] = covariance, z_variance
        finite("the covariance", *full.ravel())
    return make(
        "geometry_msgs/msg/PoseWithCovariance",
        pose=pack_bare_pose(pose, make, z_m),
        covariance=full.ravel(),
    )


def pack_pose(
    time_s: float,
    pose: Pose,
    covariance: FloatArray | None = None,
    frame_id: str = GLOBAL_FRAME,
    make: Factory = ros_message,
    z_m: float = 0.0,
    z_variance: float = 0.0,
) -> Message:
    """The message for ``amcl_pose`` and ``initialpose``; ``covariance`` is (3, 3): x, y, yaw."""
    header = pack_header(time_s, frame_id, make)
    return make(
        topics.TYPES[topics.POSE],
        header=header,
        pose=_with_covariance(pose, covariance, make, z_m, z_variance),
    )


def unpack_pose(message: Message) -> tuple[float, Pose, FloatArray]:
    """Stamp, pose and (3, 3) covariance. All zeros and negative correlations are legal."""
    full = np.array(finite("the covariance", *message.pose.covariance)).reshape(6, 6)
    covariance = full[_PLANAR]
    if (largest := np.abs(covariance).max()) > _LARGEST_VARIANCE:
        raise InputError(f"the covariance is absurd: it holds a value over {_LARGEST_VARIANCE:g}")
    rounding = 1e-6 * largest
    if (
        np.abs(covariance - covariance.T).max() > rounding
        or np.linalg.eigvalsh(covariance)[0] < -rounding
    ):
        raise InputError("the covariance is not symmetric and positive semi-definite")
    return stamp_of(message), unpack_bare_pose(message.pose.pose), covariance


def pack_truth(
    time_s: float,
    pose: Pose,
    frame_id: str = GLOBAL_FRAME,
    make: Factory = ros_message,
    z_m: float = 0.0,
) -> Message:
    """The ``geometry_msgs/PoseStamped`` for ``ground_truth``."""
    header = pack_header(time_s, frame_id, make)
    return make(topics.TYPES[topics.TRUTH], header=header, pose=pack_bare_pose(pose, make, z_m))


def unpack_truth(message: Message) -> tuple[float, Pose]:
    """Stamp and pose of a ``PoseStamped``, a ``PoseWithCovarianceStamped`` or an ``Odometry``."""
    return stamp_of(message), unpack_bare_pose(getattr(message.pose, "pose", message.pose))


def height_of(message: Message) -> float:
    """The z that :func:`unpack_truth` leaves out."""
    return float(getattr(message.pose, "pose", message.pose).position.z)


def pack_odometry(
    odometry: Odometry,
    frame_id: str = ODOM_FRAME,
    child_frame_id: str = BASE_FRAME,
    make: Factory = ros_message,
) -> Message:
    """The ``nav_msgs/Odometry`` for ``odom``; its twist is left at zero."""
    return make(
        topics.TYPES[topics.ODOMETRY],
        header=pack_header(odometry.time_s, frame_id, make),
        child_frame_id=child_frame_id,
        pose=_with_covariance(odometry.pose, None, make),
    )


class TwistMeter:
    """Gives messages of recorded odometry the twist that a driver would have sent with them."""

    def __init__(self) -> None:
        self._last: Odometry | None = None

    def fill(self, message: Message, odometry: Odometry) -> None:
        """Set the mean speeds since the last pose, along the base's axes, and their variances."""
        last, self._last = self._last, odometry
        twist, variance = message.twist.twist, _LARGEST_VARIANCE
        if last and (span_s := odometry.time_s - last.time_s) > 0:
            step = last.pose.step_to(odometry.pose)
            # On an arc, the chord lies halfway between the two headings.
            x, y, _ = Pose(yaw=-step.yaw / 2).compose(step)
            twist.linear.x, twist.linear.y, twist.angular.z = (
                x / span_s,
                y / span_s,
                step.yaw / span_s,
            )
            variance = _TWIST_VARIANCE
        message.twist.covariance[::7] = variance


def unpack_odometry(message: Message) -> Odometry:
    """Only the stamp and the pose are used."""
    return Odometry(*unpack_truth(message))


def pack_heading(
    heading: Heading, frame_id: str = BASE_FRAME, make: Factory = ros_message
) -> Message:
    """The ``sensor_msgs/Imu`` for ``heading``, with an orientation alone."""
    covariance, absent = np.zeros(9), np.zeros(9)
    covariance[-1], absent[0] = (heading.sigma_rad or 0.0) ** 2, _NOT_MEASURED
    return make(
        topics.TYPES[topics.HEADING],
        header=pack_header(heading.time_s, frame_id, make),
        orientation=pack_quaternion(heading.yaw_rad, make),
        orientation_covariance=covariance,
        angular_velocity_covariance=absent,
        linear_acceleration_covariance=absent.copy(),
    )


def unpack_heading(message: Message) -> Heading:
    """The orientation's yaw; a variance of zero means "not known"."""
    covariance = finite("the covariance", *message.orientation_covariance)
    if covariance[0] == _NOT_MEASURED:
        raise InputError("the IMU gives no orientation (orientation_covariance[0] is -1)")
    if not 0 <= covariance[-1] <= _LARGEST_VARIANCE:
        raise InputError("the yaw's variance is negative or absurd")
    yaw = yaw_of_quaternion(*unit_quaternion(message.orientation))
    return Heading(stamp_of(message), yaw, math.sqrt(covariance[-1]) or None)
