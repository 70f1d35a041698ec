"""The steps by which a fit gains paths, and its background follows."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.estimation.array.dense import estimate_background
from mpc_localization.estimation.array.model import FEW_PAIRS, Model, PathSet
from mpc_localization.estimation.array.reliability import (
    detection_threshold,
    noise_threshold,
)
from mpc_localization.estimation.array.search import MANY_PAIRS, search
from mpc_localization.estimation.array.solver import Fit, Prior, refine
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import Background

_ITERATIONS = 8
_MASKED_ROUNDS = 3
_MASKED_SHARE = 0.1  # of the dense multipath's energy; its own crests hold less
_CERTAIN_MARGIN = 2.0  # times the threshold
_SCARCE_MARGIN = 0.6  # with few pairs, a path that stayed in would lift the level over itself
_SPARE_PATHS = 4  # tried beyond the limit, so that a better path can displace a worse


def without_paths(model: Model, response: ComplexArray) -> Fit:
    """Where a search begins: all of the response is background."""
    paths = model.no_paths()
    return _under(model, estimate_background(model, response, paths), response, paths)


def extended(fit: Fit, candidates: PathSet) -> Fit:
    """With more paths, and all weights fitted anew."""
    return Fit.of_geometry(fit.whitener, fit.data, (fit.paths + candidates).geometry)


def within_limit(fit: Fit, candidates: PathSet) -> PathSet:
    """As many of the candidates as the limit on paths, and the amount of data, allow."""
    model = fit.whitener.model
    most = min(model.settings.max_array_paths + _SPARE_PATHS, fit.data.size // model.size)
    return candidates[: max(most - len(fit.paths), 0)]


def with_new_background(fit: Fit, response: ComplexArray) -> Fit:
    """The same paths, under the background that the sure ones leave.

    A doubtful path stays in: taking a crest of the dense multipath out would lower the very
    level against which it is then judged.
    """
    whitener = fit.whitener
    is_scarce = whitener.model.pairs < FEW_PAIRS and whitener.background.dense_power
    margin = _SCARCE_MARGIN if is_scarce else _CERTAIN_MARGIN
    sure = fit.paths[fit.snr() > margin * detection_threshold(whitener)]
    background = estimate_background(whitener.model, response, sure, whitener.background)
    fit = _under(whitener.model, background, response, fit.paths)
    # What one path misses of two has now become dense multipath, which would hide them both.
    return fit if whitener.background.dense_power else with_masked_paths(fit, response)


def with_masked_paths(fit: Fit, response: ComplexArray) -> Fit:
    """With any paths that pose as dense multipath, and the background that they leave.

    A strong path that has not been found yet draws the fitted profile and colour toward itself,
    and can so hide from the search. It is sought against plain noise instead.
    """
    model, best, trial = fit.whitener.model, fit, fit
    for added in range(_MASKED_ROUNDS):
        background = trial.whitener.background
        if not background.dense_power or (background.is_white and model.pairs >= MANY_PAIRS):
            break
        least = _MASKED_SHARE * background.dense_power * response.size / background.noise_power
        paths = with_strongest(against_noise(trial, response, trial.paths), least).paths
        if paths is trial.paths:
            break
        trial = _under(model, estimate_background(model, response, paths), response, paths)
        # One of two such paths is still hidden by the other, so a poor step may lead to a good one.
        if not added or _description_length(trial) < _description_length(best):
            best = trial
    return best


def against_noise(fit: Fit, response: ComplexArray, paths: PathSet) -> Fit:
    """Paths under the fit's background, less its dense multipath."""
    model, background = fit.whitener.model, fit.whitener.background
    return _under(
        model, Background(background.noise_power, decay_m=background.decay_m), response, paths
    )


def with_strongest(fit: Fit, least: float, most: int | None = None) -> Fit:
    """With the strongest further paths that have this much evidence; the same fit if none has."""
    candidates = within_limit(fit, search(fit, least, 0, local=False))[:most]
    if not candidates:
        return fit
    fit = extended(fit, candidates)
    return refine(fit, Prior.vague(fit.whitener.model, fit.paths), _ITERATIONS)


def _description_length(fit: Fit) -> float:
    """The negative log-likelihood, with a price on each path. It compares unlike backgrounds."""
    whitener = fit.whitener
    spread = -float(np.log(whitener.weights).mean(dtype=float)) * fit.data.size
    return fit.cost + spread + len(fit.paths) * noise_threshold(whitener.model)


def _under(model: Model, background: Background, response: ComplexArray, paths: PathSet) -> Fit:
    whitener = Whitener(model, background)
    return Fit(whitener, whitener.turn_data(response), paths)
