"""Two paths within one beam, which the search takes for one path and weak ones far off."""

import numpy as np

from mpc_localization.arraytypes import BoolArray
from mpc_localization.estimation.array.model import (
    ANGLES,
    AOA,
    AOD,
    COLUMNS,
    LENGTH,
    Model,
    PathSet,
)
from mpc_localization.estimation.array.solver import Fit, Prior, refine

_SAME_DELAY_CELLS = 0.25
_SAME_BEAM_STEPS = 1.5
_WEAK_SHARE = 0.2
_MOST_SPLITS = 2
_ITERATIONS = 12


def split_close_paths(fit: Fit, threshold: float) -> Fit:
    """Try two close paths for a strong one and its satellites; each path costs ``threshold``."""
    model = fit.whitener.model
    steps = np.zeros(COLUMNS)
    steps[ANGLES] = np.append(model.rx.coverage.step_rad, model.tx.coverage.step_rad) / 2
    offsets = [offset for offset in np.diag(steps)[model.free] if offset.any()]
    satellites = _satellites(model, fit.paths)
    suspects = [path for path in np.argsort(-fit.paths.power) if satellites[path].any()]
    for strong in suspects[:_MOST_SPLITS]:
        group = satellites[strong] | (np.arange(len(fit.paths)) == strong)
        hidden, trials = fit.of(fit.paths[~group]).residual(), []
        for offset in offsets:
            geometry = fit.paths.geometry[strong] + np.outer([-1, 1], offset)
            pair = Fit.of_geometry(fit.whitener, hidden, geometry)
            trials.append(refine(pair, Prior.vague(model, pair.paths), _ITERATIONS))
        best = min(trials, key=lambda trial: trial.cost)
        if best.cost + 1 < fit.cost + threshold * (group.sum() - 2):
            return fit.of(fit.paths[~group] + best.paths)
    return fit


def _satellites(model: Model, paths: PathSet) -> BoolArray:
    """(strong, weak): whether they share a delay, and the beam at just one end."""
    geometry, power = paths.geometry, paths.power
    together = model.tones.separation(geometry[:, LENGTH], geometry[:, LENGTH]) < _SAME_DELAY_CELLS
    rx, tx = (
        end.coverage.steps_apart(geometry[:, None, angles], geometry[:, angles]) < _SAME_BEAM_STEPS
        for end, angles in ((model.rx, AOA), (model.tx, AOD))
    )
    return together & (rx != tx) & (power < _WEAK_SHARE * power[:, None])
