"""Wilding's localizer: OSPA association with virtual anchors, then an EKF."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, RayTracer, Site, wrap_angle
from mpc_localization.localization.checks import MeasurementCheck, start_covariance
from mpc_localization.localization.interface import AnchorView, Integrity, PoseEstimate, Status
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.motion.odometry import OdometryFeed
from mpc_localization.localization.papers.wilding.association import length_sigmas, ospa_pairs
from mpc_localization.localization.papers.wilding.ekf import (
    RANGE_BIAS,
    RANGE_SCALE,
    SIZE,
    YAW,
    PoseEkf,
)
from mpc_localization.localization.papers.wilding.start import HeadingFinder, trilaterate
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.radio import Paths, Range
from mpc_localization.recording import Measurement

_RANGE_SIGMA_M = 0.12
_RANGE_GATE = 3.0
_HEADING_SIGMA_RAD = 0.05
_FOUND_YAW_SIGMA_RAD = 0.3
_RANGE_START = np.diag([0.5, 0.5, math.pi]) ** 2
_UNAIDED_S = 1.0


class WildingLocalizer:
    """The published method, with odometry, a heading input and plain ranges added.

    It needs a start pose, or ranges from three anchors. Like the paper's filter it cannot tell
    that it has diverged: it only reports when nothing has been associated for a while.
    """

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._site, self._settings = site, settings.wilding
        order = settings.localizer.max_order if self._settings.multipath else 0
        self._tracer = RayTracer(site, order, settings.localizer.max_length_m)
        self._mounting = Mounting(settings.antenna)
        view_deg = settings.field_of_view_deg if self._settings.use_field_of_view else 360.0
        self._half_view_rad = math.radians(view_deg) / 2
        self._check = MeasurementCheck(site)
        self.reset()

    def reset(self) -> None:
        """Forget the pose and the time."""
        self._filter: PoseEkf | None = None
        self._time_s: float | None = None
        self._aided_s = -math.inf
        self._fresh = False
        self._odometry = OdometryFeed()
        self._heading_finder: HeadingFinder | None = None
        self._first_ranges: dict[int, float] = {}
        self._views: dict[int, AnchorView] = {}

    def set_pose(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        """Start from ``pose`` at the next measurement."""
        self._filter = PoseEkf(*self._mounting.to_antenna(pose, start_covariance(pose, covariance)))
        self._heading_finder, self._fresh = None, True

    def update(self, measurement: Measurement) -> PoseEstimate | None:
        """The pose at the measurement's stamp, or ``None`` before the first fix."""
        self._check(measurement, self._time_s)
        own = self._mounting.arm.real, self._mounting.arm.imag, self._mounting.height_m
        if getattr(measurement, "mounting", None) not in (None, own):
            raise InputError("the method 'wilding' takes one fixed antenna, placed by antenna.*")
        self._predict(measurement)
        if self._filter is None and isinstance(measurement, Range):
            self._start_from(measurement)
        if self._filter is None:
            return None
        if isinstance(measurement, Paths):
            self._use_paths(self._filter, measurement)
        elif isinstance(measurement, Range):
            self._use_range(self._filter, measurement)
        elif isinstance(measurement, Heading):
            self._use_heading(self._filter, measurement)
        elif isinstance(measurement, Odometry):
            self._find_heading(self._filter, measurement.pose)
        covariance = self._filter.covariance[:3, :3].copy()
        pose, covariance = self._mounting.to_base(self._filter.pose, covariance)
        return PoseEstimate(measurement.time_s, pose, covariance, self._integrity())

    def status(self) -> Status:
        """The integrity state, and what is known of the ranges' errors."""
        if self._filter is None:
            advice = "Wilding's filter needs a start pose, or ranges from three anchors"
            return Status(Integrity.INITIALISING, warnings=(advice,))
        bias, scale = self._filter.mean[[RANGE_BIAS, RANGE_SCALE]].tolist()
        values = {"range_offset_m": bias, "range_scale": 1 + scale} if bias else {}
        return Status(self._integrity(), values)

    def views(self) -> list[AnchorView]:
        """The last association for each anchor."""
        return list(self._views.values())

    def _integrity(self) -> Integrity:
        if self._heading_finder is not None and self._odometry.heard:
            return Integrity.INITIALISING
        unaided = self._time_s is not None and self._time_s - self._aided_s > _UNAIDED_S
        return Integrity.DEGRADED if unaided and not self._fresh else Integrity.TRACKING

    def _predict(self, measurement: Measurement) -> None:
        time_s = measurement.time_s
        if isinstance(measurement, Odometry):
            step = self._odometry.take(measurement)
        else:
            step = self._odometry.carry_on(time_s)
        if self._fresh or self._time_s is None:
            self._aided_s, self._fresh = time_s, False
        elif self._filter is not None and step is not None and self._heading_finder is None:
            self._filter.drive(self._mounting.step(step))
        elif self._filter is not None and time_s > self._time_s:
            self._filter.coast(time_s - self._time_s)
        self._time_s = time_s

    def _start_from(self, reading: Range) -> None:
        self._first_ranges[reading.anchor] = reading.range_m
        anchors = np.array([self._site.anchor(key).position for key in self._first_ranges])
        ranges_m = np.array(list(self._first_ranges.values()))
        position = trilaterate(anchors, ranges_m, self._mounting.height_m)
        if position is not None:
            self._filter = PoseEkf(Pose(*position), _RANGE_START)
            self._heading_finder = HeadingFinder()

    def _find_heading(self, ekf: PoseEkf, odometry: Pose) -> None:
        if self._heading_finder is None:
            return
        turn = self._heading_finder.add(complex(*ekf.mean[:2]), complex(odometry.x, odometry.y))
        if turn is not None:
            ekf.mean[YAW] = wrap_angle(turn + odometry.yaw)
            ekf.covariance[YAW, YAW] = _FOUND_YAW_SIGMA_RAD**2
            self._heading_finder = None

    def _use_paths(self, ekf: PoseEkf, paths: Paths) -> None:
        rays = self._tracer.trace(paths.anchor, (*ekf.mean[:2], self._mounting.height_m))
        facing = ekf.mean[YAW] + self._mounting.yaw_rad
        azimuth = wrap_angle(np.arctan2(rays.arrival[:, 1], rays.arrival[:, 0]) - facing)
        in_view = np.abs(azimuth) <= self._half_view_rad
        candidates = np.flatnonzero(in_view & (self._settings.multipath | (rays.order == 0)))
        measured_m = paths.length_m - self._site.anchor(paths.anchor).length_offset_m
        rows, columns = ospa_pairs(rays.length_m[candidates], measured_m, self._settings.cutoff_m)
        rows = candidates[rows]
        associated = np.isin(np.arange(len(rays)), rows)
        self._views[paths.anchor] = AnchorView(paths.time_s, rays, associated, in_view)
        if len(rows):
            jacobian = np.zeros((len(rows), SIZE))
            jacobian[:, :2] = -rays.arrival[rows, :2]
            sigmas = length_sigmas(paths, self._settings.bandwidth_reduction)[columns]
            ekf.correct(measured_m[columns] - rays.length_m[rows], jacobian, sigmas)
            self._aided_s = paths.time_s

    def _use_range(self, ekf: PoseEkf, reading: Range) -> None:
        anchor = self._site.anchor(reading.anchor)
        away = np.array([*ekf.mean[:2], self._mounting.height_m]) - anchor.position
        distance, scale = max(float(np.linalg.norm(away)), 1e-6), 1 + ekf.mean[RANGE_SCALE]
        row = np.zeros(SIZE)
        row[:2], row[RANGE_BIAS], row[RANGE_SCALE] = scale * away[:2] / distance, 1.0, distance
        expected = scale * distance + ekf.mean[RANGE_BIAS] + anchor.length_offset_m
        residual = reading.range_m - expected
        if abs(residual) < _RANGE_GATE * ekf.spread(row, _RANGE_SIGMA_M):
            ekf.correct(np.array([residual]), row[None], np.array([_RANGE_SIGMA_M]))
            self._aided_s = reading.time_s

    def _use_heading(self, ekf: PoseEkf, heading: Heading) -> None:
        residual = wrap_angle(heading.yaw_rad - ekf.mean[YAW])
        sigma = heading.sigma_rad or _HEADING_SIGMA_RAD
        ekf.correct(np.array([residual]), np.eye(SIZE)[[YAW]], np.array([sigma]))
        self._heading_finder = None
