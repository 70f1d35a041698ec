import numpy as np
import pytest
from support.localizer import numerical_jacobian, one

from mpc_localization.geometry import Pose
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization import Integrity
from mpc_localization.localization.filter.integrity import Evidence, Monitor
from mpc_localization.localization.filter.parameters import Group, Parameters
from mpc_localization.localization.filter.population import Population, Rivals, admit
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import MOTION_SIZE
from mpc_localization.localization.filter.summary import summarise
from mpc_localization.localization.models import motion
from mpc_localization.localization.models.motion_errors import WHEELS
from mpc_localization.localization.motion.mounting import Mounting

MEAN = np.array([3, 4, 0.7, 0.02, 0.01, -0.03, -40, 2.2, 3, 1, -1, 2, 0.5])
GRADES = np.array([WHEELS.row()] * 2)
MOUNTING = Mounting(AntennaSettings(x=0.4, y=-0.3))


@pytest.mark.parametrize(
    "move",
    [
        lambda state: motion.drive(state, Pose(0.1, 0.02, 0.05), 0.1, 0.3j, GRADES, 0.0),
        lambda state: motion.coast(state, 0.1, 0.3j, True, True),
        lambda state: motion.coast(state, 0.1, 0.2 + 0.3j, False, False),
        lambda state: MOUNTING.refer_to_antenna(state),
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
    Population().thin(state, 0.0, 1.0, Resolution(is_coarse=True), True)


def test_splitting_and_merging_keep_mean_and_covariance():
    state = one([1.0, 2.0, 3.1])
    state.covariance[0] = covariance = [[0.3, 0.1, 0.02], [0.1, 0.2, 0], [0.02, 0, 0.05]]
    state.age[:] = 10
    Population().split(state, Resolution(linear_m=0.6), needs_yaw=False)
    assert len(state) == 3
    state.trial_s[:] = 0.0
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


def test_a_rival_is_not_dropped_or_merged_before_it_has_had_its_trial():
    state, counts = one(MEAN), []
    admit(state, Rivals(state.take([0]), log_odds=-30.0, trial_s=0.5))
    for _ in range(4):
        Population().thin(state, 0.2, 1.0, Resolution(is_coarse=True), True)
        counts.append(len(state))
    assert counts == [2, 2, 1, 1]


def test_referring_to_an_antenna_is_undone_exactly():
    state = one(MEAN, 0.5)
    MOUNTING.refer_to_antenna(state)
    assert state.mean[0, :3] == pytest.approx(Pose(*MEAN[:3]).compose(Pose(0.4, -0.3)))
    MOUNTING.refer_to_base(state)
    assert state.mean[0] == pytest.approx(MEAN)
    assert state.covariance[0] == pytest.approx(0.5 * np.eye(len(MEAN)))


@pytest.mark.parametrize("yaw_sigma", [0.05, 0.7, 1.8])
def test_the_base_has_the_moments_of_the_ring_that_an_unsure_yaw_leaves(yaw_sigma):
    root = np.array([[0.1, 0, 0.05], [0.02, 0.1, -0.04], [0, 0, yaw_sigma]])
    antennas = (1, 2, 0.7) + np.random.default_rng(0).normal(size=(200_000, 3)) @ root.T
    arms = (0.4 - 0.3j) * np.exp(1j * antennas[:, 2])
    bases = antennas - np.column_stack([arms.real, arms.imag, 0 * arms.real])
    pose, covariance = MOUNTING.to_base(Pose(1, 2, 0.7), root @ root.T)
    assert pose[:2] == pytest.approx(bases.mean(axis=0)[:2], abs=0.005)
    assert covariance == pytest.approx(np.cov(bases.T), rel=0.02, abs=0.008)


def test_bounds_and_fading_move_what_is_correlated():
    state = one([1.0, 2.0, 0.0], 1.0)
    state.covariance[0, 0, 1] = state.covariance[0, 1, 0] = 0.5
    state.bound(0, -1.0, 0.0)
    assert state.mean[0] == pytest.approx([0, 1.5, 0])
    state.fade(np.array([1]), 0.6, 2.0)
    assert state.covariance[0, 1] == pytest.approx([0.3, 0.36 + 0.64 * 2, 0])
    likelihood = np.exp(state.update_by_bound(np.eye(3)[:1], np.zeros(1), 0.1, 0.0))
    assert likelihood == pytest.approx([0.5])
    assert state.mean[0, 0] == pytest.approx(-0.8, abs=0.06)  # the mean of half a normal


def test_late_odometry_takes_back_the_doubt_about_its_extrapolation():
    state = one(np.zeros(MOTION_SIZE), 1e-12)
    motion.extrapolate(state.covariance, 0.01, 0.02)
    assert state.variances()[0, :3].min() > 1e-3
    motion.take_back(state.mean, state.covariance)
    assert state.variances()[0, :3] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("is_local", "left"), [(False, 5.0), (True, 1.0)])
def test_the_longest_unused_parameter_leaves_the_state(is_local, left):
    parameters, state = Parameters(), one(np.zeros(MOTION_SIZE))
    numbers = parameters.declare(Group(2, is_local=is_local), [1.0, 2.0, 3.0], 1.0)
    state.confirmed[:] = True
    for number in numbers:
        slot = parameters.slot(state, number)
        state.mean[0, slot] = 5.0
        parameters.tick(state, 0.1, 0.0)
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
        parameters.tick(state, 0.1, 0.0)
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
