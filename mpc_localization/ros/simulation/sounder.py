"""The simulated sounder: signals from each anchor to the robot's true pose."""

import dataclasses
import math

from mpc_localization.geometry import Pose
from mpc_localization.io.kinds import RANGES, SNAPSHOTS, TDOA
from mpc_localization.io.messages.common import ros_type
from mpc_localization.ros import qos
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.simulation.sensor import SimulatedSensor
from mpc_localization.sim.platform import Twist
from mpc_localization.sim.run import Radio, sounding_stamp

_CARRIED_OVER_M_S = 5.0  # this much over the scenario's speed is a kidnap, not a drive
_ROUNDING_S = 1e-6
_SNAPSHOT_DEPTH = 20  # a snapshot can take megabytes


class SounderNode(SimulatedSensor):
    """``ground_truth`` in; ``snapshots``, ``ranges`` or ``tdoa`` out, at the scenario's rate."""

    def __init__(self) -> None:
        super().__init__("sounder_simulator")
        self._radio = Radio(self.scenario)
        self._ticks = 0
        self._before: tuple[float, Pose] | None = None
        self._kind = {"range": RANGES, "tdoa": TDOA}.get(
            self.scenario.settings.sounder.output, SNAPSHOTS
        )
        depth = _SNAPSHOT_DEPTH if self._kind is SNAPSHOTS else qos.DEPTH
        self._output = self.create_publisher(ros_type(self._kind.message), self._kind.topic, depth)

    def health(self) -> Health:
        return Health(values={"soundings": self._ticks})

    def sense(self, time_s: float, base: Pose) -> None:
        before_s, before = self._before or (time_s - 1.0, base)
        self._before = time_s, base
        span_s = time_s - before_s
        step = before.step_to(base)
        velocity = Twist(step.x / span_s, step.yaw / span_s, step.y / span_s)
        fastest_m_s = self.scenario.settings.platform.speed_m_s + _CARRIED_OVER_M_S
        if math.hypot(step.x, step.y) > fastest_m_s * span_s:
            before, velocity = base, Twist()
        sounder = self.scenario.settings.sounder
        while (tick_s := sounding_stamp(self._ticks, sounder)) <= time_s + _ROUNDING_S:
            self._ticks += 1
            pose = before.interpolate(base, (tick_s - before_s) / span_s)
            for report in self._radio.reports(tick_s, pose, velocity):
                stamped = dataclasses.replace(report, time_s=self.start_s + tick_s)
                self._output.publish(self._kind.pack(stamped))
                self.progress.sent(self._kind.topic, stamped.time_s)
