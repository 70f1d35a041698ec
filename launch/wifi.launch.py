"""A position from Wi-Fi and odometry alone: the scanner and the fusion node."""

from launch import LaunchDescription
from mpc_localization.ros.graph import robot_graph
from mpc_localization.ros.launching import Arguments, describe


def actions(given: Arguments) -> list:
    graph = robot_graph(given.file("site"), wifi_only=True, scanner=given.flag("scanner"))
    return [given.node(spec) for spec in graph]


def generate_launch_description() -> LaunchDescription:
    return describe({"site": "", "imu_topic": "", "scanner": True}, actions)
