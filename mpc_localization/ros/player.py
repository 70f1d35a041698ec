"""Publishes a recording as a robot's drivers would have."""

import dataclasses
import heapq
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock

from mpc_localization.geometry import Odometry, Pose
from mpc_localization.io import messages
from mpc_localization.io.kinds import KIND_OF_TYPE, KINDS
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import pack_header, ros_type
from mpc_localization.io.messages.mounting import RecordedMountings
from mpc_localization.io.messages.poses import TwistMeter
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.io.site_file import site_text
from mpc_localization.io.tum import stamped_poses
from mpc_localization.recording import Recording
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.executor import TICK_S
from mpc_localization.ros.pacing import RUN_OUT_S, START_S, Pace
from mpc_localization.ros.process import Spinner
from mpc_localization.ros.roll_call import RollCall
from mpc_localization.ros.settings import FrameSettings
from mpc_localization.ros.transforms import Broadcaster

_DISCOVERY_S = 3.0  # Fast DDS announces itself that often


class _Truth(NamedTuple):
    time_s: float
    pose: Pose
    z_m: float


class Player(BaseNode):
    """With ``owns_clock`` it keeps the stamps, publishes /clock and waits for slow nodes.

    Without, it moves the stamps to the present and plays in real time.
    """

    def __init__(
        self, recording: Recording, frames: FrameSettings, owns_clock: bool, wait_for: list[str]
    ) -> None:
        super().__init__("player")
        self._recording, self._frames = recording, frames
        types = {kind.topic: kind.message for kind in KINDS}
        types[topics.TRUTH] = topics.TYPES[topics.TRUTH]
        self._outputs = {
            topic: self.create_publisher(ros_type(name), topic, qos.DEPTH)
            for topic, name in types.items()
        }
        self._tf = Broadcaster(self)
        self._clock_out = self.create_publisher(Clock, "/clock", 10) if owns_clock else None
        self._pace = Pace(self, lambda: None) if owns_clock else None
        self._roll_call = RollCall(self, wait_for) if wait_for else None
        if recording.site is not None:
            kind = ros_type(topics.TYPES[topics.SITE])
            site = kind(data=site_text(recording.site))
            self.create_publisher(kind, topics.SITE, qos.latched()).publish(site)
        self._mountings = RecordedMountings(recording)
        if self._mountings.fixed:
            Broadcaster(self, static=True).send_all(
                0.0, frames.base_frame_id, self._mountings.fixed
            )

    def wait_for_listeners(self, spinner: "Spinner[Player]") -> None:
        """Until the named nodes run, or else until some node takes the radio's measurements."""
        radios = [kind.topic for kind in KINDS if kind.is_radio]
        if self._roll_call:
            while self._roll_call.missing:
                spinner.spin_once()
            spinner.spin_for(TICK_S)  # word of their subscriptions may be behind
        else:
            while not any(self._outputs[topic].get_subscription_count() for topic in radios):
                spinner.spin_once()
            spinner.spin_for(_DISCOVERY_S)
        while self._pace and not self._pace.may_begin():
            spinner.spin_for(TICK_S)

    def play(self, spinner: "Spinner[Player]", speed: float) -> Iterator[None]:
        """Play once, and yield after each measurement. A ``speed`` of 0 is no limit."""
        shift_s = first_s = last_s = began_s = math.nan
        for item in self._items():
            if math.isnan(first_s):
                first_s = last_s = max(item.time_s, START_S) if self._pace else self.now_s()
                shift_s, began_s = first_s - item.time_s, time.monotonic()
                self._begin(first_s)
            if (stamp_s := item.time_s + shift_s) > last_s:
                due_s = began_s + (stamp_s - first_s) / speed if speed else 0.0
                spinner.spin_for(due_s - time.monotonic())
                self._move_clock(spinner, stamp_s)
                last_s = stamp_s
            if isinstance(item, _Truth):
                self._outputs[topics.TRUTH].publish(
                    messages.pack_truth(stamp_s, item.pose, z_m=item.z_m)
                )
            else:
                self._publish(dataclasses.replace(item, time_s=stamp_s))
                yield
        if not math.isnan(last_s):
            self._move_clock(spinner, last_s + RUN_OUT_S)
        for publisher in self._outputs.values():
            publisher.wait_for_all_acked(Duration(seconds=_DISCOVERY_S))

    def _items(self) -> Iterator[Any]:
        truth = self._recording.truth
        poses = map(_Truth._make, stamped_poses(truth) if truth else ())
        return iter(heapq.merge(self._recording, poses, key=lambda item: item.time_s))

    def _begin(self, stamp_s: float) -> None:
        self._motion_s, self._wheels = -math.inf, TwistMeter()
        if self._pace and self._clock_out:
            self._pace.begin(stamp_s)
            self._clock_out.publish(Clock(clock=pack_header(stamp_s, "").stamp))

    def _move_clock(self, spinner: "Spinner[Player]", next_s: float) -> None:
        if self._pace and self._clock_out:
            while not self._pace.allows(self._motion_s, next_s):
                spinner.spin_once()
            self._clock_out.publish(Clock(clock=pack_header(next_s, "").stamp))

    def _publish(self, item: Any) -> None:
        kind = KIND_OF_TYPE[type(item)]
        if isinstance(item, Odometry):
            link = self._frames.odom_frame_id, self._frames.base_frame_id
            self._tf.send(item.time_s, *link, Transform.from_pose(item.pose))
            message = kind.pack(item, *link)
            self._wheels.fill(message, item)
            self._outputs[kind.topic].publish(message)
        else:
            if moving := self._mountings.moving(item):
                self._tf.send_all(item.time_s, self._frames.base_frame_id, moving)
            self._outputs[kind.topic].publish(kind.pack(item))
        if not kind.is_radio:
            self._motion_s = item.time_s
        elif self._pace:
            self._pace.sent(kind.topic, item.time_s)
