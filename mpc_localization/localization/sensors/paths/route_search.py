"""Ranges to one anchor and odometry leave a turn about it open. The route's echoes close it.

At a chip's bandwidth, or in a reverberant room, one snapshot says little of that turn. So the last
metres of the route are turned as a whole, and scored against all their snapshots.
"""

import cmath
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import (
    DRIFT_PER_M,
    KNOWN_YAW_VARIANCE,
    ODOMETRY_SCALE,
    YAW,
)
from mpc_localization.localization.sensors.paths.place_scores import PathScores


@dataclass(frozen=True)
class RouteModel:
    """Scores are log likelihood ratios against clutter."""

    spacing_m: float = 0.25  # over which a snapshot's errors last
    snapshots: int = 32  # at most; further back, the odometry's drift blurs too much
    least_snapshots: int = 6
    telling_snapshots: int = 14
    turns: int = 240
    tempering: float = 0.7  # of the summed score, as furniture and fading last longer still
    blur_m: float = 0.04  # of a place on the route, and as much again for each ``blur_distance_m``
    blur_distance_m: float = 3.0
    most_pull_m: float = 0.3  # by which a place is moved onto the ring of its first path
    apart_m: float = 0.5  # between two turns that count as different
    rivals: int = 6  # for each way of facing
    facings: int = 3  # ways of facing, as seen from the anchor, that are tried
    facing_rad: float = 0.4  # within which two of them are the same
    depth: float = 8.0  # under the hypothesis's own score, beyond which a turn is left out
    most_lead: float = 12.0  # over a confirmed pose, which must live to answer with all its rays


MODEL = RouteModel()


class _Stop(NamedTuple):
    """A snapshot, with the pose by odometry and, if one was confirmed then, by the filter."""

    scores: PathScores
    dead_reckoned: Pose
    tracked: Pose | None


class RouteSearch:
    """Keeps snapshots of one anchor along the route, and proposes turned hypotheses."""

    def __init__(self) -> None:
        self._stops: deque[_Stop] = deque(maxlen=MODEL.snapshots)

    @property
    def is_short(self) -> bool:
        """Whether too little of a route is known to rule other turns out."""
        return len(self._stops) < MODEL.telling_snapshots

    def forget(self) -> None:
        """The odometry no longer joins the earlier snapshots to the next."""
        self._stops.clear()

    def wants(self, anchor_id: int, dead_reckoned: Pose) -> bool:
        """Whether a snapshot from here would be kept."""
        if self._stops and self._stops[-1].scores.anchor.id != anchor_id:
            self.forget()
        last = self._stops[-1].dead_reckoned if self._stops else None
        return last is None or math.dist(last[:2], dead_reckoned[:2]) >= MODEL.spacing_m

    def add(self, scores: PathScores, dead_reckoned: Pose, hypotheses: Hypotheses) -> None:
        """Keep a snapshot, before it has moved the ``hypotheses``."""
        is_tracked = len(hypotheses) and hypotheses.confirmed[0]
        tracked = Pose(*hypotheses.mean[0, :3].tolist()) if is_tracked else None
        self._stops.append(_Stop(scores, dead_reckoned, tracked))

    def rivals(self, hypotheses: Hypotheses, dead_reckoned: Pose, offset_m: float) -> Hypotheses:
        """Turned copies of the likeliest hypotheses, weighed against the best one."""
        rivals = hypotheses.take(np.zeros(0, int))
        has_yaw = hypotheses.covariance[:, YAW, YAW] < KNOWN_YAW_VARIANCE
        if len(self._stops) < MODEL.least_snapshots or not has_yaw[0]:
            return rivals
        centre = complex(*self._stops[0].scores.anchor.position[:2])
        away = hypotheses.mean[:, 0] + 1j * hypotheses.mean[:, 1] - centre
        facings, own_score = hypotheses.mean[:, YAW] - np.angle(away), None
        for _ in range(MODEL.facings):
            if not has_yaw.any():
                break
            row = int(has_yaw.argmax())
            has_yaw &= np.abs(wrap_angle(facings - facings[row])) > MODEL.facing_rad
            scores, as_tracked = self._score(hypotheses.mean[row], centre, dead_reckoned, offset_m)
            step_m = max(abs(away[row]), MODEL.apart_m) * 2 * math.pi / MODEL.turns
            reach = math.ceil(MODEL.apart_m / step_m)
            if own_score is None:
                near = np.arange(-reach, reach + 1)
                own_score, scores[near] = float(scores[near].max()), -math.inf
                # Odometry bends the route, so a turned copy may fit better than it does itself.
                if hypotheses.confirmed[0]:
                    own_score = max(own_score, as_tracked)
            for turn in _peaks(scores, reach, own_score - MODEL.depth):
                rival = _turned(hypotheses.take([row]), centre, 2 * math.pi * turn / MODEL.turns)
                rival.log_weight = (
                    scores[turn] - own_score + rival.log_prior - hypotheses.log_prior[0]
                )
                if hypotheses.confirmed[0]:
                    rival.log_weight = np.minimum(rival.log_weight, MODEL.most_lead)
                rivals.extend(rival)
        return rivals

    def _score(
        self, state: FloatArray, centre: complex, now: Pose, offset_m: float
    ) -> tuple[FloatArray, float]:
        """For each turn of the route that ends in this state, from none on; and as tracked."""
        turns = np.exp(2j * np.pi * np.arange(MODEL.turns + 1) / MODEL.turns)
        pose, total, back_m = Pose(*state[:3].tolist()), np.zeros(len(turns)), 0.0
        for stop in reversed(self._stops):
            step, now = now.step_to(stop.dead_reckoned), stop.dead_reckoned
            gone_m, drift = math.hypot(step.x, step.y), state[DRIFT_PER_M] * step.x
            move = complex(step.x, step.y) * (1 + state[ODOMETRY_SCALE]) * cmath.exp(0.5j * drift)
            pose, back_m = (
                pose.compose(Pose(move.real, move.imag, step.yaw + drift)),
                back_m + gone_m,
            )
            away = complex(pose.x, pose.y) - centre
            ring_m = stop.scores.ring_m(offset_m)
            if abs(ring_m - abs(away)) < MODEL.most_pull_m and away:
                away *= ring_m / abs(away)
            points = np.column_stack([(centre + away * turns).real, (centre + away * turns).imag])
            blur_m = MODEL.blur_m * (1 + back_m / MODEL.blur_distance_m)
            yaws = pose.yaw + np.angle(turns)
            if stop.tracked is not None:
                points[-1], yaws[-1] = stop.tracked[:2], stop.tracked.yaw
            total += MODEL.tempering * stop.scores.facing(points, yaws, blur_m, offset_m)
        return total[:-1], float(total[-1])


def _peaks(scores: FloatArray, reach: int, least: float) -> list[int]:
    left = scores.copy()
    peaks: list[int] = []
    while len(peaks) < MODEL.rivals and left.max() > least:
        peaks.append(int(left.argmax()))
        left[(peaks[-1] + np.arange(-reach, reach + 1)) % len(left)] = -math.inf
    return peaks


def _turned(one: Hypotheses, centre: complex, turn_rad: float) -> Hypotheses:
    """As a newcomer, about as unsure of its turn as the search is."""
    factor = cmath.exp(1j * turn_rad)
    away = (complex(*one.mean[0, :2]) - centre) * factor
    one.mean[0, :3] = (centre + away).real, (centre + away).imag, one.mean[0, YAW] + turn_rad
    rotation = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    one.covariance[0, :2] = rotation @ one.covariance[0, :2]
    one.covariance[0, :, :2] = one.covariance[0, :, :2] @ rotation.T
    along = np.array([-away.imag, away.real, 1.0]) * (MODEL.apart_m / 3 / max(abs(away), 1.0))
    one.covariance[0, :3, :3] += np.outer(along, along)
    one.age[:], one.confirmed[:] = np.minimum(one.age, MODEL.least_snapshots), False
    return one
