"""The update by a heading sensor."""

import math

import numpy as np

from mpc_localization.geometry import Heading, wrap_angle
from mpc_localization.localization.mixture.hypotheses import KNOWN_YAW_VARIANCE, YAW, Hypotheses
from mpc_localization.localization.mixture.parameters import Parameters, Shared

_START_SIGMA_RAD, _LEAST_SIGMA_RAD, _MOST_SIGMA_RAD = 0.06, 0.01, 0.5
_MEMORY = 100.0
_GATE = 4.0**2
_PATIENCE = 3  # readings in a row beyond the gate, after which a yaw without odometry gives way
_ODDS_AGAINST = 2.0  # the most that one reading can count against a hypothesis


class HeadingUpdate:
    """``heading = yaw + offset + noise``; the noise is learnt where the sensor does not give it."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._variance = _START_SIGMA_RAD**2
        self._refused = 0

    def warnings(self) -> list[str]:
        """Says so if the sensor has contradicted the best hypothesis for a while."""
        disagrees = self._refused > 5 * _PATIENCE
        return ["the heading input contradicts the pose: is it in the map frame?"] * disagrees

    def apply(self, hypotheses: Hypotheses, heading: Heading, has_odometry: bool) -> None:
        """Update the yaw, and the weights."""
        offset = self._parameters.slot(hypotheses, Shared.HEADING_OFFSET)
        noise = (
            max(heading.sigma_rad, _LEAST_SIGMA_RAD) ** 2 if heading.sigma_rad else self._variance
        )
        aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
        if self._refused >= _PATIENCE and not has_odometry:
            aimless[:] = True
        if aimless.any():
            hypotheses.restart(YAW, wrap_angle(heading.yaw_rad), KNOWN_YAW_VARIANCE / 2, aimless)
        rows = np.zeros(hypotheses.mean.shape)
        rows[:, YAW] = rows[:, offset] = 1.0
        residual = wrap_angle(
            heading.yaw_rad - hypotheses.mean[:, YAW] - hypotheses.mean[:, offset]
        )
        spread = hypotheses.covariance[:, YAW, YAW] + hypotheses.covariance[:, offset, offset]
        spread = spread + 2 * hypotheses.covariance[:, YAW, offset] + noise
        squared = residual**2 / spread
        hypotheses.correct(rows, residual, noise + spread * np.maximum(squared - _GATE, 0.0))
        evidence = -0.5 * (squared + np.log(spread))
        hypotheses.log_weight += np.maximum(evidence - evidence.max(), -_ODDS_AGAINST)

        self._refused = self._refused + 1 if squared[0] > _GATE else 0
        surplus = (min(float(squared[0]), _GATE) - 1) * noise / float(spread[0])
        learnt = self._variance * math.exp(2 * surplus / _MEMORY)
        self._variance = min(max(learnt, _LEAST_SIGMA_RAD**2), _MOST_SIGMA_RAD**2)
