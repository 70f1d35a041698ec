import numpy as np
import pytest

from mpc_localization.geometry import Trajectory
from mpc_localization.scoring import score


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
