import dataclasses
import itertools
import math

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.poses import kits
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case, scenario
from mpc_localization.geometry import Odometry, wrap_angle
from mpc_localization.localization import Integrity
from mpc_localization.radio import Range, Tdoa


def without_odometry(case):
    return case.changed(lambda m: None if isinstance(m, Odometry) else m)


@pytest.mark.parametrize("has_odometry", [True, False])
@on_most_seeds
def test_two_tags_give_the_yaw_before_the_robot_moves(has_odometry, seed):
    route = [[3.0, 3.0], [3.0 + 0.01 * math.cos(seed), 3.0 + 0.01 * math.sin(seed)]]
    case = Case.simulated(dataclasses.replace(scenario("two_tags", 5, seed=seed), route=route))
    last = (case if has_odometry else without_odometry(case)).locate(from_start=False).estimates[-1]
    miss_rad = abs(wrap_angle(last.pose.yaw - case.truth.poses[-1, 2]))
    assert last.integrity is Integrity.TRACKING
    assert miss_rad < min(math.radians(5), 3 * math.sqrt(last.covariance[2, 2]))


def test_a_tag_of_unknown_place_is_left_out_and_named():
    case = Case.simulated(scenario("two_tags", 8))
    unplaced = case.changed(
        lambda m: dataclasses.replace(m, mounting=None) if getattr(m, "tag", "") == "rear" else m
    )
    alone = case.changed(lambda m: None if getattr(m, "tag", "") == "rear" else m)
    outcome = unplaced.locate()
    assert outcome.estimates[-1].pose == pytest.approx(alone.locate().estimates[-1].pose, abs=0.02)
    assert any("tag rear is ignored" in one for one in outcome.status.warnings)


@pytest.mark.parametrize("has_odometry", [True, False])
@on_most_seeds
def test_tdoa_finds_and_follows_the_pose(has_odometry, seed):
    case = Case.simulated(scenario("tdoa", 25, seed=seed))
    case = case if has_odometry else without_odometry(case)
    marks = mark(case, case.locate(from_start=False), 8)
    assert marks.is_honest and marks.is_available and marks.error_m < 0.3


@on_most_seeds
def test_single_differences_with_changing_references_serve_too(seed):
    """As Bitcraze's TDoA2 gives them."""
    case, turns = Case.simulated(scenario("tdoa", 25, seed=seed)), itertools.count()

    def pair(heard):
        if not isinstance(heard, Tdoa):
            return heard
        ids, lengths_m = (heard.reference, *heard.anchors), (0.0, *heard.differences_m)
        one, other = (next(turns) + np.arange(2)) % len(ids)
        return Tdoa(heard.time_s, ids[one], (ids[other],), (lengths_m[other] - lengths_m[one],))

    case = case.changed(pair)
    marks = mark(case, case.locate(from_start=False), 10)
    assert marks.is_honest and marks.is_available and marks.error_m < 0.4


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
class TestOnOutsideRecordings:
    def test_tdoa_through_walls(self):
        marks = mark(case := Case.recorded("flat-tdoa-3"), case.locate())
        assert marks.is_honest and marks.is_available and marks.error_m < 0.65 * 0.8

    def test_three_tags_beat_the_textbook_in_place_and_yaw(self):
        case = Case.recorded("trolley-three-tags")
        assert len({m.tag for m in case.measurements if isinstance(m, Range)}) == 3
        marks, (place_m, yaw_rad) = mark(case, outcome := case.locate()), kits.textbook(case)
        assert marks.is_honest and marks.error_m < 0.9 * place_m
        assert kits.yaw_error_rad(case, outcome.estimates) < 0.9 * yaw_rad
