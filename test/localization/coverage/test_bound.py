import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mpc_localization.geometry import (
    AccessPoint,
    Anchor,
    LevelMap,
    PathLoss,
    Reflector,
    Site,
    WallMaterial,
    segments,
)
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.coverage import Radio, find_floor, map_coverage, suggest_places
from mpc_localization.localization.coverage.spots import wall_spots

ROOM = segments.ring_walls(np.array([[0.0, 0], [8, 0], [8, 5], [0, 5]]))
SETTINGS = LocalizerSettings.from_values({"antenna.z": 1.0})
RANGES = Radio("ranges")


def with_anchors(walls, *places, **more):
    return Site(walls, anchors=[Anchor(n, (x, y, 1.0)) for n, (x, y) in enumerate(places)], **more)


def mapped(site, radio=None):
    return map_coverage(site, radio, SETTINGS, floor=find_floor(site).thinned(2000))


def test_ranges_reach_the_scatter_of_least_squares():
    places = np.array([(0.5, 0.5), (7.5, 0.5), (7.5, 4.5)])
    coverage = mapped(with_anchors(ROOM, *places), RANGES)
    row = coverage.floor.place_at(np.array([2.0, 3.5]))
    away = coverage.floor.places[row] - places
    own_m, common_m = math.hypot(0.05, 0.05) / math.sqrt(0.9), 0.0625  # 9 links in 10 are clear
    whitener = np.linalg.inv(np.linalg.cholesky(own_m**2 * np.eye(3) + common_m**2))
    solver = np.linalg.pinv(whitener @ (away / np.hypot(*away.T)[:, None])) @ whitener
    rng = np.random.default_rng(0)
    errors = solver @ (rng.normal(0, own_m, (3, 20_000)) + rng.normal(0, common_m, 20_000))
    rms_m = np.sqrt((errors**2).sum(axis=0).mean())
    assert coverage.bound_m[row] == pytest.approx(rms_m, rel=0.02)
    assert np.isnan(coverage.bound_at([9.0, 1.0]))


def test_levels_meet_the_closed_form_and_a_box_counts_once():
    corners = [(6, 0), (-6, 0), (0, 6), (0, -6)] * 2
    points = [AccessPoint(f"02:00:00:00:00:0{n}", (*xy, 1.0)) for n, xy in enumerate(corners)]
    site = Site(access_points=points, path_loss=PathLoss(-30, 2.5, 4.0))
    each_m = 6 * math.hypot(4, 3) * math.log(10) / 25 / math.sqrt(0.95)
    assert mapped(site, Radio("wifi")).bound_at([0, 0]) == pytest.approx(each_m, rel=0.02)


def test_echoes_fix_what_one_range_cannot_and_gain_from_bandwidth():
    site = with_anchors(ROOM, (1.3, 1.1))
    radios = Radio(bandwidth_hz=4e9), Radio(bandwidth_hz=1e9), Radio("chip"), RANGES
    wide, narrow, chip, ranges = (mapped(site, radio).percentile(50) for radio in radios)
    assert 0.01 < wide < narrow < chip < 0.3 and ranges == math.inf


def test_echoes_that_overlap_tell_less():
    """On a corridor's axis, the two walls' echoes merge into one that says nothing of y."""
    site = with_anchors(np.array([[-9.0, -2, 9, -2], [-9, 2, 9, 2]]), (0, 0))
    floor = find_floor(site, area=(2, -0.075, 3, 1))
    on, beside = map_coverage(site, settings=SETTINGS, floor=floor).bound_at([(2.5, 0), (2.5, 0.5)])
    assert on > 10 * beside


def test_a_surveyed_plan_and_its_reflectors_lower_the_bound():
    site = with_anchors(ROOM, (1.3, 1.1))
    usual_m = mapped(site).percentile(50)
    assert mapped(dataclasses.replace(site, wall_sigma_m=0.003)).percentile(50) < 0.9 * usual_m
    pillar = Reflector(0, (5.0, 4.0, 1.0), 4.7)
    assert mapped(dataclasses.replace(site, reflectors=[pillar])).percentile(50) < 0.97 * usual_m


@pytest.mark.parametrize("radio", [Radio(), RANGES], ids=["echoes", "ranges"])
def test_a_wall_passes_as_its_material_says(radio):
    walls, places = np.vstack([ROOM, [4, 0, 4, 5]]), [(0.5, 0.5), (3, 4.5), (0.5, 4)]
    board, unknown, steel = (
        mapped(with_anchors(walls, *places, wall_materials=stated), radio).bound_at([6.0, 2.0])
        for stated in ([WallMaterial((4, 2), 2.0)], [], [WallMaterial((4, 2), 40.0)])
    )
    assert board < unknown < steel / 3


@pytest.mark.parametrize(
    ("radio", "even", "uneven"),
    [
        (RANGES, [(1, 2.5), (4, 2.5), (7, 2.5)], [(1, 0.5), (4, 4.5), (7, 0.5)]),
        (Radio(), [(1.3, 2.5)], [(1.3, 1.1)]),
    ],
    ids=["ranges in a line", "echoes on the axis"],
)
def test_a_symmetric_layout_is_ambiguous_with_the_mirror_image_as_rival(radio, even, uneven):
    coverage = mapped(with_anchors(ROOM, *even), radio)
    is_aside = abs(coverage.floor.places[:, 1] - 2.5) > 0.8
    assert coverage.is_ambiguous[is_aside].mean() > 0.95
    mirrored = (0, 5) + coverage.floor.places * (1, -1)
    assert np.nanmedian(np.hypot(*(coverage.rivals - mirrored).T)) < 0.05
    assert mapped(with_anchors(ROOM, *uneven), radio).is_ambiguous.mean() < 0.05


def test_a_mirror_image_outside_the_building_is_no_rival():
    assert not mapped(with_anchors(ROOM, (1, 0.1), (7, 0.1)), RANGES).is_ambiguous.any()


@pytest.mark.parametrize(("radio", "count"), [(Radio(), 1), (RANGES, 2), (RANGES, 3)])
def test_suggestions_leave_no_ambiguity_in_a_symmetric_room(radio, count):
    site = suggest_places(Site(ROOM, 0.0, 2.2), count, radio, SETTINGS)
    assert [anchor.position[2] for anchor in site.anchors] == pytest.approx([1.9] * count)
    assert mapped(site, radio).is_ambiguous.mean() < 0.03


def test_a_suggestion_goes_where_the_site_has_no_fix():
    walls = np.vstack([ROOM, [4, 0, 4, 5]])
    site = with_anchors(walls, (1.3, 1.1), wall_materials=[WallMaterial((4, 2), 40.0)])
    assert suggest_places(site, 1, settings=SETTINGS).anchors[-1].position[0] > 4


def test_many_walls_are_screened_and_the_suggestions_still_beat_random_ones():
    grid = [[x, y, x + 3, y] for x in range(0, 24, 4) for y in (4, 8, 12)]
    grid += [[x, y, x, y + 3] for x in range(4, 24, 4) for y in range(0, 16, 4)]
    site = Site(np.vstack([ROOM * (3, 3.2, 3, 3.2), grid]))
    layout = suggest_places(site, 6, RANGES, SETTINGS, height_m=1.0)
    assert pdist([anchor.position for anchor in layout.anchors]).min() >= 1.5
    spots, rng = wall_spots(site, find_floor(site), 500), np.random.default_rng(0)
    others = [with_anchors(site.walls, *rng.choice(spots, 6, replace=False)) for _ in range(4)]
    suggested_m, *random_m = (mapped(one, RANGES).percentile(80) for one in (layout, *others))
    assert suggested_m < min(random_m)


def test_a_level_map_lowers_the_bound_along_its_route_and_not_away_from_it():
    corners = [(-12, -8), (12, -8), (12, 8), (-12, 8)]
    points = [AccessPoint(f"02:00:00:00:00:0{n}", (x, y, 2)) for n, (x, y) in enumerate(corners)]
    along = np.arange(-10, 10, 0.5)
    samples = {
        point.bssid: np.column_stack([along, 0 * along - 6, 5 * np.sin(along / 2 + n)])
        for n, point in enumerate(points)
    }
    plain = Site(access_points=points, path_loss=PathLoss(-40, 2, math.hypot(2, 5)))
    surveyed = dataclasses.replace(
        plain, path_loss=PathLoss(-40, 2, 2), level_map=LevelMap(2.0, 5.0, 1.0, samples)
    )
    places = [[0, -6], [0, 6]]
    floor = find_floor(plain).thinned(500)
    before, after = (
        map_coverage(site, Radio("wifi"), floor=floor).bound_at(places)
        for site in (plain, surveyed)
    )
    assert after[0] < 0.7 * before[0]
    assert after[1] == pytest.approx(before[1], rel=0.03)


def test_tdoa_matches_ranges_amid_the_anchors_and_fails_outside_them():
    site = with_anchors(np.zeros((0, 4)), (0, 0), (6, 0), (6, 6), (0, 6))
    floor = find_floor(site, [-6, -6, 12, 12])
    ranges, tdoa = (map_coverage(site, Radio(k), SETTINGS, floor=floor) for k in ("ranges", "tdoa"))
    assert tdoa.bound_at([3, 3]) == pytest.approx(ranges.bound_at([3, 3]), rel=0.02)
    assert tdoa.bound_at([10, 4]) > 2 * ranges.bound_at([10, 4])


def test_a_free_height_costs_accuracy():
    site = Site(
        anchors=[
            Anchor(n, (x, y, 4.0)) for n, (x, y) in enumerate([(0, 0), (6, 0), (6, 6), (0, 6)])
        ]
    )
    flying = LocalizerSettings.from_values({"antenna.z": 1.0, "localizer.motion": "airborne"})
    fixed, free = (map_coverage(site, RANGES, settings) for settings in (SETTINGS, flying))
    points = [[3, 3], [0.3, 0.3], [3, 0], [-1, 2]]
    assert (free.bound_at(points) > fixed.bound_at(points)).all()
