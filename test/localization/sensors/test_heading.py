import dataclasses
import math

import numpy as np
import pytest
from support.localizer import FIELD, circle, quick_case

from benchmarks.poses.honesty import mark
from benchmarks.poses.installations import flawed
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.setup_harms import with_heading
from mpc_localization.geometry import Heading, Odometry, Trajectory, wrap_angle


@pytest.fixture(scope="module")
def laps():
    return quick_case(circle(30, rate_hz=5), FIELD, radio="ranges")


def warned(outcome):
    return [warning for warning in outcome.status.warnings if "heading" in warning]


def assert_right(case, outcome):
    marks = mark(case, outcome, from_s=10)
    assert marks.error_m < 0.1 and marks.misled == marks.down == 0
    assert abs(outcome.score.yaw_error_rad[-1]) < 0.1


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize(("offset_deg", "sign"), [(0, 1), (90, 1), (-170, 1), (90, -1), (0, -1)])
def test_offset_and_sense_are_learnt_and_named(laps, offset_deg, sign, from_start):
    case = with_heading(laps, math.radians(offset_deg), sign)
    outcome = case.locate(from_start=from_start)
    assert_right(case, outcome)
    assert outcome.status.values["heading_offset_deg"] == pytest.approx(offset_deg, abs=5)
    assert ["clockwise" in one for one in warned(outcome)] == (
        [] if (offset_deg, sign) == (0, 1) else [sign < 0]
    )


def test_an_offset_that_drifts_is_followed():
    case = quick_case(circle(120, rate_hz=2), FIELD, radio="ranges")
    case = with_heading(case, 0.0, 1, drift_rad_s=0.003)
    outcome = case.locate()
    assert_right(case, outcome)
    assert outcome.status.values["heading_offset_deg"] == pytest.approx(20.6, abs=4)


@pytest.mark.parametrize(
    "harm",
    [
        lambda m: math.degrees(m.yaw_rad),
        lambda m: wrap_angle(m.yaw_rad + 1.0 * (m.time_s > 12)),
        lambda m: 0.5,
    ],
    ids=["degrees", "jump", "stuck"],
)
def test_a_broken_heading_never_overrules_good_anchors(laps, harm):
    case = with_heading(laps, 0.0, 1).changed(
        lambda m: dataclasses.replace(m, yaw_rad=harm(m)) if type(m) is Heading else m
    )
    outcome = case.locate()
    marks = mark(case, outcome)
    assert marks.error_m < 0.15 and marks.misled == marks.down == 0
    assert abs(outcome.score.yaw_error_rad[-1]) < 0.1
    assert warned(outcome)


@pytest.fixture(scope="module")
def unwheeled():
    """Drives without odometry, each with its marks from a cold start."""
    cases = [flawed(seed, 40, odometry="none", rate_hz=4) for seed in range(3)]
    return [(case, mark(case, case.locate(from_start=False))) for case in cases]


def facing(case, yaws):
    poses = np.column_stack([case.truth.poses[:, :2], wrap_angle(yaws)])
    return dataclasses.replace(case, truth=Trajectory(case.truth.time_s, poses))


def late_yaw_error(outcome):
    return np.median(np.abs(outcome.score.yaw_error_rad[outcome.score.time_s > 30]))


@pytest.mark.parametrize(("offset_rad", "sign"), [(0, 1), (1.1, 1), (math.pi, 1), (-2, -1)])
def test_without_odometry_a_heading_gives_the_yaw_and_does_no_harm(unwheeled, offset_rad, sign):
    ratios, yaws = [], []
    for case, plain in unwheeled:
        outcome = with_heading(case, offset_rad, sign).locate(from_start=False)
        marks = mark(case, outcome)
        assert marks.misled < plain.misled + 0.01 and marks.down < plain.down + 0.02
        ratios.append(marks.error_m / plain.error_m)
        yaws.append(late_yaw_error(outcome))
    assert np.mean(ratios) < 1.1 and np.median(yaws) < 0.15


@pytest.mark.parametrize("way_rad", [math.pi, math.pi / 2])
def test_a_given_yaw_holds_on_a_platform_that_reverses_or_goes_sideways(unwheeled, way_rad):
    cases = [facing(case, case.truth.poses[:, 2] + way_rad) for case, _ in unwheeled]
    assert np.median([late_yaw_error(with_heading(one, 1, 1).locate()) for one in cases]) < 0.15


def test_a_yaw_that_the_course_cannot_tell_is_called_a_guess(unwheeled):
    cases = [facing(case, 0.2 * case.truth.time_s) for case, _ in unwheeled]
    ends = [with_heading(one, 2, 1).locate(from_start=False).estimates[-1] for one in cases]
    assert np.median([end.covariance[2, 2] for end in ends]) > 0.7**2
    assert all(end.integrity.value != "initialising" for end in ends)


@pytest.mark.usefixtures("shared_data")
def test_a_heading_steadies_a_lone_anchors_track_without_odometry():
    case = Case.recorded("traced-room-one-anchor/chip").cut(0, 45)
    case = case.changed(lambda item: None if isinstance(item, Odometry) else item)
    steadied = mark(case, with_heading(case, 0.0, 1).locate())
    assert steadied.error_m < 0.6 * mark(case, case.locate()).error_m
