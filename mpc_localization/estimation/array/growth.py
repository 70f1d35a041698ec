"""The steps by which a fit gains paths, and its background follows."""

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.estimation.array.dense import estimate_background
from mpc_localization.estimation.array.model import Model, PathSet
from mpc_localization.estimation.array.reliability import (
    detection_threshold,
)
from mpc_localization.estimation.array.search import MANY_PAIRS, search
from mpc_localization.estimation.array.solver import Fit, Prior, refine
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import Background

_ITERATIONS = 8
_MASKED_SHARE = 0.1  # of the dense multipath's energy; its own crests hold less
_CERTAIN_MARGIN = 2.0  # times the threshold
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
    sure = fit.paths[fit.snr() > _CERTAIN_MARGIN * detection_threshold(whitener)]
    background = estimate_background(whitener.model, response, sure, whitener.background)
    return _under(whitener.model, background, response, fit.paths)


def with_masked_paths(fit: Fit, response: ComplexArray) -> Fit:
    """With any paths that pose as dense multipath, and the background that they leave.

    A strong path that has not been found yet draws the fitted profile and colour toward itself,
    and can so hide from the search. It is sought against plain noise instead.
    """
    model, background = fit.whitener.model, fit.whitener.background
    if not background.dense_power or (background.is_white and model.pairs >= MANY_PAIRS):
        return fit
    noise = Background(background.noise_power, decay_m=background.decay_m)
    plain = _under(model, noise, response, fit.paths)
    least = _MASKED_SHARE * background.dense_power * response.size / background.noise_power
    candidates = within_limit(fit, search(plain, least, 0, local=False))
    if not candidates:
        return fit
    plain = extended(plain, candidates)
    paths = refine(plain, Prior.vague(model, plain.paths), _ITERATIONS).paths
    return _under(model, estimate_background(model, response, paths), response, paths)


def _under(model: Model, background: Background, response: ComplexArray, paths: PathSet) -> Fit:
    whitener = Whitener(model, background)
    return Fit(whitener, whitener.turn_data(response), paths)
