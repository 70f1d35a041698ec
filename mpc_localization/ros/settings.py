"""The parameters that only nodes have. This module loads without ROS."""

from dataclasses import dataclass

from mpc_localization.io.drivers.settings import RadioSettings
from mpc_localization.io.wifi_scan.settings import ScannerSettings
from mpc_localization.settings import Settings, group, setting


@dataclass(frozen=True)
class DiagnosticsSettings(Settings):
    """What every node is told, under the name that ROS's diagnostic_updater has for it."""

    prefix = "diagnostic_updater."

    period: float = setting(1.0, "Time between a node's statuses.", unit="s", low=0.05, high=5)


@dataclass(frozen=True)
class FrameSettings(Settings):
    """The frames of REP 105, under AMCL's names."""

    global_frame_id: str = setting("map", "The frame of the site and of the pose.")
    odom_frame_id: str = setting("odom", "The frame of the odometry.")
    base_frame_id: str = setting("base_footprint", "The frame of the robot's base.")


@dataclass(frozen=True)
class InitialPoseSettings(Settings):
    """Where the base starts, if ``set_initial_pose`` is true."""

    prefix = "initial_pose."

    x: float = setting(0.0, "Start position.", unit="m")
    y: float = setting(0.0, "Start position.", unit="m")
    z: float = setting(0.0, "Accepted as AMCL does; the pose is planar.", unit="m")
    yaw: float = setting(0.0, "Start heading.", unit="rad")


@dataclass(frozen=True)
class LocalizerNodeSettings(Settings):
    """What the localizer nodes add to the localizer's own settings."""

    site: str = setting("", "The site file; if empty, the site comes from the `site` topic.")
    wall_source: str = setting(
        "auto",
        "Where the walls come from; auto takes the `map` topic if the site has none.",
        choices=("auto", "site", "map"),
    )
    autostart: bool = setting(True, "Configure and activate without a lifecycle manager.")
    tf_broadcast: bool = setting(True, "Publish the transform from the map to the odometry frame.")
    transform_tolerance: float = setting(
        1.0, "How far the transform is dated ahead of its measurement.", unit="s", low=0, high=60
    )
    set_initial_pose: bool = setting(False, "Start from `initial_pose` instead of searching.")
    always_reset_initial_pose: bool = setting(False, "Forget the last pose on cleanup.")
    reorder_window_s: float = setting(
        0.5, "The longest that a measurement waits for earlier ones.", unit="s", low=0, high=30
    )
    range_topics: str = setting(
        "", "Another driver's topics of ranges, as `/uwb/ranging` or `/{tag}/n_{anchor}/distance`."
    )
    range_fields: str = setting(
        "", "The fields of that driver's message, as `anchor:=nodes.id range_mm:=nodes.distance`."
    )
    antenna_frame_id: str = setting("", "The tag's frame on TF; if empty, it is looked for.")
    frames: FrameSettings = group(FrameSettings)
    initial_pose: InitialPoseSettings = group(InitialPoseSettings)


@dataclass(frozen=True)
class SimulatorNodeSettings(Settings):
    """What every simulator node is told."""

    scenario: str = setting("", "The name of a shipped scenario, or a scenario file.")
    frames: FrameSettings = group(FrameSettings)


@dataclass(frozen=True)
class RobotSimulatorSettings(Settings):
    """How the simulated robot is driven, and how its time runs."""

    prefix = "simulation."

    drive: str = setting(
        "route",
        "Follow the scenario's route until a `cmd_vel` or a goal arrives, or wait for one.",
        choices=("route", "cmd_vel"),
    )
    speed: float = setting(
        1.0, "Simulated seconds per second, with `use_sim_time`; 0 is no limit.", low=0
    )
    paced: bool = setting(True, "With `use_sim_time`, hold the clock for nodes that fall behind.")
    stamped_cmd_vel: bool = setting(False, "Take `cmd_vel` only as TwistStamped, not as either.")
    publish_map: bool = setting(True, "Publish the world on `map`; turn it off for a map server.")
    duration_s: float = setting(0.0, "End after this long; 0 is never.", unit="s", low=0)
    wait_for: str = setting("", "Nodes, parted by commas, that must run before the robot sets off.")


@dataclass(frozen=True)
class NodeSettings(Settings):
    """Every node's own group, for checking parameter files and for the table in the docs."""

    diagnostics: DiagnosticsSettings = group(DiagnosticsSettings)
    localizer: LocalizerNodeSettings = group(LocalizerNodeSettings)
    scenario: SimulatorNodeSettings = group(SimulatorNodeSettings)
    robot_simulator: RobotSimulatorSettings = group(RobotSimulatorSettings)
    radio: RadioSettings = group(RadioSettings)
    scanner: ScannerSettings = group(ScannerSettings)
