"""The pose for each stamp, and the transform for the last of each batch. Stamps only rise."""

import collections
import math
import time

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import Message, frame_name, stamp_of
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.localization import PoseEstimate
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE
from mpc_localization.recording import OrderKey, order_key
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.localizer.inputs import Step
from mpc_localization.ros.refill import refill_pose
from mpc_localization.ros.settings import LocalizerNodeSettings
from mpc_localization.ros.transforms import Broadcaster

# Between radio measurements, odometry alone carries the outputs on at these intervals.
_POSE_EVERY_S, _TRANSFORM_EVERY_S = 1.0, 0.095
_COMPETITOR_LASTS_S = 3.0
_UNKNOWN_VARIANCE = 1e6
_FOLLOWED_MEMORY = 10
_TICK_S = 1e-6
_FOUND_YAW_VARIANCE = 0.3**2  # about that of a pose from RViz


class _StampEnds:
    """Learns which radio measurements are the last of their stamp, so their pose need not wait."""

    def __init__(self) -> None:
        self._followed: dict[tuple[int, int, str], int] = {}
        self._previous: OrderKey = (-math.inf, 0, 0, "")

    def is_last(self, key: OrderKey) -> bool:
        previous, self._previous = self._previous, key
        followed = self._followed.get(previous[1:], 0)
        is_followed = previous[0] == key[0]
        self._followed[previous[1:]] = _FOLLOWED_MEMORY if is_followed else max(followed - 1, 0)
        return self._followed.get(key[1:]) == 0


class Outputs:
    """With ``gives_way``, the transform is left to any other node that publishes it.

    Attributes:
        has_yaw: whether the yaw is more than a guess; ``None`` before the first pose.
    """

    def __init__(self, node: BaseNode, settings: LocalizerNodeSettings, gives_way: bool) -> None:
        self.settings = settings
        self.is_open = self._has_sent_pose = False
        self._node, self._gives_way = node, gives_way
        self._pose = node.create_publisher(PoseWithCovarianceStamped, topics.POSE, qos.latched())
        self._odometry = node.create_publisher(OdometryMessage, topics.RADIO_ODOMETRY, qos.DEPTH)
        self._message = PoseWithCovarianceStamped()
        self._tf = Broadcaster(node)
        self._sent: collections.deque[tuple[float, float]] = collections.deque(maxlen=1000)
        self._competitor_s = -math.inf
        self.restart()

    def restart(self) -> None:
        """Let time begin again."""
        self.wants_pose = False
        self.has_yaw: bool | None = None
        self.waiting_since_s: float | None = None
        self._pending: tuple[Step, PoseEstimate] | None = None
        self._newest_transform: tuple[float, Pose, Pose, float] | None = None
        self._has_radio = False
        self._ends = _StampEnds()
        self._pose_s = self._transform_s = self._sent_s = -math.inf

    def add(self, step: Step, estimate: PoseEstimate) -> None:
        """Publish the estimate, once no other measurement of its stamp is expected."""
        if self._pending and self._pending[1].time_s < estimate.time_s:
            self._flush_pose()
        self._pending = step, estimate
        if step.is_radio:
            self._has_radio, self.waiting_since_s = True, self._node.now_s()
            if self._ends.is_last(order_key(step.measurement)):
                self._flush_pose()

    def flush(self) -> None:
        """Publish what waits."""
        self._flush_pose()
        self.flush_transform()

    def flush_transform(self) -> None:
        """Publish the transform of the last pose. Those just before it are left out."""
        newest, self._newest_transform = self._newest_transform, None
        if newest and self.is_open:
            time_s, pose, odometry, z_m = newest
            self._send_transform(time_s, pose.compose(odometry.inverse()), z_m)

    def _flush_pose(self) -> None:
        pending, has_radio = self._pending, self._has_radio
        self._pending, self._has_radio, self.waiting_since_s = None, False, None
        if pending is None or not self.is_open:
            return
        step, estimate = pending
        time_s, is_news = estimate.time_s, has_radio or self.wants_pose
        odometry = (
            step.odometry if step.odometry and self._allows_transform(step, estimate) else None
        )
        # Nav2's commander offers its initial pose only until it hears a pose.
        if not (self._has_sent_pose or self.settings.autostart) and self._advice():
            return
        if time_s > self._pose_s + (0 if is_news else _POSE_EVERY_S):
            height = estimate.z_m, estimate.z_variance
            message = self._send_pose(
                time_s, estimate.pose, estimate.covariance, height, step.stamp
            )
            if has_radio and self._odometry.get_subscription_count():
                self._send_odometry(message, step.base)
        if odometry and time_s > self._transform_s + (0 if is_news else _TRANSFORM_EVERY_S):
            if time_s > self._sent_s + 2 * _TRANSFORM_EVERY_S:  # a long batch must leave no gap
                self.flush_transform()
            self._transform_s = time_s
            z_m = estimate.z_m - step.odometry_z_m if estimate.z_variance else 0.0
            self._newest_transform = time_s, estimate.pose, odometry, z_m

    def _allows_transform(self, step: Step, estimate: PoseEstimate) -> bool:
        """Nav2 takes TF for true. With no odometry frame there is no Nav2, and may be no yaw."""
        frames = self.settings.frames
        if frames.odom_frame_id in (step.base, frames.base_frame_id):
            return True
        limit = KNOWN_YAW_VARIANCE if self.has_yaw else _FOUND_YAW_VARIANCE
        had_yaw, self.has_yaw = self.has_yaw, estimate.covariance.item(2, 2) < limit
        if had_yaw is not False and (advice := self._advice()):
            self._node.get_logger().info(advice[0])
        return self.has_yaw

    def _advice(self) -> list[str]:
        if self.has_yaw is not False or not self.settings.tf_broadcast:
            return []
        link = f"{self.settings.frames.global_frame_id} -> {self.settings.frames.odom_frame_id}"
        return [
            f"the yaw is not known, so no {link} is sent: drive a metre, or give an initial pose"
        ]

    def repeat(
        self, pose: Pose, covariance: FloatArray, height: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        """Answer a request for the pose while no measurement comes."""
        if self.is_open:
            before_s = self._pose_s
            is_first = math.isinf(before_s)
            self._send_pose(
                self._node.now_s() if is_first else before_s + _TICK_S, pose, covariance, height
            )
            if is_first:
                self._pose_s = before_s  # a bag's stamps may lie far behind the clock

    def note_transform(self, stamped: Message) -> None:
        """Look at a transform on TF, to see whether another node also places the odometry frame."""
        frames = self.settings.frames
        link = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
        if link == (frames.global_frame_id, frames.odom_frame_id):
            mark = round(stamp_of(stamped), 4), stamped.transform.translation.x
            if mark not in reversed(self._sent.copy()):
                self._competitor_s = time.monotonic()

    def warnings(self) -> list[str]:
        """Says so if our transform is held back, or another node publishes it."""
        if not (self.settings.tf_broadcast and self._has_competitor()):
            return self._advice()
        frames = self.settings.frames
        remedy = "so this one does not" if self._gives_way else "too: set tf_broadcast false in one"
        return [
            f"another node publishes {frames.global_frame_id} -> {frames.odom_frame_id}, {remedy}"
        ]

    def _has_competitor(self) -> bool:
        return time.monotonic() - self._competitor_s < _COMPETITOR_LASTS_S

    def _send_transform(self, time_s: float, odometry_frame: Pose, z_m: float) -> None:
        self._sent_s, settings = time_s, self.settings
        if settings.tf_broadcast and not (self._gives_way and self._has_competitor()):
            valid_s, frames = time_s + settings.transform_tolerance, settings.frames
            self._sent.append((round(valid_s, 4), odometry_frame.x))
            transform = Transform.from_pose(odometry_frame, z_m)
            self._tf.send(valid_s, frames.global_frame_id, frames.odom_frame_id, transform)

    def _send_pose(
        self,
        time_s: float,
        pose: Pose,
        covariance: FloatArray,
        height: tuple[float, float],
        stamp: Message = None,
    ) -> PoseWithCovarianceStamped:
        self._pose_s, self.wants_pose, self._has_sent_pose = time_s, False, True
        message = self._message
        refill_pose(
            message, time_s, self.settings.frames.global_frame_id, pose, covariance, *height
        )
        if stamp:
            message.header.stamp.sec, message.header.stamp.nanosec = stamp.sec, stamp.nanosec
        self._pose.publish(message)
        return message

    def _send_odometry(self, pose: PoseWithCovarianceStamped, base: str) -> None:
        message = OdometryMessage(header=pose.header, child_frame_id=base, pose=pose.pose)
        message.twist.covariance[::7] = _UNKNOWN_VARIANCE
        self._odometry.publish(message)
