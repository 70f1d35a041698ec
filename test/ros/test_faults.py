"""What goes wrong for users of other localizers, against one running node."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from support.ros import RosGraph

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from support.ros_robot import ANTENNA, PARAMETERS, SITE, Robot

from mpc_localization.geometry import Heading, Pose, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io import messages, write_site
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.io.scenario_file import read_world
from mpc_localization.radio import ImpulseResponse, Range

pytestmark = pytest.mark.ros
pytest.importorskip("tf2_msgs")


@pytest.fixture(scope="module")
def shared_robot(tmp_path_factory):
    with RosGraph(tmp_path_factory.mktemp("ros")) as ros:
        ros.start("mpc_localizer", PARAMETERS)
        ros.start("mpc_estimator", {"use_sim_time": True})
        yield Robot(ros)


@pytest.fixture
def robot(shared_robot):
    """Tracking, two seconds after a fresh start."""
    shared_robot.use_site(SITE)
    shared_robot.mount(ANTENNA)
    shared_robot.rewind()
    shared_robot.drive(20)
    assert shared_robot.error_m() < 0.05
    return shared_robot


def rises_strictly(stamps):
    return all(earlier < later for earlier, later in itertools.pairwise(stamps))


def test_late_shuffled_and_repeated_measurements(robot):
    late, repeated = robot.count("late"), robot.ros.figure(robot.name, "repeated")
    stamps = []
    for _ in range(4):
        held = []
        robot.drive(2, radio=lambda held=held: held.append(robot.paths()) or [])
        robot.send(held[1])
        robot.send(held[0])
        stamps += [paths.time_s for paths in held]
    robot.drive(10)
    robot.send(held[1])
    robot.send(dataclasses.replace(held[0], anchor=2))
    robot.drive(10)

    robot.pose_at(robot.time_s - 0.5)
    # The first swap comes without warning; after it, the node waits for such stragglers.
    assert set(stamps) - set(robot.stamps()) == {stamps[0]}
    assert rises_strictly(robot.stamps())
    robot.wait_for_count("late", late + 2)
    robot.wait_for_count("repeated", repeated + 1)


def test_zero_and_far_future_stamps(robot):
    for time_s in (0.0, 2e9, 2**31 - 1):
        robot.send(dataclasses.replace(robot.paths(), time_s=time_s))
        robot.send(dataclasses.replace(robot.odometry(), time_s=time_s))
    robot.wait_for_words("its stamp is zero")
    robot.wait_for_words("ahead of the clock")
    assert robot.ros.status(robot.name).level == DiagnosticStatus.WARN
    robot.drive(5)
    assert robot.error_m() < 0.05
    assert max(robot.stamps()) == robot.time_s


def test_a_looping_bag_resets_everything_but_one_late_message_nothing(robot):
    restarts, first_pose = robot.count("restarts"), robot.pose_at(1.5)[0]
    robot.send(dataclasses.replace(robot.paths(), time_s=1.05))
    robot.drive(5)
    assert robot.error_m() < 0.05
    assert robot.count("restarts") == restarts

    robot.rewind()
    robot.wait_for_count("restarts", restarts + 1)
    robot.drive(20)
    assert robot.pose_at(1.5)[0] == first_pose


def test_the_tf_buffer_is_reset_with_the_clock(robot):
    robot.rewind(wheels=Pose(50.0, 50.0, 1.0))  # the same stamps, with other transforms
    robot.drive(20)
    correction = robot.ros.wait_until(lambda: robot.corrections().get(robot.time_s + 1), "TF")
    assert math.dist(correction.compose(robot.wheels)[:2], robot.pose[:2]) < 0.05
    robot.count("restarts")
    assert "odometry jumped" not in robot.ros.status(robot.name).message


def spoilt_messages(robot):
    """(topic, message) pairs, each with one fault."""
    for bad in (math.nan, math.inf):
        paths = robot.paths(2)
        paths.length_m[0] = bad
        yield "paths", messages.pack_paths(paths)
        distance = messages.pack_range(Range(robot.time_s, 1, 3.0))
        distance.range = bad
        yield "ranges", distance
        pose = messages.pack_pose(robot.time_s, Pose(8.0, 1.0))
        pose.pose.pose.position.x = bad
        yield "initialpose", pose
        stamped = pack_transform(robot.time_s + 0.05, "odom", "base_footprint", Transform())
        stamped.transform.translation.y = bad
        yield "tf", pack_tf([stamped])
    heading = messages.pack_heading(Heading(robot.time_s, 0.0))
    heading.orientation.w = 0.0
    yield "heading", heading
    pose = messages.pack_pose(robot.time_s, Pose(8.0, 1.0))
    pose.pose.pose.orientation.w = 0.0
    yield "initialpose", pose
    for variance in (1e30, 1e9, -1.0):
        yield "initialpose", messages.pack_pose(robot.time_s, Pose(8.0, 1.0), variance * np.eye(3))
    yield "paths", messages.pack_paths(dataclasses.replace(robot.paths(), anchor=99))


def test_bad_numbers_are_refused_and_change_nothing(robot):
    robot.drive(10)
    undisturbed = robot.pose_at()
    robot.rewind()
    robot.drive(20)
    refused, spoilt = robot.count("refused"), list(spoilt_messages(robot))
    for topic, message in spoilt:
        robot.output(topic).publish(message)
    robot.wait_for_count("refused", refused + len(spoilt))
    robot.drive(10)
    assert robot.pose_at()[0] == undisturbed[0]
    assert np.array_equal(robot.pose_at()[1], undisturbed[1])
    assert np.isfinite(list(robot.corrections().values())).all()


def test_negative_correlations_are_legal(robot):
    covariance = np.array([[0.25, -0.2, 0.0], [-0.2, 0.25, 0.0], [0.0, 0.0, 0.05]])
    robot.output("initialpose").publish(
        messages.pack_pose(robot.time_s, Pose(8.0, 2.0), covariance)
    )
    robot.ros.wait_until(lambda: robot.poses[-1].pose.pose.position.x == 8.0, "the new pose")
    assert messages.unpack_pose(robot.poses[-1])[2][0, 1] == pytest.approx(-0.2)


def test_a_snapshot_waits_for_its_odometry(robot):
    for _ in range(10):
        robot.move()
        odometry, paths = robot.odometry(), robot.paths()
        robot.send(paths)
        robot.tick()
        assert paths.time_s not in robot.stamps()
        robot.send(odometry)
        pose = robot.pose_at(paths.time_s)[0]
        assert math.dist(pose[:2], robot.pose[:2]) < 0.05
    correction = robot.ros.wait_until(
        lambda: robot.corrections().get(round(paths.time_s + 1, 6)), "the transform"
    )
    assert correction.compose(odometry.pose) == pytest.approx(pose)


def test_odometry_that_is_left_unread_until_a_radio_needs_it_gives_the_same_poses(robot):
    def drive(wait):
        """The clock stands still until the pose has come, so no window can run out."""
        for _ in range(10):
            for _ in range(3):
                robot.move()
                robot.send(robot.odometry(), wait=wait)
            robot.send(
                paths := dataclasses.replace(robot.paths(), time_s=robot.time_s + 0.01), wait=wait
            )
            robot.move()
            robot.send(robot.odometry(), wait=wait)
            yield robot.pose_at(paths.time_s)[0]

    paced = list(drive(wait=True))
    robot.rewind()
    robot.drive(20)
    with robot.unpaced():
        assert list(drive(wait=False)) == paced


def worst_error_m(robot):
    robot.pose_at()
    heard = [messages.unpack_pose(message) for message in robot.poses]
    return max(math.dist(pose[:2], robot.truth[time_s][:2]) for time_s, pose, _ in heard)


def test_odometry_that_resets_to_zero(robot):
    robot.wheels = Pose()
    robot.drive(20)
    assert worst_error_m(robot) < 0.06
    robot.wait_for_words("odometry jumped")


def test_odometry_that_stops(robot):
    robot.drive(40, odometry=False)
    robot.wait_for_words("the odometry has stopped")
    robot.drive(20)
    assert worst_error_m(robot) < 0.1


def test_spinning_with_an_off_centre_antenna_leaves_the_base_still(robot):
    robot.mount(AntennaSettings(x=0.3, z=1.2, yaw_deg=90.0))
    robot.rewind()
    # Two whole turns, so the yaw also crosses +-pi twice.
    robot.drive(126, Pose(yaw=0.1), radio=lambda: [robot.paths(angles=True)])
    assert worst_error_m(robot) < 0.04
    for time_s, pose, covariance in map(messages.unpack_pose, robot.poses):
        assert abs(wrap_angle(pose.yaw - robot.truth[time_s].yaw)) < 0.05
        assert np.array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance)[0] > 0


@pytest.mark.parametrize("delay_m", [0.15, 0.75])
def test_an_uncalibrated_antenna_delay_is_estimated(robot, delay_m):
    robot.rewind()
    robot.drive(60, radio=lambda: [robot.paths(offset_m=delay_m)])
    assert robot.error_m() < 0.05
    robot.wait_for_words("anchor 1's lengths are")
    assert robot.count("anchor_1_offset_m") == pytest.approx(delay_m, abs=0.04)


def test_ranges_that_read_long_are_flagged(robot):
    hall, rng = read_world("hall_four_anchors").site, np.random.default_rng(0)

    def ranges():
        point = robot.antenna_point()
        lengths = {anchor.id: math.dist(anchor.position, point) for anchor in hall.anchors}
        return [Range(robot.time_s, k, 1.07 * m + rng.normal(0, 0.02)) for k, m in lengths.items()]

    robot.use_site(hall)
    robot.rewind()
    robot.drive(100, radio=ranges)
    assert robot.error_m() < 0.1
    robot.wait_for_words("ranges are off")
    assert robot.count("range_scale") == pytest.approx(1.07, abs=0.02)


@pytest.mark.parametrize(
    ("ids", "factor", "words", "level"),
    [
        ([0, 2, 1, 3], 1, "seem swapped", DiagnosticStatus.WARN),
        ([0, 1, 2, 3], 100, "in centimetres", DiagnosticStatus.ERROR),
    ],
)
def test_a_mistake_in_the_set_up_is_named_as_locate_names_it(robot, ids, factor, words, level):
    hall, rng = read_world("hall_four_anchors").site, np.random.default_rng(0)

    def ranges():
        lengths = [math.dist(hall.anchors[k].position, robot.antenna_point()) for k in ids]
        lengths = factor * (lengths + rng.normal(0, 0.02, 4))
        return [Range(robot.time_s, a.id, m) for a, m in zip(hall.anchors, lengths, strict=True)]

    robot.use_site(hall)
    robot.rewind()
    robot.drive(150 if factor == 1 else 20, radio=ranges)
    robot.wait_for_words(words)
    assert robot.next_status().level >= level


@pytest.mark.parametrize("signal", ["zero", "noise", "frozen"])
def test_a_useless_cir_gives_no_paths_and_no_confidence(robot, signal):
    rng, taps = np.random.default_rng(2), np.arange(256)
    heard = robot.collect("paths", messages.topics.POINT_CLOUD)
    robot.ros.wait_until(
        lambda: "mpc_localizer" in str(robot.ros.status("mpc_estimator").values), "the estimator"
    )
    noise = rng.normal(size=(31, 256, 2)) @ [1, 1j]
    frozen = 300 * np.sinc((taps - 21.0) / 2) + noise[0]
    length_m = math.dist(SITE.anchor(1).position, robot.antenna_point())
    cirs = iter({"zero": 0 * noise, "noise": noise, "frozen": [frozen] * 31}[signal])

    def snapshot():
        return [ImpulseResponse(robot.time_s, 1, next(cirs), 1e-9, 6.5e9, 5e8, 20.0, length_m)]

    robot.drive(1, Pose(), radio=snapshot)  # nobody can tell yet that this one is frozen
    spread, since_s = np.trace(robot.pose_at()[1][:2, :2]), robot.time_s
    robot.drive(30, radio=snapshot)
    assert np.trace(robot.pose_at()[1][:2, :2]) > spread
    counts = [len(paths) for paths in map(messages.unpack_paths, heard) if paths.time_s > since_s]
    # Noise gives false paths at estimator.delay.false_paths: 1.5 in all, and over 5 once in 200.
    assert len(counts) >= 29 and sum(counts) <= (5 if signal == "noise" else 0)


def test_the_guides_remedies_can_be_set_while_running(robot, tmp_path):
    def set_all(**values):
        for name, value in values.items():
            assert robot.ros.set_parameter(robot.name, name.replace("__", "."), value).successful

    # TF has the antenna 0.4 m behind where it is.
    robot.antenna = AntennaSettings(x=0.4, z=1.2)
    set_all(antenna__x=0.4, reorder_window_s=0.8)
    robot.drive(30, radio=lambda: [robot.paths(1), robot.paths(2)])
    assert robot.error_m() < 0.05

    for count in (5, 4):  # mended, and read again under the same name
        write_site(dataclasses.replace(SITE, walls=SITE.walls[:count]), tmp_path / "site.yaml")
        set_all(site=str(tmp_path / "site.yaml"))
        robot.ros.wait_until(
            lambda n=count: robot.ros.figure(robot.name, "walls") == n, "the walls"
        )

    set_all(base_frame_id="base_link")
    robot.wait_for_words("no odometry (TF odom -> base_link")
    set_all(base_frame_id="base_footprint", site="")
    robot.drive(20, radio=lambda: [robot.paths(1), robot.paths(2)])
    assert robot.error_m() < 0.05
    set_all(antenna__x=0.0, reorder_window_s=0.5)


def test_a_robot_that_is_carried_away_is_lost_and_then_found(robot):
    reports = robot.ros.collect(DiagnosticArray, "/diagnostics")
    robot.pose = Pose(8.0, 3.0, 0.5)
    robot.drive(80, radio=lambda: [robot.paths(1), robot.paths(2)])
    assert robot.error_m() < 0.1
    robot.wait_for_words("tracking")
    levels = {s.message.split(";")[0]: s.level for report in reports for s in report.status}
    assert levels["lost"] == DiagnosticStatus.ERROR
