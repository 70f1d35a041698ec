"""Getting an adjustment out of false minima: bolder moves are tried, and kept if they pay."""

from typing import NamedTuple

import numpy as np

from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.plan.chance import Control, control
from mpc_localization.localization.survey.plan.votes import suspected_blunders

_SLACKS_M = (0.06, 0.04, 0.02, 0.0, 0.0)
_POLISHING_STEPS = 4
_MOST_ROUNDS = 6
_TRIES_A_ROUND = 2
# What a change must gain in log posterior for each sounding that it touches. Where echoes merge,
# a false move gains a little too.
_LEAST_GAIN = 0.4
_HOPELESS = 0.9  # a change that starts below this share of the log posterior is not followed up
_TOUCHED_M = 0.02


class _Trial(NamedTuple):
    adjustment: Adjustment
    score: float
    least_gain: float


def without_blunders(start: Adjustment) -> Adjustment:
    """The best adjustment found from ``start``."""
    best = start.copy()
    # Blunders that show at once go first, before the route bends to suit them.
    score = score_of(best)
    for _ in range(_MOST_ROUNDS):
        trials = (trial for trial in _trials(best) if _is_clear(trial, best, score))
        if (clear := next(trials, None)) is None:
            break
        best, score = clear.adjustment, clear.score
    score = tightened(best)
    for _ in range(_MOST_ROUNDS):
        hopeful = [trial for trial in _trials(best) if trial.score > _HOPELESS * score]
        for trial in hopeful[:_TRIES_A_ROUND]:
            if (settled := tightened(trial.adjustment)) > score + trial.least_gain:
                best, score = trial.adjustment, settled
                break
        else:
            break
    polish(best)
    return best


def tighten(adjustment: Adjustment) -> None:
    """Take steps through ever tighter gates."""
    for slack_m in _SLACKS_M:
        adjustment.step(slack_m)


def polish(adjustment: Adjustment) -> None:
    """Take the last few steps."""
    for _ in range(_POLISHING_STEPS):
        adjustment.step()


def score_of(adjustment: Adjustment) -> float:
    """The log posterior of its echoes."""
    assert adjustment.echoes is not None
    return adjustment.echoes.log_posterior(adjustment.state)


def tightened(adjustment: Adjustment) -> float:
    """Its score after :func:`tighten`."""
    tighten(adjustment)
    return score_of(adjustment)


def _is_clear(trial: _Trial, now: Adjustment, score: float) -> bool:
    """Where echoes merge, a true move gains little too, but it lifts its wall above chance."""
    if trial.score > score + trial.least_gain or trial.score <= score:
        return trial.score > score
    return bool(verdict_on(trial.adjustment).supported.sum() > verdict_on(now).supported.sum())


def verdict_on(adjustment: Adjustment) -> Control:
    """By single bounces, on the site as it stands."""
    state, echoes = adjustment.state, adjustment.echoes
    assert echoes is not None
    return control(echoes.predict(state, 1), echoes.measured, len(state.unknowns.wall_columns))


def _trials(now: Adjustment) -> list[_Trial]:
    """Copies with one suspected blunder mended, the best first."""
    state, echoes, trials = now.state, now.echoes, []
    assert echoes is not None
    predicted = echoes.predict(state, 1)
    for change in suspected_blunders(state.site(), state.unknowns, predicted, echoes.measured):
        changed = now.copy()
        changed.state.values += change
        touched = np.unique(predicted.sounding[np.abs(predicted.by_site @ change) > _TOUCHED_M])
        trials.append(_Trial(changed, score_of(changed), _LEAST_GAIN * len(touched)))
    return sorted(trials, key=lambda trial: -trial.score)
