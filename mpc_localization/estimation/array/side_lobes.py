"""Paths that have settled on a side lobe, from where no step of a refinement leads back."""

import numpy as np

from mpc_localization.arraytypes import BoolArray
from mpc_localization.estimation.array.beamformer import Beamformer
from mpc_localization.estimation.array.model import ANGLES, AOA, AOD
from mpc_localization.estimation.array.normal_equations import over_pairs
from mpc_localization.estimation.array.solver import Fit, Prior, refine

_MAIN_LOBE_STEPS, _ITERATIONS = 2.0, 3
_LEAST_GAIN = 5.0  # log-likelihood; by chance a wrong lobe wins by this once in a thousand tests


def on_best_lobes(fit: Fit) -> tuple[Fit, BoolArray]:
    """Each path on the best beam at its delay, if that is clearly better; and which moved."""
    model, moved = fit.whitener.model, np.zeros(len(fit.paths), bool)
    if not (
        len(moved)
        and model.is_plain
        and (model.rx.ambiguity.has_high_lobes or model.tx.ambiguity.has_high_lobes)
    ):
        return fit, moved
    pairs, variance = fit.at_delays()
    pairs += over_pairs(fit.factors, fit.paths.weights) * variance
    if fit.whitener.is_white:
        variance = variance[:, :1, :1]
    best = fit.paths.geometry.copy()
    best[:, ANGLES] = Beamformer(fit.whitener, pairs, variance, 0.0).directions(
        np.arange(len(best))
    )[0]
    steps = [
        end.coverage.steps_apart(
            *(end.ambiguity.fold(one[:, part]) for one in (best, fit.paths.geometry))
        )
        for end, part in ((model.rx, AOA), (model.tx, AOD))
    ]
    for path in np.flatnonzero(np.maximum(*steps) > _MAIN_LOBE_STEPS):
        hidden = fit.only(np.arange(len(best)) != path).residual()
        own, rival = (
            Fit.of_geometry(fit.whitener, hidden, one[[path]]) for one in (fit.paths.geometry, best)
        )
        rival = refine(rival, Prior.vague(model, rival.paths), _ITERATIONS)
        both = Fit.of_geometry(fit.whitener, hidden, (own.paths + rival.paths).geometry)
        # If both together do clearly better still, there are two paths, and one is yet to be born.
        if own.cost - rival.cost > _LEAST_GAIN > rival.cost - both.cost:
            fit, moved[path] = fit.of(fit.paths[:path] + rival.paths + fit.paths[path + 1 :]), True
    return fit, moved
