"""Other places that fit an anchor's ranges about as well: above all its mirror image."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.readings import labels
from mpc_localization.localization.survey.adjustment.route import DRIFT_PER_M
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.anchors.trilateration import Circles, mirrored

_OPEN_NATS = 8.0  # within which two places are not told apart; the model is not exact
_WORTH_A_FIT_NATS = 30.0  # on the route as it stands, which may bend to suit the other place
_ROUTE_SLACK_M = 0.15
_MOST_BENDING = 12  # anchors; among more, one does not bend the route
_STRETCH_M, _WELL_WITHIN, _LEAST_SILENT = 3.0, 0.9, 0.02
APART_M = 0.5  # nearer places are the same one


def find_twins(adjustment: Adjustment) -> tuple[Adjustment, dict[int, complex]]:
    """The best adjustment met on the way, and for new anchors any second place, as ``x + iy``."""
    assert adjustment.ranges is not None
    ids = sorted(adjustment.state.unknowns.found.anchors & set(adjustment.ranges.ids.tolist()))
    twins: dict[int, complex] = {}
    silence = Silence(adjustment)
    for anchor_id in [*ids, None]:
        if anchor_id is None:
            rival, lead, judged = _all_mirrored(adjustment, ids), np.inf, ids
        else:
            (rival, lead), judged = _one_elsewhere(adjustment, anchor_id, silence), [anchor_id]
        if rival is None:
            continue
        if anchor_id is None or len(adjustment.ranges.ids) <= _MOST_BENDING:
            rival.settle(_ROUTE_SLACK_M, 3)
            rival.settle(most_steps=6)
            lead = rival.cost() - adjustment.cost()
            if anchor_id is not None:
                both = np.array([_place(one, anchor_id) for one in (adjustment, rival)])
                lead += np.diff(silence.costs(anchor_id, both))[0]
        if lead < 0:
            adjustment, rival = rival, adjustment
        for key in judged:
            is_apart = abs(_place(rival, key) - _place(adjustment, key)) > APART_M
            if is_apart and abs(lead) < _OPEN_NATS:
                twins[key] = _place(rival, key)
    return adjustment, twins


class Silence:
    """An anchor is seldom silent on a stretch of the route where farther ones answer."""

    def __init__(self, adjustment: Adjustment) -> None:
        state, ranges = adjustment.state, adjustment.ranges
        assert ranges is not None
        stretch = labels(state.route.gone_m[ranges.stations.pose] // _STRETCH_M)
        track, self._ids = places(state.antennas(ranges.stations)), ranges.ids
        self._centres = track[np.unique(stretch, return_index=True)[1]]
        self._is_silent = np.ones((len(self._ids), len(self._centres)), bool)
        self._is_silent[ranges.link, stretch] = False
        anchors = places(state.values[state.anchor_columns(self._ids)].T)
        apart_m = np.abs(anchors[:, None] - self._centres)
        self._reach_m = _WELL_WITHIN * np.where(self._is_silent, 0.0, apart_m).max(axis=0)
        # Among walls it often is, and then its silence says little.
        within = np.append(self._is_silent[apart_m < self._reach_m], True)
        self._nats = -np.log(max(within.mean(), _LEAST_SILENT))

    def costs(self, anchor_id: int, candidates: ComplexArray) -> FloatArray:
        """For each of its possible places."""
        is_near = np.abs(candidates[:, None] - self._centres) < self._reach_m
        return self._nats * (is_near & self._is_silent[self._ids == anchor_id]).sum(1)


def _place(adjustment: Adjustment, anchor_id: int) -> complex:
    return complex(places(adjustment.state.values[adjustment.state.unknowns.anchor(anchor_id) :]))


def _put(adjustment: Adjustment, anchor_id: int, place: complex) -> None:
    start = adjustment.state.unknowns.anchor(anchor_id)
    adjustment.state.values[start : start + 2] = place.real, place.imag


def _one_elsewhere(
    adjustment: Adjustment, anchor_id: int, silence: Silence
) -> tuple[Adjustment | None, float]:
    assert adjustment.ranges is not None
    circles = Circles.of(adjustment.state, adjustment.ranges, anchor_id, _ROUTE_SLACK_M)
    now = np.array([_place(adjustment, anchor_id)])
    if circles.is_sure(now[0]):
        return None, np.inf
    others = np.append(circles.refined(mirrored(now, circles.centres)), circles.best_places())
    others = others[np.abs(others - now) > APART_M]
    costs = circles.costs(others) - circles.costs(now)
    costs += silence.costs(anchor_id, others) - silence.costs(anchor_id, now)
    if costs.min(initial=np.inf) > _WORTH_A_FIT_NATS:
        return None, np.inf
    rival = adjustment.copy()
    _put(rival, anchor_id, others[costs.argmin()])
    return rival, costs.min()


def _all_mirrored(adjustment: Adjustment, ids: list[int]) -> Adjustment | None:
    """Ranges fit the mirror image of a whole survey exactly; only the wheels' turns do not."""
    motion = adjustment.state.route.motion
    if motion.start is None or not ids:
        return None
    rival = adjustment.copy()
    route, (x, y, yaw) = rival.state.route, motion.start
    line = complex(x, y) + np.array([0, np.exp(1j * yaw)])
    track = mirrored(places(route.poses), line)
    yaws = 2 * yaw - route.poses[:, 2]
    route.poses = np.column_stack([track.real, track.imag, yaws])
    route.wheel_errors[DRIFT_PER_M:] *= -1
    for anchor_id in ids:
        _put(rival, anchor_id, mirrored(np.array([_place(rival, anchor_id)]), line)[0])
    return rival
