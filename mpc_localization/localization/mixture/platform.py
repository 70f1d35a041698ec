"""Chooses the motion model from the measurements that arrive, and applies it."""

import math

import numpy as np

from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.localization.mixture import motion
from mpc_localization.localization.mixture.hypotheses import (
    DRIFT_PER_S,
    V1,
    V2,
    YAW_RATE,
    Hypotheses,
)
from mpc_localization.localization.mounting import Mounting
from mpc_localization.localization.odometry import OdometryFeed
from mpc_localization.radio import Paths
from mpc_localization.recording import Measurement

_HEADING_LASTS_S = 2.0
_TRAVEL_PER_TURN_M = 0.1  # turning on the spot changes the channel too
_UNSEEN_ACCELERATION = np.array([1.0, 1.0, 2.0])  # since the last odometry, in x, y and yaw
_ASSUMED_SPEED = 0.5  # m/s, for the travel where there is no odometry


class Platform:
    """Odometry drives while it is live. Without it, a platform that is worn, has a heading sensor
    or once had odometry goes where it faces; one with an antenna array, or with no clue to its
    facing, moves freely.

    Attributes:
        model: ``wheeled``, ``walker`` or ``free``.
        travel_m: how far the antenna has come, by odometry or by assumption.
    """

    def __init__(self, wanted: str, is_worn: bool, mounting: Mounting) -> None:
        self._wanted, self._is_worn, self._mounting = wanted, is_worn, mounting
        self.odometry = OdometryFeed()
        self.model = "free"
        self.travel_m = 0.0
        self._is_moving = False
        self._heading_s = -math.inf
        self._has_array = self._is_silent = False

    @property
    def has_yaw(self) -> bool:
        """Whether anything depends on the yaw, so that it can be estimated."""
        return self.model != "free" or self._has_array or self._heading_s > -math.inf

    @property
    def needs_yaw(self) -> bool:
        """Whether the position cannot be predicted without the yaw."""
        return self._is_moving and self.model != "free"

    def warnings(self) -> list[str]:
        """What has gone wrong with the odometry."""
        found = []
        if self.odometry.resets:
            found.append(f"odometry jumped {self.odometry.resets} time(s); the jumps were left out")
        if self._is_silent:
            found.append("odometry has stopped")
        return found

    def turn_back(self, hypotheses: Hypotheses) -> None:
        """Reverse all rates."""
        self.odometry.turn_back()
        rates = [V1, V2, YAW_RATE, DRIFT_PER_S]
        hypotheses.mean[:, rates] *= -1
        hypotheses.covariance[:, rates, :] *= -1
        hypotheses.covariance[:, :, rates] *= -1

    def advance(self, hypotheses: Hypotheses, measurement: Measurement, span_s: float) -> None:
        """Move the hypotheses on by ``span_s``, to the measurement's stamp."""
        step = self._odometry_step(measurement)
        if isinstance(measurement, Heading):
            self._heading_s = measurement.time_s
        elif isinstance(measurement, Paths) and measurement.aoa_az_rad is not None:
            self._has_array = True
        self._is_silent = self.odometry.heard and not self.odometry.is_live(measurement.time_s)
        if step is not None:
            self._drive(hypotheses, self._mounting.step(step), measurement.time_s, span_s)
        elif span_s > 0:
            self._coast(hypotheses, measurement.time_s, span_s)

    def _odometry_step(self, measurement: Measurement) -> Pose | None:
        if self._wanted not in ("auto", "wheeled"):
            return None
        if isinstance(measurement, Odometry):
            return self.odometry.take(measurement)
        return self.odometry.carry_on(measurement.time_s)

    def _drive(self, hypotheses: Hypotheses, step: Pose, time_s: float, span_s: float) -> None:
        self._switch(hypotheses, "wheeled")
        distance_m = math.hypot(step.x, step.y)
        self.travel_m += distance_m + _TRAVEL_PER_TURN_M * abs(step.yaw)
        if span_s > 0:
            self._is_moving = distance_m > 0.01 * span_s
        elif distance_m + abs(step.yaw) < 1e-9:
            return
        if len(hypotheses):
            motion.drive(hypotheses, step, span_s)
            if age_s := self.odometry.age_s(time_s):
                growth = age_s**4 - max(age_s - span_s, 0.0) ** 4
                hypotheses.variances()[:, :3] += _UNSEEN_ACCELERATION**2 * (growth / 4)

    def _coast(self, hypotheses: Hypotheses, time_s: float, span_s: float) -> None:
        sensed = time_s - self._heading_s < _HEADING_LASTS_S
        if self._wanted == "auto":
            faces_ahead = self._is_worn or (self._heading_s > -math.inf and not self._has_array)
            self._switch(hypotheses, "walker" if faces_ahead or self.odometry.heard else "free")
        else:
            self._switch(hypotheses, "free" if self._wanted == "free" else "walker")
        self.travel_m += _ASSUMED_SPEED * span_s
        self._is_moving = True
        if len(hypotheses):
            (motion.walk if self.model == "walker" else motion.glide)(hypotheses, span_s, sensed)

    def _switch(self, hypotheses: Hypotheses, model: str) -> None:
        if model != self.model:
            self.model = model
            twist = self.odometry.twist if model == "walker" else Pose()
            for slot, rate, sigma in zip(
                (V1, V2, YAW_RATE), twist, self.rate_sigmas(), strict=True
            ):
                hypotheses.restart(slot, rate, sigma**2)
            hypotheses.agility[:] = 0.0

    def rate_sigmas(self) -> tuple[float, float, float]:
        """Deviations of V1, V2 and the yaw rate, where nothing is known of them."""
        return 0.7, 0.1 if self.model == "walker" else 0.7, 0.5
