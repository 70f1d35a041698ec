"""Fits the path-loss model by generalised least squares, since nearby samples share shadowing."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.models.levels import prediction
from mpc_localization.localization.models.levels.errors import MODEL, correlation
from mpc_localization.localization.survey.levels.samples import Samples

OFFSET_SIGMA_DB = 5.0
_SHARES = (0.3, 0.5, 0.7, 0.85)
_DISTANCES_M = (1.0, 2.0, 3.0, 5.0, 8.0)
_PRIOR_SAMPLES = 4.0


class Scatter(NamedTuple):
    """Of a sample about the model: its variance, shadowing's share, and how far that lasts."""

    variance: float
    share: float
    distance_m: float

    def whitener(self, samples: Samples) -> FloatArray:
        """(M, M): makes the samples' errors independent, and of unit variance."""
        shared = self.share * correlation(samples.apart_m(), self.distance_m)
        np.fill_diagonal(shared, 1.0)
        return np.linalg.inv(np.linalg.cholesky(self.variance * shared))


@dataclass(frozen=True, eq=False)
class Model:
    """``values`` are level, exponent and wall loss, with their (3, 3) ``covariance``."""

    values: FloatArray
    covariance: FloatArray
    scatter: Scatter
    offsets_db: dict[str, float]

    @classmethod
    def prior(cls) -> "Model":
        """What is assumed of any building."""
        (values, sigmas), variance = MODEL.parameters(), MODEL.shadowing_db**2 + MODEL.noise_db**2
        return cls(values, np.diag(sigmas**2), Scatter(variance, 0.7, 3.0), {})


def predict(
    values: FloatArray, sources: FloatArray, samples: Samples, walls: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The (K, M) levels of (K, 3) sources, and their (K, M, 3) slopes by the model's values."""
    return prediction.levels(values, sources - samples.places[0] * (0, 0, 1), samples.places, walls)


def fit_model(
    positions: dict[str, FloatArray], samples: dict[str, Samples], walls: FloatArray
) -> Model:
    """The likeliest model for access points at these positions, over a grid of correlations."""
    if not positions:
        return Model.prior()
    prior = Model.prior()
    terms = {
        bssid: predict(prior.values, place[None], samples[bssid], walls)[1][0]
        for bssid, place in positions.items()
    }
    variance = prior.scatter.variance
    for _ in range(2):  # the variance sets how much the priors weigh
        variance = _fit(terms, samples, Scatter(variance, 0.7, 3.0))[0].scatter.variance
    trials = itertools.product(_SHARES, _DISTANCES_M)
    fits = (_fit(terms, samples, Scatter(variance, *trial)) for trial in trials)
    return _fit(terms, samples, min(fits, key=lambda fit: fit[1])[0].scatter)[0]


def _fit(
    terms: dict[str, FloatArray], samples: dict[str, Samples], scatter: Scatter
) -> tuple[Model, float]:
    """The model under this scatter, with the variance rescaled, and twice its negative evidence."""
    prior, count = Model.prior(), sum(len(samples[bssid]) for bssid in terms)
    information = np.diag([*1 / np.diag(prior.covariance), *[OFFSET_SIGMA_DB**-2] * len(terms)])
    pull, squares, log_volume = np.zeros(len(information)), 0.0, 0.0
    for index, (bssid, own_terms) in enumerate(terms.items()):
        whitener, entries = scatter.whitener(samples[bssid]), [0, 1, 2, 3 + index]
        design = whitener @ own_terms[:, [0, 1, 2, 0]]
        misfit = whitener @ (samples[bssid].level_dbm - own_terms @ prior.values)
        information[np.ix_(entries, entries)] += design.T @ design
        pull[entries] += design.T @ misfit
        squares += float(misfit @ misfit)
        log_volume -= 2 * np.log(np.diag(whitener)).sum()
    covariance = np.linalg.inv(information)
    change = covariance @ pull
    factor = float((squares - pull @ change + _PRIOR_SAMPLES) / (count + _PRIOR_SAMPLES))
    model = Model(
        prior.values + change[:3],
        covariance[:3, :3],
        scatter._replace(variance=max(scatter.variance * factor, 0.1)),
        dict(zip(terms, change[3:].tolist(), strict=True)),
    )
    return model, count * math.log(factor) + log_volume + np.linalg.slogdet(information)[1]
