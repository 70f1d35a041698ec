"""Echoes through walls and among furniture, and what is said where they tell nothing."""

import dataclasses

import numpy as np
import pytest
from support.localizer import ROOM, circle, quick_case

from benchmarks.poses.buildings import fits_by_chance, in_another_room
from benchmarks.poses.goals import misses_m
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_faults import as_measured, with_new_odometry
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.sites import coverage_runs
from mpc_localization.geometry import Anchor, Site, Trajectory, WallMaterial
from mpc_localization.localization import Integrity, LocalizerSettings
from mpc_localization.localization.calibration import calibrate
from mpc_localization.localization.models.path_errors import DETECTION, detection_probability
from mpc_localization.localization.models.wall_losses import Walls
from mpc_localization.radio import Paths, Range


@pytest.fixture(scope="module")
def flat():
    return Case.simulated(scenario("several_rooms", 30))


def test_one_anchor_serves_several_rooms(flat):
    marks = mark(flat, flat.locate())
    assert not flat.site.wall_materials
    assert marks.error_m < 0.08 and marks.is_honest and marks.is_available
    assert marks.error_m < mark(flat, flat.locate(localizer__max_passes=0)).error_m / 1.5


def test_a_pose_behind_two_walls_outlives_its_route_turned_onto_an_outer_wall():
    """On the way to the third goal, that turned route has the direct ray and its echo as one."""
    assert max(misses_m(scenario("several_rooms", 40, seed=5), uses_radio=True)) < 0.1


def test_calibrate_finds_what_a_wall_passes(flat):
    settings = LocalizerSettings.from_values(flat.values, strict=False)
    site = calibrate(flat.site, flat.cut(0, 18).measurements, settings, truth=flat.truth).site
    assert site.stated("pass_loss_db")[5] == pytest.approx(3.0, abs=2)


@pytest.mark.parametrize(("loss_db", "is_open"), [(3.0, True), (14.0, True), (99.0, False)])
def test_a_walls_loss_is_learnt_from_gains_and_from_misses(loss_db, is_open):
    passing, met = Walls(ROOM, np.arange(6)).passing, np.array([[2]])
    for _ in range(40):
        (now_db,), _, (open_share,) = passing.of(met)
        due = detection_probability(30 - now_db) * open_share
        seen = np.array([[1.0, 30 - now_db, due, is_open, now_db - loss_db]])
        passing.learn(met, np.zeros(1, np.int64), seen, DETECTION, 4.0)
    (now_db,), _, (open_share,) = passing.of(met)
    assert (open_share > 0.95) if is_open else (open_share < 0.05)
    assert not is_open or now_db == pytest.approx(loss_db, abs=1)


def test_a_stated_material_is_where_learning_starts():
    stated = WallMaterial((4, 0.1), pass_loss_db=60), WallMaterial((0, 3), pass_loss_db=2)
    walls = Walls(dataclasses.replace(ROOM, wall_materials=stated), np.arange(6))
    (_, board_db), _, (steel_open, board_open) = walls.passing.of(np.array([[0], [5]]))
    assert steel_open < 0.05 and board_open > 0.99
    assert board_db == pytest.approx(2, abs=0.6)


@pytest.mark.parametrize(("anchors", "state"), [(4, Integrity.TRACKING), (1, Integrity.DEGRADED)])
def test_where_echoes_say_nothing_first_paths_carry_on_and_it_says_so(anchors, state):
    inside = [(1, 1, 2), (8, 1, 2), (5.5, 6, 2), (1, 5.5, 2)][:anchors]
    site = dataclasses.replace(ROOM, anchors=[Anchor(n, at) for n, at in enumerate(inside)])
    rng = np.random.default_rng(0)

    def scrambled(item):
        if not isinstance(item, Range):
            return item
        lengths_m = item.range_m + np.r_[0, np.sort(rng.uniform(1, 15, 8))]
        return Paths(item.time_s, item.anchor, lengths_m, bandwidth_hz=2e9)

    truth, are_right = circle(12, radius=1, rate_hz=5), []
    for seed in range(7):
        case = quick_case(truth, site, radio="ranges", seed=seed).changed(scrambled)
        outcome = case.locate()
        assert mark(case, outcome).misled == 0
        is_told = "fits no better than chance" in " ".join(outcome.status.warnings)
        is_near = outcome.worst_m() < 0.35
        are_right.append(is_near and is_told and outcome.estimates[-1].integrity is state)
    assert sum(are_right) >= 4


def test_a_corridor_bounds_the_turn_that_ranges_to_one_anchor_leave_open():
    times = np.arange(0, 24, 0.2)
    truth = Trajectory(times, np.column_stack([2 + 0.5 * times, 0 * times, 0 * times]))
    site = Site([(0, -0.7, 20, -0.7), (0, 0.7, 20, 0.7)], anchors=[Anchor(1, (1, 0.1, 1.2))])
    case = dataclasses.replace(quick_case(truth, site, radio="ranges"), start_error=(0, 0, 0.1))
    in_the_open = dataclasses.replace(case, site=dataclasses.replace(site, walls=()))
    assert case.locate().worst_m() < 0.6 and in_the_open.locate().worst_m() > 1


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
class TestOnOutsideRecordings:
    @pytest.mark.parametrize(("radio", "most_m"), [("2ghz", 0.05), ("chip", 0.15)])
    def test_one_anchor_in_a_traced_office_with_and_without_a_start(self, radio, most_m):
        case = Case.recorded(f"traced-office-one-anchor/{radio}")
        for marks in (
            mark(case, case.locate()),
            mark(case, case.locate(from_start=False), 10),
        ):
            assert marks.error_m < most_m and marks.is_honest and marks.is_available

    @pytest.mark.parametrize("name", ["sound-hard", "sound-soft"])
    def test_measured_sound_tells_its_own_room_from_another(self, name):
        case = Case.recorded(name)
        runs = [mark(one, one.locate()) for one in (with_new_odometry(case, n) for n in range(5))]
        assert np.mean([one.error_m for one in runs]) < 0.15
        other = in_another_room(case)
        assert mark(other, other.locate()).misled < 0.01
        assert fits_by_chance(other) and not fits_by_chance(case)

    def test_sparse_paths_with_angles_mislead_seldom(self):
        traced = Case.recorded("nist-l-room")
        cases = [as_measured(traced, seed, is_sparse=True) for seed in range(60)]
        assert np.mean([mark(case, case.locate()).misled for case in cases]) < 0.01


def test_a_tag_that_turns_back_on_the_line_through_two_chips_is_not_mirrored():
    room = coverage_runs.empty_room(coverage_runs.KINDS["chip, 2 anchors"], 4)
    (left, low), (right, high) = room.world.site.bounds()
    x = left + 0.4 * (right - left)
    anchors = Anchor(1, (x, high - 0.4, 2.0)), Anchor(2, (x + 0.12, low + 0.5, 2.0))
    site = dataclasses.replace(room.world.site, anchors=anchors)
    cases = map(coverage_runs.without_odometry, coverage_runs.drives(room, site, 3))
    assert np.median([case.locate().worst_m(from_s=20) for case in cases]) < 1.0
