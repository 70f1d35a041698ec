"""``play``: a recording into the live nodes."""

import argparse
import math

from mpc_localization.cli import options
from mpc_localization.cli.sources import add_recording, source_options
from mpc_localization.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument(
        "--clock",
        action="store_true",
        help="keep the stamps and publish /clock, for nodes with use_sim_time; "
        "without it the stamps are moved to the present",
    )
    parser.add_argument(
        "--speed",
        type=float,
        default=1.0,
        metavar="FACTOR",
        help="with --clock: 1 is real time, and 0 is as fast as the nodes go",
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument("--into", default="", metavar="NAMESPACE", help="the nodes' namespace")
    parser.add_argument(
        "--wait-for",
        nargs="+",
        default=[],
        metavar="NODE",
        help="start once these of our nodes run",
    )
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.ros.executables import require_ros

    if not 0 <= arguments.speed < math.inf:
        raise InputError(f"--speed must be 0 or more, not {arguments.speed:g}")
    if arguments.speed != 1 and not arguments.clock:
        raise InputError("--speed needs --clock, and nodes with use_sim_time")
    require_ros()
    from mpc_localization.io import read_recording
    from mpc_localization.ros.local import ros_arguments
    from mpc_localization.ros.player import Player
    from mpc_localization.ros.process import started
    from mpc_localization.ros.settings import FrameSettings

    values = options.setting_values(arguments, FrameSettings)
    frames = FrameSettings.from_values(values, strict=False)
    recording = read_recording(arguments.recording, **source_options(arguments, values))

    def create() -> Player:
        return Player(recording, frames, arguments.clock, arguments.wait_for)

    with started(create, argv=ros_arguments({}, namespace=arguments.into)) as spinner:
        player = spinner.node
        print("waiting for the nodes", flush=True)
        player.wait_for_listeners(spinner)
        while True:
            steps = options.progress(player.play(spinner, arguments.speed), "play", len(recording))
            print(f"played {sum(1 for _ in steps)} measurements", flush=True)
            if not arguments.loop:
                return
