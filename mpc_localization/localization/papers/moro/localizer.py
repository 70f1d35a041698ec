"""The hybrid method of Moro and Mehrpouyan: a weighted mean of odometry and trilateration."""

import math
from collections import deque

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Heading, Odometry, Pose, Site
from mpc_localization.localization.checks import MeasurementCheck, start_covariance
from mpc_localization.localization.filter.state import UNKNOWN_YAW_VARIANCE
from mpc_localization.localization.interface import AnchorView, Integrity, PoseEstimate, Status
from mpc_localization.localization.models.levels.access_points import Readings
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.motion.odometry import OdometryFeed
from mpc_localization.localization.papers.moro.pool import LevelPool
from mpc_localization.localization.papers.moro.trilateration import Fix, Trilateration
from mpc_localization.localization.sensors.levels.reception import Reception
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.wifi_settings import MoroSettings
from mpc_localization.radio import RssiScan
from mpc_localization.recording import Measurement

_TRIAL_S = 0.9  # single readings are gathered this long for one fix
_HEADING_SIGMA_RAD = 0.05  # where the sensor states none
_LOST_AFTER = 20  # outliers in a row
# The paper has no covariance. These variances, of x, y and yaw, serve the reported one alone.
_PER_METRE = np.diag([0.1, 0.1, 0.05]) ** 2
_PER_SECOND = np.diag([1.0, 1.0, 0.0]) ** 2


class DynamicWeights:
    """Algorithm 2. ``counter`` is the paper's odoCounter: the outliers since the last good fix."""

    def __init__(self, settings: MoroSettings) -> None:
        self._settings = settings
        self.counter = 0

    def wifi_weight(self, fix: Fix, by_odometry: FloatArray) -> float:
        """The weight of this fix; odometry has the rest."""
        if self._is_outlier(fix, by_odometry):
            self.counter += 1
            return 0.0
        raised, self.counter = self.counter >= self._settings.counter_limit, 0
        return self._settings.raised_weight if raised else 0.5

    def _is_outlier(self, fix: Fix, by_odometry: FloatArray) -> bool:
        gap, share = fix.position - by_odometry, self._settings.outlier_share
        if self._settings.outlier_rule == "coordinate":
            return bool((np.abs(gap) > share * np.abs(by_odometry)).any())
        return math.hypot(*gap) > share * fix.mean_range_m


class MoroLocalizer:
    """Algorithm 1. It never corrects the yaw, so it needs a start pose or a heading input.

    Without odometry it is trilateration alone.
    """

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._site, self._settings = site, settings.wifi.moro
        self._mounting, self._check = Mounting(settings.antenna), MeasurementCheck(site)
        self._arm = Pose(settings.antenna.x, settings.antenna.y)
        self.reset()
        table = self._reception.table
        self._trilateration = Trilateration(site, table, self._settings, settings.antenna.z)

    def reset(self) -> None:
        """Forget the pose and the time."""
        self._odometry, self._reception = OdometryFeed(), Reception(self._site)
        self._pool = LevelPool(len(self._reception.table))
        self._time_s: float | None = None
        self._has_pose = self._just_set = False
        self._pose, self._covariance = Pose(), np.eye(3) * UNKNOWN_YAW_VARIANCE
        self._weights, self._knows_yaw = DynamicWeights(self._settings), False
        self._fixes: deque[FloatArray] = deque(maxlen=max(self._settings.restart_after, 1))
        self._fixed_s = -math.inf

    def set_pose(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        """Start from ``pose`` at the next measurement."""
        self._covariance = self._mounting.to_antenna(pose, start_covariance(pose, covariance))[1]
        self._pose, self._weights.counter = pose.compose(self._arm), 0
        self._knows_yaw = self._has_pose = self._just_set = True

    def update(self, measurement: Measurement) -> PoseEstimate | None:
        """The pose at the measurement's stamp, or ``None`` before the first fix."""
        self._check(measurement, self._time_s)
        time_s, feed = measurement.time_s, self._odometry
        step = (
            feed.take(measurement) if isinstance(measurement, Odometry) else feed.carry_on(time_s)
        )
        if self._has_pose and not self._just_set and self._time_s is not None:
            self._move(None if step is None else self._mounting.step(step), time_s - self._time_s)
        self._time_s, self._just_set = time_s, False
        if isinstance(measurement, RssiScan):
            if len(readings := self._reception.screen(measurement)):
                self._pool.add(time_s, readings)
                self._use_readings(time_s, readings)
        elif isinstance(measurement, Heading) and self._has_pose:
            self._use_heading(measurement, measurement.sigma_rad or _HEADING_SIGMA_RAD)
        return self._estimate(time_s) if self._has_pose else None

    def views(self) -> list[AnchorView]:
        """Nothing: levels have no rays to show."""
        return []

    def status(self) -> Status:
        """The integrity state, and the outliers in a row."""
        warnings = self._reception.warnings(self._time_s)
        if self._has_pose and not self._knows_yaw and self._odometry.heard:
            warnings.append("the paper's method cannot find the heading: give a start pose")
        values = {
            "outliers_in_a_row": float(self._weights.counter),
            **self._reception.tallies(self._time_s),
        }
        values["odometry_resets"] = float(self._odometry.resets)
        return Status(self._integrity(), values, tuple(warnings))

    def _move(self, step: Pose | None, span_s: float) -> None:
        if step is None or not self._knows_yaw:
            self._covariance += _PER_SECOND * span_s
        else:
            before, self._pose = self._pose, self._pose.compose(step)
            by_yaw = before.y - self._pose.y, self._pose.x - before.x
            jacobian = np.array([[1.0, 0.0, by_yaw[0]], [0.0, 1.0, by_yaw[1]], [0.0, 0.0, 1.0]])
            noise = _PER_METRE * math.hypot(step.x, step.y)
            self._covariance = jacobian @ self._covariance @ jacobian.T + noise

    def _use_heading(self, heading: Heading, sigma_rad: float) -> None:
        self._pose, self._knows_yaw = self._pose._replace(yaw=heading.yaw_rad), True
        self._covariance[2, :] = self._covariance[:, 2] = 0.0, 0.0, sigma_rad**2

    def _use_readings(self, time_s: float, readings: Readings) -> None:
        whole_scan = len(readings) >= 3
        if not self._pool.ready or (not whole_scan and time_s - self._fixed_s < _TRIAL_S):
            return
        fix = self._trilateration.fix(readings if whole_scan else self._pool.pooled())
        if fix is None:
            return
        self._fixed_s = time_s
        self._fixes.append(fix.position)
        position, weight = np.array(self._pose[:2]), 1.0
        if self._has_pose and self._knows_yaw and self._odometry.is_live(time_s):
            weight = self._weights.wifi_weight(fix, position)
        position += weight * (fix.position - position)  # equation (5)
        kept = np.diag([1 - weight, 1 - weight, 1.0])
        self._covariance = kept @ self._covariance @ kept
        self._covariance[:2, :2] += weight**2 * fix.covariance
        if 0 < self._settings.restart_after <= self._weights.counter:
            position, self._weights.counter = np.median(self._fixes, axis=0), 0
        x, y = position.tolist()
        self._pose, self._has_pose = Pose(x, y, self._pose.yaw), True

    def _estimate(self, time_s: float) -> PoseEstimate:
        covariance = (self._covariance + self._covariance.T) / 2
        pose, covariance = self._mounting.to_base(self._pose, covariance)
        if self._knows_yaw:  # the paper takes it as exact
            pose = self._pose.compose(self._arm.step_to(Pose()))
        return PoseEstimate(time_s, pose, covariance, self._integrity())

    def _integrity(self) -> Integrity:
        if not self._has_pose or (self._odometry.heard and not self._knows_yaw):
            return Integrity.INITIALISING
        if self._weights.counter >= _LOST_AFTER:
            return Integrity.LOST
        weak = self._reception.is_too_poor(self._time_s)
        weak |= self._weights.counter >= self._settings.counter_limit
        return Integrity.DEGRADED if weak else Integrity.TRACKING
