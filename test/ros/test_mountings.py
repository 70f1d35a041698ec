"""Where the tags sit on the robot, as TF tells the node, and what it does without a yaw."""

import math

import numpy as np
import pytest
from support.localizer import FIELD
from support.ros import RosGraph

pytest.importorskip("tf2_msgs")

from sensor_msgs.msg import JointState
from support.ros_robot import PARAMETERS, Robot

from mpc_localization.geometry import Anchor, Pose, Site, wrap_angle
from mpc_localization.io.messages.common import pack_header
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.radio import Range

pytestmark = pytest.mark.ros
SEARCHING = {**PARAMETERS, "set_initial_pose": False}


@pytest.fixture
def ros(tmp_path):
    with RosGraph(tmp_path) as graph:
        yield graph


def ranges(robot, arm, tag=""):
    rng = np.random.default_rng([round(1000 * robot.time_s), *tag.encode()])
    point = (*robot.pose.compose(Pose(*arm[:2]))[:2], arm[2])
    return [
        Range(robot.time_s, each.id, math.dist(point, each.position) + rng.normal(0, 0.02), tag)
        for each in FIELD.anchors
    ]


def send_frames(robot, topic, parent, **frames):
    stamped = [pack_transform(robot.time_s, parent, *each) for each in frames.items()]
    robot.output(topic).publish(pack_tf(stamped))


def test_a_mast_on_a_robot_without_base_footprint_restarts_nothing(ros):
    ros.start("mpc_localizer", PARAMETERS)
    robot = Robot(ros, site=FIELD, radio="ranges", base="base_link")
    for step in range(60):
        robot.move()
        arm = 0.4, 0.0, 0.2 + min(max(step - 20, 0) / 15, 1.5)
        send_frames(robot, "tf", "base_link", antenna=Transform(arm))
        robot.send(robot.odometry(), *ranges(robot, arm))
        if step == 20:
            settled = robot.pose_at()[1][0, 0]
    assert robot.error_m() < 0.08
    variances = [pose.pose.covariance[0] for pose in robot.poses[-35:]]
    assert max(variances) < 1.5 * settled
    assert robot.next_status().message.startswith("tracking")
    assert len(robot.corrections()) > 40


def test_no_transform_goes_out_while_the_yaw_is_a_guess(ros):
    process = ros.start("mpc_localizer", SEARCHING)
    robot = Robot(ros, site=FIELD, radio="ranges")
    robot.pose = Pose(3.0, 3.0, 2.5)
    robot.drive(20, Pose(), radio=lambda: ranges(robot, (0, 0, 1.2)))
    assert robot.error_m() < 0.1 and not robot.corrections()
    robot.wait_for_words("drive a metre, or give an initial pose")
    assert "drive a metre" in ros.log(process)
    robot.drive(30, Pose(0.05), radio=lambda: ranges(robot, (0, 0, 1.2)))
    corrections = ros.wait_until(robot.corrections, "a transform").values()
    assert all(abs(wrap_angle(each.yaw + robot.wheels.yaw - 2.5)) < 0.7 for each in corrections)
    ros.wait_until(lambda: "drive a metre" not in robot.next_status().message, "the advice to go")


def test_two_tags_are_used_once_tf_places_them_and_give_the_yaw_while_parked(ros):
    ros.start("mpc_localizer", SEARCHING)
    robot = Robot(ros, site=FIELD, radio="ranges")
    robot.pose, arms = Pose(3.0, 3.0, 2.5), {"left": (0, 0.5, 1.0), "right": (0, -0.5, 1.0)}

    def both():
        return [reading for tag, arm in arms.items() for reading in ranges(robot, arm, tag)]

    robot.drive(15, Pose(), radio=both)
    robot.wait_for_words("there are several tags")
    assert not robot.poses
    frames = {f"tag_{tag}": Transform(arm) for tag, arm in arms.items()}
    send_frames(robot, "tf_static", "base_footprint", **frames)
    ros.wait_until(lambda: "several tags" not in robot.next_status().message, "the frames")
    robot.drive(30, Pose(), radio=both)
    pose = robot.pose_at(robot.time_s - 0.2)[0]  # a stamp's ranges come shuffled, and so wait
    assert math.dist(pose[:2], robot.pose[:2]) < 0.1
    assert abs(wrap_angle(pose.yaw - 2.5)) < math.radians(5)


def test_a_message_of_any_type_is_read_by_its_fields(ros):
    fields = {"range_topics": "ranges", "range_fields": "anchor:=name range_mm:=position"}
    ros.start("mpc_localizer", {**PARAMETERS, **fields})
    robot = Robot(ros, site=FIELD)
    output = ros.publisher(JointState, "ranges")
    for _ in range(30):
        robot.move()
        readings = ranges(robot, (0, 0, 1.2))
        names = [f"A{each.anchor}" for each in readings]
        lengths_mm = [1000 * each.range_m for each in readings]
        output.publish(
            JointState(header=pack_header(robot.time_s, ""), name=names, position=lengths_mm)
        )
        robot.wheels = robot.wheels.compose(Pose(0.008))  # a fifth too far: only ranges can tell
        robot.send(robot.odometry())
    robot.drive(8, Pose(), radio=False)
    assert math.dist(robot.pose_at(robot.time_s - 0.8)[0][:2], robot.pose[:2]) < 0.1


def test_a_free_height_reaches_the_pose_and_tf_beside_the_odometrys_own(ros):
    heights_m = 0.2, 4.0, 0.2, 4.0
    anchors = [
        Anchor(a.id, (*a.position[:2], z)) for a, z in zip(FIELD.anchors, heights_m, strict=True)
    ]
    ros.start("mpc_localizer", {**PARAMETERS, "localizer.motion": "airborne"})
    robot = Robot(ros, site=Site(anchors=anchors), radio="ranges")
    heard = robot.collect("tf", "tf2_msgs/msg/TFMessage")
    for step in range(60):
        robot.move()
        z_m = min(step / 30, 1.5)
        point = (*robot.pose[:2], z_m + robot.antenna.z)
        # The odometry counts half of the climb.
        send_frames(robot, "tf", "odom", base_footprint=Transform.from_pose(robot.wheels, z_m / 2))
        robot.send(*(Range(robot.time_s, a.id, math.dist(point, a.position)) for a in anchors))
    robot.pose_at()
    pose = robot.poses[-1].pose
    assert pose.pose.position.z == pytest.approx(1.5, abs=0.2) and 0 < pose.covariance[14] < 0.5**2
    ros.wait_until(lambda: robot.time_s + 1 in robot.corrections(), "the transform")
    ours = [each.transforms[0] for each in heard if each.transforms[0].header.frame_id == "map"]
    assert ours[-1].transform.translation.z == pytest.approx(0.75, abs=0.2)
