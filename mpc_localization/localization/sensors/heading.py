"""A heading as an IMU or a compass gives it: with an offset that is not known, and that drifts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Heading, wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.kalman import widest
from mpc_localization.localization.filter.parameters import Group
from mpc_localization.localization.filter.population import FACINGS, NEWBORN_UPDATES, Rivals
from mpc_localization.localization.filter.state import (
    KNOWN_YAW_VARIANCE,
    UNKNOWN_YAW_VARIANCE,
    V1,
    V2,
    YAW,
)
from mpc_localization.localization.models import heading
from mpc_localization.localization.models.heading import AWAITS_YAW, CLOCKWISE
from mpc_localization.localization.sensors.course import Course
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor

# How far a hypothesis has come with the sensor.
_UNSET, _ASSUMED, _SETTLED = range(3)
_MOST_FREED = 8
_BROKEN_AT, _MOST_MISSES = 2, 4  # turns that the sensor did not follow, less those that it did
_LONGEST_GAP_S = 600.0
_BROKEN = "the heading input does not follow the turns, and is ignored: is it live, and in radians?"


@dataclass(frozen=True)
class HeadingModel:
    """What is assumed of any heading sensor."""

    first_noise_rad: float = 0.06  # where it states none; it is then learnt
    least_noise_rad: float = 0.01
    most_noise_rad: float = 0.5
    noise_readings: float = 100.0  # over which it is learnt
    aligned_sigma_rad: float = 0.05  # of the offset, if the sensor was aligned with the map
    lag_rad: float = 0.15  # of such a sensor's last reading, behind a turn
    unaligned_share: float = 0.02  # the prior that it was not
    clockwise_share: float = 0.3  # of those
    drift_sigma_rad_s: float = 0.001  # a gyroscope's bias, at 3 degrees a minute
    wander_rad: float = 0.003  # of the offset after a second: steel nearby, or a changing bias
    gate_sigmas: float = 4.0
    patience: int = 3  # readings in a row beyond the gate, which make a jump
    slip_share: float = 0.1  # of jumps, in which the odometry missed a turn
    telling_turn_rad: float = 0.5  # over which sensor and odometry are compared
    least_turn_ratio: float = 0.4  # between the two; even a skid-steered robot stays above it
    most_log_odds: float = 2.0  # that one reading counts against a hypothesis
    reading_s: float = 0.1  # faster readings share their errors, and count for less in that
    sideways_m_s: float = 0.05  # over a second, of a platform that has kept to its heading
    turn_s: float = 2.0  # between two readings, beyond which the turn is not known
    notable_offset_rad: float = 0.25  # worth a warning


MODEL = HeadingModel()


class _TurnCheck:
    """Compares the size of turns with the odometry's, which needs no pose and no convention."""

    def __init__(self) -> None:
        self.is_broken, self._misses = False, 0
        self._from_rad: tuple[float, float] | None = None

    def observe(self, heading_rad: float, odometry_rad: float | None) -> None:
        now_rad = None if odometry_rad is None else (heading_rad, odometry_rad)
        if now_rad is not None and self._from_rad is not None:
            pairs = zip(now_rad, self._from_rad, strict=True)
            less, more = sorted(abs(wrap_angle(now - then)) for now, then in pairs)
            if more < MODEL.telling_turn_rad:
                return
            step = 1 if less < MODEL.least_turn_ratio * more else -1
            self._misses = min(max(self._misses + step, 0), _MOST_MISSES)
            self.is_broken = self._misses >= (1 if self.is_broken else _BROKEN_AT)
        self._from_rad = now_rad


class HeadingSensor(Sensor):
    """Each guess at the convention gets a hypothesis.

    So the heading steadies the yaw, and the radios choose among the guesses. Whenever it
    contradicts odometry, it is the offset that gives way. Where the motion does not depend on the
    yaw they could not choose, and so the ``Course`` does.
    """

    measures, name = Heading, "heading"
    is_radio = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        sigmas = MODEL.aligned_sigma_rad, MODEL.drift_sigma_rad_s
        self._numbers = context.parameters.declare(Group(2, memory_s=900.0), sigmas)
        # A hypothesis that the present reading has just defined is not weighed by it.
        self._stage, self._is_new = context.parameters.declare_memory([_UNSET, 0]).tolist()
        self._span_s = 0.0
        self._variance = MODEL.first_noise_rad**2
        self._known_mode, self._known_offset_rad = 0, 0.0
        self._refused, self._turns = 0, _TurnCheck()
        self._last: Heading | None = None
        self._course, self._is_given, self._last_rad = (
            Course(context.platform.is_airborne),
            True,
            0.0,
        )

    def observe(self, measurement: Heading, hypotheses: Hypotheses) -> Heading | None:
        """A sensor that does not follow the turns is left out, and so is what it has taught."""
        platform, was_broken = self._context.platform, self._turns.is_broken
        reckoned = platform.dead_reckoned(measurement.time_s)
        self._turns.observe(measurement.yaw_rad, None if reckoned is None else reckoned.yaw)
        if self._turns.is_broken and not was_broken:
            hypotheses.variances()[:, YAW] += MODEL.telling_turn_rad**2
            hypotheses.mode &= ~AWAITS_YAW
        if platform.is_yaw_idle and len(hypotheses):
            self._set_yaw(hypotheses, measurement)
        self._last = None if self._turns.is_broken or platform.is_yaw_idle else measurement
        return self._last

    def propose(
        self, hypotheses: Hypotheses, observation: Heading, log_odds_elsewhere: float | None
    ) -> Iterator[Rivals]:
        offset, drift = self._parameters.slots(hypotheses, self._numbers).tolist()
        self._span_s = observation.time_s - self.heard_s if self.heard_s > -math.inf else 0.0
        self.heard_s, span_s = observation.time_s, min(self._span_s, _LONGEST_GAP_S)
        heading.drift(hypotheses, offset, drift, span_s, MODEL.wander_rad)
        have_yaws = widest(hypotheses.covariance, YAW, YAW) < KNOWN_YAW_VARIANCE
        if not have_yaws or min(hypotheses.memory[:, self._stage].tolist()) != _SETTLED:
            noise = self._noise(observation)
            yield from self._guess_conventions(hypotheses, observation.yaw_rad, offset, noise)
        if self._refused >= MODEL.patience:
            yield from self._take_jump(hypotheses, observation.yaw_rad, offset)

    def update(self, hypotheses: Hypotheses, observation: Heading, is_trusted: bool) -> Fit:
        offset, noise = (
            self._parameters.slot(hypotheses, self._numbers[0]),
            self._noise(observation),
        )
        log_likelihood, squared, variance = heading.update_by_heading(
            hypotheses, observation.yaw_rad, noise, offset, self._is_new, MODEL
        )
        if not (mode := hypotheses.mode.item(0)) & AWAITS_YAW:
            self._learn(squared, noise / variance)
            if is_trusted and hypotheses.memory.item(0, self._stage) == _SETTLED:
                self._known_mode, self._known_offset_rad = (
                    mode & CLOCKWISE,
                    hypotheses.mean.item(0, offset),
                )
        return Fit(log_likelihood * min(self._span_s / MODEL.reading_s, 1.0))

    def log_prior_of_yaws(self, yaws: FloatArray, variances: FloatArray) -> FloatArray | float:
        if self._last is None:
            return 0.0
        sense = -1 if self._known_mode & CLOCKWISE else 1
        apart = wrap_angle(self._last.yaw_rad - sense * yaws - self._known_offset_rad)
        variances = variances + self._noise(self._last) + MODEL.lag_rad**2
        aligned = np.sqrt(2 * math.pi / variances) * np.exp(-(apart**2) / (2 * variances))
        return np.log(aligned + MODEL.unaligned_share)

    def forget_pose(self, was_given: bool) -> None:
        self._is_given |= was_given
        self._course.forget_place()

    def turn_back(self, hypotheses: Hypotheses) -> None:
        self._course.turn_back()
        if (drift := self._parameters.held_slot(self._numbers[1])) is not None:
            hypotheses.reverse([drift])

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        if self._turns.is_broken:
            return Report(warnings=[_BROKEN])
        if self.heard_s == -math.inf:
            return Report()
        offset_deg = math.degrees(self._known_offset_rad)
        report = Report({"heading_offset_deg": offset_deg})
        if self._known_mode & CLOCKWISE:
            report.warnings.append(
                f"the heading input counts clockwise, from {offset_deg:+.0f} deg; allowed for"
            )
        elif abs(self._known_offset_rad) > MODEL.notable_offset_rad:
            report.warnings.append(
                f"the heading input is {offset_deg:+.0f} deg off the map's; allowed for"
            )
        return report

    def _noise(self, reading: Heading) -> float:
        sigma_rad = reading.sigma_rad
        return max(sigma_rad, MODEL.least_noise_rad) ** 2 if sigma_rad else self._variance

    def _set_yaw(self, hypotheses: Hypotheses, reading: Heading) -> None:
        """About the antenna, whose place stays as the radios have it."""
        (x, y, yaw_rad), spread = hypotheses.mean[0, :3].tolist(), hypotheses.covariance[0]
        course, last_s, self.heard_s = self._course, self.heard_s, reading.time_s
        if reading.time_s - last_s > MODEL.turn_s:
            self._last_rad = reading.yaw_rad
            course.forget_place()
        if self._is_given and spread.item(YAW, YAW) < KNOWN_YAW_VARIANCE:
            course.take_yaw(reading.yaw_rad, yaw_rad, spread.item(YAW, YAW))
        self._is_given = False
        if hypotheses.confirmed.item(0):
            sigma_m, arm = (
                math.sqrt(spread.item(0, 0) + spread.item(1, 1)),
                self._context.mounting.arm,
            )
            course.follow(reading.time_s, reading.yaw_rad, complex(x, y), sigma_m, arm)
        yaw_rad, variance = course.yaw(reading.yaw_rad)
        hypotheses.restart(YAW, yaw_rad, min(variance + self._noise(reading), UNKNOWN_YAW_VARIANCE))
        sense, offset_rad, _ = course.conventions[0]
        known = CLOCKWISE * (sense < 0), offset_rad
        self._known_mode, self._known_offset_rad = (
            known if variance < KNOWN_YAW_VARIANCE else (0, 0.0)
        )
        turn_rad, self._last_rad = wrap_angle(reading.yaw_rad - self._last_rad), reading.yaw_rad
        if course.steering:
            heading.turn_velocity(hypotheses, course.steering * turn_rad)
            if course.is_on_course and 0 < (span_s := reading.time_s - last_s) < MODEL.turn_s:
                self._hold_course(hypotheses, yaw_rad, course.steering * turn_rad / span_s, span_s)

    def _hold_course(
        self, hypotheses: Hypotheses, yaw_rad: float, rate: float, span_s: float
    ) -> None:
        """The base hardly moves sideways, unless a hypothesis has raised its process noise."""
        rows, swing = np.zeros(hypotheses.mean.shape), self._context.mounting.arm.real * rate
        rows[:, V1], rows[:, V2] = -math.sin(yaw_rad), math.cos(yaw_rad)
        variance = (MODEL.sideways_m_s**2 + swing**2) / span_s * np.exp(hypotheses.log_noise)
        hypotheses.correct(rows, swing - hypotheses.mean @ rows[0], variance)

    def _guess_conventions(
        self, hypotheses: Hypotheses, heading_rad: float, offset: int, noise: float
    ) -> list[Rivals]:
        """Tie new hypotheses to the sensor."""
        stage = hypotheses.memory[:, self._stage]
        aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
        awaits = hypotheses.mode & AWAITS_YAW > 0
        first = (stage == _UNSET) & ~awaits
        hypotheses.mode[first] = self._known_mode
        hypotheses.restart(offset, self._known_offset_rad, MODEL.aligned_sigma_rad**2, first)
        _, innovation, spread = heading.predict(hypotheses, heading_rad, offset)

        # With a yaw, the offset is free if it must be, and a rival counts the other way round.
        has_yaw = (stage == _UNSET) & ~aimless
        is_free = has_yaw & (
            awaits | (innovation**2 > (MODEL.gate_sigmas - 1) ** 2 * (spread + noise))
        )
        hypotheses.mode[has_yaw] &= ~AWAITS_YAW
        _give_way(hypotheses, offset, heading_rad, is_free)
        stage[has_yaw] = _SETTLED
        hypotheses.memory[:, self._is_new] = has_yaw | (aimless & ~awaits)
        other_way = hypotheses.take(has_yaw)
        other_way.mode ^= CLOCKWISE
        _give_way(other_way, offset, heading_rad, np.ones(len(other_way), bool))
        odds = MODEL.clockwise_share * np.where(is_free, 1, MODEL.unaligned_share)[has_yaw]

        # Without one, the sensor gives it. Once the place is known, a rival leaves it open.
        is_ripe = (stage == _ASSUMED) & (hypotheses.age >= NEWBORN_UPDATES)
        stage[is_ripe] = _SETTLED
        freed = hypotheses.take(np.flatnonzero(is_ripe)[:_MOST_FREED])
        freed.restart(YAW, 0.0, UNKNOWN_YAW_VARIANCE)
        freed.mode[:], freed.memory[:, self._stage] = AWAITS_YAW, _UNSET
        freed.memory[:, self._is_new] = True
        freed.log_prior -= math.log(FACINGS)  # each of which the motion will try
        takes_yaw = aimless & ~awaits
        _give_way(hypotheses, offset, heading_rad, takes_yaw, in_yaw=True)
        stage[takes_yaw & first] = _ASSUMED
        return [
            Rivals(other_way, np.log(odds), is_assumption=True),
            Rivals(freed, math.log(MODEL.unaligned_share), is_assumption=True),
        ]

    def _take_jump(self, hypotheses: Hypotheses, heading_rad: float, offset: int) -> list[Rivals]:
        """Without odometry it was a sharp turn. With it, the sensor jumped or a wheel slipped."""
        self._refused, is_used = 0, hypotheses.mode & AWAITS_YAW == 0
        hypotheses.memory[:, self._is_new] = True
        if self._context.platform.model != "wheeled":
            _give_way(hypotheses, offset, heading_rad, is_used, in_yaw=True)
            return []
        slipped = hypotheses.take([0])
        _give_way(slipped, offset, heading_rad, is_used[:1], in_yaw=True)
        _give_way(hypotheses, offset, heading_rad, is_used)
        return [Rivals(slipped, math.log(MODEL.slip_share))]

    def _learn(self, squared: float, noise_share: float) -> None:
        """A scoring step on the noise, from a normalised innovation."""
        gate = MODEL.gate_sigmas**2
        self._refused = self._refused + 1 if squared > gate else 0
        learnt = self._variance * math.exp(
            2 * (min(squared, gate) - 1) * noise_share / MODEL.noise_readings
        )
        self._variance = min(max(learnt, MODEL.least_noise_rad**2), MODEL.most_noise_rad**2)


def _give_way(
    hypotheses: Hypotheses, offset: int, heading_rad: float, which: BoolArray, in_yaw: bool = False
) -> None:
    """Let the offset, or else the yaw, be whatever the reading makes it."""
    if which.any():
        slot = YAW if in_yaw else offset
        sense, innovation, _ = heading.predict(hypotheses, heading_rad, offset)
        fitted = wrap_angle(hypotheses.mean[:, slot] + (sense if in_yaw else 1) * innovation)
        hypotheses.restart(slot, fitted[which], UNKNOWN_YAW_VARIANCE, which)
