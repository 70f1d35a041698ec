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
from mpc_localization.estimation.array.search import MANY_PAIRS, THOROUGH, search
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit, Prior, refine
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import Background, Paths, Snapshot

Refiner = Callable[[Fit, Prior, int], Fit]

_MAX_ROUNDS = 30
_ROUND_ITERATIONS, _SETTLING_ITERATIONS = 8, 20
_ON_GRID = 0.6  # the share of the threshold that a candidate needs before it is refined

_DISGUISED_SHARE = 0.1  # of the dense multipath's energy; its own crests hold less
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

    _refine: Refiner = staticmethod(refine)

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
    fit = with_new_background(model, response, model.no_paths())
    for _ in range(_MAX_ROUNDS):
        count = len(fit.paths)
        fit = unmask(fit, response)
        threshold = detection_threshold(fit.whitener)
        if candidates := room_for(fit, search(fit, _ON_GRID * threshold, THOROUGH)):
            fit = _settle(
                extended(fit, candidates), refiner, _ON_GRID * threshold, _ROUND_ITERATIONS
            ).fit
            fit = with_new_background(model, response, fit.paths, fit.whitener.background)
        solution = _settle(fit, refiner, detection_threshold(fit.whitener), _SETTLING_ITERATIONS)
        fit = solution.fit
        if len(fit.paths) <= count:
            break
    return solution


def unmask(fit: Fit, response: ComplexArray) -> Fit:
    """With any paths that pose as dense multipath, and the background that they leave.

    A strong path that has not been found yet draws the fitted profile and colour toward itself,
    and can so hide from the search. It is sought against plain noise instead.
    """
    model, background = fit.whitener.model, fit.whitener.background
    if not background.dense_power or (background.is_white and model.pairs >= MANY_PAIRS):
        return fit
    flat = Whitener(model, Background(background.noise_power, decay_m=background.decay_m))
    plain = Fit(flat, flat.turn_data(response), fit.paths)
    least = _DISGUISED_SHARE * background.dense_power * response.size / background.noise_power
    candidates = room_for(fit, search(plain, least, 0, local=False))
    if not candidates:
        return fit
    plain = extended(plain, candidates)
    paths = refine(plain, Prior.vague(model, plain.paths), _ROUND_ITERATIONS).paths
    return with_new_background(model, response, paths)


def extended(fit: Fit, candidates: PathSet) -> Fit:
    """With more paths, and all weights fitted anew."""
    return Fit.of_geometry(fit.whitener, fit.data, (fit.paths + candidates).geometry)


def _settle(fit: Fit, refiner: Refiner, threshold: float, iterations: int) -> Solution:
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
    return float(max(np.abs(part).max() for part in (response.real, response.imag))) or 1.0


def normalised(response: ComplexArray, scale: float) -> ComplexArray:
    """In the form that the solver takes."""
    return np.ascontiguousarray(response * (1 / scale), np.complex64)  # type: ignore[return-value]


def as_paths(snapshot: Snapshot, model: Model, columns: dict[str, Any]) -> Paths:
    """Stamped, and shortest first."""
    paths = Paths(
        snapshot.time_s, snapshot.anchor, **columns, bandwidth_hz=model.aperture.bandwidth_hz
    )
    return paths.select(np.argsort(paths.length_m))
