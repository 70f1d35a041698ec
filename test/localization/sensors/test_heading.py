import dataclasses
import math

import pytest
from support.localizer import FIELD, circle, quick_case

from benchmarks.poses.honesty import mark
from benchmarks.poses.setup_harms import with_heading
from mpc_localization.geometry import Heading, wrap_angle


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
