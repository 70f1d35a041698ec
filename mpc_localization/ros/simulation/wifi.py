"""The simulated Wi-Fi card: scans heard along the robot's true track."""

import dataclasses

from sensor_msgs.msg import PointCloud2

from mpc_localization.geometry import Pose
from mpc_localization.io.messages import pack_scan, topics
from mpc_localization.ros import qos
from mpc_localization.ros.diagnostics import Health
from mpc_localization.ros.simulation.sensor import SimulatedSensor
from mpc_localization.sim.platform import Twist
from mpc_localization.sim.run import antenna_state
from mpc_localization.sim.wifi import WifiSimulator


class WifiSimulatorNode(SimulatedSensor):
    """``ground_truth`` in; ``rssi`` out, each time that a scan ends."""

    def __init__(self) -> None:
        super().__init__("wifi_simulator")
        scenario = self.scenario
        self._card = WifiSimulator(
            scenario.world.site, scenario.settings.wifi, scenario.rng("wifi")
        )
        self._output = self.create_publisher(PointCloud2, topics.RSSI, qos.DEPTH)
        self._scans = 0

    def health(self) -> Health:
        silent = not self.scenario.world.site.access_points
        warnings = ("the scenario's world has no access points",) if silent else ()
        return Health(values={"scans": self._scans}, warnings=warnings)

    def sense(self, time_s: float, base: Pose) -> None:
        for scan in self._card.step(
            time_s, antenna_state(self.scenario, base, Twist(), time_s).point
        ):
            stamp_s = self.start_s + scan.time_s
            self._output.publish(pack_scan(dataclasses.replace(scan, time_s=stamp_s)))
            self.progress.sent(topics.RSSI, stamp_s)
            self._scans += 1
