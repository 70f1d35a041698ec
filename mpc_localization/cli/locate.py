"""``locate``: a recording to poses."""

import argparse
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mpc_localization.cli import options
from mpc_localization.errors import InputError

if TYPE_CHECKING:
    from mpc_localization.geometry import Site, Trajectory
    from mpc_localization.localization import Localizer, PoseEstimate, Status

log = logging.getLogger(__name__)
_POSES_PER_CHECK = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    options.add_output_option(parser, "TUM text, or a bag's name")
    parser.add_argument("--method", metavar="NAME", help="short for -p localizer.method:=NAME")
    parser.add_argument("--smooth", action="store_true", help="let later measurements count too")
    options.add_plot_option(parser, "the track on the plan, and its error")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization import localization, pipeline
    from mpc_localization.estimation import EstimatorSettings, create_estimator
    from mpc_localization.io import write_poses

    values = options.setting_values(arguments, localization.LocalizerSettings, EstimatorSettings)
    if arguments.method:
        values["localizer.method"] = arguments.method
    start = options.start_pose(arguments, values)
    recording, site = options.open_recording(arguments, values)
    settings = localization.LocalizerSettings.from_values(values, strict=False)
    estimator_settings = EstimatorSettings.from_values(values, strict=False)
    estimator = create_estimator(estimator_settings) if len(recording.snapshots) else None
    site = pipeline.site_in_use(recording, site)

    items = options.progress(recording, "locate")
    localizer = localization.create_localizer(site, settings)
    estimates: Iterable[PoseEstimate]
    status: Callable[[], Status]
    if arguments.smooth:
        first_run: list[Status] = []
        estimates = pipeline.smooth(items, site, settings, estimator, start, first_run.append)
        status = partial(first_run.__getitem__, 0)
    else:
        if start is not None:
            localizer.set_pose(start)
        estimates, status = pipeline.locate(items, localizer, estimator), localizer.status
    tally = _Tally(recording.truth, keep_poses=bool(arguments.plot))
    blocks = _checked_blocks(estimates, status, arguments.recording)
    count = write_poses(itertools.chain.from_iterable(map(tally.add, blocks)), arguments.output)

    print(f"wrote {count} poses to {arguments.output}")
    print(tally.summary())
    for warning in status().warnings:
        log.warning("%s", warning)
    if arguments.plot:
        _plot(arguments, site, tally.trajectory(), recording.truth, localizer)


def _checked_blocks(
    estimates: Iterable["PoseEstimate"], status: Callable[[], "Status"], recording: Path
) -> Iterator[list["PoseEstimate"]]:
    """Raises while the poses are being written, so that no useless output appears."""
    count, remaining = 0, iter(estimates)
    while block := list(itertools.islice(remaining, _POSES_PER_CHECK)):
        yield block
        count += len(block)
        if status().errors:
            break
    if errors := status().errors:
        raise InputError(f"{recording}: {'; '.join(errors)}")
    if not count:
        causes = "".join(f"; {warning}" for warning in status().warnings)
        raise InputError(f"no pose was found: try --initial-pose, and check the site{causes}")


class _Tally:
    """What the summary needs of the poses that stream past."""

    def __init__(self, truth: "Trajectory | None", keep_poses: bool) -> None:
        from mpc_localization.scoring import RunningScore

        self._score = RunningScore(truth) if truth else None
        self._keep_poses = keep_poses
        self._parts: list[Trajectory] = []
        self._states: Counter[str] = Counter()
        self._last: PoseEstimate | None = None

    def add(self, block: list["PoseEstimate"]) -> list["PoseEstimate"]:
        import numpy as np

        from mpc_localization.geometry import Trajectory

        self._last = block[-1]
        for state, run in itertools.groupby([one.integrity for one in block]):
            self._states[state.value] += len(list(run))
        poses = np.fromiter(itertools.chain.from_iterable([one.pose for one in block]), float)
        part = Trajectory(np.array([one.time_s for one in block], float), poses.reshape(-1, 3))
        if self._score is not None:
            self._score.add(part, np.array([one.covariance for one in block]))
        if self._keep_poses:
            self._parts.append(part)
        return block

    def trajectory(self) -> "Trajectory":
        import numpy as np

        from mpc_localization.geometry import Trajectory

        times, poses = [part.time_s for part in self._parts], [part.poses for part in self._parts]
        return Trajectory(np.concatenate(times), np.concatenate(poses))

    def summary(self) -> str:
        assert self._last is not None
        total = self._states.total()
        shares = ", ".join(f"{name} {n / total:.1%}" for name, n in self._states.most_common())
        lines = [f"integrity: {shares}; at the end: {self._last.integrity.value}"]
        lines += [
            f"ambiguous: x {pose.x:.2f} m, y {pose.y:.2f} m also fits the end ({share:.0%})"
            for pose, share in self._last.alternatives
        ]
        if self._score is not None:
            lines.append(self._score.summary())
        return "\n".join(lines)


def _plot(
    arguments: argparse.Namespace,
    site: "Site",
    estimated: "Trajectory",
    truth: "Trajectory | None",
    localizer: "Localizer",
) -> None:
    from mpc_localization.geometry import RayTracer
    from mpc_localization.plots.poses import pose_figure

    tracer = RayTracer(site)
    rays = [
        line
        for view in localizer.views()
        for line, used in zip(tracer.polylines(view.rays), view.associated, strict=True)
        if used
    ]
    title = arguments.recording.resolve().name
    options.draw(pose_figure(site, estimated, truth, rays=rays, title=title), arguments.plot)
