"""Odometry poses as steps, at any stamp, through resets and silences."""

import math

from mpc_localization.geometry import Odometry, Pose

SILENCE_S = 0.5
SILENT_PERIODS = 3.0
_LONGEST_PERIOD_S = 1.0  # assumed until one is known
_TWIST_BASELINE_S = 0.04  # stamps that come in bursts would make a wild twist
_JUMP_M, _JUMP_RAD = 0.15, 0.4
_MAX_ACCELERATION, _MAX_YAW_ACCELERATION = 10.0, 40.0
_MAX_SPEED, _MAX_YAW_RATE = 10.0, 8.0


class OdometryFeed:
    """Hands out the base's motion since the last call, in the base's frame at that time.

    Between two odometry stamps the last twist is carried on, and the next stamp's step takes
    back what that got wrong. A step that no vehicle could make is a reset of the odometry
    frame: the twist stands in for it, and ``resets`` counts it. A step that is only sudden may
    also be a driver catching up, and so ``doubt_m`` holds its length until the next odometry.
    """

    def __init__(self) -> None:
        self.resets, self.doubt_m = 0, 0.0
        self.twist = Pose()
        self._last: Odometry | None = None
        self._baseline: Odometry | None = None
        self._handed_out = Pose()
        self._period_s: float | None = None

    @property
    def heard(self) -> bool:
        """Whether there has ever been odometry."""
        return self._last is not None

    def age_s(self, time_s: float) -> float:
        """How old the last odometry is at ``time_s``."""
        return math.inf if self._last is None else time_s - self._last.time_s

    def is_live(self, time_s: float) -> bool:
        """Whether the last odometry is recent enough to be carried on to ``time_s``."""
        period_s = self._period_s or _LONGEST_PERIOD_S
        return self.age_s(time_s) <= max(SILENCE_S, SILENT_PERIODS * period_s)

    def take(self, odometry: Odometry) -> Pose | None:
        """The step up to this odometry; ``None`` for the first one, also after a silence."""
        last, baseline, live = self._last, self._baseline, self.is_live(odometry.time_s)
        step, self.doubt_m = None, 0.0
        if last is not None and baseline is not None and live:
            if self._jumped(last, odometry):
                self.resets += 1
                jump_m = math.dist(last.pose[:2], odometry.pose[:2])
                is_possible = jump_m < _MAX_SPEED * (odometry.time_s - last.time_s)
                self.doubt_m = jump_m if is_possible and odometry.pose != Pose() else 0.0
                step, self._baseline = self.carry_on(odometry.time_s), odometry
            else:
                step = self._handed_out.step_to(odometry.pose)
                self._follow_twist(baseline, odometry)
        else:
            self.twist, self._baseline = Pose(), odometry
            self._period_s = (
                None if last is None else min(odometry.time_s - last.time_s, _LONGEST_PERIOD_S)
            )
        self._last, self._handed_out = odometry, odometry.pose
        return step

    def carry_on(self, time_s: float) -> Pose | None:
        """The step up to a stamp without odometry; ``None`` if the odometry is silent."""
        if self._last is None or not self.is_live(time_s):
            return None
        expected = self._expected(self._last, time_s)
        step, self._handed_out = self._handed_out.step_to(expected), expected
        return step

    def turn_back(self) -> None:
        """Expect the same poses in reverse."""
        self.twist = Pose(*(-rate for rate in self.twist))

    def _expected(self, last: Odometry, time_s: float) -> Pose:
        span_s = time_s - last.time_s
        return last.pose.compose(Pose(*(rate * span_s for rate in self.twist)))

    def _jumped(self, last: Odometry, odometry: Odometry) -> bool:
        span_s = odometry.time_s - last.time_s
        surprise = self._expected(last, odometry.time_s).step_to(odometry.pose)
        reach_m, reach_rad = _MAX_SPEED * span_s, _MAX_YAW_RATE * span_s
        if self._period_s is not None:  # the twist is known
            reach_m = min(reach_m, _MAX_ACCELERATION * span_s**2)
            reach_rad = min(reach_rad, _MAX_YAW_ACCELERATION * span_s**2)
        missed_m, step = math.hypot(surprise.x, surprise.y), last.pose.step_to(odometry.pose)
        if odometry.pose == Pose() != last.pose:  # exactly zero is no coincidence
            return missed_m > _JUMP_M / 10 or abs(surprise.yaw) > _JUMP_RAD / 10
        # A sharp corner surprises too, but its step is no longer than the last ones.
        missed_m = min(missed_m, math.hypot(step.x, step.y) - math.hypot(*self.twist[:2]) * span_s)
        return missed_m > _JUMP_M + reach_m or abs(surprise.yaw) > _JUMP_RAD + reach_rad

    def _follow_twist(self, baseline: Odometry, odometry: Odometry) -> None:
        span_s = odometry.time_s - baseline.time_s
        if span_s >= _TWIST_BASELINE_S:
            self.twist = Pose(*(part / span_s for part in baseline.pose.step_to(odometry.pose)))
            self._baseline, self._period_s = odometry, span_s
