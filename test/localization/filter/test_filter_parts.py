import numpy as np
import pytest
from support.localizer import numerical_jacobian, one

from mpc_localization.geometry import Pose
from mpc_localization.localization.filter.parameters import Group, Parameters
from mpc_localization.localization.filter.population import Population
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import MOTION_SIZE
from mpc_localization.localization.motion import coasting, wheels

MEAN = np.array([3, 4, 0.7, 0.02, 0.01, -0.03, -40, 2.2, 3, 1, -1, 2, 0.5])


@pytest.mark.parametrize(
    "move",
    [
        lambda state: wheels.drive(state, Pose(0.1, 0.02, 0.05), 0.1),
        lambda state: coasting.walk(state, 0.1, True),
        lambda state: coasting.glide(state, 0.1, False),
    ],
)
def test_the_motion_jacobians(move):
    def moved(mean, variance=0.01):
        state = one(mean, variance)
        move(state)
        return state

    mean = np.array([1, 2, 0.7, 0.5, 0.1, 0.3, 0.02, -0.01, 0.01, 0.002, 0.5])
    jacobian = numerical_jacobian(lambda start: moved(start).mean[0], mean)
    carried = moved(mean, 0.02).covariance[0] - moved(mean, 0.01).covariance[0]
    assert carried == pytest.approx(0.01 * jacobian @ jacobian.T, abs=1e-9)


def merge(state):
    Population().thin(state, 0.0, 1.0, Resolution(is_coarse=True))


def test_splitting_and_merging_keep_mean_and_covariance():
    state = one([1.0, 2.0, 3.1])
    state.covariance[0] = covariance = [[0.3, 0.1, 0.02], [0.1, 0.2, 0], [0.02, 0, 0.05]]
    state.split(np.array([True]), np.array([[0.6, 0.8, 0]]))
    assert len(state) == 3
    state.covariance += np.eye(3)  # so that they overlap
    merge(state)
    assert state.mean == pytest.approx(np.array([[1, 2, 3.1]]))
    assert state.covariance[0] - np.eye(3) == pytest.approx(np.array(covariance))
    assert state.log_weight == pytest.approx([0])


def test_hypotheses_of_different_modes_are_never_merged():
    state = one(MEAN)
    state.extend(one(MEAN))
    state.mode[1] = 1
    merge(state)
    assert len(state) == 2


def test_a_shear_maps_the_covariance():
    state, (direction, row) = one(MEAN), np.random.default_rng(0).normal(size=(2, len(MEAN)))
    state.shear(direction[None], row[None])
    mapping = np.eye(len(MEAN)) + np.outer(direction, row)
    assert state.covariance[0] == pytest.approx(0.01 * mapping @ mapping.T)


def test_late_odometry_takes_back_the_doubt_about_its_extrapolation():
    state = one(np.zeros(MOTION_SIZE), 1e-12)
    wheels.extrapolate(state, 0.4, 0.4)
    assert state.variances()[0, :3].min() > 1e-3
    wheels.take_back(state)
    assert state.variances()[0, :3] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("is_local", "left"), [(False, 5.0), (True, 1.0)])
def test_the_longest_unused_parameter_leaves_the_state(is_local, left):
    parameters, state = Parameters(), one(np.zeros(MOTION_SIZE))
    numbers = parameters.declare(Group(2, is_local=is_local), [1.0, 2.0, 3.0], 1.0)
    state.confirmed[:] = True
    for number in numbers:
        slot = parameters.slot(state, number)
        state.mean[0, slot] = 5.0
        parameters.tick(state, 0.1)
    assert [parameters.held_slot(number) for number in numbers] == [
        None,
        MOTION_SIZE,
        MOTION_SIZE + 1,
    ]
    assert parameters.values(state, numbers).tolist() == [left, 5.0, 5.0]
