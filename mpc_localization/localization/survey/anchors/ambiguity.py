"""Other places that fit an anchor's ranges about as well: above all its mirror image."""

import numpy as np

from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.route import DRIFT_PER_M
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.anchors.trilateration import Circles, mirrored

_OPEN_NATS = 8.0  # within which two places are not told apart; the model is not exact
_WORTH_A_FIT_NATS = 30.0  # on the route as it stands, which may bend to suit the other place
_ROUTE_SLACK_M = 0.15
_APART_M = 0.5  # nearer places are the same one


def find_twins(adjustment: Adjustment) -> tuple[Adjustment, dict[int, complex]]:
    """The best adjustment met on the way, and for new anchors any second place, as ``x + iy``."""
    assert adjustment.ranges is not None
    ids = sorted(adjustment.state.unknowns.found.anchors & set(adjustment.ranges.ids.tolist()))
    twins: dict[int, complex] = {}
    for anchor_id in [*ids, None]:
        if anchor_id is None:
            rival, judged = _all_mirrored(adjustment, ids), ids
        else:
            rival, judged = _one_elsewhere(adjustment, anchor_id), [anchor_id]
        if rival is None:
            continue
        rival.settle(_ROUTE_SLACK_M, 3)
        rival.settle(most_steps=6)
        if (lead := rival.cost() - adjustment.cost()) < 0:
            adjustment, rival = rival, adjustment
        for key in judged:
            is_apart = abs(_place(rival, key) - _place(adjustment, key)) > _APART_M
            if is_apart and abs(lead) < _OPEN_NATS:
                twins[key] = _place(rival, key)
    return adjustment, twins


def _place(adjustment: Adjustment, anchor_id: int) -> complex:
    return complex(places(adjustment.state.values[adjustment.state.unknowns.anchor(anchor_id) :]))


def _put(adjustment: Adjustment, anchor_id: int, place: complex) -> None:
    start = adjustment.state.unknowns.anchor(anchor_id)
    adjustment.state.values[start : start + 2] = place.real, place.imag


def _one_elsewhere(adjustment: Adjustment, anchor_id: int) -> Adjustment | None:
    assert adjustment.ranges is not None
    circles = Circles.of(adjustment.state, adjustment.ranges, anchor_id, _ROUTE_SLACK_M)
    now = np.array([_place(adjustment, anchor_id)])
    others = np.append(circles.refined(mirrored(now, circles.centres)), circles.best_places())
    others = others[np.abs(others - now) > _APART_M]
    costs = circles.costs(others) - circles.costs(now)
    if costs.min(initial=np.inf) > _WORTH_A_FIT_NATS:
        return None
    rival = adjustment.copy()
    _put(rival, anchor_id, others[costs.argmin()])
    return rival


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
