import numpy as np
import pytest

from mpc_localization.geometry import Trajectory
from mpc_localization.scoring import RunningScore, score


def line(times, y=0.0, yaw=0.0):
    times = np.array(times, float)
    return Trajectory(times, np.column_stack([times, 0 * times + y, 0 * times + yaw]))


def test_the_truth_is_interpolated_but_never_across_a_gap_or_past_its_end():
    result = score(line([-1, 0.5, 1, 5, 10, 11], y=0.3), line([0, 1, 10]))
    assert result.time_s.tolist() == [0.5, 1, 10]
    assert result.error_m == pytest.approx(0.3)
    assert result.yaw_error_rad is None
    assert score(line([50]), line([0, 1])) is None


def test_heading_errors_wrap_and_the_ellipse_counts():
    covariances = np.array([np.eye(2) * 0.13**2, np.eye(2) * 0.12**2])
    result = score(line([0, 1], y=0.3, yaw=3.1), line([0, 1], yaw=-3.1), covariances)
    assert result.yaw_error_rad == pytest.approx(6.2 - 2 * np.pi)
    assert result.inside_ellipse == 0.5


def test_a_singular_covariance_counts_only_along_its_line():
    covariances = np.array([np.diag([0.0, 1.0]), np.diag([0.0, 1e-4])])
    assert score(line([0, 1], y=0.3), line([0, 1]), covariances).inside_ellipse == 0.5


@pytest.mark.parametrize("size", [1, 7, 100])
def test_poses_scored_in_parts_get_the_summary_of_the_whole(size):
    rng = np.random.default_rng(0)
    truth = Trajectory(np.r_[0:20, 30:50].astype(float), rng.normal(size=(40, 3)))
    times, poses = np.arange(-5, 55, 0.75), rng.normal(size=(80, 3))
    roots = rng.normal(size=(80, 3, 3))
    covariances, running = roots @ roots.swapaxes(1, 2), RunningScore(truth)
    assert "covers none" in running.summary()
    for first in range(0, len(times), size):
        rows = slice(first, first + size)
        running.add(Trajectory(times[rows], poses[rows]), covariances[rows])
    whole = score(Trajectory(times, poses), truth, covariances)
    assert running.summary() == whole.summary()
    for percent in (0, 37, 90, 100):
        assert whole.percentile(percent) == pytest.approx(np.percentile(whole.error_m, percent))
    offsets = (poses - truth.at(times))[:, :2, None]
    squared = (offsets * np.linalg.solve(covariances[:, :2, :2], offsets)).sum(axis=(1, 2))
    assert whole.inside_ellipse == np.mean(squared[truth.covers(times)] <= 5.991)
