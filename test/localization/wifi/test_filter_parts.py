import numpy as np
import pytest
from support.wifi import PLACES, bssid, site_of

from mpc_localization.geometry import Pose
from mpc_localization.localization.wifi import motion, state
from mpc_localization.localization.wifi.coarse import CoarseRssi
from mpc_localization.localization.wifi.hypotheses import Hypotheses
from mpc_localization.localization.wifi.levels import expected_levels
from mpc_localization.localization.wifi.settings import WifiSettings
from mpc_localization.localization.wifi.splitting import split_headings, split_positions
from mpc_localization.radio import RssiScan

MEAN = np.array([3, 4, 0.7, 0.02, 0.01, -0.03, -40, 2.2, 3, 1, -1, 2, 0.5])


def bank_of(mean=MEAN, variance=1e-6):
    return Hypotheses(
        np.ones(1), mean[None].copy(), variance * np.eye(len(mean))[None], np.zeros(1)
    )


def numerical_jacobian(function, count):
    steps = 1e-6 * np.eye(len(MEAN))[:count]
    return np.column_stack([(function(MEAN + s) - function(MEAN - s)) / 2e-6 for s in steps])


@pytest.mark.parametrize("step", [Pose(0.4, 0.1, 0.3), Pose(-0.4, 0, -0.1)])
def test_the_motion_jacobian(step):
    expected = numerical_jacobian(lambda mean: motion.moved(mean[None], step)[0][0], 6)
    assert motion.moved(MEAN[None], step)[1][0] == pytest.approx(expected, abs=1e-7)


def test_the_level_jacobian():
    sources, arms = np.array([[12, 9, 2], [-6, 1, 3.0]]), np.array([[-1, 0.3], [0.5, 0]])

    def expected(mean):
        walls = np.array([[8, -20, 8, 20.0]])
        return expected_levels(bank_of(mean), np.array([1, 0]), sources, arms, 0.5, walls)

    numerical = numerical_jacobian(lambda mean: expected(mean).level_dbm[0], len(MEAN))
    assert expected(MEAN).jacobians[0] == pytest.approx(numerical, abs=1e-3)
    assert list(expected(MEAN).jacobians[0, :, state.WALL_LOSS].round(9)) == [-1, 0]


def test_the_update_is_kalmans_but_for_outliers():
    from filterpy.kalman import update

    jacobian, noise = np.random.default_rng(0).normal(size=(5, len(MEAN))), np.full(5, 2.0)
    residual, bank = np.linspace(-1, 1, 5), bank_of(variance=0.1)
    mean, covariance = update(
        MEAN, bank.covariances[0], residual + jacobian @ MEAN, np.diag(noise), jacobian
    )
    bank.correct(residual[None], jacobian[None], noise)
    assert bank.means[0] == pytest.approx(mean)
    assert bank.covariances[0] == pytest.approx(covariance)
    pulls = []
    for outlier in (10, 100):
        bank = bank_of(variance=0.1)
        bank.correct(outlier * np.eye(5)[:1], jacobian[None], noise)
        pulls.append(np.linalg.norm(bank.means - MEAN))
    assert pulls[1] < pulls[0] / 3


def test_splitting_keeps_the_mean_and_the_covariance():
    bank = bank_of(variance=0.5)
    bank.covariances += 0.1
    by_position = split_positions(bank, np.array([[3, 4, 1.0]]), 0.0, heard=3)
    for parts, tolerance in (by_position, 1e-9), (split_headings(bank), 0.02):
        mean, covariance = parts.moments(slice(None))
        assert len(parts) >= 3
        assert mean == pytest.approx(MEAN, abs=tolerance)
        assert covariance == pytest.approx(bank.covariances[0], abs=tolerance)


@pytest.mark.parametrize("level_dbm", [-25, -60])
def test_the_coarse_fix_pools_single_readings_of_unknown_level_despite_an_outlier(level_dbm):
    coarse, place = CoarseRssi(site_of(), WifiSettings(), 2.0), np.array([17, 5])
    levels = level_dbm - 22 * np.log10(np.linalg.norm(PLACES - place, axis=1))
    levels[3] -= 25
    for row, level in enumerate(levels):
        assert coarse.fix() is None
        coarse.hear(RssiScan(row / 7, (bssid(row),), [level]))
    mean, covariance = coarse.fix()
    assert np.linalg.norm(mean - place) < 3
    assert (mean - place) @ np.linalg.solve(covariance, mean - place) < 2
