"""The launch files for a real robot, fed with a recording."""

import math
import os
import sys
import tempfile
import unittest
from pathlib import Path

import launch_testing
from geometry_msgs.msg import PoseWithCovarianceStamped
from support.ros_launch import including, probe

from mpc_localization import io, sim
from mpc_localization.io.messages import unpack_pose
from mpc_localization.ros import local
from mpc_localization.ros.qos import latched

FOLDER = tempfile.TemporaryDirectory()
CASES = [
    ("localization.launch.py", "two_anchors_2ghz", "mpc_estimator mpc_localizer", 0.3),
    ("wifi.launch.py", "office", "wifi_localizer", 3.0),
]


@launch_testing.parametrize("file, scenario, nodes, bound_m", CASES)
def generate_test_description(file, scenario, nodes, bound_m):
    folder = Path(FOLDER.name, f"{scenario} #1: a name that YAML would mangle")
    recording = sim.simulate(io.read_scenario(scenario).with_values({"duration_s": 8}))
    io.write_recording(recording, folder)
    parameters = folder / "parameters.yaml"
    antenna = io.read_scenario(scenario).settings.antenna
    parameters.write_text(
        f"/**:\n  ros__parameters:\n    antenna: {{x: {antenna.x}, z: {antenna.z}}}\n"
    )
    given = {"site": str(folder / "site.yaml"), "params_file": str(parameters)}
    description = including(file, scanner="false", use_sim_time="true", **given)
    return description, {"folder": folder, "end": recording.truth.poses[-1]}


class TestRunning(unittest.TestCase):
    def test_a_pose_comes_with_no_start_pose(self, folder, end, nodes, bound_m):
        poses = []
        with probe() as (node, spin_until):
            # Latched, since the recording may be over before DDS has found this node.
            node.create_subscription(
                PoseWithCovarianceStamped, "amcl_pose", poses.append, latched()
            )
            play = [sys.executable, "-m", "mpc_localization", "play", str(folder), "--clock"]
            words = ["--speed", "0", "--wait-for", *nodes.split()]
            player = local.start([*play, *words], int(os.environ["ROS_DOMAIN_ID"]))
            try:
                spin_until(lambda: poses and unpack_pose(poses[-1])[0] > 8.5)
                self.assertEqual(player.wait(120), 0)
            finally:
                local.stop([player])
        self.assertLess(math.dist(unpack_pose(poses[-1])[1][:2], end[:2]), bound_m)


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_node_ends_well(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
