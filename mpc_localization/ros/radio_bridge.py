"""The bridge from a radio on a serial port, or from its log, to the localizer's topics."""

import contextlib
import dataclasses
import functools
import math
import threading
import time
from pathlib import Path

from rclpy.publisher import Publisher
from std_msgs.msg import String

from mpc_localization.errors import InputError
from mpc_localization.io.drivers.clocks import HostClock
from mpc_localization.io.drivers.connection import Connection
from mpc_localization.io.drivers.interface import Reading, create_driver
from mpc_localization.io.drivers.log import LogPass
from mpc_localization.io.drivers.rounds import Round, RoundReader
from mpc_localization.io.drivers.serial_port import check_baud
from mpc_localization.io.drivers.settings import RadioSettings
from mpc_localization.io.kinds import KIND_OF_TYPE, RANGES, SNAPSHOTS, Kind
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import ANTENNA_FRAME, ros_type
from mpc_localization.io.site_file import site_text
from mpc_localization.radio import ImpulseResponse, Range
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.signals import SNAPSHOTS_HAVE_COME
from mpc_localization.ros.worker import Worker

_POLL_S = 0.1
_RETRY_S = 0.5
_SILENCE_S = 3.0
# A longer gap in a log is not waited out.
_LONGEST_PAUSE_S = 5.0
_LEAST_STEP_S = 1e-6


class RadioBridgeNode(BaseNode):
    """Stamps each reading in ROS time. A port that is absent or unplugged is tried again."""

    def __init__(self) -> None:
        super().__init__("radio_bridge")
        self._settings = settings = self.declare_settings(RadioSettings)
        create_driver(settings.driver)  # wrong settings stop the node at once
        if settings.baud:
            check_baud(settings.baud)
        self._outputs: dict[Kind, Publisher] = {}
        for kind in SNAPSHOTS, RANGES:
            self._output(kind)
        self._rounds, self._site_changes = RoundReader(settings), 0
        self._last_round_at = -math.inf
        self._logged: set[str] = set()
        self._state, self._published, self._bytes = "connecting", 0, 0
        self._last_frame_at = self._last_bytes_at = time.monotonic()
        self._last_stamp_s = 0.0
        self._closing = threading.Event()
        self._worker = Worker(self, limit=1, shed_after_s=0.0)
        is_log = Path(settings.port).expanduser().is_file()
        self._worker.submit(self._play_log if is_log else self._read_port)

    # Few radios give paths or a site, and other nodes publish them too: they appear when needed.
    def _output(self, kind: Kind) -> Publisher:
        if kind not in self._outputs:
            message = ros_type(kind.message)
            self._outputs[kind] = self.create_publisher(message, kind.topic, qos.DEPTH)
        return self._outputs[kind]

    @functools.cached_property
    def _site(self) -> Publisher:
        return self.create_publisher(String, topics.SITE, qos.latched())

    def health(self) -> Health:
        """Tells a silent radio from one that is not understood."""
        warnings = self._rounds.warnings()
        now = time.monotonic()
        if self._state == "connected" and now - self._last_frame_at > _SILENCE_S:
            if now - self._last_round_at < _SILENCE_S:
                warnings.append("the radio polls, but no anchor answers this tag")
            elif now - self._last_bytes_at < _SILENCE_S:
                warnings.append("bytes arrive but no frames: check radio.baud and radio.driver")
            else:
                warnings.append("the radio is silent")
        values = {"readings": self._published, "bytes": self._bytes}
        return Health(self._state, values, tuple(warnings), failed=self._state == "disconnected")

    def close(self) -> None:
        """Stop reading, and release the port."""
        self._closing.set()
        self._worker.close()

    def _read_port(self) -> None:
        while not self._closing.is_set():
            try:
                with contextlib.closing(Connection(self._settings)) as connection:
                    self._read_connection(connection)
            except InputError as error:
                self._state = "disconnected"
                self.problems.report("port faults", str(error))
                self._closing.wait(_RETRY_S)

    def _read_connection(self, connection: Connection) -> None:
        clock, counted = HostClock(), 0
        self._state, self._last_frame_at = "connected", time.monotonic()
        while not self._closing.is_set():
            items, arrival_s = connection.read(_POLL_S), self.now_s()
            if connection.bytes > counted:
                self._bytes, counted = self._bytes + connection.bytes - counted, connection.bytes
                self._last_bytes_at = time.monotonic()
            for item in items:
                if isinstance(item, InputError):
                    self.problems.report("damaged frames", str(item))
                elif isinstance(item, Round):
                    self._take_round(item, clock(item.time_s, arrival_s), connection.baud)
                else:
                    self._publish(item, clock(item.time_s, arrival_s))

    def _take_round(self, round_: Round, stamp_s: float, baud: int) -> None:
        self._last_round_at = time.monotonic()
        self._log_once([f"found {round_.firmware} firmware at {baud} baud", *self._rounds.advice()])
        if self._rounds.is_ours(round_):
            readings = self._rounds.readings(round_, stamp_s)
            self._offer_site()
            for reading in readings:
                self._publish(reading, stamp_s)

    def _log_once(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._logged:
                self._logged.add(note)
                self.get_logger().info(note)

    def _announce_snapshots(self) -> None:
        """Printed, and not logged, so that no log level can keep the estimator from its start."""
        if SNAPSHOTS_HAVE_COME not in self._logged:
            self._logged.add(SNAPSHOTS_HAVE_COME)
            print(SNAPSHOTS_HAVE_COME, flush=True)

    def _offer_site(self) -> None:
        """A localizer that has no site file takes this one."""
        if self._rounds.site_changes != self._site_changes:
            self._site_changes = self._rounds.site_changes
            if site := self._rounds.site():
                self._site.publish(String(data=site_text(site)))

    def _play_log(self) -> None:
        self._state = "waiting for a subscriber"
        while not any(output.get_subscription_count() for output in self._outputs.values()):
            if self._closing.wait(_POLL_S):
                return
        self._state = "playing the log"
        log = LogPass(Path(self._settings.port).expanduser(), self._settings)
        self._rounds = log.rounds
        due, last_s = time.monotonic() + _RETRY_S, None  # time for the other side to match too
        for item in log:
            if isinstance(item, InputError):
                self.problems.report("damaged frames", str(item))
                continue
            self._log_once(log.notes())
            gap_s = 0.0 if last_s is None else min(item.time_s - last_s, _LONGEST_PAUSE_S)
            due, last_s = due + gap_s / self._settings.log_speed, item.time_s
            if self._closing.wait(due - time.monotonic()):
                return
            self._offer_site()
            self._publish(item, self.now_s())
        self._state = "the log has ended" if self._published else "the log holds no frames"
        self.get_logger().info(self._state)

    def _publish(self, reading: Reading, stamp_s: float) -> None:
        # Readings that share a stamp would be taken for repeats; a clock that jumps back is obeyed.
        if 0 <= self._last_stamp_s + _LEAST_STEP_S - stamp_s < _SILENCE_S:
            stamp_s = self._last_stamp_s + _LEAST_STEP_S
        reading = dataclasses.replace(reading, time_s=stamp_s)
        if self._settings.ranges_only and isinstance(reading, ImpulseResponse):
            reading = Range(stamp_s, reading.anchor, reading.first_path_length_m)
        kind = KIND_OF_TYPE[type(reading)]
        if isinstance(reading, Range) and self._settings.frame_id != ANTENNA_FRAME:
            reading = dataclasses.replace(reading, tag=reading.tag or self._settings.frame_id)
        if kind is SNAPSHOTS:
            self._announce_snapshots()
        frame = [self._settings.frame_id] if kind.is_cloud else []
        self._output(kind).publish(kind.pack(reading, *frame))
        self._published += 1
        self._last_stamp_s, self._last_frame_at = stamp_s, time.monotonic()
