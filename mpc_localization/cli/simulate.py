"""``simulate``: a scenario to a recording."""

import argparse
import dataclasses
import shlex
from pathlib import Path

from mpc_localization.cli import options
from mpc_localization.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", help="a file, or the name of a shipped scenario")
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="or a bag's name")
    parser.add_argument("--list", action="store_true", help="list the shipped scenarios")
    parser.add_argument("--seed", type=int, help="in place of the scenario's")
    parser.add_argument("--duration", type=float, metavar="SECONDS", help="likewise")
    parser.add_argument(
        "--random-room", action="store_true", help="draw room and route by the seed"
    )
    options.add_override_option(parser, "sounder.snr_db:=40")
    options.add_plot_option(parser, "the site and the true route")


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.io import write_recording
    from mpc_localization.io.parameter_file import write_parameters
    from mpc_localization.io.scenario_file import read_scenario, shipped_summaries
    from mpc_localization.recording import LazyStream
    from mpc_localization.sim import random_scenario, simulate

    if arguments.list:
        print("\n".join(f"{name:24}{text}" for name, text in shipped_summaries().items()))
        return
    if not (arguments.scenario and arguments.output):
        raise InputError("name a scenario (see --list) and an output: simulate SCENARIO -o FOLDER")
    flags = {"seed": arguments.seed, "duration_s": arguments.duration}
    values = {name: value for name, value in flags.items() if value is not None}
    scenario = read_scenario(arguments.scenario).with_values(
        {**options.overrides(arguments), **values}
    )
    if arguments.random_room:
        scenario = random_scenario(scenario, scenario.settings.seed)

    recording = simulate(scenario)
    snapshots = recording.snapshots
    shown = LazyStream(len(snapshots), lambda: iter(options.progress(snapshots, "simulate")))
    write_recording(dataclasses.replace(recording, snapshots=shown), arguments.output)
    folder = arguments.output
    print(f"wrote {len(recording)} simulated measurements to {folder}")
    if folder.is_dir():
        write_parameters(scenario.localizer_values(), folder / "params.yaml")
        command, output = "locate", "poses.tum"
        if scenario.world.anchor_velocities:  # a site has no moving anchors
            command, output = "track", "tracks.csv"
        words = [command, str(folder), "--params", str(folder / "params.yaml"), "-o", output]
        print(f"next: mpc-localization {shlex.join(words)}")
    if arguments.plot:
        from mpc_localization.plots.poses import pose_figure

        options.draw(pose_figure(scenario.world.site, None, recording.truth), arguments.plot)
