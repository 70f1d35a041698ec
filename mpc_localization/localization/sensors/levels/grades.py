"""Lets levels tell, over tens of metres, how good the odometry is."""

import math

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import DRIFT_PER_M, KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.models.motion_errors import WHEELS
from mpc_localization.localization.sensors.interface import Context
from mpc_localization.localization.sensors.levels.model import MODEL

_UNGRADED, _STRAIGHT, _VEERING, _SLIPPING = range(4)
_FIRST_BIT = 2  # of the two in ``Hypotheses.mode``, above the heading's


class OdometryGrades:
    """Each confirmed pose is followed three times: as if the wheels ran straight, veered, slipped.

    No one scan shows a slip, so the filter's brief manoeuvring twins learn nothing from levels.
    These twins last, as in Magill's (1965) bank of filters, until the levels rule them out.
    """

    def __init__(self, context: Context) -> None:
        self._platform, self._travel_m = context.platform, 0.0
        self._grade = int(context.parameters.declare_memory(_UNGRADED))

    def advance(self, hypotheses: Hypotheses) -> None:
        """Add the slip since the last scan. Poses are graded for as long as they are confirmed."""
        last_m, self._travel_m = self._travel_m, self._platform.trail.travel_m
        is_wheeled, grades = self._platform.model == "wheeled", hypotheses.memory[:, self._grade]
        standings = zip(grades.tolist(), hypotheses.confirmed.tolist(), strict=True)
        has_ungraded = False
        for row, (grade, is_confirmed) in enumerate(standings):
            if grade == _UNGRADED:
                has_ungraded |= is_confirmed
            elif not is_confirmed:  # so that they merge, and leave room for a search's finds
                grades[row] = _UNGRADED
                widening = WHEELS.drift_sigma_rad_m**2 * (grade == _STRAIGHT)
                hypotheses.covariance[row, DRIFT_PER_M, DRIFT_PER_M] += widening
            elif grade == _SLIPPING and is_wheeled:
                slip = MODEL.slip_rad**2 * (self._travel_m - last_m)
                hypotheses.covariance[row, YAW, YAW] += slip
        if has_ungraded and is_wheeled:
            self._branch(hypotheses)
        hypotheses.mode &= ~(_SLIPPING << _FIRST_BIT)
        hypotheses.mode |= hypotheses.memory[:, self._grade].astype(np.int64) << _FIRST_BIT

    def _branch(self, hypotheses: Hypotheses) -> None:
        is_ready = hypotheses.confirmed & (hypotheses.memory[:, self._grade] == _UNGRADED)
        is_ready &= hypotheses.covariance[:, YAW, YAW] < KNOWN_YAW_VARIANCE
        if not is_ready.any():
            return
        straight, slipping = hypotheses.take(is_ready), hypotheses.take(is_ready)
        _narrow_the_drift(straight)
        # The others' shares are over that of the veering ones, which stay as they are.
        for twins, grade, odds in (
            (straight, _STRAIGHT, MODEL.straight_odds),
            (slipping, _SLIPPING, MODEL.slipping_odds),
        ):
            twins.memory[:, self._grade] = grade
            twins.discount(math.log(odds))
        hypotheses.memory[is_ready, self._grade] = _VEERING
        hypotheses.extend(straight)
        hypotheses.extend(slipping)


def _narrow_the_drift(hypotheses: Hypotheses) -> None:
    """Exchange the drift's prior for a narrower one, and reweigh by what was learnt under it."""
    prior = WHEELS.drift_sigma_rad_m**2
    noise = 1 / (1 / MODEL.straight_drift_rad_m**2 - 1 / prior)
    drift = hypotheses.mean[:, DRIFT_PER_M].copy()
    spread = hypotheses.covariance[:, DRIFT_PER_M, DRIFT_PER_M] + noise
    hypotheses.log_weight -= (drift**2 / spread + np.log(spread / (prior + noise))) / 2
    hypotheses.update(hypotheses.covariance[:, DRIFT_PER_M].copy(), -drift / spread, 1 / spread)
