"""From the localizer's topics to measurements in order, each with its frames looked up."""

import bisect
import contextlib
import dataclasses
import functools
import math
import operator
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from mpc_localization.geometry import Odometry, Pose
from mpc_localization.io.kinds import KIND_OF_TYPE, ODOMETRY, RANGES, Kind
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.anchor_topics import sources
from mpc_localization.io.messages.common import (
    Message,
    frame_name,
    pack_header,
    ros_type,
    stamp_of,
)
from mpc_localization.io.messages.mounting import SAME_PLACE_M, arm_of
from mpc_localization.io.messages.poses import height_of
from mpc_localization.io.messages.robot_frames import RobotFrames
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.localization.sequencer import Sequencer, Verdict
from mpc_localization.radio import Paths, Range, Tdoa
from mpc_localization.radio.readings import LeverArm
from mpc_localization.recording import Measurement, Motion
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.localizer.range_topics import RangeTopics
from mpc_localization.ros.settings import LocalizerNodeSettings
from mpc_localization.ros.transforms import listen_to_tf

_ODOMETRY_SILENT_S = 2.0
_RADIO_SILENT_S = 10.0  # a Wi-Fi scan takes seconds
_RELEASE_EVERY_S = 0.2
_RADIO_FLOWS_S = 0.25  # after a radio measurement, the next is expected to fetch the odometry
_time_of = operator.attrgetter("time_s")


class Step(NamedTuple):
    """A measurement, its stamp to the nanosecond, and the base's frames at that time."""

    measurement: Measurement
    stamp: Message
    odometry: Pose | None
    mounting: Transform | None
    base: str
    odometry_z_m: float

    @property
    def is_radio(self) -> bool:
        """Whether it says where the robot is, and not how it moves."""
        return _is_radio(self.measurement)


def _is_radio(measurement: Measurement) -> bool:
    return not isinstance(measurement, Motion)


class Callbacks(NamedTuple):
    """For released steps, a jump back in time, each arrival, and each transform on TF.

    ``is_awaited`` says whether a simulator or a player waits for word of the arrivals.
    """

    steps: Callable[[list[Step]], None]
    restart: Callable[[], None]
    arrival: Callable[[Kind, float], None]
    transform: Callable[[Message], None]
    is_awaited: Callable[[], bool]


class Inputs:
    """Odometry comes from TF where TF has it, as for AMCL, and else from the ``odom`` topic."""

    def __init__(
        self,
        node: BaseNode,
        kinds: list[Kind],
        settings: LocalizerNodeSettings,
        callbacks: Callbacks,
    ) -> None:
        self._node, self._kinds, self._callbacks = node, kinds, callbacks
        self._tf = TransformBuffer()
        self._subscriptions = {}
        for kind in kinds:
            take = functools.partial(self._take_message, kind)
            depth, can_wait = (
                (qos.DEPTH, None) if kind.is_radio else (10 * qos.DEPTH, self._can_wait)
            )
            self._subscriptions[kind.topic] = node.listen(
                ros_type(kind.message), kind.topic, take, depth, can_wait=can_wait
            )
        self._range_topics = RangeTopics(node, self._take_reading)
        self.configure(settings)
        listen_to_tf(node, self._take_tf, self._can_wait)
        node.about_every(_RELEASE_EVERY_S, self._release)

    def configure(self, settings: LocalizerNodeSettings) -> None:
        """Start afresh with these frames and this window."""
        self._frames = settings.frames
        self._sequencer = Sequencer(settings.reorder_window_s)
        self._window_is_short = settings.reorder_window_s < _RADIO_FLOWS_S
        names = self._frames.odom_frame_id, self._frames.base_frame_id, settings.antenna_frame_id
        self._robot = RobotFrames(self._tf, *names, self._node.get_logger().info)
        if RANGES in self._kinds:
            self._follow(settings)
        self._mounting: Transform | None = None
        self._first_arm: tuple[str, LeverArm] | None = None
        self._has_moved = False
        self._has_tf_odometry = False
        self._subscriptions[topics.ODOMETRY].open()
        self._forget_time()

    def _follow(self, settings: LocalizerNodeSettings) -> None:
        """DDS allows one type a topic, so ours gives way where the user names the same one."""
        self._range_topics.follow(settings.range_topics, settings.range_fields)
        own = [self._node.resolve_topic_name(RANGES.topic)]
        if any(sources(pattern, own) for pattern in self._range_topics.patterns):
            self._subscriptions[RANGES.topic].close()
        else:
            self._subscriptions[RANGES.topic].open()

    def warnings(self) -> list[str]:
        """Which inputs are silent."""
        now_s, odom, layout, found = (
            self._node.now_s(),
            self._frames.odom_frame_id,
            self._robot.layout,
            [],
        )
        if not now_s:
            return ["use_sim_time is set, but nothing publishes /clock"]
        if now_s - self._radio_received_s > _RADIO_SILENT_S:
            radios = [kind.topic for kind in self._kinds if kind.is_radio]
            radios += self._range_topics.patterns
            hint = self._range_topics.hint() if RANGES in self._kinds else ""
            found.append(f"no measurements on {' or '.join(radios)}{hint}")
        elif layout.doubt:
            found.append(layout.doubt)
        if odom in (layout.base, self._frames.base_frame_id):
            return found
        if self._odometry_received_s is None:
            link = f"{odom} -> {layout.base}"
            found.append(f"no odometry (TF {link}, or the topic odom), so no transform is sent")
        elif now_s - self._odometry_received_s > _ODOMETRY_SILENT_S:
            found.append("the odometry has stopped")
        return found

    def _forget_time(self) -> None:
        self._stamps: dict[float, Message] = {}
        self._odometry: list[Odometry] = []  # the last that was released, and all that wait
        self._heights_m: dict[float, float] = {}  # of the odometry that waits
        self._height_m = 0.0
        self._odometry_received_s: float | None = None
        self._radio_received_s = self._radio_flows_until_s = -math.inf
        self._radios_waiting = 0

    def is_flowing(self) -> bool:
        """Whether the next radio measurement is expected soon."""
        return time.monotonic() < self._radio_flows_until_s

    def _can_wait(self) -> bool:
        """Motion leaves with the next radio measurement, so till then it need not even be read."""
        return (
            not (self._radios_waiting or self._window_is_short)
            and self.is_flowing()
            and not self._callbacks.is_awaited()
        )

    def _take_message(self, kind: Kind, message: Message) -> None:
        try:
            measurement = kind.unpack(message)
            if isinstance(measurement, Paths) and measurement.is_vague:
                return
            if kind.is_cloud:
                self._robot.note_cloud(message.header.frame_id, bool(kind.anchors))
            elif kind.is_tagged:
                measurement = self._robot.tagged(measurement)
            z_m = height_of(message) if kind is ODOMETRY else 0.0
            self._add(kind.topic, measurement, message.header.stamp, z_m)
        finally:
            self._callbacks.arrival(kind, stamp_of(message))

    def _take_reading(
        self, reading: Range | Tdoa, frame: str, source: str, message: Message
    ) -> None:
        is_stamped = hasattr(getattr(message, "header", None), "stamp") and stamp_of(message)
        header = message.header if is_stamped else pack_header(reading.time_s, "")
        kind = KIND_OF_TYPE[type(reading)]
        self._add(kind.topic, self._robot.tagged(reading, frame, source), header.stamp)
        self._callbacks.arrival(kind, reading.time_s)

    def _take_tf(self, message: Message, is_static: bool) -> None:
        for refusal in self._tf.add_message(message, static=is_static):
            self._node.problems.report("refused", f"tf: {refusal}")
        link = self._frames.odom_frame_id, self._robot.layout.base
        moving = []
        with contextlib.suppress(TransformUnavailable):
            moving = self._tf.moving_frames(*link)
        for stamped in message.transforms:
            self._callbacks.transform(stamped)
            if frame_name(stamped.child_frame_id) not in moving:
                continue
            time_s = stamp_of(stamped)
            try:
                found = self._tf.lookup(*link, time_s)
            except TransformUnavailable:
                continue
            odometry, z_m = Odometry(time_s, found.planar()), found.translation[2]
            if self._add(topics.TF, odometry, stamped.header.stamp, z_m) is Verdict.RESTARTED:
                # That lookup may have found a transform of the pass before.
                self._sequencer.reset()
                self._forget_time()
                self._take_tf(message, is_static)
                return
            self._callbacks.arrival(ODOMETRY, time_s)

    def _add(
        self, source: str, measurement: Measurement, stamp: Message, z_m: float = 0.0
    ) -> Verdict:
        now_s = self._node.now_s()
        verdict = self._sequencer.add(measurement, now_s)
        if verdict is Verdict.RESTARTED:
            self._node.problems.report("restarts", verdict.value)
            self._tf.clear()
            self._forget_time()
            self._callbacks.restart()
        if is_new_source := source == topics.TF and not self._has_tf_odometry:
            self._has_tf_odometry = True
            self._subscriptions[topics.ODOMETRY].close()
        if isinstance(measurement, Odometry):
            self._odometry_received_s = now_s
        elif _is_radio(measurement):
            self._radio_received_s, self._radio_flows_until_s = (
                now_s,
                time.monotonic() + _RADIO_FLOWS_S,
            )
        if verdict in (Verdict.QUEUED, Verdict.RESTARTED):
            self._stamps[measurement.time_s] = stamp
            if isinstance(measurement, Odometry):
                bisect.insort(self._odometry, measurement, key=_time_of)
                self._heights_m[measurement.time_s] = z_m
            self._radios_waiting += _is_radio(measurement)
            if not self._can_wait():
                self._release()
        elif not (verdict is Verdict.REPEATED and is_new_source):  # the topic had it first
            sentence = f"{source}: a message was dropped, because {verdict.value}"
            self._node.problems.report(verdict.name.lower(), sentence)
        return verdict

    def _release(self) -> None:
        released = self._sequencer.release(self._node.now_s())
        if released:
            last_s = released[-1].time_s
            self._radios_waiting -= sum(map(_is_radio, released))
            steps = [step for item in released if (step := self._step(item))]
            self._stamps = {s: stamp for s, stamp in self._stamps.items() if s >= last_s}
            del self._odometry[: max(bisect.bisect(self._odometry, last_s, key=_time_of) - 1, 0)]
            self._callbacks.steps(steps)

    def _step(self, item: Measurement) -> Step | None:
        """``None`` for one of several tags that cannot be used."""
        layout = self._robot.layout
        if layout.antenna and (self._mounting is None or _is_radio(item)):
            self._mounting = self._look_up(layout.antenna, item.time_s)
            arm = arm_of(self._mounting)
            if self._first_arm is None or self._first_arm[0] != layout.antenna:
                self._first_arm, self._has_moved = (layout.antenna, arm), False
            if math.dist(arm, self._first_arm[1]) > SAME_PLACE_M:
                self._has_moved = bool(self._tf.moving_frames(layout.base, layout.antenna))
        if not isinstance(item, Motion):
            tag, changes = getattr(item, "tag", None), dict[str, Any]()
            if (
                frame := "" if tag is None or layout.tags is None else layout.tags.get(tag)
            ) is None:
                return None
            if frame:
                changes["mounting"] = arm_of(self._look_up(frame, item.time_s))
            elif self._has_moved and self._mounting:  # a mast is followed, whatever antenna.* says
                changes["mounting"] = arm_of(self._mounting)
            changes |= {"tag": ""} if tag and not frame else {}
            item = dataclasses.replace(item, **changes) if changes else item
        self._height_m = self._heights_m.pop(item.time_s, self._height_m)
        odometry = self._odometry_at(item, layout.base)
        return Step(
            item, self._stamps[item.time_s], odometry, self._mounting, layout.base, self._height_m
        )

    def _look_up(self, frame: str, time_s: float) -> Transform:
        """At the stamp, or else as TF has it last."""
        try:
            return self._tf.lookup(self._robot.layout.base, frame, time_s)
        except TransformUnavailable:
            return self._tf.lookup(self._robot.layout.base, frame)

    def _odometry_at(self, measurement: Measurement, base: str) -> Pose | None:
        if self._frames.odom_frame_id in (base, self._frames.base_frame_id):
            return Pose()
        if isinstance(measurement, Odometry):
            return measurement.pose
        later = bisect.bisect(self._odometry, measurement.time_s, key=_time_of)
        if not later:
            return None
        before, after = (
            self._odometry[later - 1],
            self._odometry[min(later, len(self._odometry) - 1)],
        )
        if not 0 < (gap_s := after.time_s - before.time_s) <= _ODOMETRY_SILENT_S:
            return before.pose
        return before.pose.interpolate(after.pose, (measurement.time_s - before.time_s) / gap_s)
