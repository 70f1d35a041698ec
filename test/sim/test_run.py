import dataclasses
import math

import numpy as np
import pytest

from mpc_localization.geometry import Pose, Trajectory, segments
from mpc_localization.io.scenario_file import read_scenario, shipped_names
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.recording import order_key
from mpc_localization.sim import Kidnap, Outage, random_scenario, simulate
from mpc_localization.sim.platform import Twist
from mpc_localization.sim.run import Drive


def short(name="one_anchor_500mhz", duration_s=2.0, **values):
    return read_scenario(name).with_values({"duration_s": duration_s, **values})


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_scenario_counts_and_orders_its_measurements(name):
    recording = simulate(short(name, 0.2))
    keys = [order_key(item) for item in recording]
    assert keys == sorted(keys)
    assert len(keys) == len(recording) > 0


@pytest.mark.parametrize(("output", "stream"), [("cir", "snapshots"), ("range", "ranges")])
def test_a_chip_that_hears_only_some_anchors_is_counted_right(output, stream):
    scenario = short("uwb_chip", 1.0, **{"sounder.output": output})
    counts = []
    for snr_db in range(10, 40, 2):
        heard = getattr(simulate(scenario.with_values({"sounder.snr_db": snr_db})), stream)
        assert len(heard) == len(list(heard))
        counts.append(len(heard))
    assert counts[0] == 0 and counts[-1] == 22 and len(set(counts)) > 2


def test_the_seed_decides_the_run_and_a_stream_repeats():
    def signals(recording):
        return np.array([snapshot.response for snapshot in recording.snapshots])

    first = simulate(short())
    assert (signals(first) == signals(first)).all()
    assert (signals(first) == signals(simulate(short()))).all()
    assert (signals(first) != signals(simulate(short(seed=2)))).all()


def test_the_signal_peaks_at_the_distance_from_the_antenna_not_the_base():
    scenario = short("one_anchor_2ghz", 0.1, **{"antenna.x": 0.8})
    recording = simulate(scenario)
    snapshot = next(iter(recording.snapshots))
    lengths = np.arange(0, 10, 0.002)
    steering = np.exp(
        2j * np.pi * np.outer(lengths, snapshot.aperture.frequency_hz) / SPEED_OF_LIGHT
    )
    antenna = Pose(*recording.truth.poses[0]).compose(Pose(0.8))
    distance = math.dist((antenna.x, antenna.y, 1.2), scenario.world.site.anchors[0].position)
    assert lengths[np.abs(steering @ snapshot.response[0, 0]).argmax()] == pytest.approx(
        distance, abs=0.02
    )


def test_the_robot_passes_every_waypoint_while_its_odometry_drifts():
    scenario = short(duration_s=55.0)
    recording = simulate(scenario)
    truth = recording.truth.poses
    assert np.linalg.norm(truth[:, None, :2] - scenario.route, axis=2).min(axis=0).max() < 0.26
    reckoned = [Pose(*truth[0]).compose(item.pose) for item in recording.odometry]
    drift = np.linalg.norm(np.array(reckoned)[:, :2] - truth[:, :2], axis=1)
    assert drift[20] < 0.05 < drift.max() < 3


def test_commands_drive_the_robot_until_a_wall_stops_it():
    drive = Drive(dataclasses.replace(short(), route=np.array([[8.0, 2.0]])))
    for _ in range(20):
        drive.step(Twist(0.0, 0.1))
    assert drive.platform.pose == pytest.approx((8, 2, 0.1))
    for _ in range(200):
        drive.step(Twist(1.0))
    assert 9.9 < drive.platform.pose.x < 10


def test_outages_silence_anchors_and_the_wheels_miss_a_kidnap():
    scenario = dataclasses.replace(
        short("two_anchors_2ghz", 1.0),
        outages=(Outage(0.2, 0.4), Outage(0.8, math.inf, anchor=2)),
        kidnaps=(Kidnap(0.5, Pose(8, 2, 1)),),
    )
    recording = simulate(scenario)
    heard = [(round(10 * item.time_s), item.anchor) for item in recording.snapshots]
    assert [tick for tick, anchor in heard if anchor == 2] == [0, 1, 4, 5, 6, 7]
    assert [tick for tick, anchor in heard if anchor == 1] == [0, 1, 4, 5, 6, 7, 8, 9, 10]
    assert recording.truth.at(0.5) == pytest.approx([8, 2, 1])
    wheels = Trajectory.from_stamped((item.time_s, item.pose) for item in recording.odometry)
    assert np.abs(np.diff(wheels.poses, axis=0)).max() < 0.1


def test_the_plan_is_off_but_still_closed():
    scenario = short(**{"plan.wrong_wall": 1, "plan.wrong_wall_m": 0.3})
    walls = scenario.site().walls
    assert (walls[:, 2:] == np.roll(walls[:, :2], -1, axis=0)).all()
    error = np.abs(walls - scenario.world.site.walls)
    assert error[1, [0, 2]] == pytest.approx(0.3, abs=0.08)
    assert 0 < error[4].max() < 0.08


@pytest.mark.parametrize("seed", range(5))
def test_a_random_route_keeps_moving_and_clear_of_its_walls(seed):
    scenario = random_scenario(short("body_2ghz", 20.0), seed)
    truth = simulate(scenario).truth.poses[:, :2]
    assert segments.distances_to(truth, scenario.world.site.walls).min() > 0.15
    assert np.linalg.norm(np.diff(truth, axis=0), axis=1).sum() > 6
    assert len(scenario.world.site.anchors) == 2
