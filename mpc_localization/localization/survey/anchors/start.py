"""The state that the adjustment starts from, by whichever way the drive and the site allow."""

import dataclasses

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import Anchor, Pose, Site, Trajectory
from mpc_localization.localization.interface import Integrity
from mpc_localization.localization.smoothing import smooth
from mpc_localization.localization.survey.adjustment.motion import (
    MODEL,
    Motion,
    no_poses,
    spaced_stamps,
)
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import PRIORS, Found, SiteUnknowns
from mpc_localization.localization.survey.anchors.first_places import grow_route
from mpc_localization.localization.survey.anchors.frame import in_listed_frames
from mpc_localization.localization.survey.drive import Drive
from mpc_localization.localization.survey.task import Task

SPACING_M, MOST_POSES = 0.1, 3000
_LEAST_STAMPS = 10
_LEAST_TRAVEL_M = 1.0
_NOWHERE_M = 1e4  # from the start; where an anchor waits that has no place yet
_GIVEN_START_SIGMA = 0.1  # in metres and radians, in a frame that the site fixes
_MOST_LOCATED_RANGES = 6000
_AS_LISTED_M = 1.0  # a survey that finds most anchors so near their listed places has found them


def unknowns_for(task: Task, new_ids: list[int], readings: Readings) -> SiteUnknowns:
    """The site's numbers, and those of anchors that it lacks."""
    site, height_m = task.site, task.anchor_height_m
    heights = frozenset(new_ids if height_m is None else ())
    if height_m is None:
        listed = [anchor.position[2] for anchor in site.anchors]
        tags_m = readings.arms(task.settings.antenna)[:, 2] if len(readings) else 0.0
        height_m = float(np.median(listed or tags_m + PRIORS.anchor_rise_m))
    x, y, _ = task.poses.poses[0] if task.poses else task.initial_pose or Pose()
    added = [Anchor(key, (x + _NOWHERE_M, y, height_m)) for key in new_ids]
    whole = dataclasses.replace(site, anchors=(*site.anchors, *added))
    tags = int(readings.tag.max(initial=0)) + 1
    has_clock = bool(task.anchor_ranges) or not (len(readings) and readings.round.all())
    found = Found(frozenset(new_ids), heights, tags=tags * (tags > 1), has_clock=has_clock)
    return SiteUnknowns(whole, found)


def first_states(
    task: Task, drive: Drive, unknowns: SiteUnknowns, readings: Readings
) -> list[tuple[State, Trajectory]]:
    """One or two starts, each with the poses that say at which stamps it holds."""
    own = Motion(drive.odometry, drive.headings, fits_radio=bool(drive.ids))
    if task.poses is not None:
        sigma_m = 0.0 if task.poses_are_true else MODEL.pose_sigma_m
        motion = dataclasses.replace(own, poses=task.poses, pose_sigma_m=sigma_m)
        return [_along(motion.given_route(), motion, unknowns, drive)]
    listed = {anchor.id for anchor in task.site.anchors} & set(readings.anchor.tolist())
    has_wheels, starts, slam = len(drive.odometry) > 1, [], None
    wheels = dataclasses.replace(own, headings=no_poses())
    if has_wheels and len(listed) > 2 and not drive.paths:  # many times quicker than the localizer
        slam = _by_slam(task, drive, wheels, unknowns, readings, sorted(listed))
        columns = slam.anchor_columns(np.array(sorted(listed)))[:2]
        if np.median(np.hypot(*(slam.values - unknowns.drawn)[columns])) < _AS_LISTED_M:
            return [(slam, drive.odometry)]
    if listed or (task.site.access_points and drive.scans and not len(readings)):
        located = located_route(task, task.site, drive)
        can_do_without = has_wheels and (len(listed) > 1 or task.initial_pose is not None)
        try:
            starts.append(_along(located, own, unknowns, drive))
        except InputError:
            if not can_do_without:
                raise
        if starts and (not can_do_without or (drive.paths and len(task.site.walls))):
            return starts
    if not has_wheels:
        raise InputError(
            "a survey needs odometry or known poses, and the recording has none: give --poses, "
            "or for paths a --site with two anchors"
        )
    if len(task.site.walls) and not listed and task.initial_pose is None:
        raise InputError(
            "nothing ties the drive to the site's walls: give --poses or --initial-pose"
        )
    slam = slam or _by_slam(task, drive, wheels, unknowns, readings, sorted(listed))
    return [*starts, (slam, drive.odometry)]


def located_route(task: Task, site: Site, drive: Drive) -> Trajectory:
    """The smoother's poses on a site, but for those that it doubts."""
    ranges = drive.ranges.thinned(np.zeros(0), _MOST_LOCATED_RANGES, _MOST_LOCATED_RANGES)
    items = dataclasses.replace(drive, ranges=ranges).measurements()
    trusted = Integrity.TRACKING, Integrity.DEGRADED
    task.on_progress("locate", 0.0)
    estimates = smooth(site, task.settings, items, task.initial_pose, on_refusal=lambda _: None)
    return Trajectory.from_stamped(
        (e.time_s, e.pose) for e in estimates if e.integrity in trusted and not e.alternatives
    )


def _along(
    guess: Trajectory, motion: Motion, unknowns: SiteUnknowns, drive: Drive
) -> tuple[State, Trajectory]:
    require_a_drive(guess, drive)
    stamps = spaced_stamps(guess, SPACING_M, MOST_POSES)
    route = Route(motion, Trajectory(stamps, guess.at(stamps)))
    return State(unknowns, unknowns.drawn, route), guess


def require_a_drive(route: Trajectory, drive: Drive) -> None:
    stamps = drive.radio_stamps()
    stamps = stamps[route.covers(stamps)]
    if len(stamps) < _LEAST_STAMPS:
        raise InputError(
            f"the pose is known at only {len(stamps)} of the radio's stamps: give --initial-pose, "
            "or poses on the recording's clock; without odometry and walls, list two anchors"
        )
    if (travel_m := float(np.hypot(*np.ptp(route.at(stamps)[:, :2], axis=0)))) < _LEAST_TRAVEL_M:
        raise InputError(
            f"the antenna moved only {travel_m:.2f} m: this needs a drive about the site"
        )


def _by_slam(
    task: Task,
    drive: Drive,
    wheels: Motion,
    unknowns: SiteUnknowns,
    readings: Readings,
    listed: list[int],
) -> State:
    """In the start pose's frame, or else in that of the ``listed`` anchors."""
    require_a_drive(drive.odometry, drive)
    motion = dataclasses.replace(wheels, start=task.initial_pose or Pose())
    free = dataclasses.replace(unknowns.found, anchors=unknowns.found.anchors.union(listed))
    state = grow_route(
        SiteUnknowns(unknowns.given, free),
        motion,
        readings.select(wheels.odometry.covers(readings.time_s)),
        task.settings.antenna,
        lambda share: task.on_progress("route", share),
    )
    state = State(unknowns, state.values, state.route)
    if len(listed) > 1:
        state.route.motion = wheels
        return in_listed_frames(state, np.unique(readings.anchor).tolist())[0]
    if listed or len(task.site.walls):
        state.route.motion = dataclasses.replace(motion, start_sigma=_GIVEN_START_SIGMA)
    return state
