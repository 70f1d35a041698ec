"""SLAM on levels alone: the route of a drive that has odometry, but no poses and no anchors."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.survey.adjustment.levels import Levels, level_readings
from mpc_localization.localization.survey.adjustment.motion import spaced_stamps
from mpc_localization.localization.survey.adjustment.route import DRIFT_PER_M, Route
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.drive import Drive
from mpc_localization.localization.survey.task import Task

_SPACING_M, _MOST_POSES = 1.5, 400
_DRIFTS_RAD_M = (0.0, 0.006, -0.006, 0.012, -0.012, 0.02, -0.02, 0.03, -0.03)
_DOUBTED_POSES = 40
_RIVALS = 3  # that count alike: shadowing repeats on each lap, so a cost overstates a lead
_TRIAL_STEPS, _LAST_STEPS = 6, 20


def straightened(task: Task, drive: Drive, start: State) -> tuple[Route, FloatArray]:
    """The best of several starts, since a drift can pass for a curve.

    With it come some rows of x, y and how far off the route may be there.
    """
    stamps = spaced_stamps(drive.odometry, _SPACING_M, _MOST_POSES)
    readings, trials = level_readings(drive.scans, stamps), []
    for count, drift in enumerate(_DRIFTS_RAD_M if len(readings) else [0.0]):
        task.on_progress("route", count / len(_DRIFTS_RAD_M))
        route = start.route.copy()
        route.wheel_errors[DRIFT_PER_M] = drift
        state = State(start.unknowns, start.values, route.dead_reckoned(stamps))
        levels = Levels(readings, state.route, task.settings.antenna) if len(readings) else None
        trial = Adjustment(state, landmarks=levels)
        for _ in range(_TRIAL_STEPS):
            trial.step()
        trials.append(trial)
    best, *rivals = sorted(trials, key=Adjustment.cost)
    for _ in range(_LAST_STEPS):
        best.step()
    route = best.state.route
    rows = np.linspace(0, len(stamps) - 1, _DOUBTED_POSES).astype(int)
    columns = (route.columns[rows, None] + np.arange(2)).ravel()
    variance = np.diag(best.covariance(columns)).reshape(-1, 2).sum(axis=1)
    for rival in rivals[:_RIVALS]:
        variance += np.sum((rival.state.route.poses - route.poses)[rows, :2] ** 2, 1) / _RIVALS
    return route, np.column_stack([route.poses[rows, :2], np.sqrt(variance)])
