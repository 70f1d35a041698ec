"""The default method: starts, faults and integrity."""

import dataclasses
import gc
import sys

import numpy as np
import pytest
from support.localizer import FIELD, ROOM, circle, kidnapped, quick_case, started
from support.seeds import on_most_seeds

from benchmarks.poses import localizer_faults as faults
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.speed.building import office_building
from mpc_localization.geometry import Anchor, Heading, Odometry, Pose, Site, Trajectory
from mpc_localization.geometry.segments import ring_walls
from mpc_localization.localization import Integrity
from mpc_localization.localization.filter.state import MOTION_SIZE
from mpc_localization.localization.sensors.paths.errors import MAX_HELD
from mpc_localization.radio import Paths, Range

LAPS = quick_case(circle(8))


@pytest.fixture(scope="module")
def from_signals():
    """Two anchors at 2 GHz, with someone walking through the paths."""
    return Case.simulated(scenario("two_anchors_2ghz", 9))


def states(outcome):
    return [estimate.integrity for estimate in outcome.estimates]


def test_a_cold_start_from_signals(from_signals):
    outcome = from_signals.locate(from_start=False)
    assert states(outcome)[0] is Integrity.INITIALISING
    assert outcome.worst_m(2) < 0.06
    assert outcome.tracking[outcome.score.time_s > 3].all()
    assert outcome.score.error_m[outcome.tracking].max() < 0.1


@pytest.mark.parametrize(
    "fault",
    [
        lambda case: faults.silenced(case, 2, 7),
        lambda case: faults.silenced(case, 2, 99, anchor=2),
        lambda case: faults.misdrawn(case, 0, 0.3),
        lambda case: faults.delayed(case, 0.5),
    ],
    ids=["outage", "dead anchor", "wrong wall", "antenna delay"],
)
def test_it_survives(from_signals, fault):
    outcome = fault(from_signals).locate()
    assert outcome.worst_m(1) < 0.2
    assert outcome.worst_m(8) < 0.06
    assert states(outcome)[-1] is Integrity.TRACKING
    assert Integrity.LOST not in states(outcome)


@pytest.mark.parametrize("offset_m", [0.15, 0.75])
@pytest.mark.parametrize("from_start", [True, False])
def test_an_antenna_delay_is_estimated_and_named(offset_m, from_start):
    cases = [faults.delayed(quick_case(circle(4), seed=seed), offset_m) for seed in range(3)]
    outcomes = [case.locate(from_start=from_start) for case in cases]
    statuses = [outcome.status for outcome in outcomes]
    assert np.median([outcome.worst_m(3) for outcome in outcomes]) < 0.05
    found_m = np.median([status.values["anchor_2_offset_m"] for status in statuses])
    assert found_m == pytest.approx(offset_m, abs=0.1)
    assert np.median(["lengths are +" in " ".join(status.warnings) for status in statuses])


def test_a_delay_that_both_anchors_share_is_found_at_500_mhz():
    narrow = scenario("two_anchors_2ghz", 4, 1, sounder__bandwidth_hz=5e8, sounder__tones=80)
    assert faults.delayed(Case.simulated(narrow), 0.5).locate().worst_m(2) < 0.15


@on_most_seeds
def test_a_chip_whose_ranging_is_long_and_jitters(seed):
    rng = np.random.default_rng(seed)

    def ranged(item):
        if type(item) is not Paths:
            return item
        shift_m = 0.07 * item.length_m.min() + rng.normal(0, 0.08)
        return dataclasses.replace(item, length_m=item.length_m + shift_m)

    outcome = quick_case(LAPS.truth, seed=seed).changed(ranged).locate()
    assert outcome.worst_m(4) < 0.06
    assert outcome.status.values["length_jitter_m"] == pytest.approx(0.08, rel=0.5)
    assert any("ranging behind the paths" in warning for warning in outcome.status.warnings)


def test_being_carried_off_is_noticed_and_mended():
    outcome = kidnapped(7, 3.0).locate()
    assert Integrity.LOST in states(outcome)
    assert not outcome.tracking[outcome.score.error_m > 1].any()
    assert outcome.worst_m(5) < 0.05
    assert states(outcome)[-1] is Integrity.TRACKING


def test_a_wrong_start_pose_is_mended():
    localizer = started(LAPS)
    localizer.set_pose(Pose(8, 1, 2))
    estimate = [localizer.update(item) for item in LAPS.measurements[:121]][-1]
    assert estimate.pose == pytest.approx(LAPS.truth.at(estimate.time_s), abs=0.1)


@pytest.mark.parametrize("sigma_m", [0.5, 3.0])
def test_a_rough_start_pose_is_refined_without_getting_lost(sigma_m):
    localizer, (x, y, yaw) = started(LAPS), LAPS.truth.poses[0]
    localizer.set_pose(Pose(x - 0.5, y + 0.4, yaw + 0.3), np.diag([sigma_m, sigma_m, 0.26]) ** 2)
    estimates = [localizer.update(item) for item in LAPS.measurements[:91]]
    assert estimates[-1].pose == pytest.approx(LAPS.truth.at(3.0), abs=0.06)
    assert estimates[-1].integrity is Integrity.TRACKING
    assert localizer.status().values["times_lost"] == 0


def test_a_direct_path_through_a_low_wall_is_used():
    case = quick_case(circle(6), Site(anchors=FIELD.anchors), odometry=False, heading=True)
    fence = ring_walls(np.array([(1, 0.5), (6, 0.5), (6, 5), (1, 5)]))
    outcome = dataclasses.replace(case, site=Site(fence, anchors=FIELD.anchors)).locate()
    assert outcome.worst_m() < 0.1
    assert outcome.tracking[20:].all()


HALL = Site(
    ring_walls(np.array([(0, 0), (9, 0), (9, 7), (0, 7)])), anchors=[Anchor(1, (4.5, 3.5, 2))]
)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_symmetric_room_is_reported_as_ambiguous(seed):
    case = quick_case(circle(10, radius=1, centre=(2.5, 2)), HALL, seed=seed)
    outcome = case.locate(from_start=False)
    assert not outcome.tracking.any()
    last, true = outcome.estimates[-1], case.truth.poses[-1, :2]
    places = np.array([last.pose[:2], *(pose[:2] for pose, _ in last.alternatives)])
    for twin in (true, (9, 7) - true):
        assert np.linalg.norm(places - twin, axis=1).min() < 0.1
    assert np.trace(last.covariance[:2, :2]) > 1
    assert any("ambiguous" in warning for warning in outcome.status.warnings)


def test_a_given_pose_stands_in_a_symmetric_room():
    outcome = quick_case(circle(10, radius=1, centre=(2.5, 2)), HALL).locate()
    assert outcome.tracking.all()
    assert outcome.worst_m() < 0.1


def test_frozen_paths_give_no_confidence():
    first = {m.anchor: m for m in LAPS.measurements if type(m) is Paths and m.time_s == 1}
    outcome = LAPS.changed(
        lambda m: (
            dataclasses.replace(first[m.anchor], time_s=m.time_s)
            if type(m) is Paths and m.time_s > 1
            else m
        )
    ).locate()
    assert (np.diff([np.trace(e.covariance) for e in outcome.estimates[10:]]) > 0).all()
    assert states(outcome)[-1] is Integrity.DEGRADED
    assert "anchor 1 repeats itself, and is ignored" in outcome.status.warnings


@pytest.mark.parametrize("anchors", [{2}, {1, 2}])
def test_paths_of_noise_give_no_confidence(anchors):
    rng = np.random.default_rng(0)
    outcome = (
        quick_case(circle(5))
        .changed(
            lambda m: (
                Paths(m.time_s, m.anchor, rng.uniform(0, 40, 2), gain_db=rng.normal(-45, 1, 2))
                if type(m) is Paths and m.anchor in anchors and m.time_s > 2
                else m
            )
        )
        .locate()
    )
    # Once the pose is lost, noise from every anchor may well fit some other place.
    is_lost = np.array([state is Integrity.LOST for state in states(outcome)])
    assert outcome.score.error_m[~is_lost].max() < 0.1
    if len(anchors) == 1:
        assert not is_lost.any()
        assert "anchor 2 contradicts the pose" in outcome.status.warnings
    else:
        assert not outcome.tracking[outcome.score.time_s > 2.5].any()


def parked(seed):
    """Each anchor's first paths again and again, with a millimetre of noise."""
    still, rng = quick_case(circle(10, speed=0), seed=seed), np.random.default_rng(seed)
    first = {m.anchor: m for m in still.measurements[:3] if type(m) is Paths}

    def static(item):
        if type(item) is not Paths:
            return item
        paths = first[item.anchor]
        length_m = paths.length_m + rng.normal(0, 1e-3, len(paths))
        return dataclasses.replace(paths, time_s=item.time_s, length_m=length_m)

    return still.changed(static)


def test_a_parked_robot_does_not_grow_sure_of_its_errors():
    outcomes = [parked(seed).locate() for seed in range(5)]
    assert np.median([outcome.score.inside_ellipse for outcome in outcomes]) > 0.9
    assert np.median([outcome.tracking.all() for outcome in outcomes])


def test_the_heading_comes_from_angles_at_once_while_moving_sideways():
    laps = circle(3)
    sideways = Trajectory(laps.time_s, laps.poses * (1, 1, 0) + (0, 0, 2.5))
    site = dataclasses.replace(ROOM, anchors=[Anchor(1, (1.2, 1.6, 1.9), yaw_rad=1.0)])
    case = quick_case(sideways, site, radio="angles", odometry=False, mounting=(0.2, 0, 1.0))
    outcome = case.locate(from_start=False)
    assert outcome.worst_m(0.5) < 0.06
    assert np.abs(outcome.score.yaw_error_rad[5:]).max() < 0.03
    assert abs(outcome.status.values["anchor_1_yaw_error_deg"]) < 0.5


@pytest.mark.parametrize("model", ["auto", "walker"])
def test_the_heading_comes_from_the_course_where_nothing_senses_it(model):
    outcome = quick_case(circle(5), odometry=False).locate(localizer__motion=model)
    assert outcome.worst_m() < 0.08
    assert np.abs(outcome.score.yaw_error_rad[20:]).max() < 0.35


def test_paths_with_gaps_or_bare_lengths_will_do():
    def thinned(item):
        if type(item) is Paths and item.anchor == 1:
            item.aoa_az_rad[::2] = item.gain_db[1] = np.nan
        elif type(item) is Paths:
            return Paths(item.time_s, item.anchor, item.length_m)
        return item

    assert quick_case(circle(3), radio="angles").changed(thinned).locate().worst_m() < 0.05


def test_a_fault_of_the_odometry_is_named():
    localizer = started(LAPS)
    for time_s, x in ((0, 5), (0.1, 5), (0.2, 0)):
        localizer.update(Odometry(time_s, Pose(x)))
    localizer.update(dataclasses.replace(LAPS.measurements[1], time_s=1.0))
    jumped, stopped, *_ = localizer.status().warnings
    assert jumped.startswith("odometry jumped 1 time")
    assert stopped == "odometry has stopped"


@on_most_seeds
def test_the_state_stays_small_in_a_building(seed):
    site = office_building(walls=400, anchors=12)
    localizer, sizes = None, []
    for visit, anchor in enumerate(site.anchors[:6]):
        centre = np.floor(np.array(anchor.position[:2]) / (6, 5)) * (6, 5) + (3.3, 2.7)
        room = dataclasses.replace(site, anchors=[anchor])
        case = quick_case(circle(1.5, radius=1, centre=centre), room, odometry=False, seed=seed)
        localizer = localizer or started(dataclasses.replace(case, site=site))
        for item in case.measurements:
            estimate = localizer.update(dataclasses.replace(item, time_s=item.time_s + 9 * visit))
            sizes.append(localizer._hypotheses.mean.shape[1])
        assert estimate.pose[:2] == pytest.approx(case.truth.at(item.time_s)[:2], abs=0.1)
    # For the one step of a search, its rivals bring in the walls of other rooms as well.
    assert np.percentile(sizes, 98) < MOTION_SIZE + 2 * MAX_HELD


@pytest.mark.accuracy
def test_hours_leave_memory_flat_and_the_covariance_sound():
    case = quick_case(circle(2 * 3600, speed=0.1, rate_hz=0.4), FIELD, radio="ranges").changed(
        lambda m: m if type(m) is Odometry or m.anchor == round(m.time_s * 0.4) % 4 else None
    )
    localizer, held, halfway = started(case), [], len(case.measurements) // 2
    for index, item in enumerate(case.measurements):
        estimate = localizer.update(item)
        assert np.array_equal(estimate.covariance, estimate.covariance.T)
        assert np.linalg.eigvalsh(estimate.covariance)[0] > 0
        assert abs(estimate.pose.yaw) <= np.pi
        if index in (halfway, 2 * halfway - 1):
            gc.collect()
            held.append(sys.getallocatedblocks())
    # The interpreter's own caches have filled by then; a leak takes a block for each update.
    assert held[1] - held[0] < halfway / 10
    assert estimate.pose == pytest.approx(case.truth.poses[-1], abs=0.2)


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize("max_order", [0, 3])
def test_odd_measurements_give_finite_poses(from_start, max_order):
    rng, ones = np.random.default_rng(0), np.ones(3)
    odd = [
        Paths(0, 1, np.zeros(1)),
        Paths(0, 2, 4 * ones, gain_db=400 * ones, snr_db=-400 * ones, bandwidth_hz=1e3),
        Paths(1, 1, rng.uniform(0, 9e4, 900), gain_db=rng.normal(-400, 9, 900), bandwidth_hz=1e12),
        Paths(1, 2, 3 * ones, aod_el_rad=ones, length_sigma_m=np.array([0, np.inf, np.nan])),
        Paths(
            2, 1, -ones, aoa_az_rad=90 * ones, aoa_az_sigma_rad=np.pi * ones, snr_db=np.nan * ones
        ),
        Range(2, 1, -0.2),
        Heading(2, 1e3, 0.0),
        Range(3, 2, 9e4),
        Paths(1e6, 1, 2 * ones),
        Odometry(1e6, Pose()),
        Range(1e9, 1, 3.0),
        Paths(1e9, 2, 5 * ones),
    ]
    on_the_anchor = Trajectory(np.zeros(1), np.array([[1.2, 1.6, 0.0]]))
    site = dataclasses.replace(ROOM, walls=np.vstack([ROOM.walls, [2, 2, 2, 2]]))
    values = {"antenna.z": 1.9, "localizer.max_order": max_order}
    localizer = started(Case(site, on_the_anchor, [], values))
    if not from_start:
        localizer.reset()
    with np.errstate(all="raise", under="ignore"):
        estimates = [estimate for item in odd if (estimate := localizer.update(item))]
    assert len(estimates) >= len(odd) - 1
    for estimate in estimates:
        assert np.isfinite(estimate.pose).all()
        assert np.linalg.eigvalsh(estimate.covariance)[0] > 0
    assert np.isfinite(list(localizer.status().values.values())).all()
