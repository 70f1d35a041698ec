"""The baseline of `speed_idle`: an rclpy node that subscribes to TYPE:TOPIC..., and no more."""

import contextlib
import sys

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.utilities import remove_ros_args

from mpc_localization.io.messages.common import ros_type

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("listener")
    for word in remove_ros_args(sys.argv)[1:]:
        kind, topic = word.split(":")
        node.create_subscription(ros_type(kind), topic, lambda _: None, 100)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
