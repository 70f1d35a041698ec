import contextlib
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
SCENARIOS = {"mpc_estimator": "one_anchor_500mhz", "mpc_localizer": "uwb_ranges"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One simulation for each node that blocks. They sit out their ten seconds side by side."""
    unpaced = {"use_sim_time": True, "simulation.paced": False, "autostart": False}
    with contextlib.ExitStack() as stack:
        graphs, robots, runs = {}, {}, {}
        for blocked, scenario in SCENARIOS.items():
            ros = graphs[blocked] = stack.enter_context(RosGraph(tmp_path_factory.mktemp("ros")))
            *others, robots[blocked] = simulation_graph(scenario)
            for spec in others:
                command = [*STALLING, spec.executable] if spec.name == blocked else spec.executable
                ros.start(command, {**spec.values(None), **unpaced})
        for blocked, ros in graphs.items():
            manager = LifecycleManager(ros, "mpc_localizer")
            manager.startup()
            ros.start(ROBOT, {**robots[blocked].values(None), **unpaced})  # only now may it set off
            runs[blocked] = ros, manager
        yield runs


@pytest.mark.parametrize("blocked", SCENARIOS)
def test_estimation_that_blocks_for_ten_seconds(runs, blocked):
    ros, manager = runs[blocked]
    truth = ros.collect(PoseStamped, "ground_truth")
    poses = ros.collect(PoseWithCovarianceStamped, "amcl_pose")

    ros.wait_until(lambda: ros.figure(blocked, "shed") > 30, "shedding")
    assert manager.state().label == "active"
    ros.wait_until(lambda: truth and poses and stamp_of(poses[-1]) > 15, "poses after the stall")
    ros.wait_until(lambda: stamp_of(poses[-1]) >= stamp_of(truth[0]), "a pose with a truth")
    ros.wait_until(lambda: stamp_of(truth[-1]) - stamp_of(poses[-1]) < 0.3, "fresh poses")

    assert manager.longest_silence_s() < 2 and len(manager.beats) > 70
    time_s, pose, _ = unpack_pose(poses[-1])
    true = ros.wait_until(lambda: dict(map(unpack_truth, list(truth))).get(time_s), "the truth")
    assert math.dist(pose[:2], true[:2]) < 0.3
