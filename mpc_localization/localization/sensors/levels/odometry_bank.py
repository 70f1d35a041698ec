"""Lets levels tell, over tens of metres, how good the odometry is."""

import math
from collections.abc import Iterator

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.filter.state import DRIFT_PER_M, KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.models.motion_errors import WHEELS
from mpc_localization.localization.sensors.interface import Context
from mpc_localization.localization.sensors.levels.model import MODEL

_NONE, _STRAIGHT, _VEERING, _SLIPPING = range(4)
_FIRST_BIT = 2  # of the two in ``Hypotheses.mode``, above the heading's


class OdometryBank:
    """Each confirmed pose is followed three times: as if the wheels ran straight, veered, slipped.

    No one scan shows a slip, so the filter's brief manoeuvres learn nothing from levels. These
    rivals last, as in Magill's (1965) bank of filters, until the levels rule them out.
    """

    def __init__(self, context: Context) -> None:
        self._platform, self._travel_m = context.platform, 0.0
        self._column = int(context.parameters.declare_memory(_NONE))

    def propose(self, hypotheses: Hypotheses) -> Iterator[Rivals]:
        """Add the slip since the last scan, and the rivals of each newly confirmed pose."""
        last_m, self._travel_m = self._travel_m, self._platform.trail.travel_m
        is_wheeled, covariance, new = self._platform.model == "wheeled", hypotheses.covariance, []
        kinds, modes = hypotheses.memory[:, self._column], hypotheses.mode.tolist()
        for row, kind in enumerate(kinds.astype(int).tolist()):
            if not hypotheses.confirmed.item(row):
                if kind == _STRAIGHT:
                    covariance[row, DRIFT_PER_M, DRIFT_PER_M] += WHEELS.drift_sigma_rad_m**2
                kinds[row] = kind = _NONE  # so that they merge, and leave room for a search's finds
            elif kind == _SLIPPING and is_wheeled:
                covariance[row, YAW, YAW] += MODEL.slip_rad**2 * (self._travel_m - last_m)
            elif kind == _NONE and is_wheeled and covariance[row, YAW, YAW] < KNOWN_YAW_VARIANCE:
                kinds[row] = kind = _VEERING
                new.append(row)
            hypotheses.mode[row] = modes[row] & ~(_SLIPPING << _FIRST_BIT) | kind << _FIRST_BIT
        if new:
            straight, slipping = hypotheses.take(new), hypotheses.take(new)
            _narrow_the_drift(straight)
            yield self._as(straight, _STRAIGHT, MODEL.straight_odds)
            yield self._as(slipping, _SLIPPING, MODEL.slipping_odds)

    def _as(self, veering: Hypotheses, kind: int, odds: float) -> Rivals:
        veering.memory[:, self._column] = kind
        veering.mode[:] ^= (_VEERING ^ kind) << _FIRST_BIT
        return Rivals(veering, math.log(odds), is_assumption=True)


def _narrow_the_drift(hypotheses: Hypotheses) -> None:
    """Exchange the drift's prior for a narrower one, and reweigh by what was learnt under it."""
    prior = WHEELS.drift_sigma_rad_m**2
    noise = 1 / (1 / MODEL.straight_drift_rad_m**2 - 1 / prior)
    drift = hypotheses.mean[:, DRIFT_PER_M].copy()
    spread = hypotheses.covariance[:, DRIFT_PER_M, DRIFT_PER_M] + noise
    hypotheses.log_weight[:] -= (drift**2 / spread + np.log(spread / (prior + noise))) / 2
    hypotheses.update(hypotheses.covariance[:, DRIFT_PER_M].copy(), -drift / spread, 1 / spread)
