"""Flaws that real installations have, one at a time and at random."""

import dataclasses
import pickle
import statistics

import numpy as np
import pytest
from support.localizer import ROOM
from support.seeds import on_most_seeds

from benchmarks.poses.flaws import causes
from benchmarks.poses.honesty import mark
from benchmarks.poses.installations import Flaws, flawed, motion_along
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.poses.random_installations import scored
from benchmarks.poses.textbook import tuned_error_m
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.radio import Paths, Range
from mpc_localization.recording import order_key


def with_more(case, more):
    return dataclasses.replace(case, measurements=sorted(case.measurements + more, key=order_key))


def ranges_of(case):
    return [m for m in case.measurements if isinstance(m, Range)]


@pytest.mark.accuracy
def test_random_installations_are_honest_and_beat_the_textbook():
    runs = [scored(seed, 45) for seed in range(16)]
    assert sum(marks.is_honest and marks.is_available for _, marks, _ in runs) >= 11
    assert np.mean([marks.misled for _, marks, _ in runs]) < 0.02
    assert statistics.geometric_mean(ratio for *_, ratio in runs) < 1.0


@on_most_seeds
def test_a_sound_installation_tracks_and_names_nothing(seed):
    case = flawed(seed, 30)
    marks = mark(case, outcome := case.locate())
    assert marks.is_honest and marks.error_m < 0.12 and outcome.tracking.mean() > 0.8
    assert not causes(outcome)


@pytest.mark.parametrize(
    ("flaw", "delay_s"),
    [
        ({"late_s": 0.25}, 0.25),
        ({"late_s": 1.0}, 1.0),
        ({"late_s": -0.2}, -0.2),
        ({"smoothing_s": 0.75}, 0.31),
    ],
)
@on_most_seeds
def test_a_delay_is_learnt_and_named(flaw, delay_s, seed):
    case = flawed(seed, 40, speed_m_s=1.5, **flaw)
    marks = mark(case, outcome := case.locate(), 20)
    assert marks.is_honest and marks.error_m < 0.2 and causes(outcome) == ["late"]
    assert outcome.status.values["range_delay_s"] == pytest.approx(delay_s, abs=0.08)


@on_most_seeds
def test_smoothing_allows_for_a_delay_from_the_first_stamp_on(seed):
    case = flawed(seed, 30, speed_m_s=1.5, late_s=0.6)
    smoothed = case.smooth()
    assert [one.time_s for one in smoothed.estimates] == sorted(
        {m.time_s for m in case.measurements}
    )
    assert smoothed.score.percentile(90) < 0.15


def test_late_ranges_do_not_track_once_the_odometry_has_stopped():
    case = flawed(0, 30, speed_m_s=1.5, late_s=0.6)
    outcome = case.changed(
        lambda m: None if isinstance(m, Odometry) and m.time_s > 20 else m
    ).locate()
    assert not outcome.tracking[np.array([one.time_s for one in outcome.estimates]) > 22].any()


@on_most_seeds
def test_a_moved_anchor_is_followed_and_named(seed):
    case = flawed(seed, 50, anchors=5, moved_m=1.0)
    marks = mark(case, outcome := case.locate())
    assert marks.is_honest and marks.error_m < 0.25
    assert any(
        one.startswith("anchor 1 seems to have been moved") for one in outcome.status.warnings
    )


@pytest.mark.parametrize(("odometry", "is_crude"), [("encoders", False), ("commands", True)])
@on_most_seeds
def test_the_odometry_is_graded(odometry, is_crude, seed):
    case = flawed(seed, 40, odometry=odometry)
    assert mark(case, outcome := case.locate()).is_honest
    assert (outcome.status.values["odometry_slip_m"] > 0.02) == is_crude


@on_most_seeds
def test_wheels_that_stand_still_mean_a_pose_that_stands_still(seed):
    case = flawed(seed, 60, anchors=3, parked_s=30, noise_m=0.15)
    parked = np.array([one.pose[:2] for one in case.locate().estimates if 18 < one.time_s < 44])
    assert np.ptp(parked, axis=0).max() < 0.15


@on_most_seeds
def test_ranges_that_repeat_closely_may_still_be_far_off(seed):
    case = flawed(seed, 120, anchors=5, only_at_stops=True, local_m=0.35, noise_m=0.02, rate_hz=3)
    marks = mark(case, outcome := case.locate(), 30)
    assert marks.is_honest and outcome.status.values["range_bias_m"] > 0.15


@pytest.mark.parametrize("flaw", ["late", "commands"])
@on_most_seeds
def test_echoes_stay_honest_too(flaw, seed):
    case = Case.simulated(scenario("one_anchor_2ghz", 20, seed=seed))
    if flaw == "late":
        more = [
            dataclasses.replace(m, time_s=m.time_s + 0.25)
            for m in case.measurements
            if type(m) is Paths
        ]
    else:
        more = motion_along(np.random.default_rng(seed), Flaws(odometry=flaw), case.truth)
    case = with_more(case.changed(lambda m: None if type(m) is type(more[0]) else m), more)
    marks = mark(case, outcome := case.locate(), 8)
    assert marks.is_honest and marks.error_m < 0.12
    assert ("late" in causes(outcome)) == (flaw == "late")


@on_most_seeds
def test_two_robots_in_one_file_are_named_and_never_track(seed):
    case = flawed(seed, 20, odometry="none")
    other = [dataclasses.replace(m, time_s=20 - m.time_s) for m in ranges_of(case.cut(10, 20))]
    outcome = with_more(case.cut(0, 9), other).cut(1, 9).locate()
    assert "two tags" in causes(outcome) and not outcome.tracking[80:].any()


@on_most_seeds
def test_pseudoranges_are_named_and_never_track(seed):
    offsets_m = np.random.default_rng(seed).normal(0, 1.0, 200).tolist()
    case = flawed(seed, 20).changed(
        lambda m: (
            dataclasses.replace(m, range_m=m.range_m + offsets_m[int(8 * (m.time_s - 0.19))])
            if isinstance(m, Range)
            else m
        )
    )
    outcome = case.locate()
    assert "pseudoranges" in causes(outcome) and not outcome.tracking[200:].any()


@pytest.mark.parametrize("height_m", [0.0, ROOM.anchors[0].position[2]])
@pytest.mark.parametrize("kind", [Range, Paths])
def test_a_pose_exactly_on_an_anchor_stays_finite(kind, height_m):
    anchor = ROOM.anchors[0]
    localizer = create_localizer(ROOM, LocalizerSettings.from_values({"antenna.z": height_m}))
    localizer.set_pose(Pose(*anchor.position[:2]))
    length_m = anchor.position[2] - height_m + 0.01
    for time_s in (0.1, 0.2, 0.3):
        localizer.update(Odometry(time_s, Pose()))
        read = length_m if kind is Range else np.array([length_m, 5.0])
        found = localizer.update(kind(time_s, anchor.id, read))
        assert np.isfinite([*found.pose, *found.covariance.ravel()]).all()


@pytest.mark.parametrize("name", ["uwb_ranges", "one_anchor_500mhz", "tdoa"])
def test_a_pickled_localizer_goes_on_alike(name):
    case = Case.simulated(scenario(name, 8))
    half = len(case.measurements) // 2
    localizer = create_localizer(
        case.site, LocalizerSettings.from_values(case.values, strict=False)
    )
    for measurement in case.measurements[:half]:
        localizer.update(measurement)
    twin = pickle.loads(pickle.dumps(localizer))  # noqa: S301
    assert all(twin.update(m).pose == localizer.update(m).pose for m in case.measurements[half:])


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
class TestOnOutsideRecordings:
    @pytest.mark.parametrize("name", ["hall-wifi-rtt", "hall-ble-ranges"])
    def test_ranges_from_stops_are_honest_and_beat_the_textbook(self, name):
        marks = mark(case := Case.recorded(name), case.locate())
        assert marks.is_honest and marks.is_available and marks.error_m < tuned_error_m(case)

    @pytest.mark.parametrize(
        ("name", "cause", "most_m"),
        [
            ("late-forklift", "late", 0.2),
            ("clock-offset", "late", 0.2),
            ("smoothed-ranges", "late", 0.2),
            ("moved-anchor", "moved", 0.25),
        ],
    )
    def test_a_flaw_is_allowed_for_and_named(self, name, cause, most_m):
        marks = mark(case := Case.recorded(f"flaws/{name}"), outcome := case.locate())
        assert marks.is_honest and marks.error_m < most_m and causes(outcome) == [cause]

    @pytest.mark.parametrize("name", ["corridor", "two-robots", "pseudoranges"])
    def test_what_cannot_be_mended_misleads_nobody(self, name):
        case = Case.recorded(f"flaws/{name}")
        assert mark(case, case.locate()).misled < 0.01
