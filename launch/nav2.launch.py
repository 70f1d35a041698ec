"""In place of Nav2's localization_launch.py: the map server, our localizer as amcl, a manager."""

from launch import LaunchDescription
from mpc_localization.ros.graph import NodeSpec, robot_graph
from mpc_localization.ros.launching import Arguments, describe


def actions(given: Arguments) -> list:
    graph = robot_graph(
        given.file("site"),
        wifi_only=given.flag("wifi_only"),
        radio_port=given.text("radio_port"),
        scanner=given.flag("scanner"),
        managed=True,
    )
    map_file = {"yaml_filename": given.file("map")} if given.text("map") else {}
    managing = {"autostart": given.flag("autostart"), "node_names": ["map_server", "amcl"]}
    manager = NodeSpec(
        "lifecycle_manager", fixed=managing, renamed="lifecycle_manager_localization"
    )
    return [
        *(given.node(spec) for spec in graph),
        given.node(NodeSpec("map_server", fixed=map_file), "nav2_map_server"),
        given.node(manager, "nav2_lifecycle_manager"),
    ]


def generate_launch_description() -> LaunchDescription:
    defaults = {
        "map": "",
        "site": "",
        "radio_port": "",
        "scanner": False,
        "wifi_only": False,
        "autostart": True,
    }
    return describe(defaults, actions)
