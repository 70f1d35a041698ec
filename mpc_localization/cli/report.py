"""``report``: a recording to one HTML page, and the walls that it reveals."""

import argparse
import logging
from pathlib import Path

from mpc_localization.cli import options
from mpc_localization.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("report.html"),
        metavar="FILE",
        help="default: report.html",
    )
    parser.add_argument(
        "--walls",
        type=Path,
        metavar="FILE",
        help="where the revealed walls go, as a site file; default: the page's name + .walls.yaml",
    )
    parser.add_argument(
        "--poses",
        choices=("truth", "localizer"),
        help="what places the reflection points; default: the truth, where there is one",
    )
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.io import write_site
    from mpc_localization.io.atomic import atomic_path
    from mpc_localization.report.analysis import ReportSettings, analyse
    from mpc_localization.report.page import render

    if arguments.output.suffix.lower() not in (".html", ".htm"):
        raise InputError.at(arguments.output, None, "the page's name must end in .html")
    values = options.setting_values(arguments, ReportSettings)
    recording = options.read_named_recording(arguments, values)
    if arguments.poses == "truth" and not recording.truth:
        raise InputError.at(arguments.recording, None, "holds no truth, which --poses asks for")
    found = analyse(
        recording,
        ReportSettings.from_values(values, strict=False),
        items=options.progress(recording, "report"),
        start=options.start_pose(arguments, values),
        use_truth=arguments.poses != "localizer",
    )
    page = render(found, arguments.recording.resolve().name)
    with atomic_path(arguments.output) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    for note in found.notes:
        log.warning("%s", note)
    print(f"wrote {arguments.output}")

    if found.revealed is not None and len(found.revealed.walls):
        target = arguments.walls or arguments.output.with_suffix(".walls.yaml")
        write_site(found.revealed, target)
        count = len(found.revealed.walls)
        print(f"wrote {count} revealed walls to {target}, placed by the {found.pose_source}")
    elif arguments.walls:
        raise InputError.at(arguments.walls, None, "not written: no wall was revealed")
