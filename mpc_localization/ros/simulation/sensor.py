"""The base of the simulated radios, which follow the robot's true pose."""

import math

from geometry_msgs.msg import PoseStamped

from mpc_localization.geometry import Pose
from mpc_localization.io.messages import topics, unpack_truth
from mpc_localization.io.scenario_file import DEFAULT_SCENARIO, read_scenario
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.pacing import Progress
from mpc_localization.ros.settings import SimulatorNodeSettings


class SimulatedSensor(BaseNode):
    """Calls :meth:`sense` with each pose on ``ground_truth``.

    The scenario's time counts from the first pose, whose stamp is ``start_s``. After publishing
    a measurement, a subclass calls ``progress.sent`` with its topic.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        chosen = self.declare_settings(SimulatorNodeSettings).scenario
        self.scenario = read_scenario(chosen or DEFAULT_SCENARIO)
        self.progress = Progress(self)
        self.start_s = math.nan
        self._last_s = -math.inf
        self.listen(PoseStamped, topics.TRUTH, self._follow, 10 * qos.DEPTH)

    def sense(self, time_s: float, base: Pose) -> None:
        """Publish what the radio has heard up to the scenario's ``time_s``, which only rises."""
        raise NotImplementedError

    def _follow(self, message: PoseStamped) -> None:
        stamp_s, base = unpack_truth(message)
        if math.isnan(self.start_s):
            self.start_s = stamp_s
        if stamp_s > self._last_s:
            self._last_s = stamp_s
            # Unix time in a float is coarser than a nanosecond, and would miss the radio's ticks.
            self.sense(round(stamp_s - self.start_s, 6), base)
        self.progress.done(stamp_s)
