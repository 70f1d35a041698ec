import dataclasses
import signal
import sys

import numpy as np
import pytest
from support.ros import RosGraph

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from mpc_localization import io, localization, pipeline, sim
from mpc_localization.io.messages import unpack_pose
from mpc_localization.ros.qos import latched

pytestmark = pytest.mark.ros


def test_a_folder_played_into_the_nodes_gives_the_poses_of_locate(tmp_path):
    scenario = io.read_scenario("uwb_ranges").with_values({"duration_s": 3})
    io.write_recording(sim.simulate(scenario), tmp_path / "drive")
    recording, told = io.read_recording(tmp_path / "drive"), scenario.localizer_values()
    settings = localization.LocalizerSettings.from_values(told)
    # As they are played. The filter's timers fall on these round stamps, so rounding matters.
    played = [dataclasses.replace(item, time_s=round(item.time_s + 1, 9)) for item in recording]
    estimates = pipeline.locate(played, localization.create_localizer(recording.site, settings))
    expected = {round(estimate.time_s, 3): estimate.pose for estimate in estimates}

    with RosGraph(tmp_path) as ros:
        site = {"site": tmp_path / "drive" / "site.yaml"}
        ros.start("mpc_localizer", {**told, **site, "use_sim_time": True}, namespace="fast")
        ros.start("mpc_localizer", told, namespace="now")  # with the site from the player
        play = [sys.executable, "-m", "mpc_localization", "play", tmp_path / "drive"]
        for namespace, words in (("fast", ["--clock", "--speed", "0"]), ("now", [])):
            poses = ros.collect(PoseWithCovarianceStamped, f"/{namespace}/amcl_pose")
            player = ros.run([*play, "--into", namespace, "--wait-for", "mpc_localizer", *words])
            status, log = ros.wait_for_exit(player)
            assert status == 0 and f"played {len(recording)} measurements" in log
            last = expected[4.0]
            if namespace == "fast":
                ros.wait_until(lambda p=poses: unpack_pose(p[-1])[0] == 4.0, "the last pose")
                for time_s, pose, _ in map(unpack_pose, poses):  # time 0 is played as 1
                    assert pose == pytest.approx(expected[round(time_s, 3)], abs=1e-3)
            else:
                time_s, pose, _ = unpack_pose(poses[-1])
                assert abs(ros.node.get_clock().now().nanoseconds / 1e9 - time_s) < 60
                assert np.hypot(pose.x - last.x, pose.y - last.y) < 0.2


def test_a_loop_restarts_the_localizer_and_ctrl_c_ends_it(tmp_path):
    scenario = io.read_scenario("uwb_ranges").with_values({"duration_s": 2})
    io.write_recording(sim.simulate(scenario), tmp_path / "drive")
    with RosGraph(tmp_path) as ros:
        ros.start("mpc_localizer", {**scenario.localizer_values(), "use_sim_time": True})
        poses = ros.collect(PoseWithCovarianceStamped, "amcl_pose")
        words = ["--clock", "--speed", "4", "--loop"]
        player = ros.run(
            [sys.executable, "-m", "mpc_localization", "play", tmp_path / "drive", *words]
        )
        ros.wait_until(lambda: ros.figure("mpc_localizer", "restarts") >= 2, "two loops")
        assert sum(unpack_pose(pose)[0] == 2.5 for pose in poses) >= 2
        player.send_signal(signal.SIGINT)
        assert ros.wait_for_exit(player)[0] == 130


def test_tdoa_of_two_tags_is_played_with_their_frames_and_the_odometrys_twist(tmp_path):
    scenario = io.read_scenario("two_tags").with_values({"duration_s": 4, "sounder.output": "tdoa"})
    io.write_recording(made := sim.simulate(scenario), tmp_path / "drive")
    with RosGraph(tmp_path) as ros:
        words = tmp_path / "drive", "--clock", "--speed", "4", "--wait-for", "mpc_localizer"
        player = ros.run([sys.executable, "-m", "mpc_localization", "play", *words])
        wheels = ros.collect(Odometry, "odom")
        ros.start("mpc_localizer", {"use_sim_time": True})
        poses = ros.collect(PoseWithCovarianceStamped, "amcl_pose", latched())
        assert ros.wait_for_exit(player)[0] == 0
        ros.wait_until(lambda: poses and unpack_pose(poses[-1])[0] == 5.0, "the last pose")
    assert unpack_pose(poses[-1])[1] == pytest.approx(made.truth.poses[-1], abs=0.2)
    speeds = [each.twist.twist.linear.x for each in wheels[-30:]]
    assert np.mean(speeds) == pytest.approx(0.5, abs=0.05)
