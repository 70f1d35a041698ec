"""``track``: snapshots or paths to paths with a ``track`` column."""

import argparse
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from mpc_localization.cli import options
from mpc_localization.cli.sources import add_recording, source_options
from mpc_localization.errors import InputError

if TYPE_CHECKING:
    from mpc_localization.radio import Paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    options.add_output_option(parser, "CSV, or a bag's name")
    parser.add_argument(
        "--method", metavar="NAME", help="kalman, mahler or lai; short for -p tracker.method:=NAME"
    )
    options.add_plot_option(parser, "the tracks over time")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization import pipeline
    from mpc_localization.estimation import EstimatorSettings, create_estimator
    from mpc_localization.io import read_recording, write_paths
    from mpc_localization.radio import Paths
    from mpc_localization.tracking import TrackerSettings, track_paths
    from mpc_localization.tracking.tracker import with_carrier_of

    values = options.setting_values(arguments, TrackerSettings, EstimatorSettings)
    if arguments.method:
        values["tracker.method"] = arguments.method
    settings = TrackerSettings.from_values(values, strict=False)
    estimator = create_estimator(EstimatorSettings.from_values(values, strict=False))
    recording = read_recording(arguments.recording, **source_options(arguments, values))
    source = recording.paths if len(recording.paths) else recording.snapshots
    if not len(source):
        raise InputError.at(arguments.recording, None, "holds no snapshots or paths to track")

    found = pipeline.with_paths(options.progress(source, "track"), estimator)
    tracked = track_paths(
        (paths for paths in found if isinstance(paths, Paths)),
        with_carrier_of(recording.snapshots, settings),
    )
    tally = _Tally(keep=bool(arguments.plot))
    count = write_paths(tally.watch(tracked), arguments.output, columns=("track",))
    print(f"wrote {tally.paths} paths of {count} snapshots to {arguments.output}")
    print(f"{tally.tracks} tracks hold {tally.tracked / max(tally.paths, 1):.1%} of the paths")
    if arguments.plot:
        from mpc_localization.plots.tracks import tracks_figure

        options.draw(tracks_figure(tally.kept), arguments.plot)


class _Tally:
    """What the summary and the picture need of the snapshots that stream past."""

    def __init__(self, keep: bool) -> None:
        self._keep = keep
        self.kept: list[Paths] = []
        self.paths = self.tracked = self.tracks = 0

    def watch(self, tracked: Iterable["Paths"]) -> Iterator["Paths"]:
        from mpc_localization.radio import NO_TRACK

        for paths in tracked:
            assert paths.track is not None
            self.paths += len(paths)
            self.tracked += int((paths.track != NO_TRACK).sum())
            self.tracks = max([self.tracks, *(paths.track + 1).tolist()])  # ids count from 0
            if self._keep:
                self.kept.append(paths)
            yield paths
