"""How late one radio's stamps are, as a parameter of the filter."""

import math
import operator
from dataclasses import dataclass

from mpc_localization.geometry import Pose
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group, Parameters
from mpc_localization.localization.models.delay import change_since, shift_in_time
from mpc_localization.localization.motion.platform import Platform


@dataclass(frozen=True, eq=False, repr=False)
class DelayModel:
    """Queues, a serial line, a driver's smoothing and the clocks of two hosts all add to it."""

    # Stamps are sound, or as late as a driver makes them, or from another clock.
    sigmas_s: tuple[float, ...] = (0.015, 0.12, 0.6)
    shares: tuple[float, ...] = (0.55, 0.35, 0.1)
    tempering: float = 0.7
    reopening: float = (
        0.6  # of a large step of the estimate, which was linearised at the wrong time
    )
    limits_s: tuple[float, float] = (-0.5, 3.0)
    memory_m: float = 3000.0
    stride_m: float = 0.2  # between two looks at its size
    stride_share: float = 0.02  # of the way so far, that is added to it
    most_stride_m: float = 5.0
    notable_s: float = 0.06  # worth a warning, if it is also
    notable_sigmas: float = 4.0


MODEL = DelayModel()


def _sigma_s(precision: float, pull: float) -> float:
    """The prior's mean deviation, given a likelihood's precision and that times its peak."""
    logs = []
    for sigma_s, share in zip(MODEL.sigmas_s, MODEL.shares, strict=True):
        spread = 1 + precision * sigma_s**2
        fit = (pull * sigma_s) ** 2 / spread - math.log(spread)
        logs.append(math.log(share) + MODEL.tempering * fit / 2)
    weights = [math.exp(log - max(logs)) for log in logs]
    return sum(map(operator.mul, weights, MODEL.sigmas_s)) / sum(weights)


class Delay:
    """For the radio's turn, the state is the pose at the time of its reading.

    Only odometry can show a delay. Without it, a pose is as late as the radio.
    """

    def __init__(self, parameters: Parameters, platform: Platform) -> None:
        self._parameters, self._platform = parameters, platform
        self._numbers = parameters.declare(Group(1, memory_m=MODEL.memory_m), [_sigma_s(0.0, 0.0)])
        self._number, self._due_m = self._numbers.item(), MODEL.stride_m
        self._is_shifted, self._notable_s, self._settled_s = False, 0.0, MODEL.sigmas_s[1]

    @property
    def is_unbridged(self) -> bool:
        """Whether readings are late, and there is no odometry to bring them up to date."""
        return bool(self._notable_s) and self._platform.model != "wheeled"

    def refer_to_reading(self, hypotheses: Hypotheses) -> None:
        """Go back in time."""
        self._is_shifted = self._platform.model == "wheeled"
        self._shift(hypotheses, back=True)

    def refer_to_stamp(self, hypotheses: Hypotheses) -> None:
        """Undo that."""
        travel_m = self._platform.trail.travel_m
        if self._is_shifted and travel_m > self._due_m and len(hypotheses):
            self._due_m = travel_m + min(
                MODEL.stride_m + MODEL.stride_share * travel_m, MODEL.most_stride_m
            )
            self._review(hypotheses, self._parameters.slot(hypotheses, self._number))
        self._shift(hypotheses, back=False)

    def dead_reckoned(self, time_s: float) -> Pose | None:
        """The pose by odometry alone, at which a reading of this stamp was taken."""
        pose = self._platform.dead_reckoned(time_s)
        if pose is None or not self._notable_s:
            return pose
        x, y, yaw = change_since(self._platform.trail.rows, self._notable_s)
        return Pose(pose.x + x, pose.y + y, pose.yaw + yaw)

    def describe(
        self, hypotheses: Hypotheses, name: str, values: dict[str, float], warnings: list[str]
    ) -> None:
        """Add to the status."""
        if self._parameters.held_slot(self._number) is not None:
            values[f"{name}_delay_s"] = self._parameters.value(hypotheses, self._number)
        if delay_s := self._notable_s:
            late, other = (name, "odometry") if delay_s > 0 else ("odometry", name)
            warnings.append(
                f"{late} stamps are {abs(delay_s):.2f} s late against {other} stamps; allowed for"
            )

    def take_out(self, hypotheses: Hypotheses) -> float:
        """The delay, if it is notable; what is left of it stays in the state."""
        delay_s, self._notable_s = self._notable_s, 0.0
        if delay_s:
            hypotheses.mean[:, self._parameters.slot(hypotheses, self._number)] -= delay_s
        return delay_s

    def turn_back(self, hypotheses: Hypotheses) -> None:
        """In reverse, what was late is early."""
        if (slot := self._parameters.held_slot(self._number)) is not None:
            hypotheses.reverse([slot])

    def _review(self, hypotheses: Hypotheses, slot: int) -> None:
        hypotheses.bound(slot, *MODEL.limits_s)
        delay_s, variance = hypotheses.mean.item(0, slot), hypotheses.covariance.item(0, slot, slot)
        pull, prior = delay_s / variance, self._parameters.prior_variance.item(self._number)
        precision = max(1 / variance - 1 / prior, abs(pull) / MODEL.limits_s[1])
        self._parameters.set_prior(hypotheses, self._numbers, _sigma_s(precision, pull) ** 2)
        if (step_s := abs(delay_s) - self._settled_s) > MODEL.notable_s:
            hypotheses.covariance[:, slot, slot] += (MODEL.reopening * step_s) ** 2
            self._settled_s += step_s
        least_s = max(MODEL.notable_s, MODEL.notable_sigmas * math.sqrt(variance))
        if hypotheses.confirmed.item(0):
            self._notable_s = delay_s * (abs(delay_s) > least_s / (2 if self._notable_s else 1))

    def _shift(self, hypotheses: Hypotheses, back: bool) -> None:
        if self._is_shifted:
            slot, rows = self._parameters.slot(hypotheses, self._number), self._platform.trail.rows
            shift_in_time(hypotheses.mean, hypotheses.covariance, slot, rows, back)
