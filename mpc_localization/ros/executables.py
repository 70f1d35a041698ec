"""The nodes as programs. Each console script calls :func:`main` under its own name."""

import importlib.util
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from mpc_localization.errors import MpcLocalizationError, suggestion
from mpc_localization.ros import core_log
from mpc_localization.ros.signals import STOP_SIGNALS
from mpc_localization.threads import use_one_blas_thread

# Named as text, so that a process loads one node only, and only after its threads are limited.
EXECUTABLES = {
    "mpc_estimator": "estimator:EstimatorNode",
    "mpc_tracker": "tracker:TrackerNode",
    "mpc_localizer": "localizer.node:LocalizerNode",
    "wifi_localizer": "localizer.node:WifiLocalizerNode",
    "robot_simulator": "simulation.robot:RobotSimulatorNode",
    "sounder_simulator": "simulation.sounder:SounderNode",
    "radio_bridge": "radio_bridge:RadioBridgeNode",
    "wifi_simulator": "simulation.wifi:WifiSimulatorNode",
    "wifi_scanner": "wifi_scanner:WifiScannerNode",
}


def require_ros() -> None:
    """Raise unless rclpy can be imported."""
    if not importlib.util.find_spec("rclpy"):
        raise MpcLocalizationError(
            "ROS 2 was not found: source its setup file, or run tools/install_ros.py in a checkout"
        )
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)  # where the wheels put their index


def main(argv: Sequence[str] | None = None) -> int:
    """Run the node that ``argv[0]`` names, until SIGINT or SIGTERM."""
    words = list(sys.argv if argv is None else argv)
    name = Path(words[0]).name if words else ""
    if name not in EXECUTABLES:
        known = ", ".join(EXECUTABLES)
        print(
            f"error: name one of the nodes {known}{suggestion(name, EXECUTABLES)}", file=sys.stderr
        )
        return 2
    use_one_blas_thread()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))  # while loading, there is nothing to undo
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # the demo holds them until here
    try:
        require_ros()
    except MpcLocalizationError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    core_log.hold()
    from mpc_localization.ros.process import run_node

    return run_node(pkgutil.resolve_name(f"{__package__}.{EXECUTABLES[name]}"), words)
