"""Which nodes run together: described once, for ``ros2 launch`` and for ``demo``."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mpc_localization.errors import InputError
from mpc_localization.io.messages.common import BASE_FRAME
from mpc_localization.io.parameter_file import ParameterFile
from mpc_localization.io.scenario_file import find_file, read_scenario
from mpc_localization.sim.run import Drive

ROBOT, BRIDGE, ESTIMATOR = "robot_simulator", "radio_bridge", "mpc_estimator"


class Need(enum.Enum):
    """When a robot needs the estimator."""

    AT_ONCE = enum.auto()
    WITH_THE_FIRST_SNAPSHOT = enum.auto()
    NEVER = enum.auto()


@dataclass(frozen=True)
class NodeSpec:
    """One node. The user's parameter file overrides ``defaults``, and ``fixed`` overrides both."""

    executable: str
    defaults: Mapping[str, object] = field(default_factory=dict)
    fixed: Mapping[str, object] = field(default_factory=dict)
    renamed: str = ""

    @property
    def name(self) -> str:
        """The node's name, which is its executable's unless it is ``renamed``."""
        return self.renamed or self.executable

    @property
    def is_localizer(self) -> bool:
        """Whether it is one of the two localizers."""
        return self.executable.endswith("_localizer")

    def values(self, file: ParameterFile | None, namespace: str = "") -> dict[str, object]:
        """The node's parameters, once the user's file has had its say."""
        addressee = self.executable if self.is_localizer else self.name
        chosen = file.values_for(addressee, namespace) if file else {}
        return {**self.defaults, **chosen, **self.fixed}


def simulation_graph(
    scenario_name: str, *, tracker: bool = False, for_nav2: bool = False
) -> list[NodeSpec]:
    """A simulated robot with the radios that its world has, and the nodes that locate it.

    ``for_nav2`` names the localizer ``amcl``, and has the robot wait for orders.
    """
    file = find_file(scenario_name).resolve()
    scenario = read_scenario(file)
    site, simulated = scenario.world.site, {"scenario": str(file)}
    start = Drive(scenario).platform.pose
    localizer_values: dict[str, object] = {
        **scenario.localizer_values(),
        "set_initial_pose": True,
        **{f"initial_pose.{name}": value for name, value in start._asdict().items()},
    }
    if scenario.settings.platform.kind != "robot":
        if for_nav2:
            raise InputError.at(file, None, "Nav2 needs odometry, and so platform.kind: robot")
        # With no wheels, the map holds the base itself.
        localizer_values["odom_frame_id"] = BASE_FRAME
    nodes = []
    if site.access_points:
        nodes.append(NodeSpec("wifi_simulator", fixed=simulated))
    if site.anchors:
        nodes.append(NodeSpec("sounder_simulator", fixed=simulated))
        if scenario.settings.sounder.gives_signals:
            nodes.append(NodeSpec(ESTIMATOR, scenario.parameters))
            nodes += [NodeSpec("mpc_tracker", localizer_values)] if tracker else []
    localizer = "mpc_localizer" if site.anchors else "wifi_localizer"
    nodes.append(NodeSpec(localizer, localizer_values, renamed="amcl" if for_nav2 else ""))
    driven = {"simulation.wait_for": ",".join(node.name for node in nodes)}
    if for_nav2:
        driven["simulation.drive"] = "cmd_vel"
    return [*nodes, NodeSpec(ROBOT, driven, simulated)]


def robot_graph(
    site: str,
    *,
    wifi_only: bool = False,
    scanner: bool = False,
    radio_port: str = "",
    tracker: bool = False,
    managed: bool = False,
    localizer_values: Mapping[str, object] | None = None,
) -> list[NodeSpec]:
    """The nodes on a real robot. ``managed`` names the localizer ``amcl``, for Nav2 to start.

    ``localizer_values`` holds further parameters of the localizer.
    """
    located: dict[str, object] = {"site": site} if site else {}
    nodes = []
    if scanner:
        nodes.append(NodeSpec("wifi_scanner"))
    if not wifi_only:
        nodes += [NodeSpec(BRIDGE, fixed={"radio.port": radio_port})] if radio_port else []
        nodes.append(NodeSpec(ESTIMATOR))
        nodes += [NodeSpec("mpc_tracker", fixed=located)] if tracker else []
    localizer = "wifi_localizer" if wifi_only else "mpc_localizer"
    located = {**located, **(localizer_values or {})}
    if managed:
        return [*nodes, NodeSpec(localizer, fixed={**located, "autostart": False}, renamed="amcl")]
    return [*nodes, NodeSpec(localizer, fixed=located)]


def estimator_need(values: Mapping[str, Mapping[str, object]]) -> Need:
    """From the parameters of each executable in :func:`robot_graph`. Ranges need no estimator."""
    bridge = values.get(BRIDGE)
    if bridge and bridge.get("radio.ranges_only") is True:
        return Need.NEVER
    if any(name.startswith("estimator.") for name in values[ESTIMATOR]):
        return Need.AT_ONCE
    if bridge is None:
        return Need.NEVER if values["mpc_localizer"].get("range_topics") else Need.AT_ONCE
    is_log = Path(str(bridge["radio.port"])).expanduser().is_file()  # its start would be lost
    return Need.AT_ONCE if is_log else Need.WITH_THE_FIRST_SNAPSHOT
