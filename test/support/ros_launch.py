"""What the launch_testing tests share. They run under ``launch_test FILE``."""

import contextlib
import os
import time

import launch_testing
import rclpy
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription
from mpc_localization.resources import share_folder
from mpc_localization.ros import local

_KEPT = contextlib.ExitStack()


def including(name, **arguments):
    """One of our launch files, on loopback and in a domain of its own."""
    local.keep_on_loopback()
    os.environ["ROS_DOMAIN_ID"] = str(_KEPT.enter_context(local.private_domain()))
    source = PythonLaunchDescriptionSource(str(share_folder() / "launch" / name))
    included = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return LaunchDescription([included, launch_testing.actions.ReadyToTest()])


@contextlib.contextmanager
def probe(namespace=""):
    """Yields a node, and a function that spins it until a condition holds."""
    rclpy.init(args=[])
    node = rclpy.create_node("probe", namespace=namespace)

    def spin_until(condition, timeout_s=180.0):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            rclpy.spin_once(node, timeout_sec=0.1)

    try:
        yield node, spin_until
    finally:
        node.destroy_node()
        rclpy.shutdown()
