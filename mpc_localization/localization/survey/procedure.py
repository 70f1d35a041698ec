"""A drive to a site: distances first, then echoes, then levels."""

import dataclasses
import itertools
import math
from collections.abc import Iterable

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Site, Trajectory, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.checks import start_covariance
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.survey.adjustment.ranges import CLIMB_M
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.anchors.ambiguity import find_twins
from mpc_localization.localization.survey.anchors.climb import climb_warnings
from mpc_localization.localization.survey.anchors.fit import allow_for_patterns, fit_distances
from mpc_localization.localization.survey.anchors.placeholders import without_placeholders
from mpc_localization.localization.survey.anchors.self_survey import from_anchor_ranges
from mpc_localization.localization.survey.anchors.start import first_states, unknowns_for
from mpc_localization.localization.survey.drive import Drive
from mpc_localization.localization.survey.levels import calibrate_wifi
from mpc_localization.localization.survey.levels.route import straightened
from mpc_localization.localization.survey.notes import Findings, discovery_line
from mpc_localization.localization.survey.plan.fit import fit_echoes
from mpc_localization.localization.survey.plan.materials import find_materials
from mpc_localization.localization.survey.plan.reflectors import find_reflectors
from mpc_localization.localization.survey.results import Survey
from mpc_localization.localization.survey.slam.start import rests_on_paths, start_from_paths
from mpc_localization.localization.survey.task import MOST_ANCHORS, Progress, Task, no_progress
from mpc_localization.recording import Measurement

_LEAST_READINGS = 10  # to place an anchor by
_ROUGH_ROUTE = (
    "the route rests on odometry and levels alone, so it may be bent by metres, which the "
    "deviations allow for: give --poses, or map while recording"
)
_CHANCE = (
    "the plan fits no better than chance, so {} left as it was: "
    "is it the right one, and is antenna.z right?"
)


def survey(
    measurements: Iterable[Measurement],
    settings: LocalizerSettings | None = None,
    *,
    site: Site | None = None,
    poses: Trajectory | None = None,
    initial_pose: Pose | None = None,
    anchor_height_m: float | None = None,
    anchor_ranges: Iterable[tuple[int, int, float]] = (),
    on_progress: Progress = no_progress,
) -> Survey:
    """Find anchors, walls and access points from one drive; what ``site`` holds is a prior.

    With ``poses`` of the base, which may be some centimetres off, the result is in their frame.
    Without, it is in that of ``site``, or else in one in which the drive began at ``initial_pose``.
    ``anchor_ranges`` are rows of two ids and the range between them; they need no measurements.
    ``on_progress`` is told the name of each stage, and the share of it that is done.
    """
    if anchor_height_m is not None and not math.isfinite(anchor_height_m):
        raise InputError(f"the anchors' height must be a finite number, not {anchor_height_m}")
    if initial_pose is not None:
        start_covariance(initial_pose, None)  # refuses one that is not finite
    task = Task(
        site or Site(),
        settings or LocalizerSettings(),
        poses,
        initial_pose=initial_pose,
        anchor_height_m=anchor_height_m,
        on_progress=on_progress,
        anchor_ranges=list(anchor_ranges),
    )
    items, listed = iter(measurements), {anchor.id for anchor in task.site.anchors}
    if not (first := list(itertools.islice(items, 1))) and task.anchor_ranges:
        result = from_anchor_ranges(task)
        return without_placeholders(task, result, len(listed & result.anchors.keys()) > 1)
    result = carry_out(task, Drive.of(itertools.chain(first, items)))
    is_tied = poses is not None or initial_pose is not None or listed & result.anchors.keys()
    return without_placeholders(task, result, bool(is_tied))


def carry_out(task: Task, drive: Drive) -> Survey:
    """The whole of a survey or a calibration."""
    if drive.mounting:
        antenna = AntennaSettings(*drive.mounting, task.settings.antenna.yaw_deg)
        task = dataclasses.replace(
            task, settings=dataclasses.replace(task.settings, antenna=antenna)
        )
    doubts, (flight, cautions) = None, _flight(task, drive)
    if drive.ids:
        result = _from_anchors(task, drive, flight)
    else:
        unknowns = unknowns_for(task, [], drive.ranges)
        state, span = first_states(task, drive, unknowns, drive.ranges)[0]
        is_slam = span is drive.odometry
        route, doubts = straightened(task, drive, state) if is_slam else (state.route, None)
        result = Survey(task.site, task.poses or _whole(route, span), (), (_ROUGH_ROUTE,) * is_slam)
    result = dataclasses.replace(result, warnings=(*cautions, *result.warnings))
    if not drive.scans:
        return result
    task.on_progress("levels", 0.0)
    try:
        site, notes = calibrate_wifi(
            result.site,
            drive.scans,
            result.route,
            task.settings.antenna,
            task.anchor_height_m,
            makes_map=not task.only_refines or task.site.level_map is not None,
            route_doubts=doubts,
        )
    except InputError as error:
        if not drive.ids:
            raise
        site, notes = result.site, [f"Wi-Fi is left as it was: {error}"]
    return dataclasses.replace(result, site=site, notes=(*result.notes, *notes))


def _flight(task: Task, drive: Drive) -> tuple[Trajectory | None, list[str]]:
    """The poses if the antenna is to follow their z, and warnings on that."""
    poses, motion = task.poses, task.settings.localizer.motion
    z_m = None if poses is None else poses.z_m
    if motion == "airborne" and z_m is None:
        raise InputError(
            "a flight is surveyed only along known heights: give poses with z as a TUM file "
            "(--poses, or --truth for calibrate), or carry the tag at one height and leave "
            "localizer.motion out"
        )
    climb_m = 0.0 if z_m is None else float(np.ptp(z_m))
    if motion != "airborne" and climb_m <= CLIMB_M:
        return None, []
    varies = f"the poses' height varies by {climb_m:.1f} m"
    if motion not in ("auto", "airborne"):
        return None, [f"{varies}, which localizer.motion:={motion} passes over: is it airborne?"]
    follows = f"{varies}, and the antenna follows it: if the base is level, set localizer.motion"
    level = "in flight echoes are not used, and levels count as heard at the height antenna.z"
    return poses, [follows] * (motion == "auto") + [level] * bool(drive.paths or drive.scans)


def _from_anchors(task: Task, drive: Drive, flight: Trajectory | None) -> Survey:
    readings, listed = drive.distances(), [anchor.id for anchor in task.site.anchors]
    if flight is not None and flight.z_m is not None:
        z_m = np.interp(readings.time_s, flight.time_s, flight.z_m)
        readings = readings.lifted(task.settings.antenna, z_m)
    new_ids, left_out = _new_anchors(task, drive, readings)
    readings = readings.select(np.isin(readings.anchor, listed + new_ids))
    if len(readings) and readings.round.all() and len(np.unique(readings.anchor)) < 3:
        raise InputError("TDoA needs three anchors or more: between two, no error would show")
    drive = drive.of_anchors(listed + new_ids)
    unknowns = unknowns_for(task, new_ids, readings)
    if rests_on_paths(task, drive):
        state, span, soundings, unsure = start_from_paths(task, drive, unknowns)
        starts, left_out = [(state, span)], left_out + unsure
    else:
        starts = first_states(task, drive, unknowns, readings)
        soundings = drive.soundings(starts[-1][1]) if flight is None else []
    stamps = np.unique([sounding.time_s for sounding in soundings])
    adjustment, twins = find_twins(fit_distances(task, starts, readings, stamps))
    if strangers := {key for row in task.anchor_ranges for key in row[:2]} - {*listed, *new_ids}:
        names = ", ".join(map(str, sorted(strangers)))
        left_out.append(f"the drive did not hear anchor(s) {names}: survey anchor_ranges.csv next")
    if not soundings:
        left_out += climb_warnings(adjustment) if flight is None else []
        allow_for_patterns(adjustment)
    span = drive.odometry if len(drive.odometry) and task.poses is None else starts[0][1]
    if missed := np.count_nonzero(~span.covers(drive.radio_stamps())) * (
        task.poses is None and len(drive.odometry) < 2
    ):
        left_out.append(f"{missed} measurements were left out: no sure pose was found for them")
    by_distances = None
    if soundings and not twins:
        by_distances = Findings(adjustment, twins) if new_ids else None
        with_echoes = fit_echoes(task, drive, adjustment, starts[0][0], soundings)
        if with_echoes is None and task.only_refines:
            route = _whole(starts[0][0].route, span)
            return Survey(task.site, route, (), (_CHANCE.format("the site is"),))
        if with_echoes is None:
            left_out.append(_CHANCE.format("its echoes are not used, and it is"))
        adjustment = with_echoes or adjustment
    elif soundings:
        left_out.append("echoes are not used while an anchor's side is open")
    findings = Findings(adjustment, twins, by_distances)
    site, notes = _furnished(task, adjustment, findings)
    return Survey(
        site,
        _whole(adjustment.state.route, span, flight),
        (*findings.notes(), *notes),
        (*findings.warnings(), *left_out),
        findings.anchors,
        findings.wall_sigmas_m,
        findings.plane_sigmas_m.get("ceiling"),
    )


def _new_anchors(task: Task, drive: Drive, readings: Readings) -> tuple[list[int], list[str]]:
    """Those to be placed, and a warning of any that cannot be."""
    listed = {anchor.id for anchor in task.site.anchors}
    strangers = [key for key in drive.ids if key not in listed]
    if task.only_refines:
        if len(strangers) == len(drive.ids):
            task.site.anchor(strangers[0])  # raises, and names the site's anchors
        return [], [f"anchor {key} is not in the site: `survey` adds it" for key in strangers]
    if task.poses is not None:
        readings = readings.select(task.poses.covers(readings.time_s))
    counts = dict(zip(*np.unique(readings.anchor, return_counts=True), strict=True))
    new_ids = [key for key in strangers if counts.get(key, 0) >= _LEAST_READINGS]
    if len(new_ids) > MOST_ANCHORS:
        raise InputError(f"a survey places at most {MOST_ANCHORS} anchors, not {len(new_ids)}")
    if not new_ids and len(strangers) == len(drive.ids):
        raise InputError(
            f"no anchor was heard {_LEAST_READINGS} times at a known pose: drive for longer, "
            "and check that any poses are on the recording's clock"
        )
    seldom = ", ".join(str(key) for key in strangers if key not in new_ids)
    return new_ids, [f"anchor(s) {seldom} were heard too seldom to be placed"] if seldom else []


def _furnished(task: Task, adjustment: Adjustment, findings: Findings) -> tuple[Site, list[str]]:
    """The adjusted site with its reflectors and materials, and lines on the former."""
    state, echoes, given = adjustment.state, adjustment.echoes, task.site
    if echoes is None:
        return dataclasses.replace(state.site(), reflectors=given.reflectors), []
    task.on_progress("furniture", 0.0)
    discoveries = find_reflectors(state, echoes)
    kept = [reflector for reflector in given.reflectors if reflector.anchor not in echoes.anchor]
    site = dataclasses.replace(
        state.site(),
        reflectors=(*kept, *(discovery.reflector for discovery in discoveries)),
        wall_sigma_m=findings.wall_sigma_m() or given.wall_sigma_m,
        wall_materials=(*given.wall_materials, *find_materials(state, echoes)),
    )
    notes = [
        discovery_line(one, findings.anchors[one.reflector.anchor])
        for one in discoveries
        if one.reflector.anchor in findings.anchors
    ]
    if echoes.measured.is_coarse and len(given.walls):
        notes.append(
            f"caution: echoes within {echoes.measured.resolution_m.max():.1f} m of each other "
            "merge at this bandwidth, so a drawn wall may have moved to the furniture before it"
        )
    return site, notes


def _whole(route: Route, span: Trajectory, flight: Trajectory | None = None) -> Trajectory:
    """The route at all stamps of ``span`` that it reaches."""
    time_s = span.time_s[(span.time_s >= route.time_s[0]) & (span.time_s <= route.time_s[-1])]
    poses = route.at(time_s)
    poses[:, 2] = wrap_angle(poses[:, 2])
    if flight is None or flight.z_m is None:
        return Trajectory(time_s, poses)
    return Trajectory(time_s, poses, np.interp(time_s, flight.time_s, flight.z_m))
