"""New values in a message that was sent before. Making one anew costs more than sending it."""

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.io.messages.common import Message, finite, nanoseconds
from mpc_localization.io.messages.transforms import Transform

_PLANAR = [0, 1, 5, 6, 7, 11, 30, 31, 35]  # x, y and yaw in ROS's 6 x 6 covariance
_Z = 14


def refill_pose(
    message: Message,
    time_s: float,
    frame_id: str,
    pose: Pose,
    covariance: FloatArray,
    z_m: float = 0.0,
    z_variance: float = 0.0,
) -> None:
    """As ``pack_pose`` would make it."""
    x, y, yaw = finite("the pose", *pose)
    message.pose.covariance[_PLANAR] = finite("the covariance", *covariance.ravel().tolist())
    _refill_header(message.header, time_s, frame_id)
    position, orientation = message.pose.pose.position, message.pose.pose.orientation
    position.x, position.y = x, y
    position.z, message.pose.covariance[_Z] = finite("the height", z_m, z_variance)
    orientation.z, orientation.w = Pose(yaw=yaw).quaternion()[2:]


def refill_transform(
    stamped: Message, time_s: float, parent: str, child: str, transform: Transform
) -> None:
    """As ``pack_transform`` would make it."""
    shift, turn = stamped.transform.translation, stamped.transform.rotation
    shift.x, shift.y, shift.z = finite("the transform", *transform.translation)
    turn.x, turn.y, turn.z, turn.w = finite("the transform", *transform.rotation)
    _refill_header(stamped.header, time_s, parent)
    stamped.child_frame_id = child


def _refill_header(header: Message, time_s: float, frame_id: str) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(nanoseconds(time_s), 10**9)
    header.frame_id = frame_id
