"""The whole simulation, brought up and steered as Nav2 would."""

import math

import pytest
from support.ros import RosGraph

pytest.importorskip("bond")
pytest.importorskip("tf2_msgs")

from geometry_msgs.msg import PoseStamped, Twist
from std_msgs.msg import Header
from support.ros_nav2 import LifecycleManager, wait_until_active
from tf2_msgs.msg import TFMessage

from mpc_localization.geometry import Pose
from mpc_localization.io.messages import unpack_pose, unpack_truth
from mpc_localization.io.messages.common import pack_header, stamp_of
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable

pytestmark = pytest.mark.ros


class Navigator:
    """Steers by map -> base at the present time, which it looks up as a costmap does."""

    def __init__(self, ros):
        self.goal = None
        self.now_s = self.located_s = 0.0
        self.failed_lookups = 0
        self._buffer = TransformBuffer()
        self._commands = ros.publisher(Twist, "cmd_vel")
        self._progress = ros.publisher(Header, "progress")  # the simulator waits for us too
        ros.node.create_subscription(TFMessage, "tf", self._on_tf, 1000)

    def _on_tf(self, message):
        self._buffer.add_message(message)
        if message.transforms[0].header.frame_id == "odom":
            self.now_s = stamp_of(message.transforms[0])
            try:
                self._steer(self._buffer.lookup("map", "base_footprint", self.now_s).planar())
                self.located_s = self.now_s
            except TransformUnavailable:
                self.failed_lookups += self.goal is not None
            self._progress.publish(pack_header(self.now_s, "done probe"))

    def _steer(self, pose):
        command = Twist()
        if self.goal:
            ahead = pose.step_to(Pose(*self.goal))
            distance_m, bearing = math.hypot(ahead.x, ahead.y), math.atan2(ahead.y, ahead.x)
            if distance_m < 0.03:
                self.goal = None
            else:
                command.angular.z = max(-1.0, min(2 * bearing, 1.0))
                command.linear.x = min(1.5 * distance_m, 0.6) * max(math.cos(bearing), 0.0) ** 8
        self._commands.publish(command)


def test_bring_up_drive_to_a_goal_and_cycle_five_times(tmp_path):
    with RosGraph(tmp_path) as ros:
        common = {"use_sim_time": True, "scenario": "one_anchor_2ghz"}
        ros.start("sounder_simulator", common)
        ros.start("mpc_estimator", common)
        ros.start("mpc_localizer", {**common, "autostart": False}, name="amcl")
        driven = {"simulation.drive": "cmd_vel", "simulation.speed": 4.0}
        waiting = {"simulation.wait_for": "sounder_simulator,mpc_estimator,amcl"}
        ros.start("robot_simulator", {**common, **driven, **waiting})
        truth = ros.collect(PoseStamped, "ground_truth")
        navigator, manager = Navigator(ros), LifecycleManager(ros)

        def true_pose():
            return unpack_truth(ros.wait_until(lambda: truth, "the truth")[-1])[1]

        def drive_to(*goal):
            since_s = navigator.now_s + 1.5  # a transform from before is dated a second ahead
            ros.wait_until(lambda: navigator.located_s > since_s, "the transform")
            navigator.goal = goal
            ros.wait_until(lambda: navigator.goal is None, f"the goal {goal}")
            assert math.dist(true_pose()[:2], goal) < 0.1

        assert manager.state().label == "unconfigured"
        manager.startup()
        ros.wait_until(
            lambda: "drive a metre" in ros.status("amcl").message, "a place without a yaw"
        )
        poses = wait_until_active(ros, manager, true_pose())
        drive_to(5.0, 2.0)

        for _ in range(5):
            manager.reset()
            manager.startup()
            since_s = navigator.now_s
            ros.wait_until(lambda since_s=since_s: stamp_of(poses[-1]) > since_s, "a new pose")
            assert math.dist(unpack_pose(poses[-1])[1][:2], true_pose()[:2]) < 0.1

        drive_to(6.0, 2.5)
        assert navigator.failed_lookups == 0
        manager.shutdown()
