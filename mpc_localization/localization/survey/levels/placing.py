"""Where one access point stands, from the levels heard around it."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.models.levels.site_prior import SitePrior
from mpc_localization.localization.survey.levels.model import OFFSET_SIGMA_DB, Model, predict
from mpc_localization.localization.survey.levels.samples import Samples

_REACH_M = 25.0  # from where it was loudest
_GRID_SIDE = 27
_ZOOMS = 3
_LEAST_ZOOM = 0.7  # a grid that shrinks less is not worth its time
_KEPT_NATS = 8.0
_LEAST_HALF_WIDTH_M = 1.5


@dataclass(frozen=True, eq=False)
class Found:
    """A position (3,), the deviation along its worst direction, and the best score."""

    position: FloatArray
    sigma_m: float
    score: float


class Placer:
    """Scores positions for one access point, with its loudness and the model integrated out."""

    def __init__(self, samples: Samples, model: Model, walls: FloatArray, prior: SitePrior) -> None:
        self._prior = prior
        self._samples, self._values, self._walls = samples, model.values, walls
        self._whitener = model.scatter.whitener(samples)
        self._information = np.linalg.inv(model.covariance + np.diag([OFFSET_SIGMA_DB**2, 0, 0]))

    def scores(self, sources: FloatArray) -> FloatArray:
        """(P,) log-probabilities, up to a constant, of (P, 3) positions."""
        expected_dbm, slopes = predict(self._values, sources, self._samples, self._walls)
        design = self._whitener @ slopes
        misfits = (self._samples.level_dbm - expected_dbm) @ self._whitener.T
        information = design.swapaxes(1, 2) @ design + self._information
        pulls = design.swapaxes(1, 2) @ misfits[..., None]
        explained = (pulls * np.linalg.solve(information, pulls)).sum(axis=(1, 2))
        costs = (misfits**2).sum(axis=1) - explained + np.linalg.slogdet(information)[1]
        return self._prior.log_density(sources[:, :2]) - costs / 2

    def search(self, height_m: float) -> Found:
        """The mean over ever finer grids, which keep every likely place, mirror images too."""
        centre = self._samples.places[self._samples.level_dbm.argmax(), :2]
        half_m, at_edge = _REACH_M, False
        for zoom in range(_ZOOMS):
            axis, spacing_m = np.linspace(-half_m, half_m, _GRID_SIDE, retstep=True)
            points = centre + np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
            scores = self.scores(np.column_stack([points, np.full(len(points), height_m)]))
            if zoom == 0:
                at_edge = np.abs(points[scores.argmax()] - centre).max() > half_m - spacing_m / 2
            likely = points[scores > scores.max() - _KEPT_NATS]
            centre = (likely.min(axis=0) + likely.max(axis=0)) / 2
            half_m = max(np.ptp(likely, axis=0).max() / 2 + spacing_m, _LEAST_HALF_WIDTH_M)
            if half_m > _LEAST_ZOOM * axis[-1]:
                break
        mean, covariance = _grid_moments(points, np.exp(scores - scores.max()), float(spacing_m))
        sigma_m = _REACH_M if at_edge else math.sqrt(np.linalg.eigvalsh(covariance)[-1])
        return Found(np.array([*mean, height_m]), sigma_m, float(scores.max()))


def _grid_moments(
    points: FloatArray, weights: FloatArray, spacing_m: float
) -> tuple[FloatArray, FloatArray]:
    """Mean and covariance of weighted square cells about (P, 2) points."""
    shares = weights / weights.sum()
    mean = shares @ points
    return mean, (shares * (points - mean).T) @ (points - mean) + np.eye(2) * spacing_m**2 / 12
