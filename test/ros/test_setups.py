"""Robots that are set up otherwise than the usual one."""

import dataclasses
import math
import sys

import numpy as np
import pytest
from support.ros import RosGraph

pytest.importorskip("bond")

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from support.ros_robot import PARAMETERS, SITE, Robot

from mpc_localization.geometry import Odometry, Pose, segments
from mpc_localization.io import messages, write_site
from mpc_localization.io.messages.common import pack_header
from mpc_localization.io.site_file import site_text
from mpc_localization.ros.qos import latched

pytestmark = pytest.mark.ros


@pytest.fixture
def ros(tmp_path):
    with RosGraph(tmp_path) as graph:
        yield graph


def test_two_robots_in_namespaces_do_not_hear_each_other(ros):
    """The second one's radio is also a best-effort publisher."""
    ros.start("mpc_localizer", PARAMETERS, name="amcl", namespace="one")
    ros.start("mpc_localizer", {**PARAMETERS, "initial_pose.x": 7.0}, name="amcl", namespace="two")
    one = Robot(ros, "amcl", "/one")
    two = Robot(ros, "amcl", "/two", radio_qos=qos_profile_sensor_data)
    two.pose, two.wheels = Pose(7.0, 3.0), Pose()
    beats = [robot.collect("bond", "bond/msg/Status") for robot in (one, two)]
    for _ in range(20):
        one.drive(1)
        two.drive(1)

    for robot in (one, two):
        assert robot.error_m() < 0.05
        stamp_s = robot.time_s + 1
        correction = ros.wait_until(lambda r=robot, s=stamp_s: r.corrections().get(s), "TF")
        assert math.dist(correction.compose(robot.wheels)[:2], robot.pose[:2]) < 0.05
        assert "another node" not in robot.next_status().message
    first, second = ({beat.instance_id for beat in list(heard)} for heard in beats)
    assert len(first) == len(second) == 1 and first != second
    shared = {name for name, _ in ros.node.get_topic_names_and_types() if name.count("/") == 1}
    assert shared == {"/clock", "/diagnostics", "/parameter_events", "/rosout"}


def drawn_map(walls, resolution=0.05):
    """Free inside the room, with a band of occupied cells behind each wall."""
    from matplotlib.path import Path

    xs, ys = np.meshgrid(np.arange(240), np.arange(190))
    centres = (np.column_stack([xs.ravel(), ys.ravel()]) + 0.5) * resolution - 1.0
    is_inside = Path(walls[:, :2]).contains_points(centres)
    is_near = segments.distances_to(centres, walls).min(axis=1) < 2 * resolution
    grid = OccupancyGrid(header=pack_header(0.0, "map"))
    grid.info.resolution, grid.info.height, grid.info.width = resolution, *xs.shape
    grid.info.origin.position.x = grid.info.origin.position.y = -1.0
    grid.data = np.where(is_inside, 0, np.where(is_near, 100, -1)).tolist()
    return grid


def test_walls_come_live_from_the_map_topic(ros, tmp_path):
    write_site(dataclasses.replace(SITE, walls=[]), tmp_path / "anchors: only.yaml")
    process = ros.start("mpc_localizer", {**PARAMETERS, "site": tmp_path / "anchors: only.yaml"})
    robot = Robot(ros)
    assert robot.count("walls") == 0
    robot.output("map", latched()).publish(drawn_map(SITE.walls))
    robot.wait_for_count("walls", len(SITE.walls))

    robot.wheels = Pose()
    for _ in range(60):
        robot.move()
        robot.wheels = robot.wheels.compose(Pose(0.008))  # a fifth too far: only echoes can tell
        robot.send(robot.odometry(), robot.paths())
    assert robot.error_m() < 0.1

    broken = drawn_map(SITE.walls)
    broken.info.width += 1
    robot.output("map").publish(broken)
    robot.wait_for_words("map: ")
    assert robot.count("walls") == len(SITE.walls)

    ros.node.create_publisher(OccupancyGrid, "map", 1)  # not latched, and so never heard
    ros.wait_until(lambda: "incompatible QoS" in ros.log(process), "a warning")


WITHOUT_EXTRAS = """
import sys
sys.modules.update(tf2_msgs=None, bond=None, nav2_msgs=None)
from mpc_localization.ros.executables import main
sys.exit(main(sys.argv[1:]))
"""


def test_without_tf2_msgs_it_says_so_once_and_gives_poses_by_the_odom_topic(ros, tmp_path):
    (tmp_path / "site.yaml").write_text(site_text(SITE) + "  - [1, 1, 1, 1]\n")  # worth a warning
    command = [sys.executable, "-c", WITHOUT_EXTRAS, "mpc_localizer"]
    told = {"site": tmp_path / "site.yaml", "set_initial_pose": True, "initial_pose.x": 3}
    process = ros.start(command, told)
    kinds = messages.topics.TYPES
    poses = ros.collect(messages.common.ros_type(kinds["amcl_pose"]), "amcl_pose")
    wheels = ros.publisher(messages.common.ros_type(kinds["odom"]), "odom")
    sent = []

    def has_moved():
        message = messages.pack_odometry(Odometry(1.0, Pose(0.002 * len(sent))))
        message.header.stamp = ros.node.get_clock().now().to_msg()
        sent.append(message.header.stamp)
        wheels.publish(message)
        return poses and poses[-1].pose.pose.position.x > 3.1

    ros.wait_until(has_moved, "a pose that follows the odometry")
    assert all(pose.header.stamp in sent for pose in poses)  # to the nanosecond, in Unix time
    assert ros.log(process).count("tf2_msgs is not installed") == 1
    (line,) = (line for line in ros.log(process).splitlines() if "of no length" in line)
    assert line.startswith("[WARN]") and "[mpc_localizer]" in line


def test_a_site_that_cannot_be_read_ends_the_node_with_the_cause(ros, tmp_path):
    (tmp_path / "site.yaml").write_text("version: 1\nancors: []\n")
    status, log = ros.wait_for_exit(ros.start("mpc_localizer", {"site": tmp_path / "site.yaml"}))
    assert status == 1
    assert "site.yaml, line 2" in log and "did you mean 'anchors'" in log
