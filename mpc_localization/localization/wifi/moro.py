"""The hybrid method of Moro and Mehrpouyan: a weighted mean of odometry and trilateration."""

import math
from collections import deque

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Heading, Pose, Site
from mpc_localization.localization.interface import Integrity, PoseEstimate, Status
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.wifi.access_points import Readings
from mpc_localization.localization.wifi.base import RssiLocalizer
from mpc_localization.localization.wifi.motion import UNKNOWN_YAW_VARIANCE
from mpc_localization.localization.wifi.settings import MoroSettings
from mpc_localization.localization.wifi.trilateration import Fix, Trilateration

_TRIAL_S = 0.9  # single readings are gathered this long for one fix
_LOST_AFTER = 20  # outliers in a row
# The paper has no covariance. These variances, of x, y and yaw, serve the reported one alone.
_PER_METRE = np.array([0.1, 0.1, 0.05]) ** 2
_PER_SECOND = np.array([1.0, 1.0, 0.5]) ** 2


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


class MoroLocalizer(RssiLocalizer):
    """Algorithm 1. It never corrects the yaw, so it needs a start pose or a heading input.

    Without odometry it is trilateration alone.
    """

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._settings = settings.wifi.moro
        super().__init__(site, settings)
        self._trilateration = Trilateration(site, self._table, self._settings, settings.antenna.z)

    def status(self) -> Status:
        """The integrity state, and the outliers in a row."""
        warnings = self._radio_warnings()
        if self._has_pose and not self._knows_yaw and self._odometry.heard:
            warnings.append("the paper's method cannot find the heading: give a start pose")
        values = {"outliers_in_a_row": float(self._weights.counter), **self._tallies()}
        return Status(self._integrity(), values, tuple(warnings))

    def _forget(self) -> None:
        self._pose, self._covariance = Pose(), np.eye(3) * UNKNOWN_YAW_VARIANCE
        self._weights, self._knows_yaw = DynamicWeights(self._settings), False
        self._fixes: deque[FloatArray] = deque(maxlen=max(self._settings.restart_after, 1))
        self._fixed_s = -math.inf

    def _start_at(self, pose: Pose, covariance: FloatArray) -> None:
        self._pose, self._covariance, self._knows_yaw = pose, covariance, True
        self._weights.counter = 0

    def _move(self, step: Pose | None, span_s: float) -> None:
        if step is None or not self._knows_yaw:
            self._covariance[:2, :2] += np.diag(_PER_SECOND[:2] * span_s)
        else:
            before, self._pose = self._pose, self._pose.compose(step)
            jacobian = np.eye(3)
            jacobian[:2, 2] = before.y - self._pose.y, self._pose.x - before.x
            noise = np.diag(_PER_METRE * math.hypot(step.x, step.y))
            self._covariance = jacobian @ self._covariance @ jacobian.T + noise

    def _use_heading(self, heading: Heading, sigma_rad: float) -> None:
        self._pose, self._knows_yaw = self._pose._replace(yaw=heading.yaw_rad), True
        self._covariance[2, :] = self._covariance[:, 2] = 0.0, 0.0, sigma_rad**2

    def _use_readings(self, time_s: float, readings: Readings) -> None:
        whole_scan = len(readings) >= 3
        if not self._coarse.ready or (not whole_scan and time_s - self._fixed_s < _TRIAL_S):
            return
        fix = self._trilateration.fix(readings if whole_scan else self._coarse.pooled())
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
        return PoseEstimate(time_s, pose, covariance, self._integrity())

    def _integrity(self) -> Integrity:
        if not self._has_pose or (self._odometry.heard and not self._knows_yaw):
            return Integrity.INITIALISING
        if self._weights.counter >= _LOST_AFTER:
            return Integrity.LOST
        weak = self._weights.counter >= self._settings.counter_limit or self._too_few_heard()
        return Integrity.DEGRADED if weak else Integrity.TRACKING
