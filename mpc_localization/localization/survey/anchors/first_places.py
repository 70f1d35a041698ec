"""A first site and route from distances, good enough for the adjustment to converge from."""

import dataclasses
from collections.abc import Callable, Collection, Iterator

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.survey.adjustment.motion import Motion, places, spaced_stamps
from mpc_localization.localization.survey.adjustment.ranges import Ranges
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import SiteUnknowns
from mpc_localization.localization.survey.anchors.hyperbolas import place_together
from mpc_localization.localization.survey.anchors.trilateration import Circles

SLACK_M = 0.3  # for an unknown height and offset, and for a route that is bent
_BETTER_NATS = 3.0  # for which an anchor is taken elsewhere
_SPACING_M, _MOST_POSES, _MOST_READINGS = 0.3, 1500, 12_000
_FIRST_STAGE_M, _GROWTH, _LONGEST_STAGE_M = 4.0, 0.35, 25.0
# Each is a slack, since unlearnt biases teach a false drift, and the stage among new anchors.
_ATTEMPTS_M = (0.6, 10.0), (1.2, 6.0), (0.8, 4.0)
_FOLDED_M, _FOLDED_SHARE = 1.0, 0.002  # of ranges that are too short, which no obstacle explains
_LEAST_CLEAR = 0.92
_LEAST_READINGS = 6  # of an anchor, in a stage
_WINDOW_M = 50.0  # of a long route, that most stages adjust; the whole is as it grows by _GROWTH
_STEPS = 3  # after each change


def place_anchors(adjustment: Adjustment, ids: Collection[int]) -> bool:
    """Take each anchor to where it is clearly likelier, if anywhere; gives whether any moved."""
    state, has_moved = adjustment.state, False
    assert adjustment.ranges is not None
    if adjustment.ranges.rounds is not None:
        has_moved = place_together(state, adjustment.ranges, ids, SLACK_M)
    for anchor_id in ids:
        circles = Circles.of(state, adjustment.ranges, anchor_id, SLACK_M)
        own = slice(start := state.unknowns.anchor(anchor_id), start + 2)
        now, listed = places(state.values[own]), places(state.unknowns.drawn[own])
        if anchor_id in state.unknowns.found.anchors and circles.is_sure(complex(now)):
            continue
        candidates = np.array([now, circles.best_places()[0], listed])
        costs = circles.costs(candidates) + _BETTER_NATS * np.array([0, 1, 1])
        if anchor_id not in state.unknowns.found.anchors:
            for row, place in enumerate(candidates):
                state.values[own] = place.real, place.imag
                costs[row] -= state.unknowns.log_prior(state.values)
        best = candidates[costs.argmin()]
        state.values[own], has_moved = (best.real, best.imag), has_moved or best != now
    return has_moved


def grow_route(
    unknowns: SiteUnknowns,
    motion: Motion,
    readings: Readings,
    antenna: AntennaSettings,
    on_progress: Callable[[float], None],
) -> State:
    """SLAM from the start pose on, in stages so short that dead reckoning stays near the truth.

    An anchor's side stays open until the route has turned, so each stage places its anchors anew.
    A large site can still fold over; if the ranges then fit badly, it is grown again more slowly.
    """
    stamps, noise_m = spaced_stamps(motion.odometry, _SPACING_M, _MOST_POSES), readings.noise_m()
    readings, attempts = readings.thinned(stamps, 2, _MOST_READINGS), []
    start = Route(motion, Trajectory(stamps[:2], np.tile(motion.start or Pose(), (2, 1))))
    gone_m = start.dead_reckoned(stamps).gone_m
    heard_m = np.interp(readings.time_s, stamps, gone_m)
    is_first = np.diff(readings.anchor, prepend=np.nan) != 0
    met_m = heard_m[is_first | (np.diff(heard_m, prepend=0.0) > _WINDOW_M)]  # also after a while

    def fit(state: State, heard: Readings) -> Adjustment:
        return Adjustment(state, Ranges(heard, state.route, antenna, noise_m))

    for slack_m, stage_m in _ATTEMPTS_M:
        state = State(unknowns, unknowns.drawn, start.dead_reckoned(stamps[:2]))
        since_s, whole_m = -np.inf, 0.0
        for end in _stage_ends(gone_m, met_m, stage_m):
            on_progress(end / len(stamps))
            heard = readings.select(readings.time_s <= stamps[end])
            ids, counts = np.unique(heard.anchor, return_counts=True)
            heard = heard.select(np.isin(heard.anchor, ids[counts >= _LEAST_READINGS]))
            state = State(unknowns, state.values, state.route.on_stamps(stamps[: end + 1]))
            fresh, since_s = np.unique(heard.anchor[heard.time_s > since_s]).tolist(), stamps[end]
            if not fresh:
                continue
            first = int(np.searchsorted(gone_m, gone_m[end] - _WINDOW_M).clip(0, end - 1))
            if gone_m[end] > (1 + _GROWTH) * whole_m or end == len(stamps) - 1:
                first, whole_m = 0, gone_m[end]
            placing = fit(state, heard.select(np.isin(heard.anchor, fresh)))
            place_anchors(placing, fresh)
            _adjust_from(first, state, heard, fit, slack_m)
            if place_anchors(placing, fresh):
                _adjust_from(first, state, heard, fit, slack_m)
        if met_m.max(initial=0.0) < stage_m or not len(heard):  # all were heard from the start
            return state
        whole = fit(state, heard)
        whole.settle(SLACK_M, 2 * _STEPS)
        attempts.append((whole.linearise(SLACK_M).cost, state))
        assert whole.ranges is not None
        is_short = whole.ranges.residual_m < -_FOLDED_M - 2 * noise_m
        if is_short.mean() < _FOLDED_SHARE and whole.ranges.clear.mean() > _LEAST_CLEAR:
            break
    return min(attempts, key=lambda attempt: attempt[0])[1]


def _adjust_from(
    first: int,
    state: State,
    heard: Readings,
    fit: Callable[[State, Readings], Adjustment],
    slack_m: float,
) -> None:
    """The poses after ``first``, and the anchors that are new there; with 0, all unknowns."""
    if first:
        route = state.route.on_stamps(state.route.time_s[first:])
        route.motion = dataclasses.replace(route.motion, start=Pose(*route.poses[0]))
        is_recent = heard.time_s >= route.time_s[0]
        part = fit(State(state.unknowns, state.values, route), heard.select(is_recent))
        free = state.anchor_columns(np.setdiff1d(heard.anchor, heard.anchor[~is_recent]))
        others = np.setdiff1d(np.arange(len(state.values)), free)
        part.held = np.concatenate([others, *part.state.route.error_columns])
    else:
        part = fit(state, heard)
    part.settle(slack_m, _STEPS)
    state.values, state.route.poses[first:] = part.state.values, part.state.route.poses


def _stage_ends(gone_m: FloatArray, met_m: FloatArray, stage_m: float) -> Iterator[int]:
    """``stage_m`` holds soon after an anchor was ``met``, whose side a drift can spoil."""
    reach_m = _FIRST_STAGE_M
    while reach_m < gone_m[-1]:
        yield max(int(np.searchsorted(gone_m, reach_m)), 1)
        is_known = (np.abs(met_m - reach_m) > _WINDOW_M).all()
        reach_m += min(_GROWTH * reach_m, _LONGEST_STAGE_M if is_known else stage_m)
    yield len(gone_m) - 1
