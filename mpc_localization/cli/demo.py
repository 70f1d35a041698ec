"""``demo``: the nodes on real ROS 2, then an error summary and a picture."""

import argparse
import contextlib
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from mpc_localization.cli import options
from mpc_localization.cli.catalogue import all_declarations, all_groups
from mpc_localization.errors import MpcLocalizationError

if TYPE_CHECKING:
    from mpc_localization.geometry import Site
    from mpc_localization.ros.demo import LiveRun, Observer

_RAYS_FOR_LAST_S = 3.0
_LOSSES = ("shed", "late", "refused")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", metavar="SCENARIO", help="a file, or a name from 'simulate --list'"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("out"),
        metavar="FOLDER",
        help="for the picture, the poses and the parameters (default: out)",
    )
    options.add_plot_option(parser, "the track and its error here, and not in FOLDER/demo.png")
    parser.add_argument("--record", type=Path, metavar="BAG", help="record a rosbag2 of the run")
    parser.add_argument("--duration", metavar="SECONDS", help="default: the scenario's")
    parser.add_argument(
        "--speed", metavar="FACTOR", help="1 is real time; by default, as fast as the nodes go"
    )
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.ros.executables import require_ros

    require_ros()
    from mpc_localization.io.parameter_file import write_parameters
    from mpc_localization.io.scenario_file import DEFAULT_SCENARIO, read_scenario
    from mpc_localization.ros.demo import live_run
    from mpc_localization.ros.graph import simulation_graph

    name = arguments.scenario or DEFAULT_SCENARIO
    scenario, graph = read_scenario(name), simulation_graph(name)
    values = _values(arguments, scenario.settings.duration_s)
    arguments.output.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        bag = None
        if arguments.record:
            from mpc_localization.io.bags import BagWriter

            bag = stack.enter_context(BagWriter(arguments.record))
        live = stack.enter_context(live_run())
        if bag:
            live.observer.record(bag)
        names = ", ".join(spec.name for spec in graph)
        print(f"starting {names} (ROS_DOMAIN_ID={live.domain}, on loopback)", flush=True)
        for spec in graph:
            live.start(spec, values)
        _watch(live, float(str(values["simulation.duration_s"])))
        _check_poses(live.observer)

    _report(arguments, live.observer, scenario.site(), Path(name).stem)
    (localizer,) = (spec for spec in graph if spec.is_localizer)
    parameters, used = arguments.output / "demo_params.yaml", {**localizer.defaults, **values}
    write_parameters({k: v for k, v in used.items() if not k.startswith("simulation.")}, parameters)
    if arguments.record:
        words = ["locate", arguments.record, "--params", parameters, "-o", "replay.tum"]
        print(f"replay it with: mpc-localization {shlex.join(map(str, words))}")


def _values(arguments: argparse.Namespace, duration_s: float) -> dict[str, object]:
    """The user's settings, checked here, so that a mistake is told once and not by each node."""
    given = {"simulation.speed": 0.0, **options.setting_values(arguments, *all_groups())}
    flags = {"simulation.speed": arguments.speed, "simulation.duration_s": arguments.duration}
    given |= {name: value for name, value in flags.items() if value is not None}
    known = {entry.name: entry for entry in all_declarations()}
    values = {name: known[name].check(value) for name, value in given.items() if name in known}
    return {**values, "simulation.duration_s": values.get("simulation.duration_s") or duration_s}


def _watch(live: "LiveRun", duration_s: float) -> None:
    from tqdm import tqdm

    observer = live.observer
    shown = "{l_bar}{bar}| {n:.0f}/{total:.0f} s simulated"
    with tqdm(total=duration_s, desc="demo", bar_format=shown, disable=None, leave=False) as bar:

        def on_poll() -> None:
            bar.update(min(observer.elapsed_s, duration_s) - bar.n)
            if observer.elapsed_s > duration_s - _RAYS_FOR_LAST_S:
                observer.watch_rays()

        live.watch(on_poll)


def _check_poses(observer: "Observer") -> None:
    if not observer.estimates:
        said = [s.message for name, s in observer.statuses.items() if name.endswith("localizer")]
        raise MpcLocalizationError(f"the localizer gave no pose: {'; '.join(said)}")


def _report(arguments: argparse.Namespace, observer: "Observer", site: "Site", title: str) -> None:
    import numpy as np

    from mpc_localization.geometry import Trajectory
    from mpc_localization.io import write_tum
    from mpc_localization.plots.poses import pose_figure
    from mpc_localization.scoring import score

    stamped = [(time_s, pose) for time_s, pose, _ in observer.estimates]
    estimated, truth = Trajectory.from_stamped(stamped), Trajectory.from_stamped(observer.truth)
    covariances = np.array([covariance for _, _, covariance in observer.estimates])
    if result := score(estimated, truth, covariances):
        print(result.summary())
    losses = [
        f"{name} {pair.key} {pair.value}"
        for name, status in observer.statuses.items()
        for pair in status.values
        if pair.key in _LOSSES
    ]
    print(f"measurements left out: {', '.join(losses) or 'none'}")
    write_tum(stamped, arguments.output / "demo.tum")
    picture = arguments.plot or arguments.output / "demo.png"
    options.draw(pose_figure(site, estimated, truth, rays=observer.rays, title=title), picture)
