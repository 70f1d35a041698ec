"""Echoes that persist and fit a wrong pose must not hold the localizer there."""

import dataclasses

import numpy as np
import pytest
from support.localizer import ROOM, circle, one, quick_case

from benchmarks.poses.localizer_runs import Case
from mpc_localization.localization import Integrity
from mpc_localization.localization.sensors.paths import control
from mpc_localization.localization.sensors.paths.turn_twins import TurnTwins

LONE = dataclasses.replace(ROOM, anchors=ROOM.anchors[:1])


def test_a_twin_doubts_the_turn_and_what_was_learnt_with_it_once_a_metre():
    hypotheses, twins = one([5.2, 1.6, 0.0, 0.0], 0.02**2), TurnTwins()
    hypotheses.covariance[0, 1, 3] = hypotheses.covariance[0, 3, 1] = 0.02**2
    hypotheses.confirmed[:] = True
    for _ in range(7):
        twins.add(hypotheses, LONE.anchors[0], 0.25)
    assert len(hypotheses) == 2 and hypotheses.weights()[1] < 0.05
    assert np.sqrt(hypotheses.variances()[1]) == pytest.approx([0.02, 0.08, 0.02, 0.08])


def test_a_found_pose_is_tracking_only_once_the_walls_have_proved_it(monkeypatch):
    case = quick_case(circle(6), LONE)
    assert case.locate(from_start=False).tracking[20:].all()
    monkeypatch.setattr(control, "MODEL", dataclasses.replace(control.MODEL, proof_lead=99.0))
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
