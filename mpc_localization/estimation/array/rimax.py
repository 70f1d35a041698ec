"""RIMAX (Richter, as in section 3.2.2 of Salmi 2009): paths and dense multipath in turn."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.estimation.array.choice import best_model
from mpc_localization.estimation.array.columns import path_columns
from mpc_localization.estimation.array.growth import (
    against_noise,
    extended,
    with_masked_paths,
    with_new_background,
    with_strongest,
    within_limit,
    without_paths,
)
from mpc_localization.estimation.array.intake import Intake
from mpc_localization.estimation.array.model import Model
from mpc_localization.estimation.array.reliability import (
    Assessment,
    assess,
    detection_threshold,
    misfit_at_paths,
    reliable,
)
from mpc_localization.estimation.array.search import THOROUGH, search
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit, Prior, refine
from mpc_localization.estimation.array.splitting import split_close_paths
from mpc_localization.radio import Paths, Snapshot

Refiner = Callable[[Fit, Prior, int], Fit]

_MAX_ROUNDS = 30
_ROUND_ITERATIONS, _FINAL_ITERATIONS = 8, 20
_ON_GRID = 0.6  # the share of the threshold that a candidate needs before it is refined


class Solution(NamedTuple):
    """A fit, and how sure its paths are."""

    fit: Fit
    assessment: Assessment

    def columns(self, scale: float) -> dict[str, Any]:
        """As for :class:`Paths`. What the model misses at a path's delay widens its deviations."""
        fit = self.fit
        covariance = self.assessment.covariance * misfit_at_paths(fit)[:, None, None]
        widened = self.assessment._replace(covariance=covariance)
        return path_columns(fit.whitener.model, fit.paths, widened, scale)


class Rimax:
    """Maximum likelihood on each snapshot alone, by joint Levenberg-Marquardt steps."""

    _refine: Refiner = staticmethod(refine)

    def __init__(self, settings: ArraySettings | None = None) -> None:
        self._intake = Intake(settings or ArraySettings())

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        model, response = self._intake.take(snapshot)
        scale = scale_of(response)
        solution = solve(model, normalised(response, scale), self._refine)
        self._intake.note_count(len(solution.fit.paths))
        return as_paths(snapshot, model, solution.columns(scale))

    def reset(self) -> None:
        """Nothing is remembered."""


def solve(model: Model, response: ComplexArray, refiner: Refiner = refine) -> Solution:
    """Add paths, refine all, drop the unreliable and refit the background, until none is new."""
    start = without_paths(model, response)
    solution, count = _grown(start, response, refiner), 0
    if (chosen := best_model(solution.fit, response)) is not model:
        start = Fit(start.whitener.for_model(chosen), start.data, start.paths)
        solution = _grown(start, response, refiner)
    for _ in range(_MAX_ROUNDS):
        if len(solution.fit.paths) <= count:
            break
        count, solution = len(solution.fit.paths), _grown(solution.fit, response, refiner)
    fit = solution.fit
    threshold = detection_threshold(fit.whitener)
    if not len(fit.paths) and fit.whitener.background.dense_power:
        other = fit.of(with_strongest(against_noise(fit, response, fit.paths), threshold, 1).paths)
    elif (other := split_close_paths(fit, threshold)) is fit:
        return solution
    return _refine_and_prune(other, refiner, threshold, _FINAL_ITERATIONS)


def _grown(fit: Fit, response: ComplexArray, refiner: Refiner) -> Solution:
    fit = with_masked_paths(fit, response)
    lenient = _ON_GRID * detection_threshold(fit.whitener)
    if candidates := within_limit(fit, search(fit, lenient, THOROUGH)):
        fit = _refine_and_prune(extended(fit, candidates), refiner, lenient, _ROUND_ITERATIONS).fit
        fit = with_new_background(fit, response)
    return _refine_and_prune(fit, refiner, detection_threshold(fit.whitener), _FINAL_ITERATIONS)


def _refine_and_prune(fit: Fit, refiner: Refiner, threshold: float, iterations: int) -> Solution:
    model = fit.whitener.model
    while True:
        prior = Prior.vague(model, fit.paths)
        fit = refiner(fit, prior, iterations)
        assessment = assess(fit, prior)
        keep = reliable(fit, assessment, threshold)
        if keep.all():
            return Solution(fit, assessment)
        fit = Fit.of_geometry(fit.whitener, fit.data, fit.paths.geometry[keep])


def scale_of(response: ComplexArray) -> float:
    """A divisor that brings a response well inside the range of single precision."""
    parts = np.ascontiguousarray(response).view(response.real.dtype)
    largest = max(parts.max(), -parts.min())
    return float(max(largest, np.finfo(response.real.dtype).tiny)) if largest else 1.0


def normalised(response: ComplexArray, scale: float) -> ComplexArray:
    """(R, T, F) in the form that the solver takes: (F, R, T), in single precision."""
    scaled = response * (1 / scale)
    return np.ascontiguousarray(scaled.transpose(2, 0, 1), np.complex64)  # type: ignore[return-value]


def as_paths(snapshot: Snapshot, model: Model, columns: dict[str, Any]) -> Paths:
    """Stamped, and shortest first."""
    paths = Paths(
        snapshot.time_s, snapshot.anchor, **columns, bandwidth_hz=model.aperture.bandwidth_hz
    )
    return paths.select(np.argsort(paths.length_m))
