"""Echoes that persist and fit a wrong pose must not hold the localizer there."""

import dataclasses

import numpy as np
from support.localizer import ROOM, circle, quick_case

from benchmarks.poses.localizer_runs import Case
from mpc_localization.localization import Integrity
from mpc_localization.localization.sensors.paths import plan_fit

LONE = dataclasses.replace(ROOM, anchors=ROOM.anchors[:1])


def test_a_found_pose_is_tracking_only_once_the_walls_have_proved_it(monkeypatch):
    case = quick_case(circle(6), LONE)
    assert case.locate(from_start=False).tracking[20:].all()
    monkeypatch.setattr(plan_fit, "_PROOF_LEAD", 99.0)
    unproven = case.locate(from_start=False)
    assert unproven.status.integrity is Integrity.DEGRADED and not unproven.tracking.any()
    assert case.locate().tracking.all()


def test_rays_that_a_corner_blocks_do_not_follow_a_false_partner(shared_data):
    assert Case.recorded("sim-body-2ghz").cut(10, 22).locate().worst_m(12) < 0.05


def test_the_first_look_at_the_echoes_counts_in_full():
    cases = [quick_case(circle(0.3), LONE, seed=seed) for seed in range(10)]
    across = (0.05, -0.15, 0.0)  # which the direct path hardly shows
    errors_m = [dataclasses.replace(one, start_error=across).locate().worst_m(0.2) for one in cases]
    assert np.median(errors_m) < np.linalg.norm(across) / 2
