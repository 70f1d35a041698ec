import dataclasses

import numpy as np
import pytest

from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.sites.survey_drives import (
    alignment,
    alternate,
    as_from_slam,
    route_through,
    surveyed,
)
from benchmarks.sites.survey_echoes import plan_errors_and_sigmas, random_room
from benchmarks.sites.survey_ranges import errors_and_sigmas
from benchmarks.sites.survey_signals import in_frame_of, wall_errors_m
from mpc_localization.geometry import Anchor, LevelMap, RayTracer, Site, segments
from mpc_localization.localization.models.levels.level_map import MappedLevels
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.plan import discovery
from mpc_localization.plots.survey import survey_figure
from mpc_localization.radio import Paths
from mpc_localization.sim import World

ROOM = Site(
    segments.ring_walls(np.array([[0.0, 0], [7, 0], [7, 5], [0, 5]])),
    anchors=[Anchor(1, (1.5, 2.0, 2.0))],
)


def drive_past_cupboards(bandwidth_hz):
    """The south wall's own echo is never heard, but that of a row of cupboards before it is."""
    truth = route_through([2 + 1.5j, 6 + 1.5j, 6 + 4j, 2 + 4j, 2 + 2j], 0.6, 4)
    rng, tracer, items = np.random.default_rng(0), RayTracer(ROOM, 2), []
    for time_s, (x, y, _) in zip(truth.time_s, truth.poses, strict=True):
        rays = tracer.trace(1, (x, y, 1.0))
        is_south = (rays.order == 1) & (rays.walls[:, 0] == 0)
        face_m = np.linalg.norm(np.subtract((1.5, -1.0, 2.0), (x, y, 1.0)))
        length_m = np.where(is_south, face_m, rays.length_m) + rng.normal(0, 0.02, len(rays))
        items.append(Paths(time_s, 1, np.sort(length_m), bandwidth_hz=bandwidth_hz))
    return Case(ROOM, truth, items, {"antenna.z": 1.0})


def test_corners_tell_a_wall_from_the_cupboards_before_it_and_the_doubt_is_stated():
    case = drive_past_cupboards(5e8)
    result = surveyed(case, poses=case.truth)
    assert len(result.site.walls) == 4
    assert wall_errors_m(result.site, ROOM.walls).max() < 0.15
    errors_m, sigmas_m = np.abs(plan_errors_and_sigmas(ROOM, result))
    assert (errors_m < 2 * sigmas_m).all() and sigmas_m.max() < 0.35
    assert len(survey_figure(result).axes[0].patches) >= 5


def test_a_drawn_wall_that_moves_to_a_cupboard_says_how_far_off_it_may_be():
    case = drive_past_cupboards(5e8)
    drawn = dataclasses.replace(
        ROOM, walls=ROOM.walls + np.where(ROOM.walls == 0, [0, 0.1, 0, 0.1], 0)
    )
    only_first = case.changed(lambda m: dataclasses.replace(m, length_m=m.length_m[:6]))
    result = surveyed(only_first, site=drawn, poses=case.truth)
    errors_m, sigmas_m = np.abs(plan_errors_and_sigmas(ROOM, result))
    assert len(errors_m) >= 4 and (errors_m < 4 * sigmas_m).all()


def test_the_blended_echoes_of_floor_and_ceiling_are_no_wall_to_a_chip():
    values = []
    for room in (5, 7, 10):
        case, true = random_room("uwb_chip", room)
        result = surveyed(case, poses=as_from_slam(case.truth, room))
        values.append(plan_errors_and_sigmas(true, result))
    errors_m, sigmas_m = np.abs(np.hstack(values))
    assert len(errors_m) >= 6 and np.mean(errors_m < 4 * sigmas_m) > 0.84


def test_a_late_radio_moves_no_wall():
    truth = route_through([2 + 1.5j, 6 + 1.5j, 6 + 4j, 2 + 4j, 2 + 2j], 1.0, 10)
    rng, tracer, items = np.random.default_rng(0), RayTracer(ROOM, 1), []
    for time_s, (x, y, _) in zip(truth.time_s, truth.poses, strict=True):
        length_m = rng.normal(tracer.trace(1, (x, y, 1.0)).length_m, 0.01)
        items.append(Paths(time_s + 0.2, 1, length_m, length_sigma_m=0 * length_m + 0.01))
    result = surveyed(Case(ROOM, truth, items, {"antenna.z": 1.0}), poses=truth)
    assert wall_errors_m(result.site, ROOM.walls).max() < 0.04
    assert any("late" in warning for warning in result.warnings)


def test_a_level_map_follows_its_samples_and_fades_away_from_them():
    samples = {"a": np.array([[0.0, 0, 10], [20.0, 0, -6]])}
    levels = MappedLevels(LevelMap(3.0, 4.0, 2.0, samples), ["unmapped", "a"])
    points = np.array([[0.0, 0], [20, 0], [0, 3], [500, 500]])
    assert levels.residual_db(np.array([1]), points) == pytest.approx([8, -4.8, 2.9, 0], abs=0.6)
    assert not levels.residual_db(np.array([0]), points).any()
    assert [levels.unmapped_variance(points[n]) for n in (0, 3)] == pytest.approx([0, 16])


def furnished(corners, ceiling_m, anchors, furniture, route, duration_s):
    """A drive at 2 GHz in this room, and its true site. Places are ``x + iy``."""

    def rows(points):
        return np.array(points, complex).view(float).reshape(-1, 2)

    anchors = [Anchor(key, position) for key, position in enumerate(anchors, 1)]
    site = Site(segments.ring_walls(rows(corners)), 0.0, ceiling_m, anchors)
    like = scenario("two_anchors_2ghz", duration_s, sounder__rate_hz=2.5)
    world = World(site, rows(furniture).reshape(-1, 4), np.zeros((0, 3)))
    return Case.simulated(dataclasses.replace(like, world=world, route=rows(route))), site


def test_an_l_shaped_room_gets_its_floor_its_ceiling_and_its_skewed_walls():
    case, true = furnished(
        corners=[0.2j, 9, 8.8 + 5.5j, 6.7 + 5.3j, 6.9 + 8.7j, 8.6j],
        ceiling_m=2.6,
        anchors=[(3.6, 1.8, 2.1), (0.5, 5.6, 2.0)],
        furniture=[4.3 + 8.2j, 2.5 + 8.2j, 8.4 + 0.6j, 8.4 + 2.3j],
        route=[5.8 + 6.3j, 7.5 + 2.5j, 1.9 + 5.6j, 8.1 + 3.7j, 5.9 + 2.2j, 3.4 + 2.8j],
        duration_s=30,
    )
    result = surveyed(case, poses=case.truth)
    assert (result.site.floor, result.site.ceiling) == pytest.approx((0, true.ceiling), abs=0.05)
    assert np.count_nonzero(wall_errors_m(result.site, true.walls) < 0.1) >= 4
    values = errors_and_sigmas(true, result).reshape(2, -1), plan_errors_and_sigmas(true, result)
    errors_m, sigmas_m = np.abs(np.hstack(values))
    assert np.mean(errors_m < 2 * sigmas_m) >= 0.9


def test_a_surface_that_fits_as_well_when_displaced_is_no_wall(monkeypatch):
    case, true = furnished(
        corners=[-0.25 + 0.06j, 11.58 + 0.18j, 11.46 + 7.27j, 0.03 + 7.29j],
        ceiling_m=3.0,
        anchors=[(5.4, 3.2, 2.2), (1.3, 3.7, 1.9)],
        furniture=[11.05 + 1.4j, 11.03 + 2.9j, 9.6 + 6.83j, 7.8 + 6.84j],
        route=[9.5 + 2.1j, 4.2 + 2.6j, 10.4 + 2.9j, 3.4 + 5.9j, 1 + 2.9j, 9.1 + 4.6j, 2.6 + 3.7j],
        duration_s=30,
    )
    false = np.array([[2.0, 1.2, 10.0, 1.3]])
    monkeypatch.setattr(discovery, "outline", lambda *_: (np.vstack([true.walls, false]), [0] * 5))
    result = surveyed(case, poses=case.truth)
    assert np.count_nonzero(wall_errors_m(result.site, true.walls) < 0.2) >= 3
    assert len(result.site.walls) <= 4 and wall_errors_m(result.site, false)[0] > 0.5


@pytest.mark.usefixtures("shared_data")
class TestOnOutsideRecordings:
    def test_one_anchor_and_odometry_give_a_furnished_room(self):
        first, second = alternate(Case.recorded("traced-room-one-anchor/2ghz"))
        result = surveyed(first)
        drawn = in_frame_of(result, second)
        assert len(result.site.walls) == 4
        assert wall_errors_m(result.site, drawn.site.walls).max() < 0.1
        ours = dataclasses.replace(drawn, site=result.site)
        assert mark(ours, ours.locate()).error_m < 0.05

    def test_a_chips_plan_that_has_turned_with_the_odometry_says_so(self):
        case = Case.recorded("traced-office-three-anchors/chip")
        errors_m, sigmas_m = np.abs(plan_errors_and_sigmas(case.site, surveyed(case)))
        assert np.mean(errors_m < 2 * sigmas_m) > 0.8 and np.median(sigmas_m) < 0.6

    def test_surveyed_levels_beat_the_listed_site(self):
        first, second = alternate(Case.recorded("wifi-three-floors"))
        ours = dataclasses.replace(second, site=surveyed(first, poses=first.truth).site)
        assert ours.site.level_map is not None
        assert mark(ours, ours.locate()).error_m < 0.7 * mark(second, second.locate()).error_m

    def test_levels_take_the_drift_out_of_dead_reckoning(self):
        case = Case.recorded("ble-rectangle")
        result = surveyed(case)
        ours, true = places(result.route.poses), places(case.truth.at(result.route.time_s))
        assert np.std(alignment(ours, true)(ours) - true) < 0.6  # the odometry's is 1.07 m
        assert "may be bent" in result.warnings[0]
