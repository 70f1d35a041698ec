"""Anchors and route from distances alone."""

import dataclasses

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Trajectory
from mpc_localization.localization.survey.adjustment.links import Links
from mpc_localization.localization.survey.adjustment.motion import places, spaced_stamps
from mpc_localization.localization.survey.adjustment.ranges import Ranges
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import SiteUnknowns, Z
from mpc_localization.localization.survey.anchors.first_places import SLACK_M, place_anchors
from mpc_localization.localization.survey.anchors.frame import in_listed_frames
from mpc_localization.localization.survey.anchors.jumps import is_raised
from mpc_localization.localization.survey.anchors.start import MOST_POSES, SPACING_M
from mpc_localization.localization.survey.task import Task

_POSES_ACROSS, _WIDEST_SPACING_M = 40, 0.5
_READINGS_A_POSE, _MOST_READINGS = 12, 60_000  # of one anchor, and in all; more add only time
_ROUGH_M = 0.3  # where most listed anchors move further, the list is only a sketch
_LEAST_KEPT = 0.25  # of an anchor's readings
_FINE_SLACK_M = 0.1
_BELOW_NATS = 3.0  # by which an anchor must fit better below the antenna than above it
_LEARNING_STEPS, _MOST_FAULTS = 4, 3


def fit_distances(
    task: Task, starts: list[tuple[State, Trajectory]], readings: Readings, stamps: FloatArray
) -> Adjustment:
    """From the start that leads to the better fit. The route gets a pose at each of ``stamps``."""
    noise_m, trials = readings.noise_m(), []
    for state, span in starts:
        covered = readings.select(span.covers(readings.time_s))
        adjustment = on_route(task, state, covered, stamps[span.covers(stamps)], noise_m)
        _converge(adjustment)
        adjustment.settle(_FINE_SLACK_M, 4)
        # A start is also charged for the readings that it has no pose for.
        trials.append(
            (adjustment.cost(_FINE_SLACK_M) + _unused(adjustment, readings, covered), adjustment)
        )
    adjustment = min(trials, key=lambda trial: trial[0])[1]
    _drop_raised(adjustment)
    links = Links.of(task.anchor_ranges)
    if (is_heard := np.logical_and(*np.isin(links.ends, readings.anchor))).any():
        adjustment.links = links.select(is_heard)
        adjustment.settle(SLACK_M)
    _tighten(task, adjustment)
    adjustment = _above_or_below(adjustment)
    if task.poses is None and adjustment.state.unknowns.blunders(adjustment.state.values):
        adjustment = _reframed(adjustment)
    if _is_list_rough(adjustment):
        old = adjustment.state.unknowns
        unknowns = SiteUnknowns(old.given, dataclasses.replace(old.found, rough_list=True))
        adjustment = adjustment.copy(dataclasses.replace(adjustment.state, unknowns=unknowns))
        _converge(adjustment)
        _tighten(task, adjustment)
    for key in adjustment.state.unknowns.blunders(adjustment.state.values):
        adjustment = _recalled(adjustment, key)
    adjustment.learn()
    for _ in range(_MOST_FAULTS):
        if not adjustment.follow_suspect():
            break
        _tighten(task, adjustment)
    return adjustment


def allow_for_patterns(adjustment: Adjustment) -> None:
    """Take the last steps, once no more fits are to be compared by their cost."""
    assert adjustment.ranges is not None
    adjustment.ranges.has_patterns = True
    adjustment.settle(most_steps=2)


def _drop_raised(adjustment: Adjustment) -> None:
    ranges = adjustment.ranges
    assert ranges is not None
    is_kept = ~is_raised(ranges, adjustment.state.route.gone_m)
    for key in ranges.ids:  # one that jumps all the time is left to the robust fit
        is_own = ranges.readings.anchor == key
        is_kept |= is_own & (is_kept[is_own].mean() < _LEAST_KEPT)
    if not is_kept.all():
        adjustment.ranges = ranges.select(is_kept)
        _converge(adjustment)


def _above_or_below(adjustment: Adjustment) -> Adjustment:
    """An antenna that climbs can tell the two apart, though no step leads from one to the other."""
    assert adjustment.ranges is not None
    (middle_m, varies), unknowns = adjustment.ranges.heights_m(), adjustment.state.unknowns
    for key in sorted(unknowns.found.heights) if varies else ():
        rival, column = adjustment.copy(), unknowns.anchor(key) + Z
        rival.state.values[column] = 2 * middle_m - rival.state.values[column]
        rival.settle(_FINE_SLACK_M, 2)
        rival.settle(most_steps=3)
        both = adjustment, rival
        costs = [one.cost() + _BELOW_NATS * (one.state.values[column] < middle_m) for one in both]
        adjustment = both[np.argmin(costs)]
    return adjustment


def _reframed(adjustment: Adjustment) -> Adjustment:
    """A fit can come to rest on the one listed anchor that is wrong; no step then leads away."""
    assert adjustment.ranges is not None
    states = in_listed_frames(adjustment.state, adjustment.ranges.ids.tolist())
    rivals = [adjustment.copy(state) for state in states]
    for rival in rivals:
        rival.settle()
    return min([adjustment, *rivals], key=Adjustment.cost)


def _recalled(adjustment: Adjustment, key: int) -> Adjustment:
    """A listed anchor may have been moved for a misfit that has since proved usual."""
    rival = adjustment.copy()
    state = rival.state
    own = state.anchor_columns(np.array([key]))[:2]
    state.values[own] = state.unknowns.drawn[own]
    rival.settle(most_steps=5)
    return min([adjustment, rival], key=Adjustment.cost)


def _tighten(task: Task, adjustment: Adjustment) -> None:
    adjustment.settle(_FINE_SLACK_M, 4)
    for count in range(_LEARNING_STEPS):
        task.on_progress("anchors", count / _LEARNING_STEPS)
        adjustment.learn()
    adjustment.settle()


def on_route(
    task: Task, state: State, readings: Readings, stamps: FloatArray, noise_m: float
) -> Adjustment:
    """An adjustment of some readings, with poses at ``stamps`` and wherever else it needs them."""
    motion = state.route.motion
    if len(motion.odometry) or len(motion.poses):
        own = state.route.time_s
        source = motion.poses if len(motion.poses) else motion.odometry
        extent_m = np.hypot(*np.ptp(state.route.poses[:, :2], axis=0))
        spacing_m = float(np.clip(extent_m / _POSES_ACROSS, SPACING_M, _WIDEST_SPACING_M))
        spaced = spaced_stamps(source, spacing_m, MOST_POSES) if not len(stamps) else own[[0, -1]]
        stamps = np.union1d(stamps, spaced[(spaced >= own[0]) & (spaced <= own[-1])])
        readings = readings.thinned(stamps, _READINGS_A_POSE, _MOST_READINGS)
    else:  # nothing tells the way between two poses
        if not len(stamps):
            stamps = np.unique(readings.thinned(stamps, MOST_POSES, MOST_POSES).time_s)
        readings = readings.select(np.isin(readings.time_s, stamps))
    if not len(readings):
        raise InputError("no anchor was heard while the pose was known")
    state = dataclasses.replace(state, route=state.route.on_stamps(stamps))
    return Adjustment(state, Ranges(readings, state.route, task.settings.antenna, noise_m))


def _converge(adjustment: Adjustment) -> None:
    assert adjustment.ranges is not None
    heard = adjustment.ranges.ids.tolist()
    place_anchors(adjustment, sorted(adjustment.state.unknowns.found.anchors.intersection(heard)))
    adjustment.settle(SLACK_M)
    if place_anchors(adjustment, heard):
        adjustment.settle(SLACK_M)


def _is_list_rough(adjustment: Adjustment) -> bool:
    assert adjustment.ranges is not None
    unknowns, moved = (
        adjustment.state.unknowns,
        adjustment.state.values - adjustment.state.unknowns.drawn,
    )
    listed = set(adjustment.ranges.ids.tolist()) - unknowns.found.anchors
    moves_m = [abs(places(moved[unknowns.anchor(key) :])) for key in listed]
    return len(listed) > 1 and bool(np.median(moves_m) > _ROUGH_M)


def _unused(adjustment: Adjustment, readings: Readings, covered: Readings) -> float:
    assert adjustment.ranges is not None
    return float(adjustment.ranges.shares(SLACK_M).sum()) * (len(readings) / len(covered) - 1)
