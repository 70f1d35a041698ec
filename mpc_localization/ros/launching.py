"""What the launch files share. Only they import this, because it needs ROS's launch system."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mpc_localization.errors import InputError
from mpc_localization.resources import share_folder
from mpc_localization.ros.graph import NodeSpec

_PACKAGE = "mpc_localization"
_OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
_DESCRIPTIONS = {
    "scenario": "A shipped scenario (mpc-localization simulate --list), or a scenario file.",
    "site": "The site file; it may also be named in the parameter file.",
    "map": "A Nav2 map's YAML file; it may also be named in the parameter file.",
    "radio_port": "The serial port of a UWB module; if given, the radio bridge is started.",
    "scanner": "Start the Wi-Fi scanner.",
    "wifi_only": "Localize by Wi-Fi and odometry alone.",
    "tracker": "Start the path tracker.",
    "autostart": "Let the lifecycle manager bring the nodes up at once.",
    "rviz": "Start RViz.",
    "params_file": "A ROS parameter file for all the nodes.",
    "namespace": "The robot's namespace; TF goes into it too.",
    "use_sim_time": "Take the time from /clock.",
}
_COMMON = {"rviz": False, "params_file": "", "namespace": "", "use_sim_time": False}


class Arguments:
    """The launch arguments as the user gave them, and the actions that depend on them."""

    def __init__(self, context: LaunchContext) -> None:
        self._given = context.launch_configurations

    def text(self, name: str) -> str:
        """An argument as written."""
        return str(self._given[name])

    def flag(self, name: str) -> bool:
        """A true-or-false argument."""
        return self.text(name).lower() == "true"

    def file(self, name: str) -> str:
        """The absolute path of a file that must exist, or nothing."""
        if not self.text(name):
            return ""
        if not (path := Path(self.text(name)).expanduser()).is_file():
            raise InputError(f"{name}: there is no file {path}")
        return str(path.absolute())

    def node(self, spec: NodeSpec, package: str = _PACKAGE) -> Node:
        """The action that starts a node, with the parameters in the order that the spec states."""
        from mpc_localization.io.parameter_file import read_parameters

        file, namespace = self.file("params_file"), self.text("namespace")
        # In ROS, a value under the node's name beats one under /**, whatever their order.
        chosen = read_parameters(file, namespace or None) if file and spec.defaults else {}
        defaults = {name: value for name, value in spec.defaults.items() if name not in chosen}
        fixed = {**spec.fixed, "use_sim_time": self.flag("use_sim_time")}
        return Node(
            package=package,
            executable=spec.executable,
            name=spec.name,
            namespace=namespace,
            parameters=[_literal(defaults), *([file] if file else []), _literal(fixed)],
            remappings=_OWN_TF,
            output="screen",
        )

    def rviz(self) -> Node:
        """RViz with the shipped configuration, whose topics are relative."""
        return Node(
            package="rviz2",
            executable="rviz2",
            namespace=self.text("namespace"),
            arguments=["-d", str(share_folder() / "config" / "mpc_localization.rviz")],
            parameters=[{"use_sim_time": self.flag("use_sim_time")}],
            remappings=_OWN_TF,
        )


def describe(
    defaults: Mapping[str, str | bool], actions: Callable[[Arguments], Sequence[Action]]
) -> LaunchDescription:
    """A launch description with these arguments, those that all our files have, and RViz."""

    def start(context: LaunchContext) -> list[Action]:
        arguments = Arguments(context)
        return [*actions(arguments), *([arguments.rviz()] if arguments.flag("rviz") else [])]

    declared = [
        DeclareLaunchArgument(
            name,
            default_value=str(value).lower() if isinstance(value, bool) else value,
            description=_DESCRIPTIONS[name],
            choices=["true", "false", "True", "False"] if isinstance(value, bool) else None,
        )
        for name, value in {**defaults, **_COMMON, **defaults}.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _literal(values: Mapping[str, object]) -> dict[str, object]:
    """Launch reads plain text as YAML, which would mangle a path with a colon or a hash in it."""
    return {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in values.items()
    }
