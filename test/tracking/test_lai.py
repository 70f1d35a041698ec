import numpy as np
import pytest

from benchmarks.tracks.tracking_cases import track_count
from mpc_localization.radio import Paths
from mpc_localization.tracking import TrackerSettings, find_clusters, track_paths
from mpc_localization.tracking.lai import assignment_cost, robust_spline


def rays(*rows):
    """Length, gain, and AoA and AoD as azimuth and elevation in degrees."""
    length_m, gain_db, *angles = np.array(rows, float).reshape(-1, 6).T
    names = "aoa_az_rad", "aoa_el_rad", "aod_az_rad", "aod_el_rad"
    return Paths(
        0.0, 1, length_m, gain_db=gain_db, **dict(zip(names, np.radians(angles), strict=True))
    )


DIRECT = (10.0, -88, 20, 5, -30, -5)


def test_diffuse_rays_join_their_cursor_across_180_degrees_and_a_lone_path_stays_alone():
    cursor, late, early = (
        (14, -100, 178, 4, 50, -4),
        (14.3, -109, -175, 0, 55, 2),
        (13.8, -110, 172, 9, 44, -8),
    )
    lone = (14.1, -112, 60, 4, -70, -4)
    assert find_clusters(rays(DIRECT, late, cursor, early, lone)).tolist() == [0, 2, 2, 2, 4]


def test_direct_and_ceiling_paths_stay_apart_and_the_ceiling_gets_the_diffuse_rays():
    ceiling, diffuse = (10.15, -95, 20, 11, -30, 11), (10.4, -104, 24, 6, -27, 1)
    assert find_clusters(rays(DIRECT, ceiling, diffuse)).tolist() == [0, 1, 1]


def test_a_wall_path_keeps_apart_from_its_twin_by_way_of_the_ceiling():
    wall, twin = (20, -104, 90, 2.5, 40, -2.5), (20.1, -111, 90, 6.5, 40, 6.5)
    assert find_clusters(rays(DIRECT, wall, twin)).tolist() == [0, 1, 2]


def test_there_are_no_clusters_without_angles_or_paths():
    assert find_clusters(Paths(0.0, 1, [5.0, 5.1], gain_db=[-60, -70])).tolist() == [0, 1]
    assert find_clusters(rays()).tolist() == []
    assert find_clusters(rays(DIRECT)).tolist() == [0]


def test_each_dimensions_cost_spans_zero_to_one():
    earlier, later = np.zeros((1, 6)), np.zeros((3, 6))
    later[:, 0], later[:, 1] = [2, 4, 10], [0.1, 2 * np.pi - 0.1, 0.5]
    cost = assignment_cost(earlier, later)[0]
    assert cost[:, 0] == pytest.approx([0, 0.25, 1])
    assert cost[:, 1] == pytest.approx([0, 0, 1])
    assert not cost[:, 2:].any()


def test_the_spline_follows_a_bend_and_ignores_an_outlier():
    time_s = np.arange(25.0)
    truth = np.abs(time_s - 12)
    values = truth + np.random.default_rng(0).normal(0, 0.05, 25)
    values[4] += 5
    assert robust_spline(time_s, values) == pytest.approx(truth, abs=0.15)


@pytest.mark.parametrize(("positions", "tracks"), [(6, 0), (7, 1)])
def test_a_track_needs_seven_positions(positions, tracks):
    given = [Paths(float(step), 1, [5 + 0.4 * step]) for step in range(positions)]
    assert track_count(list(track_paths(given, TrackerSettings(method="lai")))) == tracks
