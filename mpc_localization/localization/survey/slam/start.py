"""From a drive without odometry to the state that its adjustment starts from."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter1d, label, median_filter

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Trajectory
from mpc_localization.localization.survey.adjustment.motion import MODEL, Motion, places
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import SiteUnknowns
from mpc_localization.localization.survey.anchors.start import require_a_drive
from mpc_localization.localization.survey.anchors.trilateration import mirrored
from mpc_localization.localization.survey.drive import Drive, direct_lengths
from mpc_localization.localization.survey.slam.search import START_M, RouteSearch
from mpc_localization.localization.survey.task import Task
from mpc_localization.radio import Paths

_LEAST_HEARD, _MOST_SOUNDINGS = 10, 6000
_BENT_NOISES = 10.0  # a bend in the lengths that is larger is the motion's
_LEAST_ACCELERATION, _LEAST_SPAN_S = 1e-4, 1e-3
_FASTEST_M_S = 2.0  # lengths that seem to change faster have jumped to an echo
_NAMED_STRETCHES = 5


class Start(NamedTuple):
    """The ``state``'s route is held as if it were given. ``span`` has a pose for every stamp."""

    state: State
    span: Trajectory
    soundings: list[Paths]
    warnings: list[str]


def rests_on_paths(task: Task, drive: Drive) -> bool:
    """Whether nothing else gives a route: no poses, wheels, walls, bearings or further ranges."""
    heard = {paths.anchor for paths in drive.paths if len(paths)}
    return (
        not (task.poses or len(drive.odometry) > 1 or len(task.site.walls))
        and len(heard.intersection(anchor.id for anchor in task.site.anchors)) > 1
        and heard.issuperset(drive.ranges.anchor.tolist())
        and all(paths.aod_az_rad is None for paths in drive.paths)
    )


def start_from_paths(task: Task, drive: Drive, unknowns: SiteUnknowns) -> Start:
    """Of too many stamps a random share is used."""
    every = np.unique([paths.time_s for paths in drive.paths])
    lots = np.random.default_rng(0).random(len(every))
    lots[[0, -1]] = 0.0
    kept = set(every[lots < _MOST_SOUNDINGS / len(drive.paths)].tolist())
    once = {(paths.time_s, paths.anchor): paths for paths in drive.paths if len(paths)}
    soundings = [paths for paths in once.values() if paths.time_s in kept]
    listed = {anchor.id for anchor in task.site.anchors}
    own = [paths for paths in soundings if paths.anchor in listed]
    readings = Readings.of(direct_lengths(own))
    if np.count_nonzero(np.unique(readings.anchor, return_counts=True)[1] >= _LEAST_HEARD) < 2:
        raise InputError(
            f"without odometry, two listed anchors must be heard {_LEAST_HEARD} times each"
        )
    stamps, (speed, acceleration) = np.unique(readings.time_s), _pace(readings)
    nowhere = Trajectory(stamps, np.zeros((len(stamps), 3)))
    state = State(unknowns, unknowns.drawn, Route(Motion(acceleration=acceleration), nowhere))
    search, start = RouteSearch(task, state, own, readings, speed), task.initial_pose
    if search.line is not None and start is None:
        raise InputError(
            "without odometry, the mirror image of the route in the anchors' line fits as well: "
            "give --initial-pose"
        )
    track, is_sure = search.run()
    if search.line is not None and start is not None:
        track = min(track, mirrored(track, search.line), key=lambda one: _misfit(one, start))
    yaws = drive.headings.at(stamps)[:, 2] if len(drive.headings) else _course(track)
    track = track - complex(*task.settings.antenna.mounting[:2]) * np.exp(1j * yaws)
    poses = Trajectory(stamps, np.column_stack([track.real, track.imag, yaws]))
    span = Trajectory(every, poses.at(every))
    require_a_drive(span, drive)
    warnings = []
    if left_out := len(every) - len(stamps):
        warnings.append(
            f"{left_out} of {len(every)} stamps were left out, as empty or beyond "
            f"{_MOST_SOUNDINGS} snapshots: their poses are interpolated"
        )
    if unsure := [stamps[rows] for rows in find_objects(label(~is_sure)[0])]:
        longest = sorted(unsure, key=len, reverse=True)[:_NAMED_STRETCHES]
        warnings.append(
            f"the paths do not settle {np.count_nonzero(~is_sure)} of {len(stamps)} poses, above "
            f"all {', '.join(f'{one[0]:.1f} to {one[-1]:.1f} s' for one in longest)}: these may "
            "be metres off, and the walls with them. Record odometry, or more snapshots a metre"
        )
    motion = Motion(headings=span, poses=span, acceleration=acceleration)
    return Start(State(unknowns, unknowns.drawn, Route(motion, span)), span, soundings, warnings)


def _pace(readings: Readings) -> tuple[float, float]:
    """A high speed and ``Motion.acceleration``, at the shortest lag that shows them."""
    time_s, length_m, lag = readings.time_s, median_filter(readings.range_m, 3), 1
    speed, acceleration, bent_m = 1.0, MODEL.acceleration, _BENT_NOISES * readings.noise_m()
    while len(rows := np.flatnonzero(readings.anchor[2 * lag :] == readings.anchor[: -2 * lag])):
        three = rows + lag * np.arange(3)[:, None]
        spans_s = np.maximum(np.diff(time_s[three], axis=0), _LEAST_SPAN_S)
        speeds = np.diff(length_m[three], axis=0) / spans_s
        changes, span_s = np.abs(speeds[1] - speeds[0]), spans_s.mean(axis=0)
        speed = float(np.quantile(np.abs(speeds), 0.95))
        acceleration = math.sqrt(1.5 * np.mean(changes**2 / span_s))
        if np.quantile(changes * span_s, 0.9) > bent_m:
            break
        lag *= 2
    return min(speed, _FASTEST_M_S), min(max(acceleration, _LEAST_ACCELERATION), MODEL.acceleration)


def _course(track: ComplexArray) -> FloatArray:
    """(N,) the direction of travel, which stands in for the yaw."""
    width = min(MODEL.yaw_baseline_m / 4 / (np.abs(np.diff(track)).mean() + 1e-9), len(track))
    return np.angle(gaussian_filter1d(np.gradient(track), width))


def _misfit(track: ComplexArray, start: Pose) -> float:
    """Of a start pose. Its yaw decides only on the anchors' line."""
    apart_m = abs(track[0] - places(np.array(start)))
    return float((apart_m / START_M) ** 2 - math.cos(_course(track)[0] - start.yaw))
