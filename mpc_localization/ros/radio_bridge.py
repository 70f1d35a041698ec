"""The bridge from a radio on a serial port, or from its log, to ``snapshots`` and ``ranges``."""

import contextlib
import dataclasses
import threading
import time
from pathlib import Path

from sensor_msgs.msg import PointCloud2
from sensor_msgs.msg import Range as RangeMessage

from mpc_localization.errors import InputError
from mpc_localization.io.drivers.clocks import HostClock
from mpc_localization.io.drivers.interface import Reading, create_driver
from mpc_localization.io.drivers.log import log_readings
from mpc_localization.io.drivers.serial_port import SerialPort, baud_code
from mpc_localization.io.drivers.settings import RadioSettings
from mpc_localization.io.messages import pack_range, pack_snapshot, topics
from mpc_localization.radio import ImpulseResponse, Range
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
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
        baud_code(settings.baud)
        self._snapshots = self.create_publisher(PointCloud2, topics.SNAPSHOTS, qos.DEPTH)
        self._ranges = self.create_publisher(RangeMessage, topics.RANGES, qos.DEPTH)
        self._state, self._published, self._bytes = "connecting", 0, 0
        self._last_frame_at = self._last_bytes_at = time.monotonic()
        self._last_stamp_s = 0.0
        self._closing = threading.Event()
        self._worker = Worker(self, limit=1, shed_after_s=0.0)
        is_log = Path(settings.port).expanduser().is_file()
        self._worker.submit(self._play_log if is_log else self._read_port)

    def health(self) -> Health:
        """Tells a silent radio from one that is not understood."""
        warnings = []
        now = time.monotonic()
        if self._state == "connected" and now - self._last_frame_at > _SILENCE_S:
            talks = now - self._last_bytes_at < _SILENCE_S
            hint = "bytes arrive but no frames: check radio.baud and radio.driver"
            warnings.append(hint if talks else "the radio is silent")
        values = {"readings": self._published, "bytes": self._bytes}
        return Health(self._state, values, tuple(warnings), failed=self._state == "disconnected")

    def close(self) -> None:
        """Stop reading, and release the port."""
        self._closing.set()
        self._worker.close()

    def _read_port(self) -> None:
        while not self._closing.is_set():
            try:
                with contextlib.closing(
                    SerialPort(self._settings.port, self._settings.baud)
                ) as port:
                    self._read_connection(port)
            except InputError as error:
                self._state = "disconnected"
                self.problems.report("port faults", str(error))
                self._closing.wait(_RETRY_S)

    def _read_connection(self, port: SerialPort) -> None:
        driver, clock = create_driver(self._settings.driver), HostClock()
        self._state, self._last_frame_at = "connected", time.monotonic()
        while not self._closing.is_set():
            if not (data := port.read(_POLL_S)):
                continue
            self._bytes += len(data)
            self._last_bytes_at, arrival_s = time.monotonic(), self.now_s()
            for item in driver.feed(data):
                if isinstance(item, InputError):
                    self.problems.report("damaged frames", str(item))
                else:
                    self._publish(item, clock(item.time_s, arrival_s))

    def _play_log(self) -> None:
        self._state = "waiting for a subscriber"
        while not (
            self._snapshots.get_subscription_count() or self._ranges.get_subscription_count()
        ):
            if self._closing.wait(_POLL_S):
                return
        self._state = "playing the log"
        due, last_s = time.monotonic() + _RETRY_S, None  # time for the other side to match too
        for item in log_readings(Path(self._settings.port).expanduser(), self._settings.driver):
            if isinstance(item, InputError):
                self.problems.report("damaged frames", str(item))
                continue
            gap_s = 0.0 if last_s is None else min(item.time_s - last_s, _LONGEST_PAUSE_S)
            due, last_s = due + gap_s / self._settings.log_speed, item.time_s
            if self._closing.wait(due - time.monotonic()):
                return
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
        if isinstance(reading, Range):
            self._ranges.publish(pack_range(reading))
        else:
            self._snapshots.publish(pack_snapshot(reading, self._settings.frame_id))
        self._published += 1
        self._last_stamp_s, self._last_frame_at = stamp_s, time.monotonic()
