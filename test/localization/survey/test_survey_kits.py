"""TDoA, several tags and flight."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.poses.localizer_runs import Case
from benchmarks.sites.survey_drives import ANTENNA_M, range_drive, route_through, surveyed
from benchmarks.sites.survey_ranges import errors_and_sigmas
from mpc_localization import InputError
from mpc_localization.geometry import Anchor, Pose, Site
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.calibration import calibrate
from mpc_localization.localization.smoothing import smooth
from mpc_localization.localization.survey import survey
from mpc_localization.radio import Range, Tdoa
from mpc_localization.recording import order_key

SPOTS = (0, 0), (5, -0.5), (10, 0), (10, 7), (5, 7.5), (0, 7)
DELAYS_M = 0.2, -0.15, 0.0, 0.1, -0.2, 0.05
HALL = Site(anchors=[Anchor(n, (*SPOTS[n], 2.2), 0, DELAYS_M[n]) for n in range(6)])
UNTIMED = Site(anchors=[dataclasses.replace(one, length_offset_m=0.0) for one in HALL.anchors])
ROUTE = route_through([1 + 1j, 9 + 1j, 9 + 6j, 1 + 6j, 1 + 2j, 7 + 4j], 1.0)


def as_tdoa(case, in_pairs=False):
    """Whole rounds, or at each stamp two single differences whose reference goes round."""
    items = [one for one in case.measurements if not isinstance(one, Range)]
    ranges = (one for one in case.measurements if isinstance(one, Range))
    for count, (time_s, group) in enumerate(itertools.groupby(ranges, lambda one: one.time_s)):
        links = list(group)
        turned = (3 * links)[count % len(links) :]
        for first, *rest in (turned[:2], turned[2:4]) if in_pairs else [links]:
            differences_m = tuple(one.range_m - first.range_m for one in rest)
            items.append(Tdoa(time_s, first.anchor, tuple(o.anchor for o in rest), differences_m))
    return dataclasses.replace(case, measurements=sorted(items, key=order_key))


def ranges_along(truth, site, tags, seed=0):
    """``tags`` has for each name a lever arm and an offset."""
    rng, z_m = np.random.default_rng(seed), truth.z_m
    for row, (time_s, pose) in enumerate(zip(truth.time_s, truth.poses, strict=True)):
        for (tag, (arm, offset_m)), anchor in itertools.product(tags.items(), site.anchors):
            x, y, _ = Pose(*pose).compose(Pose(*arm[:2]))
            length_m = math.dist((x, y, arm[2] + (0 if z_m is None else z_m[row])), anchor.position)
            length_m += offset_m + anchor.length_offset_m + rng.normal(0, 0.04)
            yield Range(float(time_s), anchor.id, length_m, tag, arm)


@pytest.mark.parametrize("in_pairs", [False, True])
@pytest.mark.parametrize("has_poses", [False, True])
def test_tdoa_places_anchors_within_their_deviations(has_poses, in_pairs):
    found = []
    for seed in range(5):
        case = as_tdoa(range_drive(HALL, ROUTE, seed), in_pairs)
        result = surveyed(case, poses=case.truth if has_poses else None, anchor_height_m=2.2)
        found.append(np.abs(errors_and_sigmas(HALL, result))[..., [0, 1, 3]])
    errors, sigmas = np.moveaxis(found, 1, 0)
    assert np.median(errors) < (0.25 if in_pairs else 0.18) and np.median(sigmas) < 0.35
    assert np.mean(errors < 2 * sigmas) >= 0.8


@pytest.mark.parametrize("has_truth", [False, True])
def test_calibration_gives_each_anchors_delay(has_truth):
    errors_m, settings = [], LocalizerSettings.from_values({"antenna.z": ANTENNA_M})
    for seed in range(4):
        case = as_tdoa(range_drive(HALL, ROUTE, seed))
        truth = case.truth if has_truth else None
        site = calibrate(UNTIMED, case.measurements, settings, truth=truth).site
        errors_m.append(np.subtract([one.length_offset_m for one in site.anchors], DELAYS_M))
    assert np.median(np.abs(errors_m)) < np.median(np.abs(DELAYS_M)) / 2


@on_most_seeds
def test_tdoa_along_a_line_leaves_the_sides_open(seed):
    case = as_tdoa(range_drive(HALL, route_through([1 + 3j, 9 + 3j]), seed))
    result = surveyed(case, poses=case.truth, anchor_height_m=2.2)
    errors, sigmas = np.abs(errors_and_sigmas(HALL, result))[..., 1]
    assert np.mean(errors < 2 * sigmas) > 0.75
    assert any("is ambiguous" in line for line in result.warnings)


def test_each_tag_has_its_own_arm_and_offset():
    tags = {"a": ((0.5, 0.4, 0.3), 0.3), "b": ((-0.5, -0.4, 0.5), -0.3)}
    ranges = [  # neither hears all anchors
        one
        for one in ranges_along(ROUTE, HALL, tags)
        if (one.tag, one.anchor) not in (("a", 0), ("b", 3))
    ]
    errors, sigmas = np.abs(errors_and_sigmas(HALL, survey(ranges, poses=ROUTE)))
    assert errors.shape == (6, 4) and errors.max() < 0.15 and np.median(sigmas) < 0.1


def test_tags_of_unknown_place_are_never_merged(caplog):
    ranges = list(ranges_along(ROUTE, HALL, {"a": ((1, 0, 0.3), 0), "b": ((-1, 0, 0.3), 0)}))
    unplaced = [dataclasses.replace(one, mounting=None) for one in ranges]
    with pytest.raises(InputError, match="'a', 'b' have no place"):
        survey(unplaced, poses=ROUTE)
    mixed = [one for one in unplaced if one.tag == "a"] + [one for one in ranges if one.tag == "b"]
    assert np.abs(errors_and_sigmas(HALL, survey(mixed, poses=ROUTE))[0, :, :2]).max() < 0.15
    assert "'a' have no place" in caplog.text


FLIGHT = dataclasses.replace(ROUTE, z_m=1.3 - np.cos(ROUTE.time_s / 1.3))
CAGE = Site(anchors=[Anchor(n, (*SPOTS[n], 3.0 if n % 2 else 0.2)) for n in range(6)])


@pytest.mark.parametrize("motion", ["airborne", "auto"])
def test_a_flight_finds_anchors_above_and_below_it(motion):
    settings = LocalizerSettings.from_values({"localizer.motion": motion})
    result = survey(ranges_along(FLIGHT, CAGE, {"": ((0, 0, 0.1), 0)}), settings, poses=FLIGHT)
    assert np.abs(errors_and_sigmas(CAGE, result)[0]).max() < 0.15
    assert result.route.z_m == pytest.approx(FLIGHT.z_m)
    assert any("height varies" in line for line in result.warnings) == (motion == "auto")


@pytest.mark.parametrize("poses", [None, ROUTE])
def test_a_flight_without_heights_is_refused(poses):
    settings = LocalizerSettings.from_values({"localizer.motion": "airborne"})
    with pytest.raises(InputError, match="known heights"):
        survey(range_drive(HALL, ROUTE, 0).measurements, settings, poses=poses)


@pytest.mark.parametrize("climbs", [False, True])
def test_a_climb_that_no_poses_tell_is_named(climbs):
    truth = dataclasses.replace(ROUTE, z_m=climbs * ROUTE.time_s / 25)
    wheels = [one for one in range_drive(HALL, ROUTE, 0).measurements if not isinstance(one, Range)]
    result = survey([*wheels, *ranges_along(truth, HALL, {"": ((0, 0, 0.3), 0)})])
    assert any("height seems to vary" in line for line in result.warnings) == climbs


def test_smoothing_keeps_the_delay_that_all_anchors_share_in_bounds():
    settings, errors_m = LocalizerSettings.from_values({"antenna.z": ANTENNA_M}), []
    for seed in range(3):
        poses = smooth(UNTIMED, settings, as_tdoa(range_drive(HALL, ROUTE, seed)).measurements)
        errors_m += [math.dist(one.pose[:2], ROUTE.at(one.time_s)[:2]) for one in poses]
    assert np.quantile(errors_m, 0.9) < 0.4


def test_tdoa_of_two_anchors_is_refused():
    case = as_tdoa(range_drive(Site(anchors=HALL.anchors[:2]), ROUTE, 0))
    with pytest.raises(InputError, match="three anchors"):
        surveyed(case, poses=ROUTE)


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
def test_anchors_from_measured_tdoa_serve_a_drive_through_other_rooms():
    first, second = Case.recorded("flat-tdoa-3"), Case.recorded("flat-tdoa-1")
    anchors = surveyed(first, poses=first.truth).site.anchors
    second = dataclasses.replace(second, site=dataclasses.replace(second.site, anchors=anchors))
    poses = second.locate().estimates
    errors_m = [math.dist(one.pose[:2], second.truth.at(one.time_s)[:2]) for one in poses]
    assert np.quantile(errors_m, 0.9) < 1.0
