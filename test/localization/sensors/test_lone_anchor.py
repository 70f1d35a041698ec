"""One anchor: the search among routes, and a site that is some decimetres off."""

import dataclasses

import numpy as np
import pytest
from support.localizer import ROOM, circle, quick_case
from support.seeds import on_most_seeds

from benchmarks.poses import localizer_faults as faults
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Anchor, Odometry, RayTracer, Site, Trajectory
from mpc_localization.geometry.segments import ring_walls
from mpc_localization.localization import Integrity

LONE = dataclasses.replace(ROOM, anchors=ROOM.anchors[:1])
CORNERS = np.array([(0, 0), (9, 0), (9, 7), (0, 7)])
HALL = Site(ring_walls(CORNERS), anchors=[Anchor(1, (4.5, 3.5, 2))])


@on_most_seeds
def test_a_cold_start_finds_the_delay_too(seed):
    for offset_m in (-0.3, 0.5):
        case = faults.delayed(quick_case(circle(6), LONE, seed=seed), offset_m)
        outcome = case.locate(from_start=False)
        assert outcome.worst_m(5) < 0.1 and outcome.tracking[-1]
        assert outcome.status.values["anchor_1_offset_m"] == pytest.approx(offset_m, abs=0.07)
        assert mark(case, outcome).misled == 0


@on_most_seeds
def test_a_turn_about_the_anchor_that_odometry_missed_is_mended(seed):
    truth, anchor = circle(13, radius=0.8), complex(*LONE.anchors[0].position[:2])
    turn = 0.4 * (truth.time_s >= 3)
    places = anchor + (truth.poses[:, :2] @ [1, 1j] - anchor) * np.exp(1j * turn)
    poses = np.column_stack([places.real, places.imag, truth.poses[:, 2] + turn])
    carried = quick_case(Trajectory(truth.time_s, poses), LONE, seed=seed)
    wheels = quick_case(truth, LONE, seed=seed).measurements
    by_time = {item.time_s: item for item in wheels if type(item) is Odometry}
    outcome = carried.changed(lambda m: by_time[m.time_s] if type(m) is Odometry else m).locate()
    assert not outcome.tracking[(outcome.score.error_m > 0.5) & (outcome.score.time_s > 3.5)].any()
    assert outcome.worst_m(8) < 0.1 and outcome.tracking[-1]


@on_most_seeds
def test_the_pose_is_found_again_when_the_anchor_comes_back(seed):
    outcome = faults.silenced(quick_case(circle(44), LONE, seed=seed), 1, 38).locate()
    assert outcome.worst_m(42) < 0.1 and outcome.tracking[-1]


@on_most_seeds
def test_the_errors_of_a_plan_do_not_settle_a_symmetric_room(seed):
    case = quick_case(circle(120, radius=1, centre=(2.5, 2), rate_hz=2), HALL, seed=seed)
    drawn = ring_walls(CORNERS + np.random.default_rng(seed).normal(0, 0.02, CORNERS.shape))
    case = dataclasses.replace(case, site=dataclasses.replace(HALL, walls=drawn))
    assert not case.locate(from_start=False).tracking.any()


@on_most_seeds
def test_a_heading_settles_a_symmetric_room(seed):
    case = quick_case(circle(8, radius=1, centre=(2.5, 2)), HALL, heading=True, seed=seed)
    outcome = case.locate(from_start=False)
    assert outcome.worst_m(6) < 0.1 and outcome.tracking[-1]


def test_lengths_from_one_anchor_without_odometry_are_never_tracking():
    outcome = quick_case(circle(3), LONE, odometry=False).locate()
    assert not outcome.tracking.any() and outcome.status.integrity is Integrity.DEGRADED


def test_images_move_with_their_anchor():
    shift = np.array([0.003, -0.002])
    images, moved = (
        RayTracer(site).virtual_anchors(1) for site in (LONE, faults.misplaced(LONE, shift))
    )
    expected = images.positions[:, :2] + images.by_anchor(np.arange(len(images))) @ shift
    assert moved.positions[:, :2] == pytest.approx(expected)


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
class TestOnOutsideRecordings:
    def test_a_chip_with_a_delay_starts_cold(self):
        traced = Case.recorded("traced-room-one-anchor/chip")
        for offset_m in (-0.3, 0.25, 0.5):
            case = faults.delayed(traced, offset_m)
            outcome = case.locate(from_start=False)
            assert mark(case, outcome, 15).error_m < 0.25 and mark(case, outcome).misled < 0.01

    def test_a_wall_or_the_anchor_may_be_three_decimetres_off(self):
        traced = Case.recorded("traced-room-one-anchor/2ghz")
        moved = dataclasses.replace(traced, site=faults.misplaced(traced.site, (-0.2, 0.22)))
        for case in (faults.misdrawn(traced, 1, -0.3), moved):
            marks = mark(case, case.locate(), 5)
            assert marks.error_m < 0.1 and marks.misled < 0.01

    @pytest.mark.parametrize("name", ["sound-hard", "sound-soft"])
    def test_a_cold_start_on_measured_sound_ends(self, name):
        case = Case.recorded(name)
        runs = [faults.with_new_odometry(case, n).locate(from_start=False) for n in range(5)]
        assert np.median([run.status.integrity is not Integrity.INITIALISING for run in runs])
        assert np.median([run.worst_m(22) for run in runs]) < 0.4
