"""A free height, on simulated flights."""

import copy
import dataclasses
import itertools
import statistics

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.poses import flights, mistakes
from benchmarks.poses.honesty import mark
from benchmarks.poses.installations import Flaws, installation
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.radio import Range, Tdoa

AIRBORNE = {"localizer__motion": "airborne"}
ROOM = Flaws(width_m=9, anchors=8, odometry="none", speed_m_s=0.7, offset_m=0.15)


def in_room(seed, layout="two heights", **changes):
    return flights.flight(seed, dataclasses.replace(ROOM, **changes), layout, 20)


def as_tdoa(case):
    pairs = itertools.pairwise(case.measurements)
    rounds = [
        Tdoa(new.time_s, old.anchor, (new.anchor,), (new.range_m - old.range_m,))
        for old, new in pairs
        if old.anchor != new.anchor
    ]
    return dataclasses.replace(case, measurements=rounds)


def with_two_tags(case):
    """Two ranges in three are from a tag 0.3 m higher up, and 0.4 m ahead."""
    turns, height_m = itertools.cycle([False, True, True]), case.values["antenna.z"]

    def change(item):
        if not next(turns):
            return Range(item.time_s, item.anchor, item.range_m, "one", (0, 0, height_m))
        x, y, yaw = case.truth.at(item.time_s)
        away = np.array(
            [x, y, height_m + np.interp(item.time_s, case.truth.time_s, case.truth.z_m)]
        )
        away -= case.site.anchor(item.anchor).position
        arm = 0.4 * np.cos(yaw), 0.4 * np.sin(yaw), 0.3
        range_m = item.range_m + np.linalg.norm(away + arm) - np.linalg.norm(away)
        return Range(item.time_s, item.anchor, range_m, "two", (0.4, 0, height_m + 0.3))

    return case.changed(change)


KITS = {
    "ranges": in_room,
    "tdoa": lambda seed: as_tdoa(in_room(seed, rate_hz=10)),
    "two tags": lambda seed: with_two_tags(in_room(seed)),
    "imu": lambda seed: in_room(seed, imu_offset_rad=1.0),
    "a lift": lambda seed: in_room(seed, odometry="encoders", arm_m=0.2, parked_s=8),
}


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize("kit", KITS)
@on_most_seeds
def test_each_kit_follows_the_height(seed, kit, from_start):
    outcome = (case := KITS[kit](seed)).locate(from_start=from_start, **AIRBORNE)
    error_m, _, inside = flights.in_space(case, outcome)
    assert error_m < 0.35 and inside > 0.85
    assert outcome.tracking.mean() > 0.7 and set(mistakes.named(outcome)) <= {"heading"}


def test_flawed_flights_are_honest_and_beat_the_yardstick():
    ratios, inside = [], []
    for seed, layout in enumerate([*flights.LAYOUTS] * 3):
        case = flights.flight(seed, flights.drawn(seed), layout, 30)
        error_m, _, share = flights.in_space(case, outcome := case.locate(**AIRBORNE))
        ratios.append(error_m / flights.yardstick_m(case))
        inside.append(min(share, mark(case, outcome).inside))
    assert statistics.geometric_mean(ratios) < 1 and statistics.mean(inside) > 0.85


def test_level_anchors_leave_the_height_more_open():
    def sigma_m(layout):
        runs = [in_room(seed, layout).locate(**AIRBORNE).estimates for seed in range(3)]
        return statistics.median(one.z_variance**0.5 for run in runs for one in run)

    assert sigma_m("on tripods") > 2 * sigma_m("two heights")


@on_most_seeds
def test_a_climb_is_followed_through_the_plane_of_low_anchors(seed):
    flaws = dataclasses.replace(ROOM, width_m=20, levels_m=(1.5,), level_spread_m=0.03)
    case = installation(seed, flaws, 25, lambda time_s: np.clip(time_s - 3, 0, 8))[0]
    assert case.locate(**AIRBORNE).estimates[-1].z_m == pytest.approx(8, abs=1)


def test_smoothing_keeps_the_height_and_improves_it():
    ratios = []
    for case in map(in_room, range(5)):
        causal, smoothed = case.locate(**AIRBORNE), case.smooth(**AIRBORNE)
        ratios.append(flights.in_space(case, smoothed)[1] / flights.in_space(case, causal)[1])
        assert all(one.z_variance > 0 for one in smoothed.estimates)
    assert statistics.median(ratios) < 1


@on_most_seeds
def test_by_default_a_climb_is_named_and_misleads_nobody(seed):
    flaws = dataclasses.replace(ROOM, levels_m=(0.3, 2.8), level_spread_m=0.1)
    case = installation(seed, flaws, 25, lambda time_s: np.clip(time_s / 2 - 3, 0, 1.8))[0]
    outcome = case.locate()
    assert mistakes.named(outcome) == ["height"] and mark(case, outcome).misled < 0.01
    assert not any(one.z_m or one.z_variance for one in outcome.estimates)


def test_the_course_of_a_drone_says_nothing_of_its_yaw():
    outcome = in_room(0).locate(from_start=False, **AIRBORNE)
    assert min(one.covariance[2, 2] for one in outcome.estimates) > 1


def test_a_flight_goes_on_in_a_copy():
    case, settings = in_room(0), LocalizerSettings.from_values({"localizer.motion": "airborne"})
    *first, last = case.measurements[:300]
    localizer = create_localizer(case.site, settings)
    for item in first:
        localizer.update(item)
    assert copy.deepcopy(localizer).update(last).z_m == localizer.update(last).z_m
