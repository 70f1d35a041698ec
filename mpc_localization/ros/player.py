"""Publishes a recording as a robot's drivers would have."""

import dataclasses
import heapq
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock

from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.io import messages
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import ANTENNA_FRAME, Message, pack_header, ros_type
from mpc_localization.io.messages.mounting import transform_of
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.io.site_file import site_text
from mpc_localization.radio import ImpulseResponse, Paths, Range, RssiScan, TransferFunction
from mpc_localization.recording import Recording
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.pacing import RUN_OUT_S, START_S, Pace
from mpc_localization.ros.process import Spinner
from mpc_localization.ros.roll_call import RollCall
from mpc_localization.ros.settings import FrameSettings
from mpc_localization.ros.transforms import Broadcaster

_DISCOVERY_S = 3.0  # Fast DDS announces itself that often


class _Truth(NamedTuple):
    time_s: float
    pose: Pose


class _Route(NamedTuple):
    topic: str
    pack: Callable[[Any], Message]
    ends_on: str = ""  # the localizer's topic, for radio measurements


_ROUTES: dict[type, _Route] = {
    TransferFunction: _Route(topics.SNAPSHOTS, messages.pack_snapshot, topics.PATHS),
    ImpulseResponse: _Route(topics.SNAPSHOTS, messages.pack_snapshot, topics.PATHS),
    Paths: _Route(topics.PATHS, messages.pack_paths, topics.PATHS),
    Range: _Route(topics.RANGES, messages.pack_range, topics.RANGES),
    RssiScan: _Route(topics.RSSI, messages.pack_scan, topics.RSSI),
    Heading: _Route(topics.HEADING, messages.pack_heading),
    Odometry: _Route(topics.ODOMETRY, messages.pack_odometry),
    _Truth: _Route(topics.TRUTH, lambda truth: messages.pack_truth(*truth)),
}


class Player(BaseNode):
    """With ``owns_clock`` it keeps the stamps, publishes /clock and waits for slow nodes.

    Without, it moves the stamps to the present and plays in real time.
    """

    def __init__(
        self, recording: Recording, frames: FrameSettings, owns_clock: bool, wait_for: list[str]
    ) -> None:
        super().__init__("player")
        self._recording, self._frames = recording, frames
        self._outputs = {
            route.topic: self.create_publisher(
                ros_type(topics.TYPES[route.topic]), route.topic, qos.DEPTH
            )
            for route in {route.topic: route for route in _ROUTES.values()}.values()
        }
        self._tf = Broadcaster(self)
        self._clock_out = self.create_publisher(Clock, "/clock", 10) if owns_clock else None
        self._pace = Pace(self, lambda: None) if owns_clock else None
        self._roll_call = RollCall(self, wait_for) if wait_for else None
        if recording.site is not None:
            kind = ros_type(topics.TYPES[topics.SITE])
            site = kind(data=site_text(recording.site))
            self.create_publisher(kind, topics.SITE, qos.latched()).publish(site)
        if recording.antenna is not None:
            mounting = transform_of(recording.antenna)
            Broadcaster(self, static=True).send(0.0, frames.base_frame_id, ANTENNA_FRAME, mounting)

    def wait_for_listeners(self, spinner: "Spinner[Player]") -> None:
        """Until the named nodes run, or else until some node takes the radio's measurements."""
        radios = {route.topic for route in _ROUTES.values() if route.ends_on}
        if self._roll_call:
            while self._roll_call.missing:
                spinner.spin_once()
            spinner.spin_for(qos.REVIEW_EVERY_S)  # word of their subscriptions may be behind
        else:
            while not any(self._outputs[topic].get_subscription_count() for topic in radios):
                spinner.spin_once()
            spinner.spin_for(_DISCOVERY_S)
        while self._pace and not self._pace.may_begin():
            spinner.spin_for(qos.REVIEW_EVERY_S)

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
            self._publish(item, stamp_s)
            if not isinstance(item, _Truth):
                yield
        if not math.isnan(last_s):
            self._move_clock(spinner, last_s + RUN_OUT_S)
        for publisher in self._outputs.values():
            publisher.wait_for_all_acked(Duration(seconds=_DISCOVERY_S))

    def _items(self) -> Iterator[Any]:
        truth = self._recording.truth
        rows = zip(truth.time_s.tolist(), truth.poses.tolist(), strict=True) if truth else ()
        poses = (_Truth(time_s, Pose(*pose)) for time_s, pose in rows)
        return iter(heapq.merge(self._recording, poses, key=lambda item: item.time_s))

    def _begin(self, stamp_s: float) -> None:
        self._motion_s = -math.inf
        if self._pace and self._clock_out:
            self._pace.begin(stamp_s)
            self._clock_out.publish(Clock(clock=pack_header(stamp_s, "").stamp))

    def _move_clock(self, spinner: "Spinner[Player]", next_s: float) -> None:
        if self._pace and self._clock_out:
            while not self._pace.allows(self._motion_s, next_s):
                spinner.spin_once()
            self._clock_out.publish(Clock(clock=pack_header(next_s, "").stamp))

    def _publish(self, item: Any, stamp_s: float) -> None:
        route, frames = _ROUTES[type(item)], self._frames
        is_truth = isinstance(item, _Truth)
        item = _Truth(stamp_s, item.pose) if is_truth else dataclasses.replace(item, time_s=stamp_s)
        if isinstance(item, Odometry):
            link = frames.odom_frame_id, frames.base_frame_id
            self._tf.send(stamp_s, *link, Transform.from_pose(item.pose))
            self._outputs[route.topic].publish(messages.pack_odometry(item, *link))
        else:
            self._outputs[route.topic].publish(route.pack(item))
        if isinstance(item, Odometry | Heading):
            self._motion_s = stamp_s
        elif route.ends_on and self._pace:
            self._pace.sent(route.ends_on, stamp_s)
