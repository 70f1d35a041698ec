import functools

import pytest

from mpc_localization.geometry import Odometry, Pose
from mpc_localization.localization.motion.odometry import OdometryFeed


def test_steps_add_up_to_the_odometry_whatever_is_asked_in_between():
    feed, steps = OdometryFeed(), []
    poses = [Pose(5 + 0.02 * n**1.5, 0.01 * n, 3 + 0.05 * n) for n in range(10)]
    assert feed.take(Odometry(0, poses[0])) is None
    for n, pose in enumerate(poses[1:], start=1):
        steps += [feed.carry_on(n / 10 - 0.04), feed.take(Odometry(n / 10, pose))]
    assert functools.reduce(Pose.compose, steps) == pytest.approx(poses[0].step_to(poses[-1]))
    assert feed.resets == 0


@pytest.mark.parametrize("start_m", [0.0, 40.0])
def test_a_reset_is_bridged_by_the_last_twist(start_m):
    feed = OdometryFeed()
    for n in range(4):
        feed.take(Odometry(n / 10, Pose(start_m + 0.05 * n, 0, 0)))
    assert feed.take(Odometry(0.4, Pose())) == pytest.approx((0.05, 0, 0))
    assert feed.take(Odometry(0.5, Pose(0.04, 0, 0))) == pytest.approx((0.04, 0, 0))
    assert feed.resets == 1


def test_silent_odometry_is_not_carried_on_for_ever():
    feed = OdometryFeed()
    for n in range(3):
        feed.take(Odometry(n / 10, Pose(n / 10, 0, 0)))
    assert feed.carry_on(0.5) == pytest.approx((0.3, 0, 0))
    assert feed.carry_on(1.0) is None
    assert feed.take(Odometry(3.0, Pose(9, 9, 0))) is None


@pytest.mark.parametrize("period_s", [1.0, 2.0])
def test_slow_odometry_is_used(period_s):
    feed = OdometryFeed()
    steps = [feed.take(Odometry(n * period_s, Pose(n, 0, 0))) for n in range(5)]
    assert steps[2:] == [Pose(1, 0, 0)] * 3


def test_stamps_that_come_in_bursts_are_no_jumps():
    feed = OdometryFeed()
    for n in range(40):
        feed.take(Odometry(n // 4 * 0.08 + n % 4 * 1e-4, Pose(1 + 0.02 * n, 0, 0)))
    assert feed.resets == 0
    assert feed.twist.x == pytest.approx(1.0)


@pytest.mark.parametrize(("jitter", "is_commanded"), [(0.0, True), (0.01, False)])
def test_only_a_rate_of_turn_that_repeats_exactly_passes_for_motor_commands(jitter, is_commanded):
    feed = OdometryFeed()
    for n in range(20):
        feed.take(Odometry(n / 10, Pose(n / 20, 0, 0)))
    assert not feed.is_commanded
    for n in range(20):
        feed.take(Odometry(2 + n / 10, Pose(1, 0, (n + jitter * (n % 2)) / 10)))
    assert feed.is_commanded == is_commanded
