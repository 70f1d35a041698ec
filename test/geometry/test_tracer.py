import csv
import dataclasses
import itertools

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mpc_localization import InputError
from mpc_localization.geometry import (
    Anchor,
    RayTracer,
    Reflector,
    Site,
    beams,
    segments,
    wrap_angle,
)
from mpc_localization.geometry.rays import azimuth_elevation

seeds = st.integers(0, 2**31)


def ring(corners):
    return segments.ring_walls(np.array(corners, float))


L_ROOM = Site(
    ring([(0, 0), (9, 0), (9, 4), (6, 4), (6, 7), (0, 6.4)]),
    0.0,
    2.9,
    (Anchor(1, (1.2, 1.6, 1.9)),),
)


def star_room(rng):
    """A room that is seldom convex, and two points inside it."""
    count = rng.integers(5, 10)
    angles = (np.arange(count) + rng.uniform(0, 0.7, count)) * 2 * np.pi / count
    corners = rng.uniform(2, 9, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    inside = []
    for corner in rng.integers(0, count, 2):
        weights = rng.dirichlet([2, 2, 2])
        inside.append((*(weights[:2] @ corners[[corner - 1, corner]]), rng.uniform(0.3, 2.7)))
    return corners, *inside


def brute_force_lengths(walls, source, point, order):
    """Try every sequence of walls, and test every leg against every wall."""
    lines, found = segments.supporting_lines(walls), []
    for count in range(order + 1):
        for sequence in itertools.product(range(len(walls)), repeat=count):
            images = [source]
            for wall in sequence:
                images.append(images[-1] - 2 * (lines[wall] @ (*images[-1], 1)) * lines[wall, :2])
            stops = [point]
            for wall, image in zip(sequence[::-1], images[::-1], strict=False):
                share = segments.crossing_shares(np.r_[stops[-1], image][None], walls[[wall]])[0, 0]
                if not share > 1e-9:
                    break
                stops.append(stops[-1] + share * (image - stops[-1]))
            else:
                stops.append(source)
                shares = segments.crossing_shares(np.hstack([stops[:-1], stops[1:]]), walls)
                if not (np.abs(shares - 0.5) < 0.5 - 1e-9).any():
                    found.append(np.linalg.norm(images[-1] - point))
    return np.sort(found)


@given(seeds)
def test_agrees_with_pyroomacoustics_in_random_rooms(seed):
    acoustics = pytest.importorskip("pyroomacoustics")
    corners, source, point = star_room(np.random.default_rng(seed))
    room = acoustics.Room.from_corners(corners.T, max_order=3)
    room.extrude(3.0)
    room.add_source(source).add_microphone(point).image_source_model()
    theirs = room.sources[0].images.T[np.ravel(room.visibility[0]).astype(bool)]
    ours = RayTracer(Site(ring(corners), 0.0, 3.0, (Anchor(1, source),)), 3).trace(1, point).images
    apart = np.linalg.norm(ours[:, None] - theirs, axis=2)
    assert apart.min(axis=0, initial=9).max(initial=0) < 1e-3
    assert apart.min(axis=1, initial=9).max(initial=0) < 1e-3


@pytest.mark.parametrize(("count", "size", "order"), [(9, 5.0, 3), (45, 1.5, 2), (300, 0.15, 1)])
def test_agrees_with_brute_force_among_loose_and_crossing_walls(count, size, order):
    rng = np.random.default_rng(count)
    starts = rng.uniform(-10, 10, (count, 2))
    walls = np.hstack([starts, starts + rng.normal(0, size, (count, 2))])
    source = rng.uniform(-1, 1, 2)
    tracer = RayTracer(Site(walls, anchors=(Anchor(1, (*source, 0.0)),)), order)
    total = 0
    for point in rng.uniform(-2, 2, (8, 2)):
        expected = brute_force_lengths(walls, source, point, order)
        assert np.sort(tracer.trace(1, (*point, 0.0)).length_m) == pytest.approx(expected)
        total += len(expected)
    assert total > 6


def test_reproduces_every_path_of_the_nist_room(shared_data):
    folder = shared_data / "nist-l-room"
    plan = yaml.safe_load((folder / "site.yaml").read_text())
    anchor = Anchor(1, tuple(plan["anchors"][0]["position"]))
    tracer = RayTracer(Site(plan["walls"], plan["floor"], plan["ceiling"], (anchor,)))
    truth = {round(row[0], 3): row[1:3] for row in np.loadtxt(folder / "truth.tum")}
    rows = list(csv.DictReader((folder / "paths.csv").read_text().splitlines()))
    assert len(rows) == 2455
    for row in rows:
        rays = tracer.trace(1, (*truth[round(float(row["time_s"]), 3)], 1.2))
        same_length = np.abs(rays.length_m - float(row["length_m"])) < 1e-3
        angles = np.radians([float(row[name]) for name in ("aoa_az_deg", "aod_az_deg")])
        ours = np.array([azimuth_elevation(rays.arrival)[0], azimuth_elevation(rays.departure)[0]])
        same_course = (np.abs(wrap_angle(ours - angles[:, None])) < 1e-3).all(axis=0)
        assert (same_length & same_course).any(), row


def test_many_points_at_once_see_what_each_sees_alone():
    anchors = RayTracer(L_ROOM).virtual_anchors(1)
    points = np.random.default_rng(0).uniform((-1, -1, 0.5), (10, 8, 2), (200, 3))
    visible, lengths = anchors.visible(points), anchors.lengths(points)
    for point, seen, length in zip(points, visible, lengths, strict=True):
        rays = anchors.trace(point)
        assert np.flatnonzero(seen).tolist() == rays.ids.tolist()
        assert length[seen] == pytest.approx(rays.length_m)
    assert (anchors.visible(points, [7, 0]) == visible[:, [7, 0]]).all()
    assert anchors.visible(points[:0]).shape == (0, len(anchors))


def test_a_box_has_the_textbook_number_of_images_even_on_its_diagonal():
    box = Site(ring([(0, 0), (4, 0), (4, 4), (0, 4)]), 0.0, 3.0, (Anchor(1, (1.0, 1.0, 1.0)),))
    assert np.bincount(RayTracer(box).trace(1, (2, 2, 2)).order).tolist() == [1, 6, 18]


def test_polylines_have_the_rays_lengths_and_directions_and_stay_in_the_room():
    tracer = RayTracer(L_ROOM, 3)
    rays = tracer.trace(1, (7.5, 2.0, 1.1))
    for k, line in enumerate(tracer.polylines(rays)):
        legs = np.diff(line, axis=0)
        sizes = np.linalg.norm(legs, axis=1)
        assert len(line) == rays.order[k] + 2
        assert sizes.sum() == pytest.approx(rays.length_m[k])
        assert legs[0] / sizes[0] == pytest.approx(rays.departure[k], abs=1e-6)
        assert -legs[-1] / sizes[-1] == pytest.approx(rays.arrival[k], abs=1e-6)
        assert (np.abs(line[:, 2] - 1.45) < 1.45 + 1e-6).all()


@pytest.mark.parametrize("wall", range(6))
def test_wall_gradients_match_moving_one_end_of_the_wall(wall):
    point, step = (4.1, 3.3, 1.1), 1e-6
    tracer = RayTracer(L_ROOM)
    rays = tracer.trace(1, point)
    bounces = tracer.wall_bounces(rays)
    walls = L_ROOM.walls.copy()
    walls[wall, 2:] += step * segments.supporting_lines(walls)[wall, :2]
    moved = RayTracer(dataclasses.replace(L_ROOM, walls=walls)).trace(1, point)
    slope = (bounces.length_gradient * bounces.along * (rays.walls == wall)).sum(axis=1)
    assert np.sort(moved.length_m) == pytest.approx(np.sort(rays.length_m + step * slope), abs=1e-9)


def test_a_length_limit_drops_just_the_longer_rays():
    every = RayTracer(L_ROOM).trace(1, (4, 3, 1)).length_m
    short = RayTracer(L_ROOM, max_length_m=7.0).trace(1, (4, 3, 1)).length_m
    assert np.sort(short) == pytest.approx(np.sort(every[every <= 7.0]))


def test_sites_without_walls_and_with_reflectors():
    site = Site(
        floor=0.0, anchors=(Anchor(3, (0, 0, 1)),), reflectors=(Reflector(3, (4, 3, 1), 5.0),)
    )
    tracer = RayTracer(site)
    rays = tracer.trace(3, (4, 0, 1))
    assert rays.length_m == pytest.approx([4, np.hypot(4, 2), 8])
    assert [len(line) for line in tracer.polylines(rays)] == [2, 3, 2]
    assert len(RayTracer(site, 0).trace(3, (4, 0, 1)).walls) == 2
    with pytest.raises(InputError, match="anchor 9 is not in the site"):
        tracer.trace(9, (0, 0, 0))


def test_an_anchor_on_a_wall_and_a_wall_of_no_length_do_no_harm():
    walls = np.vstack([ring([(0, 0), (4, 0), (4, 3), (0, 3)]), [1, 1, 1, 1]])
    rays = RayTracer(Site(walls, anchors=(Anchor(1, (0.0, 1.0, 0.0)),)), 1).trace(1, (2, 1, 0))
    assert np.sort(rays.length_m) == pytest.approx([2, np.hypot(2, 2), np.hypot(2, 4), 6])


def test_a_site_with_too_many_beams_is_refused():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    hall = Site(ring(10 * np.c_[np.cos(angles), np.sin(angles)]), anchors=(Anchor(1, (3, 1, 1)),))
    assert len(RayTracer(hall, 3).virtual_anchors(1).cell_walls) > 600
    with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match="lower the order"):
        patch.setattr(beams, "MAX_CELLS", 512)
        RayTracer(hall, 3).virtual_anchors(1)


def test_distances_and_crossings_of_segments():
    walls = np.array([(0, 0, 4, 0), (4, 0, 4, 3), (1, 1, 1, 1)], float)
    points = np.array([[(1, -2), (7, 7)]], float)
    expected = [[[2, np.hypot(3, 2), 3], [np.hypot(3, 7), 5, np.hypot(6, 6)]]]
    assert segments.distances_to(points, walls) == pytest.approx(np.array(expected))
    # Through two walls; up to a wall; along one; through the end of one; not a number.
    legs = np.array([(2, -1, 5, 2), (2, 2, 2, 0), (-1, 0, 2, 0), (0, -1, 0, 1), (np.nan, 0, 5, 1)])
    assert segments.count_crossings(legs, walls).tolist() == [2, 0, 0, 1, 0]
    assert segments.count_crossings(legs, walls[:0]).tolist() == [0] * 5
