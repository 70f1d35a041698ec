"""From the localizer's topics to measurements in order, each with its frames looked up."""

import bisect
import contextlib
import functools
import math
import operator
import time
from collections.abc import Callable
from typing import NamedTuple

from mpc_localization.geometry import Odometry, Pose
from mpc_localization.io.kinds import ODOMETRY, RANGES, Kind
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.anchor_topics import unpack_anchor_range
from mpc_localization.io.messages.antenna_frame import AntennaFrame
from mpc_localization.io.messages.common import (
    Message,
    frame_name,
    pack_header,
    ros_type,
    stamp_of,
)
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.localization.sequencer import Sequencer, Verdict
from mpc_localization.radio import Paths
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
        self._range_topics = RangeTopics(node, self._take_anchor_range)
        self.configure(settings)
        listen_to_tf(node, self._take_tf, self._can_wait)
        node.about_every(_RELEASE_EVERY_S, self._release)

    def configure(self, settings: LocalizerNodeSettings) -> None:
        """Start afresh with these frames and this window."""
        self._frames = settings.frames
        self._sequencer = Sequencer(settings.reorder_window_s)
        self._window_is_short = settings.reorder_window_s < _RADIO_FLOWS_S
        base, log = settings.frames.base_frame_id, self._node.get_logger().info
        self._antenna_frame = AntennaFrame(base, settings.antenna_frame_id, log)
        self._range_topics.follow(settings.range_topics if RANGES in self._kinds else "")
        self._mounting: Transform | None = None
        self._has_tf_odometry = False
        self._subscriptions[topics.ODOMETRY].open()
        self._forget_time()

    def warnings(self) -> list[str]:
        """Which inputs are silent."""
        now_s, frames, found = self._node.now_s(), self._frames, []
        if not now_s:
            return ["use_sim_time is set, but nothing publishes /clock"]
        if now_s - self._radio_received_s > _RADIO_SILENT_S:
            radios = [kind.topic for kind in self._kinds if kind.is_radio]
            radios += [self._range_topics.pattern] if self._range_topics.pattern else []
            hint = self._range_topics.hint() if RANGES in self._kinds else ""
            found.append(f"no measurements on {' or '.join(radios)}{hint}")
        elif doubt := self._antenna_frame.doubt(self._tf):
            found.append(doubt)
        if frames.odom_frame_id == frames.base_frame_id:
            return found
        if self._odometry_received_s is None:
            link = f"{frames.odom_frame_id} -> {frames.base_frame_id}"
            found.append(f"no odometry (TF {link}, or the topic odom), so no transform is sent")
        elif now_s - self._odometry_received_s > _ODOMETRY_SILENT_S:
            found.append("the odometry has stopped")
        return found

    def _forget_time(self) -> None:
        self._stamps: dict[float, Message] = {}
        self._odometry: list[Odometry] = []  # the last that was released, and all that wait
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
                self._antenna_frame.note_cloud(message.header.frame_id, self._tf)
            self._add(kind.topic, measurement, message.header.stamp)
        finally:
            self._callbacks.arrival(kind, stamp_of(message))

    def _take_anchor_range(self, anchor: int, message: Message) -> None:
        reading = unpack_anchor_range(message, anchor, self._node.now_s())
        header = getattr(message, "header", None)
        if header is None or not stamp_of(message):
            header = pack_header(reading.time_s, header.frame_id if header else "")
        self._antenna_frame.note_range(header.frame_id, self._tf)
        self._add(topics.RANGES, reading, header.stamp)
        self._callbacks.arrival(RANGES, reading.time_s)

    def _take_tf(self, message: Message, is_static: bool) -> None:
        for refusal in self._tf.add_message(message, static=is_static):
            self._node.problems.report("refused", f"tf: {refusal}")
        link = self._frames.odom_frame_id, self._frames.base_frame_id
        moving = []
        with contextlib.suppress(TransformUnavailable):
            moving = self._tf.moving_frames(*link)
        for stamped in message.transforms:
            self._callbacks.transform(stamped)
            if frame_name(stamped.child_frame_id) not in moving:
                continue
            time_s = stamp_of(stamped)
            try:
                odometry = Odometry(time_s, self._tf.lookup(*link, time_s).planar())
            except TransformUnavailable:
                continue
            if self._add(topics.TF, odometry, stamped.header.stamp) is Verdict.RESTARTED:
                # That lookup may have found a transform of the pass before.
                self._sequencer.reset()
                self._forget_time()
                self._take_tf(message, is_static)
                return
            self._callbacks.arrival(ODOMETRY, time_s)

    def _add(self, source: str, measurement: Measurement, stamp: Message) -> Verdict:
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
            self._look_up_mounting(last_s)
            steps = [
                Step(item, self._stamps[item.time_s], self._odometry_at(item), self._mounting)
                for item in released
            ]
            self._stamps = {s: stamp for s, stamp in self._stamps.items() if s >= last_s}
            del self._odometry[: max(bisect.bisect(self._odometry, last_s, key=_time_of) - 1, 0)]
            self._callbacks.steps(steps)

    def _look_up_mounting(self, time_s: float) -> None:
        if frame := self._antenna_frame.find(self._tf):
            with contextlib.suppress(TransformUnavailable):
                base = self._frames.base_frame_id
                self._mounting = self._tf.lookup(base, frame, time_s)

    def _odometry_at(self, measurement: Measurement) -> Pose | None:
        if self._frames.odom_frame_id == self._frames.base_frame_id:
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
