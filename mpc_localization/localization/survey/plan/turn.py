"""How new walls are turned about a lone anchor, whose own distances say nothing on that.

Where echoes merge, each is measured somewhere among its neighbours. The localizer predicts that
from their strengths, so the walls are turned until its route agrees with the one that was driven.
"""

import contextlib
import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose
from mpc_localization.localization.factory import create_localizer
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.drive import Drive

_TRIALS = 4
_MOST_TURN_RAD = math.radians(1.5)  # at a time; with more, the localizer has followed other echoes
_MOST_MEASUREMENTS = 10_000


def turn_to_suit_the_localizer(state: State, drive: Drive, settings: LocalizerSettings) -> None:
    """Change the walls of a site with one anchor, if the localizer then does better."""
    unknowns, trial, least_m = state.unknowns, state.copy(), math.inf
    centre = places(state.values[unknowns.anchor(unknowns.given.anchors[0].id) :])
    x, y = np.unique(unknowns.wall_columns.reshape(-1, 2), axis=0).T
    for _ in range(_TRIALS):
        driven, located = _tracks(trial, drive, settings) - centre
        if not len(driven):
            return
        if (error_m := float(np.quantile(np.abs(located - driven), 0.9))) < least_m:
            state.values[:], least_m = trial.values, error_m
        turn_rad = np.clip(np.angle(np.vdot(located, driven)), -_MOST_TURN_RAD, _MOST_TURN_RAD)
        corners = centre + (trial.values[x] + 1j * trial.values[y] - centre) * np.exp(1j * turn_rad)
        trial.values[x], trial.values[y] = corners.real, corners.imag


def _tracks(state: State, drive: Drive, settings: LocalizerSettings) -> ComplexArray:
    """(2, N): the route's places, and the localizer's at the same stamps."""
    route, localizer, rows = state.route, create_localizer(state.site(), settings), []
    localizer.set_pose(Pose(*route.poses[0].tolist()))
    items = [one for one in drive.measurements() if route.time_s[0] <= one.time_s]
    for item in items[:_MOST_MEASUREMENTS]:
        with contextlib.suppress(InputError):
            if item.time_s <= route.time_s[-1] and (estimate := localizer.update(item)):
                rows.append((*estimate.pose[:2], estimate.time_s))
    located = np.reshape(rows, (-1, 3))
    return np.array([places(route.at(located[:, 2])), places(located)])
