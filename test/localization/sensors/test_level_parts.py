from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support.localizer import numerical_jacobian, one
from support.wifi import PLACES, bssid, new_localizer, site_of

from mpc_localization.localization.models.levels import prediction
from mpc_localization.localization.sensors.levels import update
from mpc_localization.localization.sensors.levels.parameters import Slots
from mpc_localization.radio import RssiScan

MEAN = np.array([3, 4, 0.7, -40, 2.2, 3, 0.2, 0.3, -0.2, 1, -1, 2, 0.5, 10, 0])
SLOTS = Slots(np.arange(3, 6), np.arange(6, 9), np.array([[9, 13, 11], [10, 14, 12]]))
SOURCES, WALL = np.array([[12, 9, 1.5], [-6, 1, 2.5]]), np.array([[8, -20, 8, 20.0]])
NONE_MISSED = np.zeros(0), 1.0


def test_the_path_loss_and_its_slope():
    parameters, points = np.array([-40, 2.5, 3]), np.array([[4.0, 0], [10, 0], [10.001, 0], [0, 0]])
    (levels,), (slopes,) = prediction.levels(parameters, np.zeros((1, 3)), points, WALL)
    assert slopes @ parameters == pytest.approx(levels)
    assert levels[[0, 1, 3]] == pytest.approx([-40 - 25 * np.log10(4), -68, -40])
    assert (levels[2] - levels[1]) / 0.001 == pytest.approx(prediction.slope_db_m(2.5, 10), 1e-3)


def test_the_level_jacobian():
    model, arms = SimpleNamespace(sources=SOURCES, walls=WALL, map=None), [[-1, 0.3], [0.5, 0]]

    def expected(mean):
        return update.expect(one(mean, 1e-6), model, SLOTS, np.arange(2), np.array(arms))

    numerical = numerical_jacobian(lambda mean: expected(mean)[0][0], MEAN)
    assert expected(MEAN)[1][0] == pytest.approx(numerical, abs=1e-3)
    assert list(expected(MEAN)[1][0, :, 5].round(9)) == [-1, 0]


def test_the_update_is_kalmans_but_for_outliers():
    from filterpy import kalman

    jacobian, noise = np.random.default_rng(0).normal(size=(1, 5, len(MEAN))), np.full((1, 5), 2.0)
    residual, state = np.linspace(-1, 1, 5), one(MEAN, 0.1)
    mean, covariance, _, _, spread, _ = kalman.update(
        MEAN,
        0.1 * np.eye(15),
        residual + jacobian[0] @ MEAN,
        2 * np.eye(5),
        jacobian[0],
        return_all=True,
    )
    ours = update.update_by_scan(state, jacobian, residual[None], noise, *NONE_MISSED)
    assert state.mean[0] == pytest.approx(mean)
    assert state.covariance[0] == pytest.approx(covariance)
    assert ours[0] - 2.5 * np.log(2 * np.pi) == pytest.approx(
        multivariate_normal.logpdf(residual, cov=spread)
    )
    pulls = []
    for outlier in (10, 100):
        state = one(MEAN, 0.1)
        update.update_by_scan(state, jacobian, outlier * np.eye(5)[:1], noise, *NONE_MISSED)
        pulls.append(np.linalg.norm(state.mean - MEAN))
    assert pulls[1] < pulls[0] / 3


def test_a_missed_reading_is_a_bound_on_the_state_that_the_heard_ones_leave():
    jacobian, noise = np.random.default_rng(0).normal(size=(1, 3, len(MEAN))), np.full((1, 2), 2.0)
    innovation, at_once, in_turn = np.array([[1.0, -1, 0.5]]), one(MEAN, 0.5), one(MEAN, 0.5)
    total = update.update_by_scan(at_once, jacobian, innovation, noise, np.array([0.9]), 1.5)
    parts = update.update_by_scan(in_turn, jacobian[:, :2], innovation[:, :2], noise, *NONE_MISSED)
    room = innovation[:, 2] - jacobian[0, 2] @ (in_turn.mean[0] - MEAN)
    parts += in_turn.update_by_bound(jacobian[:, 2], room, 1.5, 0.1)
    assert total == pytest.approx(parts)
    assert at_once.mean == pytest.approx(in_turn.mean)
    assert at_once.covariance == pytest.approx(in_turn.covariance)


def test_the_centroid_is_a_fix_as_wide_as_the_places_lie_about_it():
    places, weights = np.array([[0.0, 0], [4, 1], [5, 6]]), np.array([1.0, 2, 5])
    state, centroid = one([1.0, 2.0, 0.0], 3.0), np.average(places, 0, weights)
    update.update_by_centroid(state, places, weights, 0.5, 0.25)
    noise = (np.cov(places.T, aweights=weights, bias=True) + 0.25 * np.eye(2)) / 0.25
    gain = 3 * np.linalg.inv(3 * np.eye(2) + noise)
    assert state.mean[0, :2] == pytest.approx((1, 2) + gain @ (centroid - (1, 2)))
    assert state.covariance[0, :2, :2] == pytest.approx(3 * (np.eye(2) - gain))


def test_an_error_of_yaw_turns_a_correction_as_it_would_a_step():
    state = one([2.0, 0.0, 0.0], 0.01)
    update.follow_correction(state, np.zeros((1, 2)))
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
