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
from mpc_localization.localization.models import paths
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.association import Matcher
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.crossing import LineCrossing
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.prediction import MOST_RAYS, Expected, Predictor
from mpc_localization.localization.sensors.paths.ray_table import RayTable
from mpc_localization.localization.sensors.paths.records import Detections
from mpc_localization.localization.sensors.paths.sounding import Sounding

SITE = dataclasses.replace(ROOM, anchors=[Anchor(1, (1.2, 1.6, 1.9), yaw_rad=0.7)])
POSE = np.array([4.1, 2.3, 0.4])


class Model:
    """The measurement model at ``POSE``, as a function of the state."""

    def __init__(self, passes=0, pose=POSE):
        self.parameters = Parameters()
        tracer = RayTracer(SITE, max_passes=passes)
        mounting, channel = Mounting(AntennaSettings(z=1.2, yaw_deg=30)), Channel(tracer, 7.0)
        self.errors = PathErrors(tracer, self.parameters, mounting)
        table = RayTable(tracer, self.errors, channel.walls, mounting)
        sounding = Sounding(0, 1, tuple(range(5)), *np.ones((2, 5, 1)), is_chip=passes > 0)
        (rays,) = table.near(1, pose[None, :2])
        self.passed = table.facts.passed[rays.rows]
        hypotheses = one([*pose, *np.zeros(MOTION_SIZE - 3)])
        link = self.errors.link(hypotheses, sounding, [rays])
        self.mean, self._predictor = hypotheses.mean[0], Predictor(channel, MOST_RAYS)
        self._predictor.prepare(
            table.facts, link, channel, channel.observe(sounding), len(self.mean)
        )
        self._predictor.take(rays, link.plan[0])

    def expect(self, mean):
        """(K, 5) values and their (K, 5, N) Jacobian."""
        self._predictor.predict(mean, True, True)
        rays = self._predictor.expected
        return np.array(rays.value)[: rays.count], np.array(rays.jacobian)[: rays.count]


@pytest.mark.parametrize(("passes", "pose"), [(0, POSE), (3, np.array([7.5, 5.5, 0.4]))])
def test_the_measurement_jacobian(passes, pose):
    model = Model(passes, pose)
    assert (model.passed >= 0).any() == bool(passes)
    mean = model.mean + np.random.default_rng(0).normal(0, 0.01, len(model.mean))
    numerical = numerical_jacobian(lambda state: model.expect(state)[0], mean)
    assert model.expect(mean)[1] == pytest.approx(numerical, abs=1e-6)


def test_errors_in_the_state_act_as_moving_the_walls_does():
    model, walls = Model(), SITE.walls.copy()
    mean, rng = model.mean.copy(), np.random.default_rng(1)
    for row, wall in enumerate(walls):
        ends, along = rng.normal(0, 3e-4, 2), wall[2:] - wall[:2]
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
    value = model.expect(mean)[0].T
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
    rays, matcher, total = Expected(3, 1, 1), Matcher(3), posterior.sum()
    rays.value, rays.jacobian = expected_m[:, None], slopes[:, None, None].copy()
    rays.detection = np.full(3, detection)
    sounding = Sounding(0, 1, (0,), measured_m[None], np.full((1, 4), sigma**2))
    matcher.prepare(
        Detections(sounding, sounding.variance, np.full(4, clutter), np.zeros(4), 0, 0), 1
    )
    state, covariance, probability = np.zeros(1), np.array([[0.05**2]]), np.zeros((3, 4))
    evidence = matcher.associate(rays, covariance)
    matcher.correct(state, covariance, np.ones(3))
    for pair in range(matcher.count):
        probability[matcher.ray[pair], matcher.path[pair]] = matcher.probability[pair]
    mean = posterior @ grid / total
    assert probability == pytest.approx(marginals[:, :4] / total, abs=0.05)
    assert evidence == pytest.approx(np.log(total), abs=0.2)
    assert state[0] == pytest.approx(mean, abs=0.004)
    assert covariance[0, 0] == pytest.approx(posterior @ (grid - mean) ** 2 / total, rel=0.2)


def test_a_lengths_error_follows_students_t():
    errors = np.array([0.0, 0.03, -0.2, 4.0])
    weights, densities = paths.error_terms(errors, np.full(4, 0.05**2))
    assert densities == pytest.approx(stats.t(7, scale=0.05).pdf(errors))
    assert weights[0] == pytest.approx(1 / 0.05**2) and weights[3] < 1


def test_rays_within_the_resolution_share_one_peak_by_their_power():
    lengths_m, gains_db = np.array([[[5.0], [5.002], [8.0]]]), np.array([[0.0, -10.0, -3.0]])
    peaks = paths.merge_all(lengths_m, gains_db, np.ones((1, 3)), 0.6)
    assert peaks.share[0] == pytest.approx([1 / 1.1, 0.1 / 1.1, 1.0], rel=1e-3)
    assert peaks.length_m[0] == pytest.approx([5 + 0.002 / 11] * 2 + [8.0], abs=1e-6)
    assert peaks.gain_db[0] == pytest.approx([10 * np.log10(1.1)] * 2 + [-3.0], abs=1e-3)


def test_the_mirror_image_is_proposed_once_on_leaving_the_line_through_two_anchors():
    crossing, anchors, places = LineCrossing(), (Anchor(1, (0, 0, 2)), Anchor(2, (6, 0, 2))), []
    for y in (2.0, 1.0, 0.1, 0.5, 0.8, 1.2):
        hypotheses = one([3.0, y, *np.zeros(MOTION_SIZE - 2)])
        hypotheses.confirmed[:] = True
        for rivals in crossing.propose(hypotheses, *anchors, is_walker=False):
            places.append(rivals.hypotheses.mean[0, :2])
    assert np.array(places) == pytest.approx(np.array([[3.0, -0.8]]))
