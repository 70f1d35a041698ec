"""Several tags, TDoA, and a base that climbs."""

import dataclasses
import math

import numpy as np
import pytest

from mpc_localization import InputError, io
from mpc_localization.geometry import Pose
from mpc_localization.localization import Integrity, PoseEstimate
from mpc_localization.localization.survey import survey
from mpc_localization.sim import simulate

EXACT = {"duration_s": 4, "sounder.range_sigma_m": 0, "channel.max_order": 0}


def length_m(recording, reading, anchor, arm):
    truth = recording.truth
    z_m = 0 if truth.z_m is None else np.interp(reading.time_s, truth.time_s, truth.z_m)
    x, y, _ = Pose(*truth.at(reading.time_s)).compose(Pose(*arm[:2]))
    return math.dist((x, y, arm[2] + z_m), recording.site.anchor(anchor).position)


@pytest.mark.parametrize("name", ["folder", "bag.mcap"])
def test_each_tag_ranges_from_its_own_place_as_the_base_climbs(name, tmp_path):
    pytest.importorskip("rosbags")
    scenario = io.read_scenario("two_tags").with_values(EXACT)
    made = simulate(dataclasses.replace(scenario, climb=((1, 0), (3, 1.5))))
    io.write_recording(made, tmp_path / name)
    recording = io.read_recording(tmp_path / name)
    assert recording.truth.z_m[[0, 40, 80]].tolist() == [0, 0.75, 1.5]
    assert len(recording.ranges) == 41 * 4 * 2
    for one in recording.ranges:
        assert one.mounting == scenario.tags[one.tag]
        assert one.range_m == pytest.approx(length_m(made, one, one.anchor, one.mounting), abs=1e-5)


def test_differences_hold_each_anchors_delay():
    recording, arm = simulate(io.read_scenario("tdoa").with_values(EXACT)), (0.1, 0, 1.2)
    errors_m = np.array(
        [
            np.subtract(one.differences_m, [length_m(recording, one, k, arm) for k in one.anchors])
            + length_m(recording, one, one.reference, arm)
            for one in recording.tdoa
        ]
    )
    assert errors_m.shape == (41, 3) and np.ptp(errors_m, axis=0).max() < 1e-9
    assert 1e-3 < np.abs(errors_m).max() < 1


def test_tags_need_a_radio_that_gives_lengths():
    with pytest.raises(InputError, match="range or tdoa"):
        io.read_scenario("two_tags").with_values({"sounder.output": "cir"})


def test_a_free_height_reaches_the_poses_that_are_written(tmp_path):
    estimate = PoseEstimate(1.0, Pose(1, 2), np.eye(3), Integrity.TRACKING, (), 2.5, 0.04)
    io.write_poses([estimate], tmp_path / "poses.tum")
    assert io.read_tum(tmp_path / "poses.tum").z_m.tolist() == [2.5]


def test_a_survey_takes_each_tag_at_its_own_place():
    scenario = io.read_scenario("two_tags").with_values({"sounder.rate_hz": 4})
    made = simulate(scenario)
    found = survey(made, poses=made.truth, anchor_height_m=2.2).site
    for anchor in scenario.world.site.anchors:
        assert math.dist(found.anchor(anchor.id).position, anchor.position) < 0.2
