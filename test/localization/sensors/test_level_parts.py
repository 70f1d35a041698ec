import numpy as np
import pytest
from support.localizer import numerical_jacobian, one
from support.wifi import PLACES, bssid, new_localizer, site_of

from mpc_localization.localization.sensors.levels.expected import Slots, expect
from mpc_localization.localization.sensors.levels.update import correct_robustly, follow_correction
from mpc_localization.radio import RssiScan

MEAN = np.array([3, 4, 0.7, -40, 2.2, 3, 0.1, 1.5, 0.2, 0.3, -0.2, 1, -1, 2, 0.5, 10, 0])
SLOTS = Slots(np.arange(3, 8), np.arange(8, 11), np.array([[11, 15, 13], [12, 16, 14]]))


@pytest.mark.twins
def test_the_level_jacobian():
    sources, arms = np.array([[12, 9, 1.5], [-6, 1, 2.5]]), np.array([[-1, 0.3], [0.5, 0]])

    def expected(mean):
        return expect(one(mean, 1e-6), SLOTS, sources, arms, np.array([[8, -20, 8, 20.0]]))

    numerical = numerical_jacobian(lambda mean: expected(mean).level_dbm[0], MEAN)
    assert expected(MEAN).jacobian[0] == pytest.approx(numerical, abs=1e-3)
    assert list(expected(MEAN).jacobian[0, :, 5].round(9)) == [-1, 0]


def test_the_update_is_kalmans_but_for_outliers():
    from filterpy.kalman import update

    jacobian, noise = np.random.default_rng(0).normal(size=(5, len(MEAN))), np.full(5, 2.0)
    residual, state = np.linspace(-1, 1, 5), one(MEAN, 0.1)
    mean, covariance = update(
        MEAN, state.covariance[0], residual + jacobian @ MEAN, np.diag(noise), jacobian
    )
    correct_robustly(state, jacobian[None], residual[None], noise[None], 2.5, 2.5)
    assert state.mean[0] == pytest.approx(mean)
    assert state.covariance[0] == pytest.approx(covariance)
    pulls = []
    for outlier in (10, 100):
        state = one(MEAN, 0.1)
        correct_robustly(state, jacobian[None], outlier * np.eye(5)[:1], noise[None], 2.5, 2.5)
        pulls.append(np.linalg.norm(state.mean - MEAN))
    assert pulls[1] < pulls[0] / 3


def test_an_error_of_yaw_turns_a_correction_as_it_would_a_step():
    state = one([2.0, 0.0, 0.0], 0.01)
    follow_correction(state, np.zeros((1, 3)), 0.5)
    assert 100 * state.covariance[0] == pytest.approx(np.array([[1, 0, 0], [0, 5, 2], [0, 2, 1]]))


@pytest.mark.parametrize("level_dbm", [-25, -60])
def test_the_first_fix_pools_single_readings_of_unknown_level_despite_an_outlier(level_dbm):
    localizer, place = new_localizer(site_of(), {"antenna.z": 2}), np.array([17, 5])
    levels = level_dbm - 22 * np.log10(np.linalg.norm(PLACES - place, axis=1))
    levels[3] -= 25
    *waiting, fix = [
        localizer.update(RssiScan(row / 7, (bssid(row),), [level]))
        for row, level in enumerate(levels)
    ]
    assert not any(waiting)
    error = fix.pose[:2] - place
    assert np.linalg.norm(error) < 3
    assert error @ np.linalg.solve(fix.covariance[:2, :2], error) < 2
