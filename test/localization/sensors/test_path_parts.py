import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats
from support.localizer import ROOM, numerical_jacobian, one

from mpc_localization.geometry import Anchor, RayTracer, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.localization.filter.parameters import Parameters
from mpc_localization.localization.filter.state import MOTION_SIZE
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.association import Pairings, associate
from mpc_localization.localization.sensors.paths.channel.sounding import Sounding
from mpc_localization.localization.sensors.paths.channel.walls import Walls
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.expected import expect
from mpc_localization.localization.sensors.paths.ray_table import RayTable

SITE = dataclasses.replace(ROOM, anchors=[Anchor(1, (1.2, 1.6, 1.9), yaw_rad=0.7)])
POSE = np.array([4.1, 2.3, 0.4])


class Model:
    """The measurement model at ``POSE``, as a function of the state."""

    def __init__(self, passes=0, pose=POSE):
        self.parameters = Parameters()
        tracer = RayTracer(SITE, max_passes=passes)
        self.errors = PathErrors(tracer, self.parameters)
        self.table = RayTable(tracer, self.errors, Walls(SITE, tracer.bodies[0]), 1.2)
        nothing = np.zeros((5, 0))
        self.sounding = Sounding(
            0, 1, tuple(range(5)), *[nothing] * 3, None, None, None, passes > 0
        )
        self.rays = self.table.near(1, pose[None, :2])
        self.hypotheses = one([*pose, *np.zeros(MOTION_SIZE - 3)])
        self.expect()

    def expect(self, mean=None):
        state = self.hypotheses if mean is None else one(mean)
        mounting = Mounting(AntennaSettings(z=1.2, yaw_deg=30))
        return expect(state, self.errors, self.rays, SITE.anchors[0], mounting, self.sounding)


@pytest.mark.parametrize(("passes", "pose"), [(0, POSE), (3, np.array([7.5, 5.5, 0.4]))])
def test_the_measurement_jacobian(passes, pose):
    model = Model(passes, pose)
    assert (model.rays.passed >= 0).any() == bool(passes)
    mean = model.hypotheses.mean[0] + np.random.default_rng(0).normal(
        0, 0.01, len(model.hypotheses.mean[0])
    )
    expected = model.expect(mean)
    numerical = numerical_jacobian(lambda state: model.expect(state).value[0], mean)
    assert expected.jacobian[0] == pytest.approx(numerical, abs=1e-6)


def test_errors_in_the_state_act_as_moving_the_walls_does():
    model, walls = Model(), SITE.walls.copy()
    mean, rng = model.hypotheses.mean[0].copy(), np.random.default_rng(1)
    for row, wall in enumerate(walls):
        ends, along = rng.normal(0, 1e-3, 2), wall[2:] - wall[:2]
        left = np.array([-along[1], along[0]]) / np.linalg.norm(along)
        wall += np.outer(ends, left).ravel()
        errors = ends.mean(), (ends[1] - ends[0]) / np.linalg.norm(along)
        for number, error in zip(model.errors.walls[row], errors, strict=True):
            if (slot := model.parameters.held_slot(number)) is not None:
                mean[slot] = error
    for name, error in (
        (model.errors.floor, 0.01),
        (model.errors.ceiling, -0.02),
        (model.errors.height, 0.03),
    ):
        mean[model.parameters.held_slot(name)] = error
    moved = RayTracer(dataclasses.replace(SITE, walls=walls, floor=0.01, ceiling=2.88))
    rays = moved.trace(1, (*POSE[:2], 1.23))
    true = np.array(
        [rays.length_m, *azimuth_elevation(rays.arrival), *azimuth_elevation(rays.departure)]
    )
    true[1] -= POSE[2] + np.radians(30)
    true[3] -= 0.7
    value = model.expect(mean).value[0]
    apart = wrap_angle(value[:, np.argsort(value[0])] - true[:, np.argsort(true[0])])
    assert np.abs(apart).max() < 2e-5


def test_association_agrees_with_summing_over_every_assignment():
    expected_m, measured_m = np.array([3.0, 3.15, 5.0]), np.array([3.06, 3.2, 4.0, 5.04])
    slopes, detection, clutter, sigma = np.array([1.0, 0.6, -0.8]), 0.8, 0.5, 0.04
    grid, prior = np.linspace(-0.3, 0.3, 601), stats.norm(0, 0.05)
    residual = measured_m - expected_m[:, None]
    density = stats.t(7, scale=sigma).pdf(residual[..., None] - slopes[:, None, None] * grid)
    posterior, marginals = np.zeros(len(grid)), np.zeros((3, 5))
    for choice in itertools.product(range(5), repeat=3):
        if all(choice.count(path) < 2 for path in range(4)):
            terms = [
                1 - detection + 0 * grid if path == 4 else detection * density[ray, path] / clutter
                for ray, path in enumerate(choice)
            ]
            joint = np.prod(terms, axis=0) * prior.pdf(grid) * 0.001
            posterior += joint
            marginals[range(3), choice] += joint.sum()
    pairings = Pairings(
        slopes[None, None, :, None],
        residual[None, None],
        np.full((1, 1, 3, 4), sigma**2),
        np.full((1, 3), detection),
        np.full((1, 3, 4), 1 / clutter),
    )
    found, total = associate(pairings, np.array([[[0.05**2]]])), posterior.sum()
    change, covariance = found.correction(np.array([[[0.05**2]]]), np.ones((1, 3)))
    mean = posterior @ grid / total
    assert found.probability[0] == pytest.approx(marginals[:, :4] / total, abs=0.05)
    assert found.evidence[0] == pytest.approx(np.log(total), abs=0.2)
    assert change[0, 0] == pytest.approx(mean, abs=0.004)
    assert covariance[0, 0, 0] == pytest.approx(posterior @ (grid - mean) ** 2 / total, rel=0.2)
