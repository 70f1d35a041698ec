import numpy as np
import pytest
from support.localizer import numerical_jacobian, one

from mpc_localization.geometry import Pose
from mpc_localization.localization import Integrity
from mpc_localization.localization.filter.parameters import Group, Parameters
from mpc_localization.localization.filter.population import Population
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import MOTION_SIZE
from mpc_localization.localization.filter.summary import summarise
from mpc_localization.localization.integrity import Evidence, Monitor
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
    wheels.extrapolate(state, 0.4, 0.4, (np.inf, np.inf))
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
        MOTION_SIZE + 1,
        MOTION_SIZE,
    ]
    assert parameters.values(state, numbers).tolist() == [left, 5.0, 5.0]


def test_a_new_parameter_takes_the_slot_of_one_that_is_about_to_go():
    parameters, state = Parameters(), one(np.zeros(MOTION_SIZE))
    old, recent, new = parameters.declare(Group(2), [1.0, 2.0, 3.0], 1.0).tolist()
    state.confirmed[:] = True
    slot = parameters.slot(state, old)
    state.mean[0, slot], state.covariance[0, slot, 0], state.covariance[0, 0, slot] = 5, 0.05, 0.05
    for _ in range(2):
        parameters.slot(state, recent)
        parameters.tick(state, 0.1)
    assert parameters.slot(state, new) == slot and state.mean.shape[1] == MOTION_SIZE + 2
    assert state.mean[0, slot] == 1.0 and parameters.value(state, old) == 5.0
    assert state.covariance[0, slot].tolist() == (9 * np.eye(MOTION_SIZE + 2)[slot]).tolist()


def test_a_source_that_begins_to_object_is_not_outvoted_by_one_other():
    monitor, disputed = Monitor(), []
    monitor.start(0.0, True, 1.0)
    sure = one(np.zeros(MOTION_SIZE), 0.01**2)
    sure.confirmed[:] = True
    best = summarise(sure, Resolution(), True)
    for step in range(6):
        for evidence in (Evidence("objects", -3.0), Evidence("fits", 3.0)):
            monitor.count(0.1 * step, evidence, 1.0)
        disputed.append(monitor.judge(0.1 * step, best, Resolution(), False) is Integrity.DEGRADED)
    assert disputed == [False, False, True, True, False, False]  # at last it counts as broken
