"""From a fit to distances on to one to all echoes."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.motion import no_poses, places
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import YAW, SiteUnknowns
from mpc_localization.localization.survey.anchors.start import located_route
from mpc_localization.localization.survey.drive import Drive, direct_lengths, direct_row
from mpc_localization.localization.survey.plan.blunders import (
    polish,
    score_of,
    tightened,
    verdict_on,
    without_blunders,
)
from mpc_localization.localization.survey.plan.discovery import (
    settle_on_landmarks,
    with_new_surfaces,
)
from mpc_localization.localization.survey.plan.turn import turn_to_suit_the_localizer
from mpc_localization.localization.survey.plan.votes import REACH_M
from mpc_localization.localization.survey.task import Task
from mpc_localization.radio import Paths

_APART_M, _APART_NOISES = 0.1, 2.5  # beyond both, no step leads from one route to the other
_LARGE_MOVE_M = 0.1  # after one, the route is worth finding again on the better site


def fit_echoes(
    task: Task, drive: Drive, by_distances: Adjustment, start: State, soundings: Sequence[Paths]
) -> Adjustment | None:
    """``None`` if the site's walls fit no better than chance."""
    state, ranges = by_distances.state, by_distances.ranges
    assert ranges is not None
    direct = Readings.of(direct_lengths([paths for paths in soundings if len(paths)]))
    echoes = Echoes(soundings, state.route, task.settings, direct.noise_m())
    _turn_new_anchors(state, echoes)
    images = None
    if not len(task.site.walls):
        images = settle_on_landmarks(by_distances, echoes, task.on_progress)
    if is_held := task.poses is None and len(state.route.motion.poses):  # until echoes take over
        state.route.motion = dataclasses.replace(state.route.motion, poses=no_poses())
        state = dataclasses.replace(state, route=state.route.on_stamps(state.route.time_s))
    adjustment = Adjustment(state, ranges.of_anchors(drive.ranges.anchor), echoes)
    if len(task.site.walls):
        task.on_progress("plan", 0.0)
        adjustment = _refined(task, drive, adjustment.copy(_pinned(state, start)))
        assert adjustment.echoes is not None
        if (verdict := verdict_on(adjustment)).is_chance:
            return None
        is_muted = verdict.unsupported
        if echoes.measured.is_coarse:  # where any ray finds a path, one that is not judged may too
            is_muted |= ~verdict.supported & (adjustment.echoes.fit.bounces(len(is_muted)) > 0)
        if is_muted.any():  # the drawing takes them back
            adjustment.echoes.muted_walls = np.flatnonzero(is_muted).tolist()
            polish(adjustment)
        if task.only_refines:
            return adjustment
    adjustment = with_new_surfaces(adjustment, images, task.on_progress)
    if is_held:
        adjustment = _relocated(task, drive, adjustment, echoes.noise_m)
    site = adjustment.state.site()
    is_all_new = len(site.walls) and not len(task.site.walls)
    if is_all_new and len(site.anchors) == 1 and task.poses and echoes.measured.is_coarse:
        turn_to_suit_the_localizer(adjustment.state, drive, task.settings)
    return adjustment


def _turn_new_anchors(state: State, echoes: Echoes) -> None:
    """Give each the yaw that the direct paths' angles of departure show, if there are any."""
    antennas = places(echoes.antennas(state))
    for anchor_id in state.unknowns.found.anchors:
        start = state.unknowns.anchor(anchor_id)
        turns = [
            np.angle(antenna - places(state.values[start:])) - paths.aod_az_rad[direct_row(paths)]
            for paths, antenna in zip(echoes.soundings, antennas, strict=True)
            if paths.anchor == anchor_id and paths.aod_az_rad is not None and len(paths)
        ]
        state.values[start + YAW] = np.angle(np.nansum(np.exp(1j * np.array(turns))))


def _pinned(fitted: State, start: State) -> State:
    """Among drawn walls, echoes place an anchor better than its distances do.

    So those are heeded only for a new anchor, and for one that is beyond the reach of the votes.
    """
    loose = fitted.unknowns
    unknowns = SiteUnknowns(loose.given, dataclasses.replace(loose.found, rough_list=False), True)
    values = unknowns.drawn.copy()
    for anchor in loose.given.anchors:
        own = slice(loose.anchor(anchor.id), loose.anchor(anchor.id) + 5)
        moved_m = abs(places(fitted.values[own] - values[own]))
        if anchor.id in loose.found.anchors or moved_m > REACH_M:
            values[own] = fitted.values[own]
    route = fitted.route.copy()
    route.poses = start.route.at(route.time_s)
    return State(unknowns, values, route)


def _relocated(task: Task, drive: Drive, adjustment: Adjustment, noise_m: float) -> Adjustment:
    """Once there are walls, the localizer sees through more blocked links than the first route."""
    trial, route = adjustment.copy(), adjustment.state.route
    if len(located := located_route(task, trial.state.site(), drive)):
        poses = located.at(route.time_s)
        rows = located.covers(route.time_s) & (
            np.abs(places(poses - route.poses)) > max(_APART_M, _APART_NOISES * noise_m)
        )
        if rows.any():
            trial.state.route.poses[rows, :2] = poses[rows, :2]
            if tightened(trial) - trial.cost() > score_of(adjustment) - adjustment.cost():
                return trial
    return adjustment


def _refined(task: Task, drive: Drive, start: Adjustment) -> Adjustment:
    adjustment = without_blunders(start)
    state = adjustment.state.copy()
    if task.poses is not None or np.abs(state.values - start.state.values).max() < _LARGE_MOVE_M:
        return adjustment
    located = located_route(task, state.site(), drive)
    if (rows := located.covers(state.route.time_s)).any():
        state.route.poses[rows] = located.at(state.route.time_s[rows])
    return without_blunders(dataclasses.replace(start, state=state))
