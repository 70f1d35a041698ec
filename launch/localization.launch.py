"""The estimator and the localizer on a robot. They start themselves."""

from launch import LaunchDescription
from mpc_localization.ros.launching import ROBOT_ARGUMENTS, Arguments, describe


def actions(given: Arguments) -> list:
    return given.robot_nodes(tracker=given.flag("tracker"))


def generate_launch_description() -> LaunchDescription:
    return describe({**ROBOT_ARGUMENTS, "tracker": False}, actions)
