"""Odometry poses as steps, at any stamp, through resets and silences."""

import math

from mpc_localization.geometry import Odometry, Pose, wrap_angle

SILENCE_S = 0.5
SILENT_PERIODS = 3.0
_LONGEST_PERIOD_S = 1.0  # assumed until one is known
_TWIST_BASELINE_S = 0.04  # stamps that come in bursts would make a wild twist
_SLOW_S = 0.3  # a period in which the twist can change as much as it ever does
_SLOW_MEMORY = 30  # such periods
_JUMP_M, _JUMP_RAD = 0.15, 0.4
_MAX_ACCELERATION, _MAX_YAW_ACCELERATION = 10.0, 40.0
_MAX_SPEED, _MAX_YAW_RATE = 10.0, 8.0
_MOVING_M_S, _BRISK_M_S = 0.05, 2.0  # of a robot indoors
_RESTARTED_M = 0.5  # from zero, with radians as metres; a driver's first messages may be lost
_ORIGIN = Pose()


class OdometryFeed:
    """Hands out the base's motion since the last call, in the base's frame at that time.

    Between two odometry stamps the last twist is carried on, and the next stamp's step takes
    back what that got wrong. A step that no vehicle could make is a reset of the odometry
    frame: the twist stands in for it, and ``resets`` counts it. A step that is only sudden may
    also be a driver catching up, and so ``doubt_m`` holds its length until the next odometry.

    Slow odometry shows how much the twist changes between stamps: ``twist_variances`` are those of
    the velocity along each axis and of the yaw rate. Until then they are infinite.
    """

    def __init__(self) -> None:
        self.resets, self.doubt_m = 0, 0.0
        self._twist, self._slow_steps = (0.0, 0.0, 0.0), 0
        self.twist_variances = math.inf, math.inf
        self._last: Odometry | None = None
        self._baseline: Odometry | None = None
        self._handed_out = Pose()
        self._period_s: float | None = None
        self._last_s, self._lasts_s = -math.inf, 0.0

    @property
    def twist(self) -> Pose:
        """The last step for each second."""
        return Pose(*self._twist)

    @property
    def heard(self) -> bool:
        """Whether there has ever been odometry."""
        return self._last is not None

    def age_s(self, time_s: float) -> float:
        """How old the last odometry is at ``time_s``."""
        return time_s - self._last_s

    def is_live(self, time_s: float) -> bool:
        """Whether the last odometry is recent enough to be carried on to ``time_s``."""
        return time_s - self._last_s <= self._lasts_s

    def take(self, odometry: Odometry, bridges: bool = False) -> Pose | None:
        """The step up to this odometry; ``None`` for the first one, also after a silence.

        With ``bridges``, a silence gets its step too, unless the driver seems to have restarted.
        """
        last, baseline, live = self._last, self._baseline, self.is_live(odometry.time_s)
        step, self.doubt_m = None, 0.0
        if last is not None and baseline is not None and live:
            step = _step(last.pose, odometry.pose)
            if self._jumped(last, odometry, step):
                self.resets += 1
                jump_m = math.dist(last.pose[:2], odometry.pose[:2])
                is_possible = jump_m < _MAX_SPEED * (odometry.time_s - last.time_s)
                self.doubt_m = jump_m if is_possible and odometry.pose != _ORIGIN else 0.0
                step, self._baseline = self.carry_on(odometry.time_s), odometry
            else:
                self._follow_twist(baseline, odometry, step if baseline is last else None)
                if self._handed_out is not last.pose:
                    step = _step(self._handed_out, odometry.pose)
        else:
            if bridges and last is not None and self._has_counted_on(last, odometry):
                step = _step(self._handed_out, odometry.pose)
            self._twist, self._baseline = _ORIGIN, odometry
            self._period_s = (
                None if last is None else min(odometry.time_s - last.time_s, _LONGEST_PERIOD_S)
            )
        self._last, self._last_s, self._handed_out = odometry, odometry.time_s, odometry.pose
        lasts_s = SILENT_PERIODS * (self._period_s or _LONGEST_PERIOD_S)
        self._lasts_s = lasts_s if lasts_s > SILENCE_S else SILENCE_S
        return step

    def carry_on(self, time_s: float) -> Pose | None:
        """The step up to a stamp without odometry; ``None`` if the odometry is silent."""
        if self._last is None or not self.is_live(time_s):
            return None
        (forward, sideways, turning), span_s = self._twist, time_s - self._last_s
        expected = self._last.pose.compose(
            Pose(forward * span_s, sideways * span_s, turning * span_s)
        )
        step, self._handed_out = _step(self._handed_out, expected), expected
        return step

    def turn_back(self) -> None:
        """Expect the same poses in reverse."""
        self._twist = Pose(*(-rate for rate in self._twist))

    def _jumped(self, last: Odometry, odometry: Odometry, step: Pose) -> bool:
        (x, y, turn), (forward, sideways, turning) = step, self._twist
        span_s = odometry.time_s - last.time_s
        missed_rad = abs(math.remainder(turn - turning * span_s, math.tau))
        # Exactly zero is no coincidence.
        is_zeroed = odometry.pose == _ORIGIN != last.pose
        # A sharp corner surprises too, but its step is no longer than the last ones.
        longer_m = math.hypot(x, y) - math.hypot(forward, sideways) * span_s
        if longer_m <= _JUMP_M and missed_rad <= _JUMP_RAD and not is_zeroed:
            return False
        missed_m = math.hypot(x - forward * span_s, y - sideways * span_s)
        if is_zeroed:
            return missed_m > _JUMP_M / 10 or missed_rad > _JUMP_RAD / 10
        reach_m, reach_rad = _MAX_SPEED * span_s, _MAX_YAW_RATE * span_s
        if self._period_s is not None:  # the twist is known
            reach_m = min(reach_m, _MAX_ACCELERATION * span_s**2)
            reach_rad = min(reach_rad, _MAX_YAW_ACCELERATION * span_s**2)
        return min(missed_m, longer_m) > _JUMP_M + reach_m or missed_rad > _JUMP_RAD + reach_rad

    def _has_counted_on(self, last: Odometry, odometry: Odometry) -> bool:
        """A driver that restarts begins about zero, and one that hung is where it was."""
        gone_m = math.dist(last.pose[:2], odometry.pose[:2])
        if math.hypot(*self._twist[:2]) > _MOVING_M_S and not gone_m:
            return False
        has_restarted = math.hypot(*odometry.pose) < _RESTARTED_M and odometry.pose != last.pose
        return not has_restarted and gone_m < _BRISK_M_S * (odometry.time_s - last.time_s)

    def _follow_twist(self, baseline: Odometry, odometry: Odometry, step: Pose | None) -> None:
        """``step`` is the one between the two, where that is at hand."""
        span_s = odometry.time_s - baseline.time_s
        if span_s >= _TWIST_BASELINE_S:
            x, y, yaw = step or _step(baseline.pose, odometry.pose)
            twist = x / span_s, y / span_s, yaw / span_s
            if min(span_s, self._period_s or 0.0) >= _SLOW_S:
                self._learn_change(twist)
            self._twist, self._baseline, self._period_s = twist, odometry, span_s

    def _learn_change(self, twist: tuple[float, float, float]) -> None:
        moving, turning = self.twist_variances if self._slow_steps else (0.0, 0.0)
        self._slow_steps = min(self._slow_steps + 1, _SLOW_MEMORY)
        moving += (math.dist(twist[:2], self._twist[:2]) ** 2 - moving) / self._slow_steps
        turning += ((twist[2] - self._twist[2]) ** 2 - turning) / self._slow_steps
        self.twist_variances = moving, turning


def _step(start: Pose, end: Pose) -> Pose:
    """``start.step_to(end)`` in one go, and exactly zero for a robot that stands."""
    (x, y, yaw), (end_x, end_y, end_yaw) = start, end
    cos, sin, dx, dy = math.cos(yaw), math.sin(yaw), end_x - x, end_y - y
    return Pose(cos * dx + sin * dy, cos * dy - sin * dx, wrap_angle(end_yaw - yaw))
