"""``survey``: a recording to a site, with nothing measured by hand."""

import argparse
import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from mpc_localization.cli import options
from mpc_localization.cli.sources import add_recording, bag_options, source_options
from mpc_localization.errors import InputError

if TYPE_CHECKING:
    from mpc_localization.geometry import Trajectory
    from mpc_localization.recording import Recording

log = logging.getLogger(__name__)
_MOST_SNAPSHOTS = 15_000  # whose paths are estimated; the survey uses fewer still


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    options.add_output_option(parser, "site file")
    parser.add_argument(
        "--site", type=Path, metavar="FILE", help="what is known already; default: nothing"
    )
    frame = parser.add_mutually_exclusive_group()
    frame.add_argument(
        "--poses",
        type=Path,
        metavar="FILE",
        help="the base's poses in the map, as TUM text; default: a bag's map -> odom",
    )
    frame.add_argument("--odometry-only", action="store_true", help="pass over a bag's map -> odom")
    options.add_start_option(
        parser, "without poses: where the drive began, in metres and radians; default: 0 0 0"
    )
    parser.add_argument(
        "--anchor-height",
        type=float,
        metavar="Z",
        help="of all new anchors and access points, in metres; default: from the data",
    )
    parser.add_argument(
        "--route", type=Path, metavar="FILE", help="write the route too, as TUM text"
    )
    options.add_plot_option(parser, "the site, the route and what is unsure")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.estimation import EstimatorSettings, create_estimator
    from mpc_localization.io import read_anchor_ranges, read_site, write_poses, write_site
    from mpc_localization.io.folder.directory import anchor_ranges_in
    from mpc_localization.io.tum import stamped_poses
    from mpc_localization.localization import LocalizerSettings
    from mpc_localization.localization.survey import survey
    from mpc_localization.pipeline import with_paths
    from mpc_localization.recording import Recording

    values = options.setting_values(arguments, LocalizerSettings, EstimatorSettings)
    start = options.start_pose(arguments, values)
    links_file, is_alone = anchor_ranges_in(arguments.recording)
    if not is_alone:
        recording = options.read_named_recording(arguments, values, own_site=False)
        poses, frame = _poses(arguments, values, recording)
    elif arguments.poses or arguments.route or arguments.initial_pose:
        raise InputError.at(arguments.recording, None, "holds no drive, so it has no poses")
    else:
        recording = Recording(site=read_site(arguments.site) if arguments.site else None)
        poses, frame = None, arguments.site.name if arguments.site else "its first two anchors"
    columns = source_options(arguments, values).get("columns") if is_alone else None
    links = read_anchor_ranges(links_file, recording.site, columns) if links_file else ()
    estimator = create_estimator(EstimatorSettings.from_values(values, strict=False))
    with _stage_bar() as on_progress:
        result = survey(
            with_paths(options.progress(_with_fewer_snapshots(recording), "read"), estimator),
            LocalizerSettings.from_values(values, strict=False),
            site=recording.site if arguments.site else None,
            poses=poses,
            initial_pose=start,
            anchor_height_m=arguments.anchor_height,
            anchor_ranges=links,
            on_progress=on_progress,
        )
    lines = [f"Surveyed in the frame of {frame}; +- is one standard deviation.", *result.notes]
    write_site(result.site, arguments.output, comment="\n".join([*lines, *result.warnings]))
    print("\n".join([*lines, f"wrote {arguments.output}"]))
    if arguments.route:
        stamped = stamped_poses(result.route)
        print(f"wrote {write_poses(stamped, arguments.route)} poses to {arguments.route}")
    if arguments.plot:
        from mpc_localization.plots.survey import survey_figure

        options.draw(survey_figure(result), arguments.plot)
    for warning in result.warnings:
        log.warning("%s", warning)


def _poses(
    arguments: argparse.Namespace, values: dict[str, object], recording: "Recording"
) -> tuple["Trajectory | None", str]:
    """The known poses if there are any, and the name of the survey's frame."""
    from mpc_localization.io import read_tum
    from mpc_localization.io.bag_names import is_bag

    if arguments.poses:
        if not (poses := read_tum(arguments.poses)):
            raise InputError.at(arguments.poses, None, "holds no poses")
        return poses, arguments.poses.name
    if is_bag(arguments.recording) and not arguments.odometry_only:
        from mpc_localization.io.bags import BagOptions
        from mpc_localization.io.bags.map_poses import read_map_poses

        frame = str(values.get("global_frame_id", "map"))
        bag = bag_options(arguments, values) or BagOptions()
        if poses := read_map_poses(arguments.recording, bag, frame, recording.odometry):
            return poses, f"the bag's '{frame}'"
    return None, arguments.site.name if arguments.site else "the start pose"


def _with_fewer_snapshots(recording: "Recording") -> "Recording":
    """A random share of too many, since every n-th could always be the same anchor's."""
    import dataclasses
    import itertools

    import numpy as np

    from mpc_localization.recording import LazyStream

    snapshots = recording.snapshots
    if len(snapshots) <= _MOST_SNAPSHOTS:
        return recording
    is_kept = np.random.default_rng(0).permutation(len(snapshots)) < _MOST_SNAPSHOTS
    fewer = LazyStream(_MOST_SNAPSHOTS, lambda: itertools.compress(snapshots, is_kept))
    return dataclasses.replace(recording, snapshots=fewer)


@contextlib.contextmanager
def _stage_bar() -> Iterator[Callable[[str, float], None]]:
    """On a terminal, a bar that shows the stage and how far it is."""
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}"
    with tqdm(total=100, leave=False, disable=not sys.stderr.isatty(), bar_format=layout) as bar:

        def show(stage: str, share: float) -> None:
            bar.n = round(100 * share)
            bar.set_description(stage)

        yield show
