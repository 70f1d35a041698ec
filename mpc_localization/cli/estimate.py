"""``estimate``: snapshots to paths."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, cast

from mpc_localization.cli import options
from mpc_localization.cli.sources import add_recording, source_options
from mpc_localization.errors import InputError
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.estimation.methods import METHODS

if TYPE_CHECKING:
    from mpc_localization.estimation.front_end import FrontEnd
    from mpc_localization.plots.delay_profile import ProfileHistory
    from mpc_localization.radio import Paths, Snapshot
    from mpc_localization.recording import Recording, Stream

TRUE_PATHS_FILE = "true_paths.csv"
_MOST_JOBS = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser, "a folder, its snapshots.npz, a rosbag2, Touchstone, MATLAB or CSI")
    options.add_output_option(parser, "CSV, or a bag's name")
    parser.add_argument("--method", metavar="NAME", help=f"auto (default), {', '.join(METHODS)}")
    spread = parser.add_mutually_exclusive_group()
    spread.add_argument(
        "-j", "--jobs", type=int, metavar="N", help="processes; default: all cores, if it pays"
    )
    spread.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to do the work")
    options.add_plot_option(parser, "the paths on the delay profile, or on delay and angle")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.cli.path_summary import PathSummary
    from mpc_localization.estimation.front_end import FrontEnd, choose_method
    from mpc_localization.io import write_paths
    from mpc_localization.radio import TransferFunction

    values = options.setting_values(arguments, EstimatorSettings)
    if arguments.method:
        values["estimator.method"] = arguments.method
    settings = EstimatorSettings.from_values(values, strict=False)
    snapshots = open_snapshots(arguments).snapshots
    front_end, first = FrontEnd(settings), next(iter(snapshots))
    with contextlib.suppress(InputError):  # a bad snapshot is reported in its turn
        first = front_end.prepare(first).snapshot
    method = choose_method(first, settings)
    summary = PathSummary(_true_paths(arguments.recording))
    history = None
    if arguments.plot:
        from mpc_localization.plots.delay_profile import ProfileHistory

        history = ProfileHistory(len(snapshots))

    with _estimating(arguments, snapshots, settings, method) as found:
        watched = summary.watch(history.watch(found) if history else found)
        write_paths(options.progress(watched, "estimate", len(snapshots)), arguments.output)
    print(f"wrote {summary.paths} paths to {arguments.output}, by the method {method}")
    print(summary.text())
    if isinstance(first, TransferFunction) and method == "sparse_ml":
        rx, tx, _ = first.response.shape
        if rx * tx > len(first.aperture.rx) * len(first.aperture.tx):
            print(f"all {rx} x {tx} ports gave lengths; angles need rx_ or tx_positions_m")
    if history:
        front_end.reset()
        _plot(arguments, snapshots, history, front_end)


def open_snapshots(arguments: argparse.Namespace) -> "Recording":
    """The recording that the arguments name, if it has snapshots and is not the output."""
    from mpc_localization.geometry import Site
    from mpc_localization.io import read_recording

    if arguments.output.resolve() == arguments.recording.resolve():
        raise InputError.at(arguments.output, None, "is the recording itself; choose another name")
    # No site is needed, so a faulty one must not stand in the way.
    recording = read_recording(arguments.recording, site=Site(), **source_options(arguments))
    if not len(recording.snapshots):
        raise InputError.at(arguments.recording, None, "holds no snapshots of the radio signal")
    return recording


@contextlib.contextmanager
def _estimating(
    arguments: argparse.Namespace,
    snapshots: "Stream[Snapshot]",
    settings: EstimatorSettings,
    method: str,
) -> Iterator[Iterator["Paths"]]:
    from mpc_localization.pipeline import with_paths

    jobs = arguments.jobs
    if jobs is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
        chosen = METHODS[method]
        paying = 1 if chosen.remembers else len(snapshots) // chosen.snapshots_per_job
        jobs = max(min(cores, paying), 1)
    elif not 1 <= jobs <= _MOST_JOBS:
        raise InputError(f"--jobs must be 1 to {_MOST_JOBS}, not {jobs}")
    if jobs == 1 and not arguments.cluster:
        yield cast("Iterator[Paths]", with_paths(snapshots, create_estimator(settings)))
        return
    from mpc_localization.estimation.parallel import ParallelEstimator, dask_workers, local_workers

    with dask_workers(arguments.cluster) if arguments.cluster else local_workers(jobs) as workers:
        estimator = ParallelEstimator(settings, workers)
        yield cast("Iterator[Paths]", with_paths(estimator.read_ahead(snapshots), estimator))


def _true_paths(recording: Path) -> "Stream[Paths]":
    from mpc_localization.io import read_recording

    file = (recording if recording.is_dir() else recording.parent) / TRUE_PATHS_FILE
    belongs = recording.is_dir() or recording.suffix.lower() == ".npz"
    return read_recording(file).paths if belongs and file.is_file() else ()


def _plot(
    arguments: argparse.Namespace,
    snapshots: "Stream[Snapshot]",
    history: "ProfileHistory",
    front_end: "FrontEnd",
) -> None:
    from mpc_localization.estimation.delay_profile import DelayProfile
    from mpc_localization.plots.delay_profile import profile_figure
    from mpc_localization.radio import TransferFunction

    pairs = (
        (front_end.prepare(one).signal(found), found) for one, found in history.pairs(snapshots)
    )
    snapshot, paths = next(pairs)
    has_angles = paths.aoa_az_rad is not None or paths.aod_az_rad is not None
    if has_angles and isinstance(snapshot, TransferFunction):
        from mpc_localization.plots.delay_angle import delay_angle_figure

        figure = delay_angle_figure(snapshot, paths)
    else:
        profiles = [(DelayProfile(one), found) for one, found in chain([(snapshot, paths)], pairs)]
        figure = profile_figure(profiles, arguments.recording.resolve().name)
    options.draw(figure, arguments.plot)
