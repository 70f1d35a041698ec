"""Chooses the motion model from the measurements that arrive, and applies it."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import (
    DRIFT_PER_M,
    DRIFT_PER_S,
    ODOMETRY_SCALE,
    V1,
    V2,
    YAW,
    YAW_RATE,
)
from mpc_localization.localization.models import motion
from mpc_localization.localization.models.motion_errors import COASTING, EXACT, GRADES, WHEELS
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.motion.odometry import OdometryFeed
from mpc_localization.localization.motion.trail import Trail
from mpc_localization.radio import Paths
from mpc_localization.recording import Measurement

_HEADING_LASTS_S = 2.0
_LONGEST_DROPOUT_S = 30.0  # of odometry, that its next pose may bridge
_LEAST_BASELINE_M = 0.1  # between two tags that show the yaw
_PARKED_M_S, _STILL_S = 0.01, 0.5
_SPEED_SIGMA, _SIDEWAYS_SIGMA, _YAW_RATE_SIGMA = 0.7, 0.1, 0.5  # m/s and rad/s, when not known


class Instant(NamedTuple):
    """A stamp without a measurement."""

    time_s: float


class Platform:
    """Odometry drives while it is live.

    Without it, a platform that is worn or once had odometry goes where it faces. Any other moves
    freely, also with a heading sensor: it may reverse or go sideways.

    Attributes:
        model: ``wheeled``, ``walker`` or ``free``.
        trail: where the antenna has been, by odometry or by assumption.
        is_unchecked: whether the radios in use are too coarse to notice a manoeuvre.
        is_airborne: whether it climbs too, and goes any way whatever it faces.
    """

    def __init__(self, wanted: str, is_worn: bool, mounting: Mounting) -> None:
        self.is_airborne, self._is_worn, self._mounting = wanted == "airborne", is_worn, mounting
        self._wanted = "free" if self.is_airborne else wanted
        self.odometry, self._has_wheels = OdometryFeed(), wanted not in ("walker", "free")
        self.model = "free"
        self.trail, self.is_unchecked = Trail(), False
        self._moving_s = self._turning_s = self._heading_s = -math.inf
        self._grades = np.array([grade.row() for grade in GRADES])
        self._strayed_s = 0.0
        self._has_array = self._is_silent = self._is_extrapolated = False

    @property
    def has_yaw(self) -> bool:
        """Whether anything depends on the yaw, so that it can be estimated."""
        moves_ahead = self.model == "wheeled" or (self.model == "walker" and not self.is_unchecked)
        return moves_ahead or self._sees_yaw() or (self.has_heading and not self.is_yaw_idle)

    @property
    def has_heading(self) -> bool:
        """Whether a heading sensor has been heard."""
        return self._heading_s > -math.inf

    @property
    def is_yaw_idle(self) -> bool:
        """Whether neither the motion nor a radio has any use for the yaw."""
        return self.model == "free" and not (self._sees_yaw() or self.odometry.heard)

    def dead_reckoned(self, time_s: float) -> Pose | None:
        """The pose by odometry alone, while that drives the platform."""
        is_driven = self.model == "wheeled" and self.odometry.is_live(time_s)
        return self.trail.pose if is_driven else None

    def needs_yaw(self, since_s: float) -> bool:
        """Whether several tags, or the motion since that time, cannot be followed without it."""
        is_led = self._moving_s > since_s and self.model != "free"
        return is_led or self._mounting.baseline_m > _LEAST_BASELINE_M

    def is_parked(self, time_s: float) -> bool:
        """Whether the wheels have stood for a moment, and the antenna with them."""
        is_grounded = self.model == "wheeled" and not self.is_airborne
        return is_grounded and time_s - self._turning_s > _STILL_S

    def prior_sigmas(self, grade: int) -> list[float]:
        """Deviations of the motion's entries after the pose, where nothing is known of them."""
        return [*self._rate_sigmas(), *GRADES[grade].error_sigmas()]

    def describe(self, hypotheses: Hypotheses, has_anchors: bool) -> dict[str, float]:
        """What has been learnt of the odometry."""
        values = {"odometry_resets": float(self.odometry.resets)}
        if len(hypotheses) and self.odometry.heard:
            # Both senses are released: what it reads over the truth, and for `wifi` the reverse.
            true_per_read = 1 + float(hypotheses.mean[0, ODOMETRY_SCALE])
            values["odometry_scale"] = 1 / true_per_read if has_anchors else true_per_read
            values["odometry_slip_m"] = GRADES[hypotheses.grade[0]].slip_along_m
            values["odometry_drift_deg_m"] = -math.degrees(hypotheses.mean[0, DRIFT_PER_M])
        return values

    def is_contradicted(self, hypotheses: Hypotheses) -> bool:
        """Whether the best hypothesis follows the radios only by all but ignoring the odometry."""
        if self.model != "wheeled" or not hypotheses.log_noise.size:
            return False
        return math.exp(hypotheses.log_noise.item(0)) > WHEELS.sound_noise

    def warnings(self, hypotheses: Hypotheses) -> list[str]:
        """What has gone wrong with the odometry."""
        found = []
        if self.odometry.resets:
            found.append(f"odometry jumped {self.odometry.resets} time(s); the jumps were left out")
        if self.is_contradicted(hypotheses):
            found.append("odometry disagrees with the radios: are the wheels slipping?")
        if self._is_silent:
            found.append("odometry has stopped")
        return found

    def turn_back(self, hypotheses: Hypotheses) -> None:
        """Reverse all rates."""
        self.odometry.turn_back()
        self.trail.is_reversed = not self.trail.is_reversed
        hypotheses.reverse([V1, V2, YAW_RATE, DRIFT_PER_S])

    def advance(
        self, hypotheses: Hypotheses, measurement: Measurement | Instant, span_s: float
    ) -> None:
        """Move the hypotheses on by ``span_s``, to the measurement's stamp."""
        time_s, step = measurement.time_s, None
        if isinstance(measurement, Odometry):
            if self._has_wheels:
                step = self.odometry.take(measurement, self._awaits_odometry(time_s))
            self._is_silent = False
            if self.odometry.doubt_m or self.odometry.doubt_rad:
                self._doubt_jump(hypotheses)
        else:
            step = self.odometry.carry_on(time_s)
            self._is_silent = step is None and self.odometry.heard
            if isinstance(measurement, Heading):
                self._heading_s = time_s
            elif isinstance(measurement, Paths) and measurement.aoa_az_rad is not None:
                self._has_array = True
        self.trail.extend(time_s, span_s, step and self._mounting.step(step))
        if step is not None:
            self._drive(hypotheses, step, time_s, span_s)
            self._strayed_s = 0.0
        elif self._is_silent and self._awaits_odometry(time_s):
            # It will tell the way when it is back; till then, a random walk.
            strayed = hypotheses.covariance[:, YAW_RATE, YAW_RATE].max(initial=0.0)
            turning = max(WHEELS.most_stray_rad**2 - strayed, 0.0)
            motion.extrapolate(hypotheses.covariance, COASTING.wander_m**2 * span_s, turning)
            self._strayed_s, self._is_extrapolated = self._strayed_s + span_s, True
        elif span_s > 0 or self._strayed_s:
            self._coast(hypotheses, time_s, span_s)

    def _sees_yaw(self) -> bool:
        return self._has_array or self._mounting.baseline_m > _LEAST_BASELINE_M

    def _doubt_jump(self, hypotheses: Hypotheses) -> None:
        """About the antenna, whose place the radios hold even if the yaw becomes unknown."""
        doubts = self.odometry.doubt_m, self.odometry.doubt_m, self.odometry.doubt_rad
        self._mounting.refer_to_antenna(hypotheses)
        hypotheses.variances()[:, :3] += [doubt**2 for doubt in doubts]
        self._mounting.refer_to_base(hypotheses)

    def _awaits_odometry(self, time_s: float) -> bool:
        """Coarse radios would need tens of metres to find the yaw again after a dropout."""
        is_patient = self.is_unchecked and self.model == "wheeled"
        return is_patient and self.odometry.age_s(time_s) < _LONGEST_DROPOUT_S

    def _drive(self, hypotheses: Hypotheses, step: Pose, time_s: float, span_s: float) -> None:
        if self.model != "wheeled":
            self._switch(hypotheses, "wheeled")
        distance_m, age_s = math.hypot(step.x, step.y), self.odometry.age_s(time_s)
        if self._is_extrapolated and not age_s:
            motion.take_back(hypotheses.mean, hypotheses.covariance)
        self._is_extrapolated = age_s > 0
        if distance_m + abs(step.yaw * self._mounting.pivot) > _PARKED_M_S * span_s > 0:
            self._moving_s = time_s
        if distance_m + abs(step.yaw) > _PARKED_M_S * span_s > 0:
            self._turning_s = time_s
        if distance_m + abs(step.yaw) > 1e-9:
            pivot = self._mounting.pivot
            motion.drive(hypotheses, step, span_s, pivot, self._grades, self.is_unchecked)
        if age_s:
            along, turning = self._strayed(age_s)
            along_before, turning_before = self._strayed(max(age_s - span_s, 0.0))
            motion.extrapolate(
                hypotheses.covariance, along - along_before, turning - turning_before
            )

    def _strayed(self, age_s: float) -> tuple[float, float]:
        """The variances of position and yaw, for a twist that changes no more than it has done."""
        (moving, turning), squared = self.odometry.twist_variances, age_s * age_s
        moving = min(WHEELS.acceleration_m_s2**2 * squared / 4, moving + WHEELS.least_change_m_s**2)
        turning = min(
            WHEELS.acceleration_rad_s2**2 * squared / 4, turning + WHEELS.least_change_rad_s**2
        )
        return moving * squared, min(turning * squared, WHEELS.most_stray_rad**2)

    def _coast(self, hypotheses: Hypotheses, time_s: float, span_s: float) -> None:
        sensed = time_s - self._heading_s < _HEADING_LASTS_S
        if self._strayed_s:
            hypotheses.variances()[:, YAW] += COASTING.wander_rad**2 * self._strayed_s
            self._strayed_s = 0.0
        if self._wanted == "auto":
            self._switch(hypotheses, "walker" if self._is_worn or self.odometry.heard else "free")
        else:
            self._switch(hypotheses, "free" if self._wanted == "free" else "walker")
        if self.is_unchecked:
            motion.wander(hypotheses.mean, hypotheses.covariance, span_s, self._mounting.pivot)
        else:
            self._moving_s = time_s
            motion.coast(hypotheses, span_s, self._mounting.pivot, self.model == "walker", sensed)

    def _switch(self, hypotheses: Hypotheses, model: str) -> None:
        if model != self.model:
            self.model = model
            twist = self.odometry.twist if model == "walker" else Pose()
            for slot, rate, sigma in zip(
                (V1, V2, YAW_RATE), twist, self._rate_sigmas(), strict=True
            ):
                hypotheses.restart(slot, rate, sigma**2)
            hypotheses.log_noise[:] = 0.0

    def _rate_sigmas(self) -> tuple[float, float, float]:
        if self.model == "wheeled":
            return (EXACT,) * 3
        sideways = _SIDEWAYS_SIGMA if self.model == "walker" else _SPEED_SIGMA
        return _SPEED_SIGMA, sideways, _YAW_RATE_SIGMA
