"""RIMAX (Richter, as in section 3.2.2 of Salmi 2009): paths and dense multipath in turn."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.estimation.array.columns import path_columns
from mpc_localization.estimation.array.dense import estimate_background
from mpc_localization.estimation.array.intake import Intake
from mpc_localization.estimation.array.model import Model, PathSet
from mpc_localization.estimation.array.reliability import (
    Assessment,
    assess,
    detection_threshold,
    reliable,
)
from mpc_localization.estimation.array.search import THOROUGH, search
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit, Prior, refine
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import Background, Paths, Snapshot

Refiner = Callable[[Fit, Prior, int], Fit]

_MAX_ROUNDS = 30
_ROUND_ITERATIONS, _LAST_ITERATIONS = 8, 30
_ON_GRID = 0.6  # the share of the threshold that a candidate needs before it is refined
_SPARE_PATHS = 4  # tried beyond the limit, so that a better path can displace a worse


class Solution(NamedTuple):
    """A fit, and how sure its paths are."""

    fit: Fit
    assessment: Assessment

    def columns(self, scale: float) -> dict[str, Any]:
        """As for :class:`Paths`."""
        fit, (covariance, snr, *_) = self.fit, self.assessment
        return path_columns(fit.whitener.model, fit.paths, covariance, snr, scale)


class Rimax:
    """Maximum likelihood on each snapshot alone, by joint Levenberg-Marquardt steps."""

    _refine = staticmethod(refine)

    def __init__(self, settings: ArraySettings | None = None) -> None:
        self._intake = Intake(settings or ArraySettings())

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first."""
        model, response = self._intake.take(snapshot)
        scale = scale_of(response)
        solution = solve(model, normalised(response, scale), self._refine)
        return as_paths(snapshot, model, solution.columns(scale))

    def reset(self) -> None:
        """Nothing is remembered."""


def solve(model: Model, response: ComplexArray, refiner: Refiner = refine) -> Solution:
    """Add paths, refine all, drop the unreliable and refit the background, until none is new."""
    threshold = detection_threshold(model)
    fit = with_new_background(model, response, model.no_paths())
    for _ in range(_MAX_ROUNDS):
        count = len(fit.paths)
        candidates = room_for(fit, search(fit, _ON_GRID * threshold, THOROUGH))
        if not len(candidates):
            break
        fit = Fit.of_geometry(fit.whitener, fit.data, (fit.paths + candidates).geometry)
        fit = _settle(fit, refiner, _ROUND_ITERATIONS, _ON_GRID * threshold).fit
        fit = with_new_background(model, response, fit.paths, fit.whitener.background)
        fit = _settle(fit, refiner, _ROUND_ITERATIONS, threshold).fit
        if len(fit.paths) <= count:
            break
    return _settle(fit, refiner, _LAST_ITERATIONS, threshold)


def _settle(fit: Fit, refiner: Refiner, iterations: int, threshold: float) -> Solution:
    model = fit.whitener.model
    while True:
        prior = Prior.vague(model, fit.paths)
        fit = refiner(fit, prior, iterations)
        assessment = assess(fit, prior)
        keep = reliable(model, fit.paths, assessment, threshold)
        if keep.all():
            return Solution(fit, assessment)
        fit = Fit.of_geometry(fit.whitener, fit.data, fit.paths.geometry[keep])


def with_new_background(
    model: Model, response: ComplexArray, paths: PathSet, last: Background | None = None
) -> Fit:
    """These paths, under the background that they leave."""
    whitener = Whitener(model, estimate_background(model, response, paths, last))
    return Fit(whitener, whitener.turn_data(response), paths)


def room_for(fit: Fit, candidates: PathSet) -> PathSet:
    """As many of the candidates as the limit on paths, and the amount of data, allow."""
    model = fit.whitener.model
    most = min(model.settings.max_array_paths + _SPARE_PATHS, fit.data.size // model.size)
    return candidates[: max(most - len(fit.paths), 0)]


def scale_of(response: ComplexArray) -> float:
    """A divisor that brings a response well inside the range of single precision."""
    return float(np.abs(response).max()) or 1.0


def normalised(response: ComplexArray, scale: float) -> ComplexArray:
    """In the form that the solver takes."""
    return np.ascontiguousarray(response / scale, np.complex64)  # type: ignore[return-value]


def as_paths(snapshot: Snapshot, model: Model, columns: dict[str, Any]) -> Paths:
    """Stamped, and shortest first."""
    paths = Paths(
        snapshot.time_s, snapshot.anchor, **columns, bandwidth_hz=model.aperture.bandwidth_hz
    )
    return paths.select(np.argsort(paths.length_m))
