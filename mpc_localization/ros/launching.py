"""What the launch files share. Only they import this, because it needs ROS's launch system."""

import functools
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_share_directory,
    get_packages_with_prefixes,
)
from launch.action import Action
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.frontend.parse_substitution import parse_substitution
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch.utilities import perform_substitutions
from launch_ros.actions import PushRosNamespace, SetRemap
from launch_ros.substitutions import ExecutableInPackage

from mpc_localization.errors import InputError
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io.messages import topics
from mpc_localization.io.parameter_file import ParameterFile
from mpc_localization.io.text import open_text, quoted
from mpc_localization.resources import share_folder
from mpc_localization.ros.graph import (
    BRIDGE,
    ESTIMATOR,
    ROBOT,
    Need,
    NodeSpec,
    estimator_need,
    robot_graph,
)
from mpc_localization.ros.local import checked_namespace
from mpc_localization.ros.localizer.configuration import read_configuration
from mpc_localization.ros.signals import SNAPSHOTS_HAVE_COME
from mpc_localization.ros.supervision import SupervisedNode, dying_with_launch, once_printed

_PACKAGE = "mpc_localization"
_OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
# Nav2's stock parameters, up to Jazzy, name these topics outside any namespace.
_ABSOLUTE_IN_NAV2 = ("/scan", "/odom", "/local_costmap/published_footprint")
_DESCRIPTIONS = {
    "scenario": "A shipped scenario (mpc-localization simulate --list), or a scenario file.",
    "site": "The site file; it may also be named in the parameter file.",
    "map": "A Nav2 map's YAML file; it may also be named in the parameter file.",
    "radio_port": "The serial port of a UWB module; if given, the radio bridge is started.",
    "range_topics": "Another driver's topics of ranges, as /uwb/ranging or /n_{anchor}/distance.",
    "range_fields": "The fields of its message, as 'anchor:=nodes.id range_m:=nodes.distance'.",
    "imu_topic": "The topic of an IMU that gives an orientation, in place of heading.",
    "antenna_z": "The antenna's height in metres, where TF or the parameter file does not give it.",
    "estimator": "Start the path estimator; auto leaves it out where only ranges come.",
    "scanner": "Start the Wi-Fi scanner.",
    "wifi_only": "Localize by Wi-Fi and odometry alone.",
    "tracker": "Start the path tracker.",
    "autostart": "Let the lifecycle manager bring the nodes up at once.",
    "rviz": "Start RViz.",
    "params_file": "A ROS parameter file for all the nodes.",
    "namespace": "The robot's namespace; TF goes into it too.",
    "use_sim_time": "Take the time from /clock.",
}
_FLAG = ["true", "false", "True", "False"]
_CHOICES = {"estimator": ["auto", *_FLAG]}
ROBOT_ARGUMENTS = {
    **dict.fromkeys(
        ["site", "radio_port", "range_topics", "range_fields", "imu_topic", "antenna_z"], ""
    ),
    "estimator": "auto",
    "scanner": False,
}
_COMMON = {"rviz": False, "params_file": "", "namespace": "", "use_sim_time": False}


class Arguments:
    """The launch arguments as the user gave them, and the actions that depend on them.

    Whatever can be checked is checked as an action is made, and so before any process starts.
    """

    def __init__(self, context: LaunchContext) -> None:
        self._context, self._given = context, context.launch_configurations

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

    @functools.cached_property
    def namespace(self) -> str:
        """The nodes' absolute namespace, with what an including file has pushed."""
        own, pushed = self.text("namespace"), self._given.get("ros_namespace") or ""
        if own.startswith("/") or f"{pushed}/".endswith(f"/{own}/"):
            # Nav2's bring-up both pushes the namespace and passes it on.
            return checked_namespace(own if own.startswith("/") else pushed)
        return checked_namespace(f"{pushed.rstrip('/')}/{own}")

    @functools.cached_property
    def parameter_file(self) -> ParameterFile | None:
        """The user's file, if there is one."""
        file = self.file("params_file")
        return ParameterFile(file, self._expand) if file else None

    def values(self, spec: NodeSpec) -> dict[str, object]:
        """All the parameters that a node is given."""
        values = spec.values(self.parameter_file, self.namespace)
        return values | {"use_sim_time": self.flag("use_sim_time")}

    def node(self, spec: NodeSpec, package: str = _PACKAGE) -> Action:
        """The action that starts a node, which the launch cannot do without."""
        values = self.values(spec)
        if spec.is_localizer:
            read_configuration(values, rssi_only=spec.executable == "wifi_localizer")
        return self._start(
            package,
            spec.executable,
            name=spec.name,
            parameters=[self._write(spec.name, values)],
            output="screen",
            ends_launch=spec.executable == ROBOT,
        )

    def robot_nodes(self, **options: bool) -> list[Action]:
        """A robot's nodes, by ``ROBOT_ARGUMENTS`` and the ``options`` of ``robot_graph``.

        The estimator starts only where it is needed.
        """
        values: dict[str, object] = {}
        values |= {
            name: text for name in ("range_topics", "range_fields") if (text := self.text(name))
        }
        if height := self.text("antenna_z"):
            values["antenna.z"] = AntennaSettings.from_values({"antenna.z": height}).z
        graph = robot_graph(
            self.file("site"),
            scanner=self.flag("scanner"),
            radio_port=self.text("radio_port"),
            localizer_values=values,
            **options,
        )
        actions = {spec.executable: self.node(spec) for spec in graph}
        if ESTIMATOR not in actions:
            return list(actions.values())
        need = Need.AT_ONCE if self.flag("estimator") else Need.NEVER
        if self.text("estimator") == "auto":
            need = estimator_need({spec.executable: self.values(spec) for spec in graph})
        if need is Need.AT_ONCE:
            return list(actions.values())
        estimator = actions.pop(ESTIMATOR)
        if need is Need.NEVER:
            return list(actions.values())
        later = once_printed(actions[BRIDGE], SNAPSHOTS_HAVE_COME, estimator, self._context)
        return [later, *actions.values()]

    def rviz(self) -> Action:
        """RViz with the shipped configuration, whose topics are relative."""
        return self._start(
            "rviz2",
            "rviz2",
            arguments=["-d", str(share_folder() / "config" / "mpc_localization.rviz")],
            parameters=[{"use_sim_time": self.flag("use_sim_time")}],
            is_required=False,
        )

    def include_nav2(self) -> Action:
        """Nav2's planner, controller and the rest, on the user's parameters or else its own."""
        share = package_share("nav2_bringup")
        is_for_nav2 = self.parameter_file and self.parameter_file.names("controller_server")
        stock = share / "params" / "nav2_params.yaml"
        # From 1.4 on, the parameters have blanks for zones that only Nav2's whole bring-up serves.
        with open_text(self.file("params_file") if is_for_nav2 else stock) as file:
            filled = Path(launch_config.log_dir, "nav2_params.yaml")
            filled.write_text(re.sub(r"\b\w+_ZONE_ENABLED\b", "False", file.read()), "utf-8")
        arguments = {
            # From 1.5 on, Nav2 pushes it too. An absolute one then counts once.
            "namespace": self.namespace.rstrip("/"),
            "params_file": str(filled),
            "use_sim_time": self.text("use_sim_time").lower(),
            "use_composition": "False",
        }
        source = PythonLaunchDescriptionSource(str(share / "launch" / "navigation_launch.py"))
        actions: list[Action] = []
        if self.namespace != "/":
            actions.append(PushRosNamespace(self.namespace))
            actions += [SetRemap(topic, self.namespace + topic) for topic in _ABSOLUTE_IN_NAV2]
        included = IncludeLaunchDescription(source, launch_arguments=arguments.items())
        return GroupAction([*actions, included])

    def _start(self, package: str, executable: str, **options: object) -> Action:
        imu = self._given.get("imu_topic") if executable.endswith("_localizer") else ""
        package_share(package)
        ExecutableInPackage(executable, package).perform(self._context)
        return SupervisedNode(
            package=package,
            executable=executable,
            namespace=self.namespace,
            remappings=_OWN_TF + ([(topics.HEADING, imu)] if imu else []),
            prefix=dying_with_launch(self._context),
            exec_name=executable,
            **options,  # type: ignore[arg-type]
        )

    def _write(self, node: str, values: Mapping[str, object]) -> Path:
        """One section for one node, beside the launch's log.

        Of several files, ROS merges the sections by key, so that the last file need not win.
        """
        full_name = f"{self.namespace.rstrip('/')}/{node}"
        path = Path(launch_config.log_dir, f"{full_name[1:].replace('/', '.')}.yaml")
        # JSON is YAML with all text quoted, so that none is taken for a number or a comment.
        text = json.dumps({full_name: {"ros__parameters": values}}, ensure_ascii=False, indent=2)
        path.write_text(text, encoding="utf-8")
        return path

    def _expand(self, text: str) -> str:
        try:
            return str(perform_substitutions(self._context, parse_substitution(text)))
        except Exception as error:  # each substitution has errors of its own
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"cannot expand {quoted(text)}: {cause}") from None


def package_share(package: str) -> Path:
    """A package's shared folder; an error that says how to install it."""
    try:
        return Path(get_package_share_directory(package))
    except PackageNotFoundError:
        name = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        raise InputError(f"the package {package} is missing: sudo apt install {name}") from None


def has_rviz() -> bool:
    """Whether RViz is installed."""
    return "rviz2" in get_packages_with_prefixes()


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
            choices=_FLAG if isinstance(value, bool) else _CHOICES.get(name),
        )
        for name, value in {**defaults, **_COMMON, **defaults}.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
