import dataclasses

import numpy as np
import pytest
from support.tracking import BOUNCE_LOSS_DB, ROOM, arc, traced_paths

from benchmarks.tracks.tracking_cases import (
    antennas_of,
    distances_to_reflector,
    parameter_pairs,
    true_paths,
)
from mpc_localization.geometry import Site, segments
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.io import read_recording, read_scenario
from mpc_localization.radio import Paths
from mpc_localization.sim.materials import MATERIALS
from mpc_localization.sim.run import Run
from mpc_localization.tracking import fit_materials, map_reflectors, revealed_site, track_paths
from mpc_localization.tracking.mapping.fit import Cluster, fit_material

ANTENNAS = arc()
NAMES = {"wall 1", "wall 2", "wall 3", "wall 4", "floor", "ceiling"}
NO_PLAN = Site(anchors=ROOM.anchors)


@pytest.fixture(scope="module")
def tracked():
    return list(track_paths(traced_paths(ANTENNAS)[0]))


def without(tracked, *columns):
    return [dataclasses.replace(paths, **dict.fromkeys(columns)) for paths in tracked]


@pytest.mark.parametrize(
    "missing",
    [(), ("aod_az_rad", "aod_el_rad"), ("aod_az_rad", "aod_el_rad", "aoa_az_rad", "aoa_el_rad")],
)
def test_each_surface_is_named_placed_and_its_loss_found_despite_the_gain_offset(tracked, missing):
    given = without(tracked, *missing)
    found = map_reflectors(given, ROOM, ANTENNAS)
    assert {surface.name for surface in found.surfaces} == NAMES
    assert len(found.direct) == 1
    assert max(distances_to_reflector(surface, ROOM).max() for surface in found.surfaces) < 1e-6
    for material in fit_materials(given, found, ANTENNAS).values():
        assert material.loss_db.mean == pytest.approx(BOUNCE_LOSS_DB)
        assert material.post is None


def test_the_room_is_revealed_without_a_plan(tracked):
    revealed = revealed_site(map_reflectors(tracked, NO_PLAN, ANTENNAS), NO_PLAN)
    assert (revealed.floor, revealed.ceiling, revealed.anchors) == (0, 3, ROOM.anchors)
    apart = [
        [segments.distances_to(end, ROOM.walls) for end in (w[:2], w[2:])] for w in revealed.walls
    ]
    apart = np.max(apart, axis=1)
    assert sorted(apart.argmin(axis=1)) == [0, 1, 2, 3] and apart.min(axis=1).max() < 0.005


def test_lengths_alone_reveal_a_wall_that_the_plan_lacks():
    given = list(track_paths(traced_paths(ANTENNAS, order=1)[0]))
    plan = dataclasses.replace(ROOM, walls=ROOM.walls[[0, 2, 3]])
    found = map_reflectors(without(given, "aoa_az_rad", "aod_az_rad"), plan, ANTENNAS)
    (new,) = (surface for surface in found.surfaces if not surface.mapped)
    assert new.name == "unmapped surface 1"
    assert new.points[:, 0] == pytest.approx(9, abs=1e-3)


def test_a_pillar_is_a_scatterer_and_no_wall():
    pillar, source = np.array([4.0, 5.0, 1.5]), np.array(ROOM.anchors[0].position)
    given = []
    for step, (*point, yaw) in enumerate(ANTENNAS):
        azimuth, elevation = azimuth_elevation(pillar - point)
        length_m = np.linalg.norm(pillar - point) + np.linalg.norm(pillar - source)
        given.append(
            Paths(0.1 * step, 1, [length_m], aoa_az_rad=[azimuth - yaw], aoa_el_rad=[elevation])
        )
    found = map_reflectors(list(track_paths(given)), NO_PLAN, ANTENNAS)
    assert [surface.name for surface in found.surfaces] == ["scatterer 1"]
    assert found.surfaces[0].points == pytest.approx(np.tile(pillar, (60, 1)))
    assert not len(revealed_site(found, NO_PLAN).walls)


def test_unknown_poses_and_anchors_are_passed_over(tracked):
    assert not map_reflectors(tracked, ROOM, np.full_like(ANTENNAS, np.nan)).surfaces
    assert not map_reflectors(tracked, Site(), ANTENNAS).surfaces


def test_nist_reflection_points_lie_on_their_walls(shared_data):
    recording = read_recording(shared_data / "nist-l-room")
    tracked = list(track_paths(recording.paths))
    found = map_reflectors(tracked, recording.site, antennas_of(recording, tracked, 1.2))
    assert len(found.surfaces) == 5
    assert max(distances_to_reflector(each, recording.site).max() for each in found.surfaces) < 0.05


def test_the_fit_follows_the_papers_equations():
    delay_ns = np.array([1.0, 2.0, 3.0])
    offsets = np.zeros((3, 6))
    offsets[:, 0], offsets[:, 5] = (
        delay_ns * 0.299792458,
        10 * np.log10(0.4 * np.exp(-delay_ns / 2)),
    )
    offsets[:, [1, 3]] = np.radians(10)
    material = fit_material([9.0, 11.0], [[Cluster(np.zeros(6), offsets)]])
    diffuse = 0.4 * np.exp(-delay_ns / 2).sum()
    assert material.loss_db == pytest.approx((10, np.sqrt(2)))
    assert material.azimuth_spread_deg.mean == pytest.approx(10 * np.sqrt(diffuse) / (1 + diffuse))
    assert material.pre is None
    means = [spread.mean for spread in vars(material.post).values()]
    assert means == pytest.approx([-10 * np.log10(diffuse), 2, 0, 2 / 3], abs=1e-9)


def test_clusters_of_one_member_give_a_loss_and_nothing_else():
    material = fit_material([7.0], [[Cluster(np.zeros(6), np.zeros((0, 6)))]])
    assert material.loss_db.mean == 7 and np.isnan(material.azimuth_spread_deg.mean)
    assert material.pre is material.post is None


def fitted_to_true_paths(scenario):
    run = Run(scenario)
    recording = run.recording()
    tracked = list(track_paths(map(true_paths, run.channels())))
    antennas = antennas_of(recording, tracked, 1.6)
    found = map_reflectors(tracked, recording.site, antennas)
    assert [len(track) for track in found.direct] == [len(tracked)]
    return fit_materials(tracked, found, antennas)


def test_the_lecture_rooms_true_paths_give_back_table_one():
    scenario = read_scenario("lecture_room_clusters")
    runs = [fitted_to_true_paths(scenario.with_values({"seed": seed})) for seed in range(10)]
    for name, key in [("wall 2", 1), ("wall 4", 3), ("ceiling", "ceiling")]:
        preset = MATERIALS[scenario.world.materials[key]]
        pairs = [parameter_pairs(fitted[name], preset)[:7] for fitted in runs]
        means = np.mean([[ours.mean for _, ours, _ in run] for run in pairs], axis=0)
        for (label, _, stated), mean in zip(pairs[0], means, strict=True):
            allowed = 1 if label == "loss_db" else stated.sigma
            assert abs(mean - stated.mean) < allowed, (name, label)
