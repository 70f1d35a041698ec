"""The default localizer's main loop."""

import dataclasses
import math

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, RayTracer, Site
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.checks import MeasurementCheck, start_covariance
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Monitor
from mpc_localization.localization.filter.parameters import Parameters
from mpc_localization.localization.filter.population import Population, Rivals, admit, major_axes
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, MOTION_SIZE, YAW
from mpc_localization.localization.filter.summary import Summary, same_pose, summarise
from mpc_localization.localization.interface import AnchorView, PoseEstimate, Status
from mpc_localization.localization.motion.clearance import Clearance
from mpc_localization.localization.motion.grades import GradeBank
from mpc_localization.localization.motion.height import Height
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.motion.platform import Instant, Platform
from mpc_localization.localization.seeding import Seeder
from mpc_localization.localization.sensors.catalogue import Sensors
from mpc_localization.localization.sensors.interface import Context, Fit, Sensor
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.recording import Measurement, Motion

_STILL_S = 0.2  # for which a platform must have stood, to need no yaw


class MixtureLocalizer:
    """Weighted extended Kalman filters: one or two while all is well, dozens when in doubt.

    It uses each kind of measurement that the site holds radios for, and passes over the others.
    """

    def __init__(self, site: Site, settings: LocalizerSettings, use_anchors: bool = True) -> None:
        self._check = MeasurementCheck(site)
        self._site = site if use_anchors else dataclasses.replace(site, anchors=(), reflectors=())
        self._settings, limits = settings, settings.localizer
        self._tracer = RayTracer(
            self._site, limits.max_order, limits.max_length_m, limits.max_passes
        )
        self._mounting = Mounting(settings.antenna)
        self.reset()

    def reset(self) -> None:
        """Forget the pose, the time and all that was learnt, and search the whole site."""
        site, settings, mounting = self._site, self._settings, self._mounting
        self._parameters, self._monitor = Parameters(), Monitor()
        self._platform = Platform(
            settings.localizer.motion, settings.field_of_view_deg < 360, mounting
        )
        self._height = (
            Height(site, self._parameters, mounting) if self._platform.is_airborne else None
        )
        context = Context(
            site, settings, self._tracer, mounting, self._parameters, self._platform, self._height
        )
        self._clearance = Clearance(site.walls, mounting, self._parameters)
        self._hypotheses = Hypotheses.none(MOTION_SIZE, self._parameters.first_memory)
        self._sensors = Sensors(context, self._hypotheses)
        self._seeder = Seeder(context, self._sensors.made)
        self._population, self._grades = Population(), GradeBank()
        self._radio_m = 0.0
        self._start: tuple[Pose, FloatArray] | None = None
        self._summary: Summary | None = None
        self._challenges = 0  # searches that found a rival
        self._time_s: float | None = None
        self._radio_s: float | None = None

    def set_pose(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        """Start from ``pose`` at the next measurement; a missing or zero covariance is widened."""
        self._start = pose, start_covariance(pose, covariance)

    def mount(self, antenna: AntennaSettings) -> None:
        """Go on with the antenna at another pose on the base, as on a mast."""
        self._mounting.move(antenna)

    def update(self, measurement: Measurement) -> PoseEstimate | None:
        """The pose at the measurement's stamp, or ``None`` before the first fix."""
        self._check(measurement, self._time_s)
        if not isinstance(measurement, Motion):
            self._mounting.select(measurement.mounting, getattr(measurement, "tag", None))
        time_s, sensors = measurement.time_s, self._sensors
        span_s, self._time_s = (0.0 if self._time_s is None else time_s - self._time_s), time_s
        self._move(measurement, span_s)
        if self._start is not None:
            self._start_at(*self._start, time_s)
        if (sensor := sensors.of(type(measurement), self._hypotheses)) is None:
            sensors.follow(time_s)
        else:
            self._mounting.refer_to_antenna(self._hypotheses)
            self._use(sensor, measurement)
            self._mounting.refer_to_base(self._hypotheses)
        if not len(self._hypotheses.mean):
            return None
        self._clearance.correct(self._hypotheses, self._platform, sensors.resolution.is_coarse)
        return self._conclude(time_s)

    def advance(self, time_s: float) -> PoseEstimate | None:
        """The pose at a later stamp, for which there is no measurement."""
        span_s, self._time_s = time_s - (self._time_s or time_s), time_s
        self._move(Instant(time_s), span_s)
        return self._conclude(time_s) if len(self._hypotheses) else None

    def take_out_delays(self) -> dict[type, float]:
        """How late each kind of measurement is. From now on their stamps come corrected by that."""
        return {one.measures: one.delay.take_out(self._hypotheses) for one in self._sensors.radios}

    def turn_back(self) -> None:
        """Expect the measurements again in reverse, as if the platform retraced its way."""
        self._hypotheses.covariance *= 2  # so that none counts in full twice
        self._platform.turn_back(self._hypotheses)
        if self._height:
            self._height.turn_back(self._hypotheses)
        for sensor in self._sensors.made:
            sensor.turn_back(self._hypotheses)
            sensor.delay.turn_back(self._hypotheses)

    def status(self) -> Status:
        """The integrity state and what has been learnt so far."""
        hypotheses, monitor, time_s = self._hypotheses, self._monitor, self._time_s
        values: dict[str, float] = {
            "hypotheses": len(hypotheses),
            "searches": self._challenges,
            "times_lost": monitor.times_lost,
            **self._platform.describe(hypotheses, bool(self._site.anchors)),
        }
        warnings, errors = self._platform.warnings(hypotheses), []
        for sensor in self._sensors.made:
            report = sensor.report(hypotheses, time_s)
            values |= report.values
            warnings += report.warnings
            sensor.delay.describe(hypotheses, sensor.name, values, warnings)
            errors += report.errors
        if time_s is None or monitor.is_aided(time_s) or self._sensors.is_coarse:
            warnings += monitor.warnings()
        else:
            warnings.append("no anchor gives usable paths or ranges")
        if self._summary is not None:
            warnings += self._summary.warnings()
        return Status(monitor.state, values, (*errors, *warnings), tuple(errors))

    def views(self) -> list[AnchorView]:
        """The last association for each anchor that was heard of late."""
        return [view for sensor in self._sensors.radios for view in sensor.views(self._time_s)]

    def _move(self, measurement: Measurement | Instant, span_s: float) -> None:
        self._platform.advance(self._hypotheses, measurement, span_s)
        if self._height:
            self._height.advance(self._hypotheses, span_s, self._platform.model == "wheeled")

    def _start_at(self, pose: Pose, covariance: FloatArray, time_s: float) -> None:
        """Take the user's word for the pose; a vague one only guides the search."""
        hypotheses = self._hypotheses = self._seeder.given(self._hypotheses, pose, covariance)
        is_sharp = bool(
            major_axes(hypotheses.covariance)[0][0] <= self._sensors.resolution.vague_m**2
        )
        if is_sharp:
            hypotheses.confirmed[:], hypotheses.age[:] = True, math.inf
        self._clearance.start(hypotheses)
        self._grades.forget()
        self._monitor.start(time_s, is_sharp, self._sensors.lasts_s)
        self._start = None

    def _use(self, sensor: Sensor, measurement: Measurement) -> None:
        hypotheses, time_s = self._hypotheses, measurement.time_s
        observation = sensor.observe(measurement, hypotheses)
        self._sensors.follow(time_s)
        if observation is not None and sensor.is_radio:
            sensor.delay.refer_to_reading(hypotheses)
            self._use_radio(sensor, observation, time_s)
            sensor.delay.refer_to_stamp(hypotheses)
        elif observation is not None and len(hypotheses):
            # It says nothing of the position, and so neither searches nor vouches for it.
            self._weigh(sensor, observation, None, True)
            hypotheses.rank()

    def _use_radio(self, sensor: Sensor, observation: object, time_s: float) -> None:
        """Split, search if need be, update and weigh each hypothesis, and thin them out."""
        hypotheses, monitor, resolution = self._hypotheses, self._monitor, self._sensors.resolution
        span_s, self._radio_s = (0.0 if self._radio_s is None else time_s - self._radio_s), time_s
        platform, travel_m = self._platform, self._platform.trail.travel_m
        self._parameters.tick(hypotheses, span_s, travel_m - self._radio_m)
        if resolution.is_coarse and len(hypotheses):
            self._grades.reweigh(
                hypotheses, travel_m - self._radio_m, platform.odometry.is_commanded
            )
        self._radio_m = travel_m
        has_pose, log_odds_elsewhere = bool(len(hypotheses)), None
        if has_pose:
            needs_yaw = self._platform.needs_yaw(time_s - max(span_s, _STILL_S))
            self._population.split(hypotheses, sensor.resolution, needs_yaw)
            if self._height:
                self._height.review(hypotheses)
        is_leading = resolution.is_coarse == sensor.resolution.is_coarse
        others = [other for other in self._sensors.made if other is not sensor]
        if sensor.searches(hypotheses, observation, others, self._seeder.at):
            pass
        elif is_leading and (not has_pose or monitor.wants_search(time_s)):
            log_odds_elsewhere = monitor.log_odds_elsewhere if has_pose else None
            self._search(time_s)
            if not len(hypotheses):
                return
        elif not has_pose:
            return
        fit = self._weigh(sensor, observation, log_odds_elsewhere, monitor.fits_well)
        is_finest = sensor.resolution.is_coarse == self._sensors.is_coarse
        monitor.count(time_s, fit.evidence if is_finest else None, sensor.lasts_s)
        may_slip = not (platform.is_parked(time_s) and monitor.fits_well)
        self._population.thin(hypotheses, span_s, fit.relevance, resolution, may_slip)
        if platform.model == "wheeled":
            for rivals in self._grades.propose(hypotheses, travel_m, resolution.is_coarse):
                admit(hypotheses, rivals)

    def _weigh(
        self, sensor: Sensor, observation: object, log_odds_elsewhere: float | None, fits: bool
    ) -> Fit:
        hypotheses = self._hypotheses
        for rivals in sensor.propose(hypotheses, observation, log_odds_elsewhere):
            admit(hypotheses, rivals)
        fit = sensor.update(hypotheses, observation, fits and hypotheses.confirmed.item(0))
        hypotheses.log_weight += fit.log_likelihood
        return fit

    def _search(self, time_s: float) -> None:
        hypotheses, monitor, radios = self._hypotheses, self._monitor, self._sensors.radios
        if models := [
            model for radio in radios if (model := radio.place_model(hypotheses, time_s))
        ]:
            seeds = self._seeder.search(hypotheses, models, monitor, self._sensors.resolution)
            if seeds:
                self._challenges += bool(len(hypotheses))
                admit(hypotheses, Rivals(seeds))
            monitor.note_search(time_s)

    def _conclude(self, time_s: float) -> PoseEstimate:
        """Without a yaw, only the antenna's place is known, and so it is the one that is judged."""
        hypotheses, mounting = self._hypotheses, self._mounting
        has_yaw = hypotheses.covariance.item(0, YAW, YAW) < KNOWN_YAW_VARIANCE
        if not mounting.arm or (has_yaw and not self._platform.is_yaw_idle):
            return self._judge(time_s)
        mounting.refer_to_antenna(hypotheses)
        found = self._judge(time_s)
        mounting.refer_to_base(hypotheses)
        others = tuple(
            (mounting.to_base(pose, found.covariance)[0], share)
            for pose, share in found.alternatives
        )
        base = mounting.to_base(found.pose, found.covariance)
        return PoseEstimate(time_s, *base, found.integrity, others, found.z_m, found.z_variance)

    def _judge(self, time_s: float) -> PoseEstimate:
        hypotheses, monitor, resolution = self._hypotheses, self._monitor, self._sensors.resolution
        faces_course = not (self._platform.has_heading or self._platform.is_airborne)
        best = self._summary = summarise(
            hypotheses, resolution, self._platform.has_yaw, faces_course
        )
        if best.confirmed and monitor.withdraws(best, resolution):
            hypotheses.confirmed[:] = False
            self._grades.forget()
            for sensor in self._sensors.made:
                sensor.forget_pose(was_given=False)
        elif not best.confirmed and monitor.confirms(best, resolution):
            is_conclusive = not self._sensors.is_inconclusive(time_s)
            hypotheses.confirmed[:] = same_pose(hypotheses, resolution) & is_conclusive
        is_doubted = self._sensors.doubt(time_s) or self._platform.is_contradicted(hypotheses)
        integrity = monitor.judge(time_s, best, resolution, is_doubted)
        z = self._height.estimate(hypotheses, resolution.doubt) if self._height else (0.0, 0.0)
        return PoseEstimate(time_s, best.pose, best.covariance, integrity, best.alternatives, *z)
