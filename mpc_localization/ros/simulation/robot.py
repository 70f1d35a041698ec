"""The simulated robot or walker, and the clock of the simulation."""

import math

from geometry_msgs.msg import Twist as TwistMessage
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import OccupancyGrid
from rosgraph_msgs.msg import Clock

from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import finite, pack_header
from mpc_localization.io.scenario_file import DEFAULT_SCENARIO, read_scenario
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.pacing import RUN_OUT_S, START_S, Pace
from mpc_localization.ros.roll_call import RollCall
from mpc_localization.ros.settings import RobotSimulatorSettings, SimulatorNodeSettings
from mpc_localization.ros.simulation.belief import Belief
from mpc_localization.ros.simulation.goals import GoalDriver
from mpc_localization.ros.simulation.robot_outputs import RobotOutputs
from mpc_localization.ros.simulation.surroundings import pack_map
from mpc_localization.sim.floor_map import draw_floor_map
from mpc_localization.sim.platform import Twist
from mpc_localization.sim.run import Drive

_COMMAND_LASTS_S = 0.5
_FASTEST_COMMAND = 100.0  # m/s and rad/s
_UNLIMITED_TICK_S = 0.02
_ROUNDING_S = 1e-6


class RobotSimulatorNode(BaseNode):
    """Follows the scenario's route, until ``cmd_vel`` or a goal on ``goal_pose`` comes.

    With ``use_sim_time`` it publishes /clock, and can run at any speed or wait for slow nodes.
    Without, it keeps to the wall clock.
    """

    def __init__(self) -> None:
        super().__init__("robot_simulator")
        shared = self.declare_settings(SimulatorNodeSettings)
        self._settings = settings = self.declare_settings(RobotSimulatorSettings)
        scenario = read_scenario(shared.scenario or DEFAULT_SCENARIO)
        self._drive = Drive(scenario)
        self._step_s = 1 / scenario.settings.platform.rate_hz
        self._outputs = RobotOutputs(self, scenario, shared.frames)
        self._roll_call = RollCall(self, settings.wait_for.split(","))
        self._start_s: float | None = None
        self._is_due = False

        self._command = Twist() if settings.drive == "cmd_vel" else None
        self._commanded_s = -math.inf
        kinds = [TwistStamped] if settings.stamped_cmd_vel else [TwistMessage, TwistStamped]
        self.listen(kinds, "cmd_vel", self._obey, 1)

        floor, frame = draw_floor_map(scenario), shared.frames.global_frame_id
        if settings.publish_map:
            grid = pack_map(floor, frame)
            self.create_publisher(OccupancyGrid, topics.MAP, qos.latched()).publish(grid)
        self._belief = Belief(self)
        self._goals = GoalDriver(self, floor, scenario.settings.platform, self._belief, frame)

        self._owns_clock = self.get_parameter("use_sim_time").value
        self._clock_out = self.create_publisher(Clock, "/clock", 10) if self._owns_clock else None
        self._pace = Pace(self, self._advance) if self._owns_clock and settings.paced else None
        speed = settings.speed if self._owns_clock else 1.0
        self.every(self._step_s / speed if speed else _UNLIMITED_TICK_S, self._tick)

    def health(self) -> Health:
        if missing := self._roll_call.missing:
            return Health(f"waiting for {', '.join(sorted(missing))}")
        values = {
            "simulated_s": self._drive.time_s,
            "error_m": self._belief.error_m,
            "goal": self._goals.state or None,
        }
        return Health(values={name: value for name, value in values.items() if value is not None})

    def _obey(self, message: TwistMessage | TwistStamped) -> None:
        twist = message.twist if isinstance(message, TwistStamped) else message
        rates = finite("the velocity", twist.linear.x, twist.angular.z, twist.linear.y)
        if any(rates):  # an idle joystick sends zeros
            self._goals.cancel()
        self._set_command(Twist(*(max(-_FASTEST_COMMAND, min(r, _FASTEST_COMMAND)) for r in rates)))

    def _set_command(self, command: Twist) -> None:
        self._command, self._commanded_s = command, self._drive.time_s

    def _tick(self) -> None:
        if self._start_s is not None:
            self._is_due = True
            self._advance()
        elif self._roll_call.missing or (self._pace and not self._pace.may_begin()):
            self._publish_clock(START_S)
        else:
            self._start_s = START_S if self._owns_clock else round(self.now_s(), 3)
            if self._pace:
                self._pace.begin(self._start_s)
            self._publish(self._start_s)

    def _advance(self) -> None:
        """Take every step that the wall clock and the other nodes allow."""
        while self._start_s is not None and not self.finished:
            stamp_s = self._start_s + self._drive.time_s
            if 0 < self._settings.duration_s <= self._drive.time_s + _ROUNDING_S:
                self.finished = not self._pace or self._pace.allows(stamp_s, math.inf)
                if self.finished:
                    self._publish_clock(stamp_s + RUN_OUT_S)
                return
            if not self._may_step(stamp_s):
                return
            if command := self._goals.steer(self._drive.time_s, self._drive.platform):
                self._set_command(command)
            elif self._command and self._drive.time_s - self._commanded_s > _COMMAND_LASTS_S:
                self._command = Twist()
            self._drive.step(self._command)
            self._publish(self._start_s + self._drive.time_s)

    def _may_step(self, stamp_s: float) -> bool:
        if not self._owns_clock:
            return stamp_s + self._step_s / 2 <= self.now_s()
        is_unlimited = not self._settings.speed and self._pace and self._pace.follows_anyone()
        if not (self._is_due or is_unlimited):
            return False
        if self._pace and not self._pace.allows(stamp_s, stamp_s + self._step_s):
            return False
        self._is_due = False
        return True

    def _publish(self, stamp_s: float) -> None:
        self._publish_clock(stamp_s)
        self._belief.note(stamp_s, self._drive.platform)
        self._outputs.publish(stamp_s, self._drive)

    def _publish_clock(self, stamp_s: float) -> None:
        if self._clock_out:
            self._clock_out.publish(Clock(clock=pack_header(stamp_s, "").stamp))
