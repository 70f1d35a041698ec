"""Which of a sounder's models a snapshot calls for.

The aperture alone cannot say: simulators, and sounders that correct for it, give narrowband plane
waves on any array.
"""

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.estimation.array.focus import curvature_grids
from mpc_localization.estimation.array.growth import against_noise, with_strongest
from mpc_localization.estimation.array.model import Model
from mpc_localization.estimation.array.reliability import misfit_at_paths, noise_threshold
from mpc_localization.estimation.array.solver import Fit, Prior, refine

_TRIED_PATHS, _ITERATIONS = 3, 6
_LEAST_GAIN = 8.0  # log-likelihood, against what the better model leaves at the paths' delays


def best_model(fit: Fit, response: ComplexArray) -> Model:
    """Of the fit's model and any richer ones, by the strongest paths against the noise alone."""
    model = fit.whitener.model
    if not model.richer:
        return model
    nothing = against_noise(fit, response, fit.paths[:0])
    geometry = fit.paths.geometry[np.argsort(-fit.paths.power)[:_TRIED_PATHS]]
    is_refined = any(richer.size > model.size for richer in model.richer)
    may_be_near, trials = bool(curvature_grids(model.richer[0])), []
    for candidate in (model, *model.richer):
        whitener = nothing.whitener.for_model(candidate)
        if may_be_near:  # the plain model's paths may then be far off
            trial = with_strongest(
                Fit(whitener, nothing.data, nothing.paths), noise_threshold(model), _TRIED_PATHS
            )
        else:
            trial = Fit.of_geometry(whitener, nothing.data, geometry)
            trial = refine(trial, Prior.vague(candidate, trial.paths), _ITERATIONS * is_refined)
        if not len(trial.paths):
            return model
        trials.append(trial)
    best = min(trials, key=lambda trial: trial.cost)
    needed = _LEAST_GAIN * misfit_at_paths(best).max()
    return best.whitener.model if trials[0].cost - best.cost > needed else model
