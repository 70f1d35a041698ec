"""Getting an adjustment out of false minima: bolder moves are tried, and kept if they pay."""

from mpc_localization.localization.calibration.adjustment import Adjustment, Fit
from mpc_localization.localization.calibration.votes import suspected_blunders

_SLACKS_M = (0.06, 0.04, 0.02, 0.0, 0.0)
_POLISHING_STEPS = 4
_MOST_ROUNDS = 6
_TRIES_A_ROUND = 2
_LEAST_GAIN = 0.01  # share of the merit: two runs into one minimum differ by less
_HOPELESS = 0.9  # a change that starts below this share of the merit is not followed up


def best_fit(start: Adjustment) -> tuple[Adjustment, Fit]:
    """The best adjustment found from ``start``, and its last step."""
    best = start.copy()
    # Blunders that show at once go first, before the route bends to suit them.
    for _ in range(_MOST_ROUNDS):
        trials = _trials(best, 1 + _LEAST_GAIN)
        if not trials:
            break
        best = trials[0]
    merit = _settle(best)
    for _ in range(_MOST_ROUNDS):
        for trial in _trials(best, _HOPELESS)[:_TRIES_A_ROUND]:
            if (trial_merit := _settle(trial)) > merit * (1 + _LEAST_GAIN):
                best, merit = trial, trial_merit
                break
        else:
            break
    for _ in range(_POLISHING_STEPS):
        fit = best.step()
    return best, fit


def _trials(now: Adjustment, least_share: float) -> list[Adjustment]:
    """Copies with one suspected blunder mended, the best first, by their merit as they stand."""
    rated = []
    for change in suspected_blunders(now.site(), now.unknowns, now.predict(1), now.measured):
        trial = now.copy()
        trial.values += change
        rated.append((trial.merit(), trial))
    least = least_share * now.merit() if rated else 0.0
    return [trial for merit, trial in sorted(rated, key=lambda entry: -entry[0]) if merit > least]


def _settle(adjustment: Adjustment) -> float:
    """Take steps through ever tighter gates, and give the merit."""
    for slack_m in _SLACKS_M:
        adjustment.step(slack_m)
    return adjustment.merit()
