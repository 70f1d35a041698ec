"""Short runs that reach every kernel of the filter, the ranges, the heading and the diagnosis."""

import dataclasses

import numpy as np
import pytest
from support.diagnosis import drive, history, without_odometry
from support.localizer import FIELD, ROOM, circle, one, quick_case

from benchmarks.poses import setup_harms as harms
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.diagnosis import Cause
from mpc_localization.localization.filter.kalman import correct_by_bound

pytestmark = pytest.mark.twins


def test_a_robot_with_a_heading_finds_itself_among_walls():
    case = quick_case(circle(5, rate_hz=5), FIELD, radio="ranges", lag_s=0.05)
    case = harms.with_heading(
        dataclasses.replace(case, site=Site(ROOM.walls, anchors=FIELD.anchors)), 1, 1
    )
    assert case.locate(from_start=False).worst_m(from_s=3) < 0.2


@pytest.mark.parametrize("motion", ["free", "walker"])
def test_a_tag_is_followed_from_anchors_on_one_side(motion):
    site = Site(anchors=[Anchor(n, (-6 - n % 2, n, 2)) for n in range(4)])
    case = quick_case(circle(3, rate_hz=5), site, radio="ranges", odometry=False)
    assert case.locate(localizer__motion=motion).worst_m() < 0.6


@pytest.mark.parametrize("wheels", [True, False])
def test_the_diagnosis_names_a_swap(wheels):
    case = harms.swapped(drive(0, duration_s=9 if wheels else 20), 1, 2)
    _, found = history(case if wheels else without_odometry(case))[-1]
    assert (Cause.SWAP, (1, 2)) in [(finding.cause, finding.anchors) for finding in found]


def test_bounds_and_fading_move_what_is_correlated():
    state = one([1.0, 2.0, 0.0], 1.0)
    state.covariance[0, 0, 1] = state.covariance[0, 1, 0] = 0.5
    state.bound(0, -1.0, 0.0)
    assert state.mean[0] == pytest.approx([0, 1.5, 0])
    state.fade(np.array([1]), 0.6, 2.0)
    assert state.covariance[0, 1] == pytest.approx([0.3, 0.36 + 0.64 * 2, 0])
    likelihood = np.exp(correct_by_bound(state, np.eye(3)[:1], np.zeros(1), 0.1, 0.0))
    assert likelihood == pytest.approx([0.5])
    assert state.mean[0, 0] == pytest.approx(-0.8, abs=0.06)  # the mean of half a normal
