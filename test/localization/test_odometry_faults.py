"""Odometry that is slow, or drops out, through the whole filter."""

import numpy as np
import pytest
from support.localizer import FIELD, circle, quick_case
from support.seeds import on_most_seeds
from support.wifi import drive, localize

from benchmarks.poses import variations
from benchmarks.poses.honesty import mark
from benchmarks.sites.survey_drives import route_through
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.localization.motion.odometry import OdometryFeed


@pytest.mark.parametrize("period_s", [1.0, 2.0])
def test_ranges_between_slow_odometry_keep_the_yaw_and_the_state(period_s):
    ratios = []
    for seed in range(21):
        case = quick_case(circle(40, rate_hz=5), FIELD, radio="ranges", seed=seed)
        outcome = (slow := variations.thinned(case, Odometry, period_s)).locate()
        assert outcome.tracking[outcome.score.time_s > 10].all()
        ratios.append(mark(slow, outcome).error_m / mark(case, case.locate()).error_m)
    assert np.median(ratios) < 2


def test_a_turn_that_is_too_sudden_to_believe_leaves_the_yaw_in_doubt():
    truth = route_through([1 + 1j, 6 + 1j, 3 + 5j], 1.0)  # its corner takes a tenth of a second
    cases = [quick_case(truth, FIELD, radio="ranges", seed=seed) for seed in range(5)]
    outcomes = [case.locate() for case in cases]
    assert all(outcome.status.values["odometry_resets"] for outcome in outcomes)
    assert np.median([outcome.worst_m() for outcome in outcomes]) < 0.2


def veering_lap(seed):
    return drive({"platform.drift_sigma_deg_m": 1.0, "seed": seed})


def without_a_corner(lap, restarts=False):
    """The odometry is silent from before the first corner until after it."""
    origin = next(item.pose for item in lap.odometry if item.time_s == 28) if restarts else Pose()
    return [
        Odometry(item.time_s, origin.step_to(item.pose))
        if isinstance(item, Odometry) and item.time_s >= 28
        else item
        for item in lap
        if not (isinstance(item, Odometry) and 20 < item.time_s < 28)
    ]


def estimate_at(run, time_s):
    return next(estimate for estimate in run.estimates if estimate.time_s >= time_s)


def test_levels_get_the_way_of_a_dropout_from_the_next_odometry():
    gaps = []
    for lap in map(veering_lap, range(61)):
        whole, bridged = (
            estimate_at(localize(lap, items=[one for one in items if one.time_s < 30]), 29)
            for items in (lap, without_a_corner(lap))
        )
        widening = bridged.covariance[2, 2] / whole.covariance[2, 2]
        gaps.append([*np.abs(np.subtract(bridged.pose, whole.pose)), widening])
    assert (np.median(gaps, axis=0) < (1, 1, 0.1, 2)).all()


@on_most_seeds
def test_a_driver_that_restarts_in_a_dropout_leaves_the_yaw_open(seed):
    lap = veering_lap(seed)
    run = localize(lap, items=without_a_corner(lap, restarts=True))
    assert estimate_at(run, 28).covariance[2, 2] > 1.0
    assert run.score.error_m[-1] < 2.5


@pytest.mark.parametrize(
    ("pose", "step"),
    [(Pose(8, 1, 1), (2.8, 1, 1)), (Pose(0.1), None), (Pose(5.2), None), (Pose(40), None)],
    ids=["counted on", "restarted", "hung", "too far"],
)
def test_only_a_driver_that_has_counted_on_bridges_a_silence(pose, step):
    feed = OdometryFeed()
    for n in range(3):
        feed.take(Odometry(n / 10, Pose([5.0, 5.1, 5.2][n])))
    assert feed.take(Odometry(4.0, pose), bridges=True) == (step and pytest.approx(step))
