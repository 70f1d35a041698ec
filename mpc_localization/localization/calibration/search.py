"""Getting an adjustment out of false minima: bolder moves are tried, and kept if they pay."""

from typing import NamedTuple

import numpy as np

from mpc_localization.localization.calibration.adjustment import Adjustment, Fit
from mpc_localization.localization.calibration.votes import suspected_blunders

_SLACKS_M = (0.06, 0.04, 0.02, 0.0, 0.0)
_POLISHING_STEPS = 4
_MOST_ROUNDS = 6
_TRIES_A_ROUND = 2
# What a change must gain in merit for each sounding that it touches. Where echoes merge, a false
# move gains a little too.
_LEAST_GAIN = 0.4
_HOPELESS = 0.9  # a change that starts below this share of the merit is not followed up
_TOUCHED_M = 0.02


class _Trial(NamedTuple):
    adjustment: Adjustment
    merit: float
    least_gain: float


def best_fit(start: Adjustment) -> tuple[Adjustment, Fit]:
    """The best adjustment found from ``start``, and its last step."""
    best = start.copy()
    # Blunders that show at once go first, before the route bends to suit them.
    merit = best.merit()
    for _ in range(_MOST_ROUNDS):
        clear = [trial for trial in _trials(best) if trial.merit > merit + trial.least_gain]
        if not clear:
            break
        best, merit = clear[0].adjustment, clear[0].merit
    merit = _settle(best)
    for _ in range(_MOST_ROUNDS):
        hopeful = [trial for trial in _trials(best) if trial.merit > _HOPELESS * merit]
        for trial in hopeful[:_TRIES_A_ROUND]:
            if (settled := _settle(trial.adjustment)) > merit + trial.least_gain:
                best, merit = trial.adjustment, settled
                break
        else:
            break
    for _ in range(_POLISHING_STEPS):
        fit = best.step()
    return best, fit


def fit_without(adjustment: Adjustment, walls: list[int]) -> Fit:
    """Fit again with no echo from these walls, so that the drawing takes them back."""
    adjustment.muted_walls = walls
    for _ in range(_POLISHING_STEPS):
        fit = adjustment.step()
    return fit


def _trials(now: Adjustment) -> list[_Trial]:
    """Copies with one suspected blunder mended, the best first."""
    predicted, trials = now.predict(1), []
    for change in suspected_blunders(now.site(), now.unknowns, predicted, now.measured):
        changed = now.copy()
        changed.values += change
        touched = np.unique(predicted.sounding[np.abs(predicted.by_site @ change) > _TOUCHED_M])
        trials.append(_Trial(changed, changed.merit(), _LEAST_GAIN * len(touched)))
    return sorted(trials, key=lambda trial: -trial.merit)


def _settle(adjustment: Adjustment) -> float:
    """Take steps through ever tighter gates, and give the merit."""
    for slack_m in _SLACKS_M:
        adjustment.step(slack_m)
    return adjustment.merit()
