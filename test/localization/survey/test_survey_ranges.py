import dataclasses
import itertools
import math

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.poses.localizer_runs import Case
from benchmarks.sites.survey_drives import (
    aligned_errors_m,
    anchor_places,
    as_from_slam,
    range_drive,
    route_through,
    surveyed,
)
from benchmarks.sites.survey_ranges import errors_and_sigmas
from mpc_localization import InputError
from mpc_localization.geometry import Anchor, Odometry, Pose, Site, Trajectory
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.calibration import calibrate
from mpc_localization.localization.survey import survey
from mpc_localization.radio import Range

SPOTS = (0, 0), (10, 0), (10, 7), (0, 7)
HALL = Site(anchors=[Anchor(n, (x, y, 2.2), 0, 0.2) for n, (x, y) in enumerate(SPOTS, 1)])
ROUTE = route_through([1 + 1j, 9 + 1j, 9 + 6j, 1 + 6j, 1 + 1.5j], 1.0)
LOOPS = [range_drive(HALL, ROUTE, seed) for seed in range(3, 28)]
LOOP = LOOPS[0]
SETTINGS = LocalizerSettings.from_values(LOOP.values)


@pytest.mark.parametrize("has_poses", [False, True])
def test_anchors_heights_and_offsets_lie_within_their_deviations(has_poses):
    worst_m, within, are_ambiguous = [], [], []
    for seed, case in enumerate(LOOPS):
        result = surveyed(case, poses=as_from_slam(case.truth, seed) if has_poses else None)
        errors, sigmas = np.abs(errors_and_sigmas(HALL, result))
        route_m = np.abs(result.route.poses - case.truth.poses)[:, :2].max()
        worst_m.append((errors[:, :2].max(), sigmas.max(), route_m))
        within.append(errors < 2 * sigmas)
        are_ambiguous.append(any(one.twin for one in result.anchors.values()))
    assert (np.median(worst_m, axis=0) < 0.35).all()
    assert np.mean(within) >= 0.85 and np.mean(are_ambiguous) < 0.1


@pytest.mark.parametrize("has_poses", [False, True])
@on_most_seeds
def test_a_straight_drive_leaves_each_side_open_and_says_where_to_go(has_poses, seed):
    case = range_drive(HALL, route_through([1 + 3j, 9 + 3j]), seed)
    result = surveyed(case, poses=case.truth if has_poses else None, anchor_height_m=2.2)
    errors, sigmas = np.abs(errors_and_sigmas(case.site, result))
    assert (errors[:, 1] < 2 * sigmas[:, 1]).all()
    for anchor_id, placement in result.anchors.items():
        assert placement.twin is not None and abs(placement.next_place[1] - 3) > 1.5
        assert any(f"anchor {anchor_id} is ambiguous" in line for line in result.warnings)


def test_listed_anchors_give_the_frame_and_one_that_is_wrong_is_mended():
    worst_m, warned = [], []
    for case, place in zip(LOOPS[:21], itertools.cycle([(7.0, 9.0), (12.0, 5.0)])):
        wrong = dataclasses.replace(HALL.anchors[2], position=(*place, 2.2))
        result = survey(case.measurements, SETTINGS, site=Site(anchors=[*HALL.anchors[:2], wrong]))
        worst_m.append(np.abs(anchor_places(result.site, HALL) - anchor_places(HALL, HALL)).max())
        warned.append(any("only anchors 1 and 2 stand as" in line for line in result.warnings))
    assert np.median(worst_m) < 0.3 and np.mean(warned) > 0.5


def test_an_anchor_that_is_nearly_always_blocked_is_doubted():
    def blocked(m):
        is_blocked = isinstance(m, Range) and m.anchor == 3 and m.time_s > 1
        return dataclasses.replace(m, range_m=m.range_m + 2.0) if is_blocked else m

    doubted = []
    for case in LOOPS[:21]:
        result = surveyed(case.changed(blocked))
        errors, sigmas = np.abs(errors_and_sigmas(HALL, result))
        lines = [line[:14] for line in result.warnings if "longer" in line]
        doubted.append((errors[2] < 2 * sigmas[2]).all() and lines == ["anchor 3 reads"])
    assert np.mean(doubted) > 0.5


@on_most_seeds
def test_a_reset_of_the_odometry_bad_values_and_a_stray_anchor_do_no_harm(seed):
    at_reset = next(
        m.pose for m in LOOPS[seed].measurements if isinstance(m, Odometry) and m.time_s > 12
    )
    case = LOOPS[seed].changed(
        lambda m: (
            Odometry(m.time_s, at_reset.step_to(m.pose))
            if isinstance(m, Odometry) and m.time_s > 12
            else m
        )
    )
    result = survey([*case.measurements, Range(3.0, 1, math.nan), Range(3.0, 9, 2.0)], SETTINGS)
    assert aligned_errors_m(anchor_places(result.site, HALL), HALL).max() < 0.3
    assert "anchor(s) 9 were heard too seldom to be placed" in result.warnings


@pytest.mark.parametrize(
    ("items", "given", "cause"),
    [
        ([m for m in LOOP.measurements if isinstance(m, Range)], {}, "give --poses"),
        (LOOP.measurements[:45], {}, "heard 10 times"),
        (range_drive(HALL, route_through([0, 0.5], 0.1), 0).measurements, {}, "moved only"),
        (
            LOOP.measurements,
            {"poses": Trajectory(LOOP.truth.time_s + 99, LOOP.truth.poses)},
            "clock",
        ),
        (LOOP.measurements, {"site": Site(np.array([[0, 0, 9, 0]]))}, "nothing ties"),
        (LOOP.measurements, {"anchor_height_m": math.inf}, "finite"),
        (LOOP.measurements, {"initial_pose": Pose(math.nan)}, "finite"),
    ],
)
def test_a_drive_that_cannot_be_surveyed_says_why(items, given, cause):
    with pytest.raises(InputError, match=cause):
        survey(items, SETTINGS, **given)


@pytest.mark.usefixtures("shared_data")
class TestOnOutsideRecordings:
    def test_measured_ranges_and_odometry_give_the_anchors(self):
        case = Case.recorded("labyrinth-uwb")
        assert (
            aligned_errors_m(anchor_places(surveyed(case).site, case.site), case.site).max() < 0.16
        )

    def test_calibrate_finds_anchors_that_are_metres_off(self):
        case = Case.recorded("mistakes/unknown-anchors")
        settings = LocalizerSettings.from_values(case.values)
        site = calibrate(case.site, case.measurements, settings, truth=case.truth).site
        assert np.abs(anchor_places(site, HALL) - anchor_places(HALL, HALL)).max() < 0.1
        assert site.reflectors == ()
