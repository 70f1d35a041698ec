import dataclasses
import math

import numpy as np
import pytest

from mpc_localization import InputError, io
from mpc_localization.geometry import Anchor, Pose, RayTracer, Reflector, Trajectory
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.io.scenario_file import read_world
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.calibration import calibrate
from mpc_localization.localization.survey.adjustment.predictions import predict
from mpc_localization.localization.survey.adjustment.unknowns import SiteUnknowns
from mpc_localization.pipeline import with_paths
from mpc_localization.radio import Paths, Range
from mpc_localization.sim import simulate

LAB = read_world("lab").site
SETTINGS = LocalizerSettings.from_values({"antenna.z": 1.2, "localizer.max_order": 1})
TURN = np.linspace(0, 2 * np.pi, 80)
LOOP = Trajectory(TURN, np.column_stack([4 + 1.5 * np.cos(TURN), 3 + 1.5 * np.sin(TURN), TURN / 3]))


def exact_paths(site, seed=0):
    """Paths with 5 mm of noise and three false ones, as a radio would measure them in ``site``."""
    rng, tracer, anchor = np.random.default_rng(seed), RayTracer(site, 1), site.anchors[0]
    for time_s, (x, y, _) in zip(LOOP.time_s, LOOP.poses, strict=True):
        rays = tracer.trace(1, (x, y, 1.2))
        lengths = rays.length_m + anchor.length_offset_m + rng.normal(0, 0.005, len(rays))
        lengths = np.append(lengths, rng.uniform(5, 20, 3))
        aod = np.append(
            azimuth_elevation(rays.departure)[0] - anchor.yaw_rad, rng.uniform(-3, 3, 3)
        )
        yield Paths(time_s, 1, lengths, aod_az_rad=aod, length_sigma_m=0 * lengths + 0.005)


def test_length_gradients_match_moving_the_site():
    unknowns = SiteUnknowns(LAB)

    def rays(values):
        tracer = RayTracer(unknowns.site(values), 3)
        return predict(tracer, unknowns, values, np.array([1]), np.array([[7.3, 2.1, 1.2, 0]]), 7.0)

    step = np.random.default_rng(0).normal(0, 1e-6, len(unknowns))
    before, after = rays(unknowns.drawn), rays(unknowns.drawn + step)
    expected = np.sort(before.length_m + before.by_site @ step)
    assert np.sort(after.length_m) == pytest.approx(expected, abs=1e-9)


def test_with_truth_it_finds_the_anchors_place_yaw_and_delay_and_the_ceiling():
    anchor = Anchor(1, (1.6, 1.75, 2.0), math.radians(4), 0.4)
    world = dataclasses.replace(LAB, anchors=(anchor,), ceiling=3.2)
    sites = [calibrate(LAB, exact_paths(world, n), SETTINGS, truth=LOOP).site for n in range(5)]
    pairs = [(site.anchors[0], site.ceiling) for site in sites]
    rows = [(*one.position, one.length_offset_m, one.yaw_rad, ceiling) for one, ceiling in pairs]
    errors = np.median(np.abs(np.subtract(rows, (*anchor.position, 0.4, anchor.yaw_rad, 3.2))), 0)
    assert (errors < (0.015, 0.015, 0.015, 0.01, math.radians(0.3), 0.015)).all()
    assert sum(site.reflectors == () for site in sites) >= 3


def test_it_adds_a_pillar_and_a_cupboard_and_nothing_else():
    pillar = Reflector(1, (7.0, 1.0, 1.6), math.dist((7.0, 1.0, 1.6), LAB.anchors[0].position))
    cupboard = Reflector(1, (1.4, 9.5, 2.0))
    world = dataclasses.replace(LAB, reflectors=(pillar, cupboard))
    result = calibrate(LAB, exact_paths(world), SETTINGS, truth=LOOP)
    face, point = sorted(result.site.reflectors, key=lambda reflector: reflector.extra_length_m)
    assert face.position[:2] == pytest.approx(cupboard.position[:2], abs=0.05)
    assert point.position[:2] == pytest.approx(pillar.position[:2], abs=0.05)
    assert sum("added" in note for note in result.notes) == 2


def test_without_truth_it_mends_a_wrong_wall_and_an_antenna_delay_from_raw_signals():
    faults = {"plan.wrong_wall": 5, "plan.wrong_wall_m": -0.3, "channel.length_offset_m": 0.5}
    scenario = io.read_scenario("one_anchor_2ghz").with_values({"sounder.rate_hz": 3, **faults})
    recording = simulate(scenario)
    result = calibrate(
        recording.site,
        with_paths(recording),
        LocalizerSettings.from_values(scenario.localizer_values()),
        initial_pose=Pose(*recording.truth.poses[0]),
    )
    assert np.abs(result.site.walls - LAB.walls).max() < 0.04
    assert result.site.anchors[0].length_offset_m == pytest.approx(0.5, abs=0.02)
    assert result.site.wall_sigma_m < 0.02
    assert any(note.startswith("wall 6: its ends moved +0.") for note in result.notes)


def test_ranges_alone_give_each_anchors_offset():
    site = read_world("hall_four_anchors").site
    ranges = [
        Range(t, anchor.id, math.dist((x, y, 1.2), anchor.position) + 0.1 * anchor.id)
        for t, (x, y, _) in zip(LOOP.time_s, LOOP.poses, strict=True)
        for anchor in site.anchors
    ]
    found = calibrate(site, ranges, SETTINGS, truth=LOOP).site
    offsets = [anchor.length_offset_m for anchor in found.anchors]
    assert offsets == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.01)


@pytest.mark.parametrize(
    ("items", "truth", "cause"),
    [
        ([], LOOP, "no radio data"),
        ([Range(0.0, 9, 1.0)], LOOP, "anchor 9 is not in the site"),
        (list(exact_paths(LAB)), Trajectory(TURN + 99, LOOP.poses), "on the recording's clock"),
        (list(exact_paths(LAB)), Trajectory(TURN, 0 * LOOP.poses + 3), "needs a drive"),
        ([Paths(t, 1, [90.0]) for t in TURN], LOOP, "only 0 paths fit the site"),
    ],
)
def test_a_recording_that_cannot_calibrate_says_why(items, truth, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(LAB, items, SETTINGS, truth=truth)


def test_merged_echoes_do_not_move_the_floor_or_the_ceiling(shared_data):
    recording = io.read_recording(shared_data / "sim-one-anchor-500mhz")
    first_half = [item for item in recording if item.time_s < 27.45]
    settings = LocalizerSettings.from_values({"antenna.z": 1.3})
    start = Pose(*recording.truth.poses[0])
    result = calibrate(recording.site, with_paths(first_half), settings, initial_pose=start)
    assert (result.site.floor, result.site.ceiling) == pytest.approx((0.0, 2.9), abs=0.05)
    assert result.notes[-1].startswith("caution")
