"""The estimator and the localizer on a robot. They start themselves."""

from launch import LaunchDescription
from mpc_localization.ros.graph import robot_graph
from mpc_localization.ros.launching import Arguments, describe


def actions(given: Arguments) -> list:
    graph = robot_graph(
        given.file("site"),
        radio_port=given.text("radio_port"),
        scanner=given.flag("scanner"),
        tracker=given.flag("tracker"),
        localizer_values=given.radio_values(),
    )
    return given.robot_nodes(graph)


def generate_launch_description() -> LaunchDescription:
    radio = {"radio_port": "", "range_topics": "", "antenna_z": "", "estimator": "auto"}
    return describe({"site": "", **radio, "scanner": False, "tracker": False}, actions)
