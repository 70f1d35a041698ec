import dataclasses
import math

import numpy as np
import pytest
from support.localizer import FIELD, ROOM, circle, quick_case
from support.seeds import on_most_seeds

from benchmarks.poses import setup_harms as harms
from benchmarks.poses.honesty import mark
from benchmarks.poses.variations import held, rounded
from mpc_localization.geometry import Anchor, Site, Trajectory
from mpc_localization.localization import Integrity
from mpc_localization.localization.sensors.ranges.layout import Hull
from mpc_localization.localization.sensors.ranges.links import Links, stray_side
from mpc_localization.radio import Range


def with_errors(case, error_m):
    """``error_m`` is a function of a range."""
    return case.changed(
        lambda m: dataclasses.replace(m, range_m=m.range_m + error_m(m)) if type(m) is Range else m
    )


@pytest.fixture(scope="module")
def laps():
    return quick_case(circle(40, rate_hz=5), FIELD, radio="ranges")


@pytest.mark.parametrize("noise_m", [0.0, 0.5, 4.0])
@on_most_seeds
def test_noise_of_any_size_is_learnt_and_is_not_being_lost(noise_m, seed):
    corners = [(-30, -30), (40, -30), (40, 40), (-30, 40)]
    site = Site(anchors=[Anchor(n, (x, y, 2)) for n, (x, y) in enumerate(corners)])
    rng = np.random.default_rng([1, seed])
    case = quick_case(circle(60, speed=1, radius=10, rate_hz=4), site, seed=seed, radio="ranges")
    case = with_errors(case, lambda _: rng.normal(0, noise_m))
    outcome = case.locate()
    marks = mark(case, outcome)
    assert outcome.status.values["range_scatter_m"] == pytest.approx(
        math.hypot(noise_m, 0.05), rel=0.25
    )
    assert marks.inside > 0.85 and marks.misled == marks.down == 0
    assert marks.error_m < 0.15 + noise_m / 2


@pytest.mark.parametrize("side", [1, -1])
def test_wild_readings_on_either_side_are_learnt(laps, side):
    rng = np.random.default_rng(2)
    case = with_errors(laps, lambda _: side * (rng.random() < 0.1) * rng.uniform(1, 2.5))
    outcome = case.locate()
    assert outcome.score.percentile(90) < 0.12
    assert outcome.status.values["range_outlier_share"] > 0.07
    assert outcome.status.values["times_lost"] == 0


def test_two_links_that_follow_an_echo_for_metres_do_not_pull_the_pose(laps):
    case = with_errors(laps, lambda m: (m.anchor < 2 and 15 < m.time_s < 27) * (1.5 + m.anchor))
    outcome = case.locate()
    assert outcome.worst_m(from_s=5) < 0.25
    assert case.cut(0, 22).locate().status.values["blocked_links"] == 2


@pytest.mark.parametrize(
    ("places", "beyond_m"),
    [
        ([(0, 0)], [2**0.5, 5, 3]),
        ([(0, 0), (4, 0)], [1, 4, 3]),
        ([(0, 0), (4, 0), (4, 4), (0, 4)], [0, 0, 3]),
    ],
)
def test_the_hull_of_any_number_of_anchors(places, beyond_m):
    hull = Hull([complex(*place) for place in places])
    assert hull.beyond_m(np.array([(1, 1), (3, 4), (0, -3)])) == pytest.approx(beyond_m, abs=0.03)


@pytest.mark.parametrize(("sides", "share"), [([1, 0, 0, -1], 0.0), ([1, 1, 0, 0], 0.5)])
def test_only_the_surplus_of_long_readings_counts_as_blocked(sides, share):
    links = Links()
    for side in sides * 500:
        links.count(0, side, 0.2)
    assert links.blocked_shares[0] == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize(
    ("residual_m", "grazing_m", "side"),
    [(0, 0, 0), (3, 0, 1), (-3, 0, -1), (0, 5, 0), (-3, 5, 1), (-8, 5, -1)],
)
def test_an_assumed_excess_is_no_evidence_for_itself(residual_m, grazing_m, side):
    assert stray_side(residual_m, grazing_m, 1.0) == side


def test_a_bias_that_lasts_is_not_counted_anew_at_each_reading():
    case = quick_case(circle(60, rate_hz=10), FIELD, radio="ranges")
    case = with_errors(case, lambda m: 0.2 * math.sin(m.time_s / (2 + m.anchor / 2) + 2 * m.anchor))
    outcome = case.locate()
    assert mark(case, outcome).inside > 0.85
    assert outcome.status.values["range_bias_m"] > 0.09
    assert outcome.status.values["range_scatter_m"] < 0.08


def test_being_carried_off_is_caught():
    truth, later = circle(30, rate_hz=5), circle(40, rate_hz=5)
    poses = np.where((truth.time_s < 12)[:, None], truth.poses, later.at(truth.time_s + 9))
    case = quick_case(Trajectory(truth.time_s, poses), FIELD, radio="ranges", carried_at_s=12)
    outcome = case.locate()
    assert outcome.worst_m(from_s=12) > 2 and outcome.worst_m(from_s=17) < 0.25
    assert mark(case, outcome).misled < 0.03
    assert outcome.estimates[-1].integrity is Integrity.TRACKING


def test_offset_and_scale_swallow_no_more_than_a_radio_can_be_off(laps):
    outcome = with_errors(laps, lambda m: 0.35 * m.range_m - 1.9).locate()
    assert abs(outcome.status.values["range_scale"] - 1) < 0.101
    assert outcome.status.values["range_offset_m"] > -1.45


def test_a_moved_anchor_is_named_and_left_out(laps):
    outcome = harms.moved(laps, 1, 2.0, -1.5).locate()
    assert "anchor 1 seems to have been moved" in " ".join(outcome.status.warnings)
    assert outcome.worst_m(from_s=30) < 0.2


def test_coarse_rounding_is_noise_and_no_frozen_radio():
    case = rounded(quick_case(circle(90, speed=0.1), FIELD, radio="ranges"), 0.5)
    outcome = case.locate()
    assert outcome.status.values["range_scatter_m"] == pytest.approx(0.5 / 12**0.5)
    assert not any("repeats itself" in warning for warning in outcome.status.warnings)
    assert mark(case, outcome).inside > 0.85


@on_most_seeds
def test_ranges_that_are_sent_again_count_once(seed):
    """Until a small change has been seen, the repeats may be those of a radio that rounds."""
    case = held(quick_case(circle(40, rate_hz=5), FIELD, radio="ranges", seed=seed), 4)
    marks = mark(case, case.locate(), from_s=20)
    assert marks.is_honest and marks.error_m < 0.1


def test_a_range_of_zero_is_a_failed_exchange(laps):
    def fails(item):
        return type(item) is Range and round(5 * item.time_s + item.anchor) % 7 == 0

    zeroed, missing = (
        laps.changed(lambda m, new=new: new(m) if fails(m) else m).locate()
        for new in (lambda m: dataclasses.replace(m, range_m=0.0), lambda m: None)
    )
    assert zeroed.score.error_m == pytest.approx(missing.score.error_m, abs=1e-6)


def test_an_anchor_that_freezes_is_ignored(laps):
    case = with_errors(laps, lambda m: (m.anchor == 1 and m.time_s > 10) * (8.0 - m.range_m))
    outcome = rounded(case, 0.01).locate()
    assert "anchor 1 repeats itself, and is ignored" in outcome.status.warnings
    assert outcome.worst_m(from_s=20) < 0.2


def test_a_robot_with_a_heading_finds_itself_among_walls():
    case = quick_case(circle(5, rate_hz=5), FIELD, radio="ranges", lag_s=0.05)
    case = harms.with_heading(
        dataclasses.replace(case, site=Site(ROOM.walls, anchors=FIELD.anchors)), 1, 1
    )
    assert case.locate(from_start=False).worst_m(from_s=3) < 0.2


@pytest.mark.parametrize("motion", ["free", "walker"])
def test_a_tag_is_followed_from_anchors_on_one_side(motion):
    site = Site(anchors=[Anchor(n, (-6 - n % 2, n, 2)) for n in range(4)])
    truth = circle(3, rate_hz=5)
    cases = [quick_case(truth, site, radio="ranges", odometry=False, seed=n) for n in range(9)]
    assert np.median([case.locate(localizer__motion=motion).worst_m() for case in cases]) < 0.6
