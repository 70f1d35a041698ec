"""What the simulated robot publishes."""

import dataclasses

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from mpc_localization.io.messages import pack_heading, pack_odometry, pack_truth, topics
from mpc_localization.io.messages.mounting import frame_of, transform_of
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.io.site_file import site_text
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.markers.robot import Trail, truth_markers
from mpc_localization.ros.markers.shapes import MarkerOutput
from mpc_localization.ros.settings import FrameSettings
from mpc_localization.ros.simulation.model import fixed_frames, robot_description
from mpc_localization.ros.simulation.surroundings import ScanOutput
from mpc_localization.ros.transforms import Broadcaster
from mpc_localization.sim.run import Drive
from mpc_localization.sim.scenario import Scenario


class RobotOutputs:
    """The site and the robot's body once; odometry, heading, truth and scans as it moves."""

    def __init__(self, node: BaseNode, scenario: Scenario, frames: FrameSettings) -> None:
        self._frames, self._furniture = frames, scenario.world.furniture
        self._height_m = scenario.height_m
        self._truth = node.create_publisher(PoseStamped, topics.TRUTH, qos.DEPTH)
        self._odometry = node.create_publisher(Odometry, topics.ODOMETRY, qos.DEPTH)
        self._heading = node.create_publisher(Imu, topics.HEADING, qos.DEPTH)
        self._tf = Broadcaster(node)
        self._markers = MarkerOutput(node, "markers/truth")
        self._trail = Trail()
        site = String(data=site_text(scenario.site()))
        node.create_publisher(String, topics.SITE, qos.latched()).publish(site)
        self._scan = ScanOutput(node, scenario)
        body = frames.base_frame_id, scenario.settings.antenna
        model = String(data=robot_description(*body))
        node.create_publisher(String, "robot_description", qos.latched()).publish(model)
        fixed = {name: transform_of(place) for name, place in fixed_frames(*body).items()}
        fixed |= {frame_of(tag): Transform(arm) for tag, arm in scenario.tags.items()}
        Broadcaster(node, static=True).send_all(0.0, frames.base_frame_id, fixed)

    def publish(self, stamp_s: float, drive: Drive) -> None:
        """The present step, under ``stamp_s``."""
        frames, platform = self._frames, drive.platform
        names = frames.odom_frame_id, frames.base_frame_id
        if odometry := drive.odometry():
            self._tf.send(stamp_s, *names, Transform.from_pose(odometry.pose))
        if odometry and self._odometry.get_subscription_count():
            message = pack_odometry(dataclasses.replace(odometry, time_s=stamp_s), *names)
            twist = message.twist.twist
            twist.linear.x, twist.angular.z, twist.linear.y = map(float, platform.velocity)
            self._odometry.publish(message)
        if (heading := drive.heading()) and self._heading.get_subscription_count():
            heading = dataclasses.replace(heading, time_s=stamp_s)
            self._heading.publish(pack_heading(heading, frames.base_frame_id))
        self._truth.publish(
            pack_truth(
                stamp_s, platform.pose, frames.global_frame_id, z_m=self._height_m(drive.time_s)
            )
        )
        self._scan.publish(stamp_s, drive)
        self._trail.add(platform.pose)
        if self._markers.is_due():
            markers = truth_markers(platform.pose, self._trail, self._furniture)
            self._markers.publish(markers, frames.global_frame_id)
