"""A heading as an IMU or a compass gives it: with an offset that is not known, and that drifts."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Heading, wrap_angle
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group
from mpc_localization.localization.filter.population import FACINGS, NEWBORN_UPDATES, widest
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, UNKNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor

# Bits of ``Hypotheses.mode``.
_CLOCKWISE = 1
_AWAITS_YAW = 2  # the offset is free, and follows once the motion has given a yaw
# How far a hypothesis has come with the sensor.
_UNSET, _ASSUMED, _SETTLED = range(3)
_MOST_TWINS = 8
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
    notable_offset_rad: float = 0.25  # worth a warning


MODEL = HeadingModel()


class _TurnCheck:
    """Compares the size of turns with the odometry's, which needs no pose and no convention."""

    def __init__(self) -> None:
        self.is_broken, self._misses = False, 0
        self._from_rad: tuple[float, float] | None = None

    def hear(self, heading_rad: float, odometry_rad: float | None) -> None:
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
    """``heading = +-yaw + offset + noise``. Each guess at the convention gets a hypothesis.

    So the heading steadies the yaw, and the radios choose among the guesses. Whenever it
    contradicts odometry, it is the offset that gives way.
    """

    measures = Heading
    is_radio = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        sigmas = MODEL.aligned_sigma_rad, MODEL.drift_sigma_rad_s
        self._numbers = context.parameters.declare(Group(2, memory_s=900.0), sigmas)
        (self._stage,) = context.parameters.declare_memory([_UNSET]).tolist()
        self._variance = MODEL.first_noise_rad**2
        self._known_mode, self._known_offset_rad = 0, 0.0
        self._refused, self._turns = 0, _TurnCheck()

    def observe(self, measurement: Heading, hypotheses: Hypotheses) -> Heading | None:
        """A sensor that does not follow the turns is left out, and so is what it has taught."""
        platform, was_broken = self._context.platform, self._turns.is_broken
        reckoned = platform.dead_reckoned(measurement.time_s)
        self._turns.hear(measurement.yaw_rad, None if reckoned is None else reckoned.yaw)
        if self._turns.is_broken and not was_broken:
            hypotheses.variances()[:, YAW] += MODEL.telling_turn_rad**2
            hypotheses.mode &= ~_AWAITS_YAW
        return None if self._turns.is_broken else measurement

    def update(self, hypotheses: Hypotheses, observation: Heading, is_trusted: bool) -> Fit:
        offset, drift = self._parameters.slots(hypotheses, self._numbers).tolist()
        span_s = observation.time_s - self.heard_s if self.heard_s > -math.inf else 0.0
        self.heard_s = observation.time_s
        _drift(hypotheses, offset, drift, min(span_s, _LONGEST_GAP_S), MODEL.wander_rad)
        heading_rad, sigma_rad = wrap_angle(observation.yaw_rad), observation.sigma_rad
        noise = max(sigma_rad, MODEL.least_noise_rad) ** 2 if sigma_rad else self._variance
        is_new = self._guess_conventions(hypotheses, heading_rad, offset, noise)
        if self._refused >= MODEL.patience:
            self._take_jump(hypotheses, heading_rad, offset)
            is_new = np.ones(len(hypotheses), bool)

        log_likelihood, squared, variance = _correct(
            hypotheses, is_new, heading_rad, offset, noise, MODEL
        )
        if not (mode := hypotheses.mode.item(0)) & _AWAITS_YAW:
            self._learn(squared.item(0), noise / variance.item(0))
            if is_trusted and hypotheses.memory.item(0, self._stage) == _SETTLED:
                self._known_mode, self._known_offset_rad = mode, hypotheses.mean.item(0, offset)
        return Fit(log_likelihood * min(span_s / MODEL.reading_s, 1.0))

    def turn_back(self, hypotheses: Hypotheses) -> None:
        if (drift := self._parameters.held_slot(self._numbers[1])) is not None:
            hypotheses.reverse([drift])

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        if self._turns.is_broken:
            return Report(warnings=[_BROKEN])
        if self.heard_s == -math.inf:
            return Report()
        offset_deg = math.degrees(self._known_offset_rad)
        report = Report({"heading_offset_deg": offset_deg})
        if self._known_mode & _CLOCKWISE:
            report.warnings.append(
                f"the heading input counts clockwise, from {offset_deg:+.0f} deg; allowed for"
            )
        elif abs(self._known_offset_rad) > MODEL.notable_offset_rad:
            report.warnings.append(
                f"the heading input is {offset_deg:+.0f} deg off the map's; allowed for"
            )
        return report

    def _guess_conventions(
        self, hypotheses: Hypotheses, heading_rad: float, offset: int, noise: float
    ) -> BoolArray:
        """Tie new hypotheses to the sensor; returns which ones this reading has just defined."""
        stage = hypotheses.memory[:, self._stage]
        have_yaws = widest(hypotheses.covariance, YAW, YAW) < KNOWN_YAW_VARIANCE
        if have_yaws and min(stage.tolist()) == _SETTLED:
            return np.zeros(len(stage), bool)
        aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
        awaits = hypotheses.mode & _AWAITS_YAW > 0
        first = (stage == _UNSET) & ~awaits
        hypotheses.mode[first] = self._known_mode
        hypotheses.restart(offset, self._known_offset_rad, MODEL.aligned_sigma_rad**2, first)
        _, innovation, spread = _predict(hypotheses, heading_rad, offset)

        # With a yaw, the offset is free if it must be, and a twin counts the other way round.
        has_yaw = (stage == _UNSET) & ~aimless
        is_free = has_yaw & (
            awaits | (innovation**2 > (MODEL.gate_sigmas - 1) ** 2 * (spread + noise))
        )
        hypotheses.mode[has_yaw] &= ~_AWAITS_YAW
        _give_way(hypotheses, offset, heading_rad, is_free)
        stage[has_yaw] = _SETTLED
        reversed_twins = hypotheses.take(has_yaw)
        reversed_twins.mode ^= _CLOCKWISE
        _give_way(reversed_twins, offset, heading_rad, np.ones(len(reversed_twins), bool))
        reversed_twins.discount(
            np.log(MODEL.clockwise_share * np.where(is_free, 1, MODEL.unaligned_share)[has_yaw])
        )

        # Without one, the sensor gives it. A twin leaves it to the motion, once the place is known.
        is_ripe = (stage == _ASSUMED) & (hypotheses.age >= NEWBORN_UPDATES)
        stage[is_ripe] = _SETTLED
        free_twins = hypotheses.take(np.flatnonzero(is_ripe)[:_MOST_TWINS])
        free_twins.restart(YAW, 0.0, UNKNOWN_YAW_VARIANCE)
        free_twins.mode[:], free_twins.memory[:, self._stage] = _AWAITS_YAW, _UNSET
        free_twins.discount(math.log(MODEL.unaligned_share))
        free_twins.log_prior -= math.log(FACINGS)  # each of which the motion will try
        takes_yaw = aimless & ~awaits
        _give_way(hypotheses, offset, heading_rad, takes_yaw, in_yaw=True)
        stage[takes_yaw & first] = _ASSUMED

        hypotheses.extend(reversed_twins)
        hypotheses.extend(free_twins)
        return np.r_[has_yaw | takes_yaw, np.ones(len(reversed_twins) + len(free_twins), bool)]

    def _take_jump(self, hypotheses: Hypotheses, heading_rad: float, offset: int) -> None:
        """Without odometry it was a sharp turn. With it, the sensor jumped or a wheel slipped."""
        self._refused, is_used = 0, hypotheses.mode & _AWAITS_YAW == 0
        if self._context.platform.model != "wheeled":
            _give_way(hypotheses, offset, heading_rad, is_used, in_yaw=True)
            return
        slipped = hypotheses.take([0])
        _give_way(slipped, offset, heading_rad, is_used[:1], in_yaw=True)
        slipped.log_weight += math.log(MODEL.slip_share)
        _give_way(hypotheses, offset, heading_rad, is_used)
        hypotheses.extend(slipped)

    def _learn(self, squared: float, noise_share: float) -> None:
        """A scoring step on the noise, from a normalised innovation."""
        gate = MODEL.gate_sigmas**2
        self._refused = self._refused + 1 if squared > gate else 0
        learnt = self._variance * math.exp(
            2 * (min(squared, gate) - 1) * noise_share / MODEL.noise_readings
        )
        self._variance = min(max(learnt, MODEL.least_noise_rad**2), MODEL.most_noise_rad**2)


@compiled
def _drift(
    hypotheses: Hypotheses, offset: int, drift: int, span_s: float, wander_rad: float
) -> None:
    hypotheses.mean[:, offset] += span_s * hypotheses.mean[:, drift]
    hypotheses.covariance[:, offset] += span_s * hypotheses.covariance[:, drift]
    hypotheses.covariance[:, :, offset] += span_s * hypotheses.covariance[:, :, drift]
    hypotheses.covariance[:, offset, offset] += wander_rad**2 * span_s


@compiled
def _correct(
    hypotheses: Hypotheses,
    is_new: BoolArray,
    heading_rad: float,
    offset: int,
    noise: float,
    model: HeadingModel,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Returns the (B,) log likelihoods, squared normalised innovations and their variances."""
    rows, innovation, spread = _predict(hypotheses, heading_rad, offset)
    is_used, variance = hypotheses.mode & _AWAITS_YAW == 0, spread + noise
    squared = innovation**2 / variance
    outlying = variance * np.maximum(squared - model.gate_sigmas**2, 0.0)
    hypotheses.correct(rows * is_used[:, None], innovation, noise + outlying)
    hypotheses.mean[:, offset] = wrap_angle(hypotheses.mean[:, offset])

    # Only a hypothesis that has predicted the reading can be weighed by it.
    log_likelihood, is_weighed = np.zeros(len(hypotheses)), is_used & ~is_new
    if is_weighed.any():
        own = -0.5 * (squared + np.log(variance))[is_weighed]
        log_likelihood[is_weighed] = np.maximum(own - own.max(), -model.most_log_odds)
        log_likelihood[~is_weighed] = log_likelihood[is_weighed][0]
    return log_likelihood, squared, variance


def _predict(
    hypotheses: Hypotheses, heading_rad: float, offset: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The (B, N) Jacobians, and the (B,) innovations with their variance from the state."""
    rows = np.zeros(hypotheses.mean.shape)
    rows[:, YAW], rows[:, offset] = 1 - 2 * (hypotheses.mode & _CLOCKWISE), 1.0
    innovation = wrap_angle(heading_rad - (rows * hypotheses.mean).sum(axis=1))
    return rows, innovation, np.einsum("bi,bij,bj->b", rows, hypotheses.covariance, rows)


def _give_way(
    hypotheses: Hypotheses, offset: int, heading_rad: float, which: BoolArray, in_yaw: bool = False
) -> None:
    """Let the offset, or else the yaw, be whatever the reading makes it."""
    if which.any():
        slot = YAW if in_yaw else offset
        rows, innovation, _ = _predict(hypotheses, heading_rad, offset)
        fitted = wrap_angle(hypotheses.mean[:, slot] + rows[:, slot] * innovation)
        hypotheses.restart(slot, fitted[which], UNKNOWN_YAW_VARIANCE, which)
