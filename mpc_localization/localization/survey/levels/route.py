"""SLAM on levels alone: the route of a drive that has odometry, but no poses and no anchors."""

from mpc_localization.localization.survey.adjustment.levels import Levels, level_readings
from mpc_localization.localization.survey.adjustment.motion import spaced_stamps
from mpc_localization.localization.survey.adjustment.route import DRIFT_PER_M, Route
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.drive import Drive
from mpc_localization.localization.survey.task import Task

_SPACING_M, _MOST_POSES = 1.5, 400
_DRIFTS_RAD_M = (0.0, 0.006, -0.006, 0.012, -0.012, 0.02, -0.02, 0.03, -0.03)
_TRIAL_STEPS, _LAST_STEPS = 6, 20


def straightened(task: Task, drive: Drive, start: State) -> Route:
    """The best of several starts, since a drift can pass for a curve."""
    stamps = spaced_stamps(drive.odometry, _SPACING_M, _MOST_POSES)
    readings, trials = level_readings(drive.scans, stamps), []
    if not len(readings):
        return start.route
    for count, drift in enumerate(_DRIFTS_RAD_M):
        task.on_progress("route", count / len(_DRIFTS_RAD_M))
        route = start.route.copy()
        route.wheel_errors[DRIFT_PER_M] = drift
        state = State(start.unknowns, start.values, route.dead_reckoned(stamps))
        trial = Adjustment(state, landmarks=Levels(readings, state.route, task.settings.antenna))
        for _ in range(_TRIAL_STEPS):
            trial.step()
        trials.append(trial)
    best = min(trials, key=Adjustment.cost)
    for _ in range(_LAST_STEPS):
        best.step()
    return best.state.route
