"""The scoreboard's line, on short cuts of the outside recordings."""

import pytest
from support.seeds import on_most_seeds

from benchmarks.poses import mistakes
from benchmarks.poses.brittleness import shaken
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.scoreboard import marks_of
from benchmarks.poses.stock_radios import tiers_line
from benchmarks.poses.textbook import tuned_error_m
from benchmarks.poses.variations import held, retimed
from mpc_localization.geometry import Odometry

pytestmark = [pytest.mark.usefixtures("shared_data"), pytest.mark.accuracy]


@pytest.mark.parametrize(
    ("name", "end_s"),
    [
        ("plaza1", 700),
        ("labyrinth-uwb", 100),
        ("uwb-outdoor", 120),
        ("wifi-rtt-office", 200),
        ("wifi-one-floor", 1800),
        ("wifi-three-floors", 1600),
        ("ble-zigzag", 100),
        ("traced-office-three-anchors/ranges", 60),
        ("traced-warehouse-four-anchors/ranges", 60),
    ],
)
def test_it_is_honest_available_and_no_worse_than_the_textbook(name, end_s):
    case = Case.recorded(name).cut(0, end_s)
    outcome = case.locate(from_start=name != "labyrinth-uwb")
    marks = mark(case, outcome)
    assert marks.is_honest and marks.is_available, marks
    assert marks.error_m < 1.1 * tuned_error_m(case)
    assert not mistakes.named(outcome)


@pytest.mark.parametrize(("name", "end_s"), [("plaza1", 700), ("wifi-one-floor", 700)])
def test_a_start_without_a_pose_ends_in_a_pose_with_a_yaw(name, end_s):
    """On `wifi-one-floor` the robot stands still for each scan."""
    case = Case.recorded(name).cut(0, end_s)
    marks = mark(case, case.locate(from_start=False), case.truth.time_s[0] + end_s / 2)
    assert marks.is_honest and marks.is_available, marks


def test_without_odometry_the_scale_does_not_sink(shared_data):
    case = tiers_line(shared_data / "bags")
    outcome = case.locate()
    assert outcome.status.values["range_scale"] > 0.95
    assert mark(case, outcome).error_m < tuned_error_m(case)


@pytest.mark.parametrize("silent", [2, 4])
def test_blocked_links_do_not_draw_the_pose_across_the_outer_anchors(silent):
    case = Case.recorded("wifi-rtt-office")
    case = case.changed(lambda reading: None if reading.anchor == silent else reading)
    marks = mark(case, case.locate())
    assert marks.misled < 0.01 and marks.error_m < 3, marks


def test_bias_does_not_pass_for_a_scale_when_a_tag_leaves_a_cluster_of_anchors():
    case = retimed(Case.recorded("uwb-outdoor"), -1.0).cut(0, 150)
    marks = mark(case, case.locate())
    assert marks.is_honest and marks.error_m < 1.1 * tuned_error_m(case), marks


def test_stale_ranges_do_not_teach_for_good_that_links_are_blocked():
    case = held(Case.recorded("plaza1"), 3)
    assert mark(case, case.locate()).error_m < tuned_error_m(case)


def test_without_odometry_the_right_side_of_nearly_collinear_anchors_wins():
    case = Case.recorded("traced-office-three-anchors/ranges")
    case = case.changed(lambda item: None if isinstance(item, Odometry) else item)
    marks = mark(case, case.locate())
    assert marks.is_honest and marks.error_m < 1, marks


@on_most_seeds
def test_it_does_not_rest_on_its_constants(seed):
    cases = {name: Case.recorded(name).cut(0, 100) for name in ("labyrinth-uwb", "ble-zigzag")}
    for name, case in cases.items():
        plain = marks_of(name, case)
        with shaken(seed):
            marks = marks_of(name, case)
        assert marks != plain
        assert marks.error_m < 1.5 * plain.error_m and marks.misled < 0.03


@pytest.mark.parametrize("mistake", mistakes.WORDS)
def test_each_mistake_gets_its_word_and_misleads_nobody(mistake):
    case = Case.recorded(f"mistakes/{mistake}")
    outcome = case.locate()
    marks = mark(case, outcome)
    assert mistakes.named(outcome) == [mistakes.WORDS[mistake]]
    assert bool(outcome.status.errors) == (mistake == "centimetres")
    if mistake == "mirrored-site":
        assert mistakes.tracking_after_a_turn(case, outcome) == 0
    else:
        assert marks.misled < 0.01
    if mistakes.WORDS[mistake] in ("heading", "height"):
        assert marks.error_m < 0.2 and marks.inside > 0.85
