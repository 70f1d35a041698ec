import math
import sys
from pathlib import Path

import pytest
from support.ros import RosGraph

pytest.importorskip("bond")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from support.ros_nav2 import LifecycleManager

from mpc_localization.io.messages import unpack_pose, unpack_truth
from mpc_localization.io.messages.common import stamp_of
from mpc_localization.ros.graph import ROBOT, simulation_graph

pytestmark = pytest.mark.ros
STALLING = [sys.executable, Path(__file__).parents[1] / "support" / "ros_stalling.py"]


@pytest.mark.parametrize("blocked", ["mpc_estimator", "mpc_localizer"])
def test_estimation_that_blocks_for_ten_seconds(tmp_path, blocked):
    with RosGraph(tmp_path) as ros:
        unpaced = {"use_sim_time": True, "simulation.paced": False, "autostart": False}
        manager = LifecycleManager(ros, "mpc_localizer")
        for spec in simulation_graph("one_anchor_500mhz"):
            if spec.name == ROBOT:  # it comes last, and must not leave the start pose too soon
                manager.startup()
            command = [*STALLING, spec.executable] if spec.name == blocked else spec.executable
            ros.start(command, {**spec.defaults, **spec.fixed, **unpaced})
        truth = ros.collect(PoseStamped, "ground_truth")
        poses = ros.collect(PoseWithCovarianceStamped, "amcl_pose")

        ros.wait_until(lambda: ros.figure(blocked, "shed") > 30, "shedding")
        assert manager.state().label == "active"
        ros.wait_until(lambda: poses and stamp_of(poses[-1]) > 15, "poses after the stall")
        ros.wait_until(lambda: stamp_of(truth[-1]) - stamp_of(poses[-1]) < 0.3, "fresh poses")

        assert manager.longest_silence_s() < 2 and len(manager.beats) > 70
        time_s, pose, _ = unpack_pose(poses[-1])
        true = ros.wait_until(lambda: dict(map(unpack_truth, list(truth))).get(time_s), "the truth")
        assert math.dist(pose[:2], true[:2]) < 0.3
