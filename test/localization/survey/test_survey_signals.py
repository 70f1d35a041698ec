import dataclasses

import numpy as np
import pytest

from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.sites.survey_drives import alternate, surveyed
from benchmarks.sites.survey_signals import in_frame_of, wall_errors_m
from mpc_localization.geometry import LevelMap
from mpc_localization.localization.sensors.levels.level_map import MappedLevels


def test_a_level_map_follows_its_samples_and_fades_away_from_them():
    samples = {"a": np.array([[0.0, 0, 10], [20.0, 0, -6]])}
    levels = MappedLevels(LevelMap(3.0, 4.0, 2.0, samples), ["unmapped", "a"])
    points = np.array([[0.0, 0], [20, 0], [0, 3], [500, 500]])
    assert levels.residual_db(np.array([1]), points) == pytest.approx([8, -4.8, 2.9, 0], abs=0.6)
    assert not levels.residual_db(np.array([0]), points).any()
    assert [levels.unmapped_variance(points[n]) for n in (0, 3)] == pytest.approx([0, 16])


def test_an_l_shaped_room_gets_its_floor_its_ceiling_and_its_skewed_walls():
    drive = scenario("two_anchors_2ghz", 30, room=1, sounder__rate_hz=2.5)
    case, true = Case.simulated(drive), drive.world.site
    site = surveyed(case, poses=case.truth).site
    assert (site.floor, site.ceiling) == pytest.approx((0, true.ceiling), abs=0.05)
    assert np.count_nonzero(wall_errors_m(site, true.walls) < 0.1) >= 4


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

    def test_surveyed_levels_beat_the_listed_site(self):
        first, second = alternate(Case.recorded("wifi-three-floors"))
        ours = dataclasses.replace(second, site=surveyed(first, poses=first.truth).site)
        assert ours.site.level_map is not None
        assert mark(ours, ours.locate()).error_m < 0.7 * mark(second, second.locate()).error_m
