"""`survey` gets the **measured** ranges and odometry, and nothing else. Errors are those of the
anchors after a rigid alignment. GTSAM gets the same as a graph of `Pose2`, `BetweenFactorPose2`
and Huber-weighted `RangeFactor2D`, solved by Levenberg-Marquardt. It starts from the true route and
anchors, and the best of four tunings counts. Its factors know no offset or scale of the ranges.

The second table is simulated: random installations with several flaws at once, such as late ranges,
motor commands for odometry, errors of the place and blocked links. There are 16 halls, and 4
warehouses with 20 high anchors of which the nearest four answer. Heights and offsets are unknown.
The given poses wander by some centimetres and jump back. Values are x and y, with no alignment.
"""

import dataclasses
import itertools
import time

import numpy as np

from benchmarks.harness import Unavailable, table
from benchmarks.poses.installations import Flaws
from benchmarks.poses.localizer_runs import Case
from benchmarks.sites.survey_drives import (
    aligned_errors_m,
    anchor_places,
    as_from_slam,
    installed,
    surveyed,
    warehouse,
)
from mpc_localization.geometry import Site
from mpc_localization.localization.survey import Survey
from mpc_localization.localization.survey.adjustment.motion import Motion, places, steps_between
from mpc_localization.localization.survey.drive import Drive

TITLE = "Surveying anchors from ranges"


def _by_gtsam(case: Case, slip: float, range_sigma_m: float) -> np.ndarray:
    try:
        import gtsam
    except ImportError:
        raise Unavailable("pip install gtsam") from None

    drive, noise = Drive.of(case.measurements), gtsam.noiseModel
    stamps, pose_of = np.unique(drive.ranges.time_s, return_inverse=True)
    true = Motion(drive.odometry, poses=case.truth).given_route().at(stamps)
    wheels, graph, start = drive.odometry.at(stamps), gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, pose in enumerate(true):
        start.insert(key, gtsam.Pose2(*pose))
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(*true[0]), noise.Isotropic.Sigma(3, 1e-3)))
    for key, step in enumerate(steps_between(wheels[:-1], wheels[1:])):
        sigma = 1e-3 + slip * np.sqrt(np.hypot(*step[:2]) + abs(step[2]) / 2)
        model = noise.Isotropic.Sigma(3, sigma)
        graph.add(gtsam.BetweenFactorPose2(key, key + 1, gtsam.Pose2(*step), model))
    marks = {anchor.id: gtsam.symbol("l", n) for n, anchor in enumerate(case.site.anchors)}
    for anchor in case.site.anchors:
        start.insert(marks[anchor.id], np.array(anchor.position[:2]))
    huber = noise.Robust.Create(
        noise.mEstimator.Huber(1.345), noise.Isotropic.Sigma(1, range_sigma_m)
    )
    for key, anchor, range_m in zip(
        pose_of, drive.ranges.anchor, drive.ranges.range_m, strict=True
    ):
        graph.add(gtsam.RangeFactor2D(int(key), marks[anchor], range_m, huber))
    result = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    return places(np.array([result.atPoint2(mark) for mark in marks.values()]))


def _measured_row(name: str, noise_m: float) -> list[object]:
    case, start = Case.recorded(name), time.process_time()
    ours = aligned_errors_m(anchor_places(surveyed(case).site, case.site), case.site)
    ours_s, start = time.process_time() - start, time.process_time()
    tunings = list(itertools.product((0.01, 0.04), (noise_m, 3 * noise_m)))
    theirs = min((aligned_errors_m(_by_gtsam(case, *one), case.site) for one in tunings), key=max)
    theirs_s = (time.process_time() - start) / len(tunings)
    return [name, ours.max(), ours.mean(), ours_s, theirs.max(), theirs.mean(), theirs_s]


def errors_and_sigmas(true_site: Site, result: Survey) -> np.ndarray:
    """(2, A, 4): the errors of each anchor's x, y, z and offset, and their stated deviations."""
    heard = [true for true in true_site.anchors if true.id in result.anchors]
    pairs = [(result.site.anchor(true.id), true) for true in heard]
    errors = [
        np.subtract(*((*one.position, one.length_offset_m) for one in pair)) for pair in pairs
    ]
    return np.array([errors, [result.anchors[true.id].sigmas_m for true in heard]])


def _simulated_row(label: str, has_poses: bool) -> list[object]:
    found = []
    for seed in range(200, 220):
        flaws = Flaws.drawn(seed)
        if flaws.odometry == "none" and not has_poses:
            flaws = dataclasses.replace(flaws, odometry="encoders")
        case = installed(seed, flaws) if seed % 5 else warehouse(seed, flaws, 4, 5)
        result = surveyed(case, poses=as_from_slam(case.truth, seed) if has_poses else None)
        found.append(errors_and_sigmas(case.site, result)[..., :2])
    errors, sigmas = np.abs(np.concatenate(found, axis=1))
    within = [f"{np.mean(errors < limit * sigmas):.1%}" for limit in (2, 4)]
    return [label, errors.size, float(np.median(errors)), float(np.median(sigmas)), *within]


def run() -> str:
    header = ["recording", "worst (m)", "mean (m)", "time (s)", "GTSAM worst", "mean", "time"]
    measured = table(header, [_measured_row("labyrinth-uwb", 0.1), _measured_row("plaza1", 0.5)])
    header = ["simulated", "values", "median error (m)", "median deviation", "within 2 deviations"]
    rows = [_simulated_row("odometry alone", False), _simulated_row("with poses", True)]
    return f"{measured}\n\n{table([*header, 'within 4'], rows)}"
