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
from mpc_localization.estimation.array.splitting import split_twins
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import Background, Paths, Snapshot

Refiner = Callable[[Fit, Prior, int], Fit]

_MAX_ROUNDS = 30
_ROUND_ITERATIONS, _SETTLING_ITERATIONS = 8, 20
_ON_GRID = 0.6  # the share of the threshold that a candidate needs before it is refined

_DISGUISED_SHARE = 0.1  # of the dense multipath's energy; its own crests hold less
_SURE = 2.0  # times the threshold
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
    fit = _under(
        model, estimate_background(model, response, model.no_paths()), response, model.no_paths()
    )
    for _ in range(_MAX_ROUNDS):
        count = len(fit.paths)
        fit = unmask(fit, response)
        threshold = detection_threshold(fit.whitener)
        if candidates := room_for(fit, search(fit, _ON_GRID * threshold, THOROUGH)):
            fit = _settle(
                extended(fit, candidates), refiner, _ON_GRID * threshold, _ROUND_ITERATIONS
            ).fit
            fit = with_new_background(fit, response)
        solution = _settle(fit, refiner, detection_threshold(fit.whitener), _SETTLING_ITERATIONS)
        fit = solution.fit
        if len(fit.paths) <= count:
            break
    threshold = detection_threshold(fit.whitener)
    if (parted := split_twins(fit, threshold)) is fit:
        return solution
    return _settle(parted, refiner, threshold, _SETTLING_ITERATIONS)


def unmask(fit: Fit, response: ComplexArray) -> Fit:
    """With any paths that pose as dense multipath, and the background that they leave.

    A strong path that has not been found yet draws the fitted profile and colour toward itself,
    and can so hide from the search. It is sought against plain noise instead.
    """
    model, background = fit.whitener.model, fit.whitener.background
    if not background.dense_power or (background.is_white and model.pairs >= MANY_PAIRS):
        return fit
    noise = Background(background.noise_power, decay_m=background.decay_m)
    plain = _under(model, noise, response, fit.paths)
    least = _DISGUISED_SHARE * background.dense_power * response.size / background.noise_power
    candidates = room_for(fit, search(plain, least, 0, local=False))
    if not candidates:
        return fit
    plain = extended(plain, candidates)
    paths = refine(plain, Prior.vague(model, plain.paths), _ROUND_ITERATIONS).paths
    return _under(model, estimate_background(model, response, paths), response, paths)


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


def with_new_background(fit: Fit, response: ComplexArray) -> Fit:
    """The same paths, under the background that the sure ones leave.

    A doubtful path stays in: taking a crest of the dense multipath out would lower the very
    level against which it is then judged.
    """
    whitener = fit.whitener
    sure = fit.paths[fit.snr() > _SURE * detection_threshold(whitener)]
    background = estimate_background(whitener.model, response, sure, whitener.background)
    return _under(whitener.model, background, response, fit.paths)


def _under(model: Model, background: Background, response: ComplexArray, paths: PathSet) -> Fit:
    whitener = Whitener(model, background)
    return Fit(whitener, whitener.turn_data(response), paths)


def room_for(fit: Fit, candidates: PathSet) -> PathSet:
    """As many of the candidates as the limit on paths, and the amount of data, allow."""
    model = fit.whitener.model
    most = min(model.settings.max_array_paths + _SPARE_PATHS, fit.data.size // model.size)
    return candidates[: max(most - len(fit.paths), 0)]


def scale_of(response: ComplexArray) -> float:
    """A divisor that brings a response well inside the range of single precision."""
    largest = max(np.abs(part).max() for part in (response.real, response.imag))
    return float(max(largest, np.finfo(response.dtype).tiny)) if largest else 1.0


def normalised(response: ComplexArray, scale: float) -> ComplexArray:
    """In the form that the solver takes."""
    return np.ascontiguousarray(response * (1 / scale), np.complex64)  # type: ignore[return-value]


def as_paths(snapshot: Snapshot, model: Model, columns: dict[str, Any]) -> Paths:
    """Stamped, and shortest first."""
    paths = Paths(
        snapshot.time_s, snapshot.anchor, **columns, bandwidth_hz=model.aperture.bandwidth_hz
    )
    return paths.select(np.argsort(paths.length_m))
