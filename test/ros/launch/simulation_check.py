"""simulation.launch.py in a namespace, with a parameter file."""

import math
import tempfile
import unittest
from pathlib import Path

import launch_testing
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from support.ros_launch import including, probe
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mpc_localization.io.messages import unpack_pose, unpack_truth
from mpc_localization.ros.qos import latched

FOLDER = tempfile.TemporaryDirectory()


def generate_test_description():
    parameters = Path(FOLDER.name, "parameters.yaml")
    parameters.write_text(
        "/**:\n  ros__parameters: {global_frame_id: site, initial_pose.x: 2.55}\n"
    )
    given = {"namespace": "robot", "params_file": str(parameters), "tracker": "true"}
    return including("simulation.launch.py", scenario="two_anchors_2ghz", rviz="false", **given)


class TestRunning(unittest.TestCase):
    def test_poses_follow_the_truth(self):
        poses, truth, transforms, markers = [], [], [], []
        with probe("robot") as (node, spin_until):
            node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", poses.append, 100)
            node.create_subscription(PoseStamped, "ground_truth", truth.append, 100)
            node.create_subscription(TFMessage, "tf", transforms.append, 100)
            node.create_subscription(MarkerArray, "markers/site", markers.append, latched())
            for topic in ("markers/localizer", "markers/truth", "markers/tracks"):
                node.create_subscription(MarkerArray, topic, markers.append, 1)

            def names():
                return {marker.ns for message in markers for marker in message.markers}

            wanted = {"walls", "rays", "covariance", "trajectory", "true_trajectory"}
            spin_until(lambda: len(poses) > 30 and len(truth) > 60 and wanted <= names())
        true = dict(map(unpack_truth, truth))
        errors = [math.dist(p[:2], true[t][:2]) for t, p, _ in map(unpack_pose, poses) if t in true]
        self.assertLess(errors[-1], 0.1)
        self.assertEqual(poses[-1].header.frame_id, "site")
        links = {(t.header.frame_id, t.child_frame_id) for m in transforms for t in m.transforms}
        self.assertEqual(links, {("site", "odom"), ("odom", "base_footprint")})


@launch_testing.post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_every_node_ends_well(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
