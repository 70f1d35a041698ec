"""Ties a heading sensor to the map by the way that a free platform goes."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import wrap_angle


@dataclass(frozen=True)
class CourseModel:
    """A kind of platform has a prior, and shares of travel ahead, left, back, right and any way."""

    kinds: tuple[tuple[float, ...], ...] = (
        (0.85, 0.97, 0.0, 0.01, 0.0, 0.02),
        (0.06, 0.6, 0.0, 0.38, 0.0, 0.02),
        (0.012, 0.01, 0.97, 0.0, 0.0, 0.02),
        (0.006, 0.01, 0.0, 0.97, 0.0, 0.02),
        (0.012, 0.01, 0.0, 0.0, 0.97, 0.02),
        (0.06, 0.15, 0.05, 0.05, 0.05, 0.7),  # the only one that turns and keeps its course
    )
    aligned_share: float = 0.3  # of sensors, whose zero is the map's
    square_share: float = 0.06  # for each right angle by which it may be mounted or named otherwise
    unaligned_shares: tuple[float, float] = (0.35, 0.15)  # counting either way round
    least_stride_m: float = 0.5
    stride_sigmas: float = 4.0  # of the position
    sigma_rad: float = 0.2  # of a stride's direction
    lag: float = 0.3  # the share of a turn by which the track may fall behind it
    fresh_m: float = 5.0  # one straight leg may be driven any way, so this much of it counts once
    fresh_rad: float = 0.8  # and so does a turn
    wander_rad: float = 0.01  # of the offset after a second, with a gyroscope's bias
    on_course: float = 0.8  # the probability that a stride went ahead or back
    sure: float = 0.95
    change_share: float = 3e-4  # of strides, after which the platform behaves as any one kind
    jump_share: float = 1e-5  # of strides, after which the offset is a new one


MODEL = CourseModel()
_STEP_RAD = math.radians(5)
_OFFSETS_RAD, _SENSES = np.arange(-36, 36) * _STEP_RAD, np.array([[1], [-1]])
_QUARTERS_RAD = np.arange(4) * math.pi / 2


class Course:
    """A histogram filter over the kind of platform, the sensor's sense and its offset.

    It stands beside the main filter, so that doubt about them never holds up the position.

    Attributes:
        conventions: each sense with its offset and probability, the likelier first.
        steering: the sense, once it is sure that the course turns with the sensor; else zero.
        is_on_course: whether the last stride went ahead or back.
    """

    def __init__(self, goes_any_way: bool = False) -> None:
        self._kinds = np.array(MODEL.kinds[-1:] if goes_any_way else MODEL.kinds)
        conventions = np.outer(MODEL.unaligned_shares, np.ones(len(_OFFSETS_RAD)))
        peaks = _bell(_OFFSETS_RAD - _QUARTERS_RAD[:, None], _STEP_RAD / 2)
        conventions[0] += np.array([MODEL.aligned_share, *[MODEL.square_share] * 3]) @ peaks
        self._prior = self._kinds[:, :1, None] * conventions / len(_OFFSETS_RAD)
        self._pace, self._last, self._turn_rad = 1, (0j, 0.0), 0.0
        self._sums = np.zeros((2, 1), complex)
        self._settle(self._prior)
        self.forget_place()

    def forget_place(self) -> None:
        """The track has a break."""
        self._start: tuple[float, complex] | None = None
        self._course_rad: float | None = None
        self.is_on_course = False

    def turn_back(self) -> None:
        """Expect the track again in reverse."""
        self._pace *= -1
        self.forget_place()

    def take_yaw(self, heading_rad: float, yaw_rad: float, variance: float) -> None:
        """The yaw is known for once."""
        apart_rad = _SENSES * (heading_rad - _OFFSETS_RAD) - yaw_rad
        self._settle(self._prior * _bell(apart_rad, math.sqrt(variance + _STEP_RAD**2 / 4)))

    def follow(
        self, time_s: float, heading_rad: float, place: complex, sigma_m: float, arm: complex
    ) -> None:
        """Sum the antenna's steps in the sensor's frame, and weigh each stride."""
        if self._start is not None:
            (start_s, start), (last, last_rad) = self._start, self._last
            turned = cmath.exp(1j * heading_rad)
            self._sums += (place - last) * np.array([[1 / turned], [turned]])
            self._turn_rad += wrap_angle(heading_rad - last_rad)
            self._last = place, heading_rad
            if abs(place - start) < max(MODEL.least_stride_m, MODEL.stride_sigmas * sigma_m):
                return
            self._weigh(place - start, arm, time_s - start_s)
        self._start, self._last = (time_s, place), (place, heading_rad)
        self._sums, self._turn_rad = np.zeros((2, 1), complex), 0.0

    def yaw(self, heading_rad: float) -> tuple[float, float]:
        """The likeliest yaw, and its mean square error."""
        (sense, offset_rad, _), (_, other_rad, share) = self.conventions
        yaw_rad = wrap_angle(sense * (heading_rad - offset_rad))
        apart_rad = wrap_angle(yaw_rad + sense * (heading_rad - other_rad))
        return yaw_rad, self._variance + share * apart_rad**2

    def _weigh(self, stride: complex, arm: complex, span_s: float) -> None:
        steps = self._sums * np.exp(1j * _SENSES * _OFFSETS_RAD)
        ways = np.angle(self._pace * (steps - 1j * arm * _SENSES * self._turn_rad))
        sigma_rad = math.hypot(MODEL.sigma_rad, self._turn_rad * (MODEL.lag + abs(arm / stride)))
        gaits = np.ones((5, *ways.shape))
        gaits[:4] = _bell(ways - _QUARTERS_RAD[:, None, None], min(sigma_rad, 1.0))
        fresh, course_rad = 1.0, cmath.phase(stride)
        if self._course_rad is not None:
            fresh = abs(stride) / MODEL.fresh_m + abs(self._turn_rad) / MODEL.fresh_rad
            fresh += (wrap_angle(course_rad - self._course_rad) / MODEL.fresh_rad) ** 2
        self._course_rad = course_rad
        moved = min(MODEL.wander_rad**2 * span_s / _STEP_RAD**2 / 2, 1 / 3)
        belief = (1 - 2 * moved) * self._belief + MODEL.jump_share * self._prior
        belief += MODEL.change_share * self._belief.sum(axis=0)
        belief += moved * (np.roll(self._belief, 1, 2) + np.roll(self._belief, -1, 2))
        self._settle(belief * np.tensordot(self._kinds[:, 1:], gaits, 1) ** min(fresh, 1.0))
        self.is_on_course = (self._belief * (gaits[0] + gaits[2] > 1)).sum() > MODEL.on_course

    def _settle(self, belief: FloatArray) -> None:
        self._belief = belief / belief.sum()
        each, steered = self._belief.sum(axis=0), self._belief[:-1].sum(axis=(0, 2)).tolist()
        self.steering = (steered[0] > MODEL.sure) - (steered[1] > MODEL.sure)
        apart = wrap_angle(_OFFSETS_RAD - _OFFSETS_RAD[each.argmax(axis=1), None])
        near = each * (np.abs(apart) < 3 * MODEL.sigma_rad)
        shifts = (near * apart).sum(axis=1) / near.sum(axis=1)
        offsets = wrap_angle(_OFFSETS_RAD[each.argmax(axis=1)] + shifts).tolist()
        found = zip((1, -1), offsets, each.sum(axis=1).tolist(), strict=True)
        self.conventions = sorted(found, key=lambda one: -one[2])
        self._variance = float((each * (apart - shifts[:, None]) ** 2).sum())


def _bell(angle_rad: FloatArray, sigma_rad: float) -> FloatArray:
    """A narrow normal density on the circle, over the uniform one."""
    return (
        math.sqrt(2 * math.pi) / sigma_rad * np.exp(-((wrap_angle(angle_rad) / sigma_rad) ** 2) / 2)
    )
