"""The default localizer's main loop."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Heading, Pose, RayTracer, Site
from mpc_localization.localization.checks import MeasurementCheck, start_covariance
from mpc_localization.localization.interface import AnchorView, PoseEstimate, Status
from mpc_localization.localization.mixture.integrity import Monitor
from mpc_localization.localization.mixture.parameters import Parameters
from mpc_localization.localization.mixture.platform import Platform
from mpc_localization.localization.mixture.population import near_best
from mpc_localization.localization.mixture.radio_stage import RadioStage
from mpc_localization.localization.mixture.report import describe
from mpc_localization.localization.mixture.summary import Summary, summarise
from mpc_localization.localization.mixture.updates.heading import HeadingUpdate
from mpc_localization.localization.mixture.updates.rssi import RssiAid
from mpc_localization.localization.mounting import Mounting
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.radio import Paths, Range, RssiScan
from mpc_localization.recording import Measurement


class MixtureLocalizer:
    """Weighted extended Kalman filters: one or two while all is well, dozens when in doubt."""

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._site, self._settings = site, settings
        limits = settings.localizer
        self._tracer = RayTracer(site, limits.max_order, limits.max_length_m)
        self._mounting = Mounting(settings.antenna)
        self._check = MeasurementCheck(site)
        self.reset()

    def reset(self) -> None:
        """Forget the pose, the time and all that was learnt, and search the whole site."""
        settings = self._settings
        self._parameters, self._monitor = Parameters(self._site), Monitor()
        is_worn = settings.field_of_view_deg < 360
        self._platform = Platform(settings.localizer.motion, is_worn, self._mounting)
        self._rssi = RssiAid(self._site, settings)
        self._radio = RadioStage(
            self._tracer, settings, self._parameters, self._platform, self._monitor, self._rssi
        )
        self._headings = HeadingUpdate(self._parameters)
        self._hypotheses = self._radio.seeder.anywhere_near(np.zeros((0, 2)), np.eye(2))
        self._start: tuple[Pose, FloatArray] | None = None
        self._summary: Summary | None = None
        self._time_s: float | None = None

    def set_pose(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        """Start from ``pose`` at the next measurement; a missing or zero covariance is widened."""
        self._start = self._mounting.to_antenna(pose, start_covariance(pose, covariance))

    def update(self, measurement: Measurement) -> PoseEstimate | None:
        """The pose at the measurement's stamp, or ``None`` before the first fix."""
        self._check(measurement, self._time_s)
        time_s, hypotheses = measurement.time_s, self._hypotheses
        span_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        self._platform.advance(hypotheses, measurement, span_s)
        if self._start is not None:
            hypotheses = self._hypotheses = self._radio.restart_at(*self._start, time_s)
            self._start = None

        if isinstance(measurement, Paths | Range):
            self._radio.apply(hypotheses, measurement)
        elif isinstance(measurement, RssiScan):
            self._use_levels(measurement)
        elif isinstance(measurement, Heading) and len(hypotheses):
            self._headings.apply(hypotheses, measurement, self._platform.model == "wheeled")
        return self._conclude(time_s) if len(hypotheses) else None

    def turn_back(self) -> None:
        """Expect the measurements again in reverse, as if the platform retraced its way."""
        self._platform.turn_back(self._hypotheses)

    def status(self) -> Status:
        """The integrity state and what has been learnt so far."""
        values, warnings = describe(
            self._site, self._hypotheses, self._parameters, self._platform, self._radio
        )
        warnings += self._monitor.warnings(self._time_s) + self._headings.warnings()
        if self._summary is not None:
            warnings += self._summary.warnings()
        values["times_lost"] = self._monitor.times_lost
        return Status(self._monitor.state, values, tuple(warnings))

    def views(self) -> list[AnchorView]:
        """The last association for each anchor that was heard of late."""
        half_view_rad = math.radians(self._settings.field_of_view_deg) / 2
        return self._radio.views(self._time_s, half_view_rad)

    def _use_levels(self, scan: RssiScan) -> None:
        self._rssi.hear(scan)
        travel_m = self._platform.travel_m
        if len(self._hypotheses):
            is_aided = self._monitor.is_aided(scan.time_s)
            self._rssi.apply(self._hypotheses, scan.time_s, travel_m, is_aided)
        elif (fix := self._rssi.fix(scan.time_s)) is not None:
            self._rssi.note_use(travel_m)
            self._hypotheses.extend(self._radio.seeder.anywhere_near(fix[0][None], fix[1]))

    def _conclude(self, time_s: float) -> PoseEstimate:
        hypotheses, monitor = self._hypotheses, self._monitor
        summary = self._summary = summarise(hypotheses, self._platform.has_yaw)
        best = summary.standing
        if best.confirmed and monitor.withdraws(best):
            hypotheses.confirmed[:] = False
            self._radio.channel.detection.forget_rays()
        elif not best.confirmed and monitor.confirms(best):
            hypotheses.confirmed[:] = near_best(hypotheses)
        pose, covariance = self._mounting.to_base(summary.pose, summary.covariance)
        alternatives = tuple(
            (self._mounting.to_base(rival, covariance)[0], share)
            for rival, share in summary.alternatives
        )
        return PoseEstimate(time_s, pose, covariance, monitor.judge(time_s, best), alternatives)
