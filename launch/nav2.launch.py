"""In place of Nav2's localization_launch.py: the map server, our localizer as amcl, a manager."""

from pathlib import Path

from launch import LaunchDescription
from mpc_localization.errors import InputError
from mpc_localization.io.yaml_file import read_yaml
from mpc_localization.ros.graph import NodeSpec
from mpc_localization.ros.launching import ROBOT_ARGUMENTS, Arguments, describe


def check_map(file: Path) -> None:
    """Over a map that cannot be served, the manager would give up and leave all nodes running."""
    if (image := read_yaml(file).pairs().get("image")) is None:
        raise InputError.at(file, None, "is not a Nav2 map: it lacks 'image'")
    if not (file.parent / image.text()).is_file():
        raise image.error(f"there is no image {file.parent / image.text()}")


def actions(given: Arguments) -> list:
    map_file = {"yaml_filename": given.file("map")} if given.text("map") else {}
    server = NodeSpec("map_server", fixed=map_file)
    if served := given.values(server).get("yaml_filename"):
        check_map(Path(str(served)).expanduser())
    managing = {"autostart": given.flag("autostart"), "node_names": ["map_server", "amcl"]}
    manager = NodeSpec(
        "lifecycle_manager", fixed=managing, renamed="lifecycle_manager_localization"
    )
    return [
        *given.robot_nodes(wifi_only=given.flag("wifi_only"), managed=True),
        given.node(server, "nav2_map_server"),
        given.node(manager, "nav2_lifecycle_manager"),
    ]


def generate_launch_description() -> LaunchDescription:
    return describe({"map": "", **ROBOT_ARGUMENTS, "wifi_only": False, "autostart": True}, actions)
