"""New hypotheses, from a given pose or from a search."""

import math
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Monitor
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.search import PlaceModel, find_places, first_cell_m
from mpc_localization.localization.filter.state import MOTION_SIZE, UNKNOWN_YAW_VARIANCE
from mpc_localization.localization.filter.summary import summarise
from mpc_localization.localization.models.motion_errors import USUAL_GRADE
from mpc_localization.localization.sensors.interface import Context, Sensor

_ROUTINE_EFFORT = 0.4  # a mere check must not hold up the next pose
_PLACES_IN_SITE = 200  # that the prior of being elsewhere is spread over
_SITE_PER_SHARP_AREA = 300.0  # the site's area, in squares of a sharp deviation
_DEEPEST_ASIDE = 6.0  # of a log likelihood: a coarser sensor never rules a place out


class Seeder:
    """Makes hypotheses that know the pose, and of all else little more than the prior."""

    def __init__(self, context: Context, sensors: Sequence[Sensor]) -> None:
        self._parameters, self._platform = context.parameters, context.platform
        self._sensors, self._mounting, self._height = sensors, context.mounting, context.height

    def given(self, hypotheses: Hypotheses, pose: Pose, covariance: FloatArray) -> Hypotheses:
        """One at the user's word for the base's pose, to replace ``hypotheses``."""
        for sensor in self._sensors:
            sensor.forget_pose(was_given=True)
        seeds = self._at(hypotheses, np.array([pose]), covariance)
        self._mounting.refer_to_antenna(seeds)
        self._seed(seeds)
        self._mounting.refer_to_base(seeds)
        if self._height:
            (seeds := self._height.seed(hypotheses, seeds)).rank()
        return seeds

    def at(self, hypotheses: Hypotheses, poses: FloatArray) -> Hypotheses:
        """At the antenna's (B, 3) poses, whose covariance is left to the caller."""
        seeds = self._at(hypotheses, poses, np.eye(3))
        self._seed(seeds)
        return seeds

    def search(
        self,
        hypotheses: Hypotheses,
        models: Sequence[PlaceModel],
        monitor: Monitor,
        resolution: Resolution,
    ) -> Hypotheses | None:
        """Any rivals at the best places of the first model. The others are a prior on the place."""
        (lead, *others), is_calm = models, monitor.is_calm
        effort = _ROUTINE_EFFORT if is_calm else 1.0
        if len(hypotheses):
            margin = lead.margins[2 if is_calm else hypotheses.confirmed.item(0)]
            point = hypotheses.mean[0, :2].tolist()
            if lead.is_conclusive and lead.most_lead(point, first_cell_m(lead, effort)) < margin:
                return None
        log_prior = _PlacePrior(
            hypotheses, others, monitor.log_odds_elsewhere, lead.is_conclusive, resolution
        )

        def score(points: FloatArray, cell_m: float) -> FloatArray:
            return lead.score(points, cell_m) + log_prior(points, cell_m)

        places = find_places(lead, score, monitor.searches + 1, effort)
        priors = log_prior(places.points, places.cell_m)
        fits = places.scores - priors
        if len(hypotheses):
            cell_m = places.cell_m if lead.is_conclusive else places.spacing_m / 3
            own_fit = lead.score(hypotheses.mean[:1, :2], cell_m)[0]
            is_rival = fits > max(lead.floor, own_fit + margin)
            if is_calm and np.count_nonzero(is_rival):
                apart_m = np.linalg.norm(places.points[:, None] - hypotheses.mean[:, :2], axis=2)
                is_rival &= apart_m.min(axis=1) > places.spacing_m
        else:
            is_rival, own_fit = np.ones(len(fits), bool), fits.max()
        if not np.count_nonzero(is_rival):
            return None

        variance = (places.spacing_m / 2) ** 2
        poses = np.column_stack([places.points, np.zeros(len(fits))])[is_rival]
        seeds = self._at(hypotheses, poses, np.diag([variance, variance, UNKNOWN_YAW_VARIANCE]))
        self._seed(seeds)
        seeds.log_weight += priors[is_rival] - math.log(_PLACES_IN_SITE)
        if lead.is_conclusive:
            seeds.log_weight += fits[is_rival] - own_fit + lead.log_odds
        lead.prepare(seeds)
        return self._height.seed(hypotheses, seeds) if self._height else seeds

    def _at(self, hypotheses: Hypotheses, poses: FloatArray, covariance: FloatArray) -> Hypotheses:
        parameter_mean, parameter_covariance = self._parameters.prior(hypotheses)
        size = MOTION_SIZE + len(parameter_mean)
        grade = max(hypotheses.grade.item(0), USUAL_GRADE) if len(hypotheses) else USUAL_GRADE
        mean, full = np.zeros((len(poses), size)), np.zeros((size, size))
        mean[:, :3], mean[:, MOTION_SIZE:] = poses, parameter_mean
        full[:3, :3], full[MOTION_SIZE:, MOTION_SIZE:] = covariance, parameter_covariance
        full[3:MOTION_SIZE, 3:MOTION_SIZE] = np.diag(np.square(self._platform.prior_sigmas(grade)))
        covariances = np.tile(full, (len(poses), 1, 1))
        return Hypotheses.born(mean, covariances, self._parameters.first_memory, grade)

    def _seed(self, seeds: Hypotheses) -> None:
        for sensor in self._sensors:
            sensor.seed(seeds)


class _PlacePrior:
    """Anywhere that the other sensors allow, and above all within a pose that has grown vague."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        models: Sequence[PlaceModel],
        log_odds: float,
        is_conclusive: bool,
        resolution: Resolution,
    ) -> None:
        self._models, self._log_odds, self._sharp_m = models, log_odds, resolution.sharp_m
        self._too_wide_m = resolution.sharp_m if not is_conclusive else resolution.vague_m
        self._pose = summarise(hypotheses, resolution, True) if len(hypotheses) else None

    def __call__(self, points: FloatArray, cell_m: float) -> FloatArray:
        prior = np.full(len(points), self._log_odds)
        for model in self._models:
            scores = model.score(points, cell_m)
            prior += np.maximum(scores - scores.max(), -_DEEPEST_ASIDE)
        if self._pose is None or self._pose.sigma_m < self._too_wide_m:
            return prior
        covariance, apart = self._pose.covariance[:2, :2], points - self._pose.pose[:2]
        squared = np.einsum("pi,pi->p", apart @ np.linalg.inv(covariance), apart)
        area_m2 = 2 * math.pi * math.sqrt(np.linalg.det(covariance))
        site_m2 = _SITE_PER_SHARP_AREA * self._sharp_m**2
        return np.logaddexp(prior, math.log(site_m2 / area_m2) - squared / 2)
