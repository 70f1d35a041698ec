"""Simulated, after the scenario that github.com/q123-a/bp_slam comes with: a flat world
with two listed anchors, a known start and no odometry. A snapshot holds the lengths of the direct
path and of one bounce on each wall, with 0.1 m of noise. One in twenty is missed, and one is false.
Each row is four random rooms, on a route of random legs. `locate` then runs on the surveyed site,
with other noise.
"""

import dataclasses
import time

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.sites.survey_drives import route_through, surveyed
from mpc_localization.geometry import RayTracer, Site, Trajectory
from mpc_localization.localization.survey import Survey
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.radio import Paths

TITLE = "Multipath SLAM from paths alone"
_HEIGHT_M = 1.0


def flat_world(room: int, step_m: float, step_s: float, steps: int, seed: int = 0) -> Case:
    """A drive whose site has the true walls."""
    drive = scenario("two_anchors_2ghz", 1, room=room)
    anchors = [
        dataclasses.replace(anchor, position=(*anchor.position[:2], _HEIGHT_M))
        for anchor in drive.world.site.anchors
    ]
    site = Site(drive.world.site.walls, anchors=anchors)
    whole = route_through(places(drive.route), step_m / step_s, 1 / step_s)
    truth = Trajectory(whole.time_s[:steps], whole.poses[:steps])
    rng, tracer, items = np.random.default_rng([room, seed]), RayTracer(site, 1), []
    for time_s, (x, y, _) in zip(truth.time_s.tolist(), truth.poses, strict=True):
        for anchor in anchors:
            length_m = tracer.trace(anchor.id, (x, y, _HEIGHT_M)).length_m
            length_m = rng.normal(length_m[rng.random(len(length_m)) < 0.95], 0.1)
            length_m = np.append(length_m, rng.uniform(0, 30, rng.poisson(1)))
            items.append(Paths(time_s, anchor.id, rng.permutation(length_m)))
    return Case(site, truth, items, {"antenna.z": _HEIGHT_M})


def from_paths(case: Case) -> tuple[Survey, np.ndarray]:
    """The survey that is given only the anchors, and the error of each of its poses."""
    result = surveyed(case, site=Site(anchors=case.site.anchors))
    return result, np.abs(places(result.route.poses - case.truth.at(result.route.time_s)))


def _row(step_m: float, step_s: float, steps: int) -> list[object]:
    figures, poses, stamps = [], 0, 0
    for room in range(4):
        case, began_s = flat_world(room, step_m, step_s, steps), time.process_time()
        result, errors_m = from_paths(case)
        spent_s = time.process_time() - began_s
        again = dataclasses.replace(flat_world(room, step_m, step_s, steps, 1), site=result.site)
        figures.append(
            (np.sqrt(np.mean(errors_m**2)), mark(again, again.locate()).error_m, spent_s)
        )
        poses, stamps = poses + len(errors_m), stamps + len(case.truth)
    (rms_m, located_m, spent_s), worst = np.median(figures, axis=0), np.max(figures, axis=0)
    label = f"{step_m} m in {step_s} s"
    return [label, f"{poses} of {stamps}", rms_m, worst[0], located_m, spent_s]


def run() -> str:
    header = ["step", "poses", "RMS error, median (m)", "worst room (m)"]
    header += ["`locate`, 90% error (m)", "processor time of a survey (s)"]
    return table(header, [_row(0.01, 1, 900), _row(0.05, 0.1, 300), _row(0.3, 2, 150)])
