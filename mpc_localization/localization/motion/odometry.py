"""Odometry poses as steps, at any stamp, through resets and silences."""

from typing import Any

import cython

from mpc_localization.compiled import Flag, Index, Void, cos, fabs, hypot, inf, sin
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.localization.filter.gaussian import wrapped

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
_TURNING_RAD_S, _REPEATED_SHARE, _TELLING_REPEATS = 0.2, 0.002, 5
_ORIGIN = Pose()


@cython.auto_pickle(True)
@cython.final
@cython.cclass
class OdometryFeed:
    """Hands out the base's motion since the last call, in the base's frame at that time.

    Between two odometry stamps the last twist is carried on, and the next stamp's step takes
    back what that got wrong. A step that no vehicle could make is a reset of the odometry
    frame: the twist stands in for it, and ``resets`` counts it. A step that is only sudden may
    also be a driver catching up, so until the next odometry ``doubt_m`` holds its length, and
    ``doubt_rad`` the turn that was left out.

    Slow odometry shows how much the twist changes between stamps: ``twist_variances`` are those of
    the velocity along each axis and of the yaw rate. Until then they are infinite.
    """

    resets = cython.declare(Index, visibility="readonly")
    doubt_m = cython.declare(cython.double, visibility="readonly")
    doubt_rad = cython.declare(cython.double, visibility="readonly")
    twist_variances = cython.declare(object, visibility="readonly")
    _last: Any  # the last Odometry
    _baseline: Any  # the one that the next twist is measured from
    _handed_out: Any  # the Pose up to which steps have been given
    _forward: float
    _sideways: float
    _turning: float
    _period_s: float  # zero until one is known
    _last_s: float
    _lasts_s: float
    _slow_steps: Index
    _turns: Index  # twists in a turn, and those of them that repeat the one before
    _repeats: Index

    def __init__(self) -> None:
        self.twist_variances, self._last_s = (inf, inf), -inf

    @property
    def twist(self) -> Pose:
        """The last step for each second."""
        return Pose(self._forward, self._sideways, self._turning)

    @property
    def heard(self) -> Flag:
        """Whether there has ever been odometry."""
        return self._last is not None

    @property
    def is_commanded(self) -> Flag:
        """Whether it seems to sum motor commands: no measured rate of turn repeats so exactly."""
        return self._repeats >= _TELLING_REPEATS + self._turns // 5

    def age_s(self, time_s: float) -> float:
        """How old the last odometry is at ``time_s``."""
        return time_s - self._last_s

    def is_live(self, time_s: float) -> Flag:
        """Whether the last odometry is recent enough to be carried on to ``time_s``."""
        return time_s - self._last_s <= self._lasts_s

    def take(self, odometry: Odometry, bridges: Flag = False) -> Pose | None:
        """The step up to this odometry; ``None`` for the first one, also after a silence.

        With ``bridges``, a silence gets its step too, unless the driver seems to have restarted.
        """
        time_s: float = odometry.time_s
        span_s: float = time_s - self._last_s
        last, pose = self._last, odometry.pose
        step: Pose | None = None
        self.doubt_m = self.doubt_rad = 0.0
        if span_s > self._lasts_s:
            if bridges and last is not None and self._has_counted_on(pose, span_s):
                step = _step(self._handed_out, pose)
            self._forward = self._sideways = self._turning = 0.0
            self._baseline = odometry
            self._period_s = 0.0 if last is None else min(span_s, _LONGEST_PERIOD_S)
        else:
            step = _step(last.pose, pose)
            if self._jumped(step, pose == _ORIGIN != last.pose, span_s):
                self.resets += 1
                if hypot(step.x, step.y) < _MAX_SPEED * span_s and pose != _ORIGIN:
                    self.doubt_m = hypot(step.x, step.y)
                    self.doubt_rad = fabs(wrapped(step.yaw - self._turning * span_s))
                step, self._baseline = self.carry_on(time_s), odometry
            else:
                self._follow_twist(odometry, step)
                if self._handed_out is not last.pose:
                    step = _step(self._handed_out, pose)
        self._last, self._last_s, self._handed_out = odometry, time_s, pose
        self._lasts_s = max(SILENT_PERIODS * (self._period_s or _LONGEST_PERIOD_S), SILENCE_S)
        return step

    def carry_on(self, time_s: float) -> Pose | None:
        """The step up to a stamp without odometry; ``None`` if the odometry is silent."""
        span_s: float = time_s - self._last_s
        if span_s > self._lasts_s:
            return None
        expected = self._last.pose.compose(
            Pose(self._forward * span_s, self._sideways * span_s, self._turning * span_s)
        )
        step, self._handed_out = _step(self._handed_out, expected), expected
        return step

    def turn_back(self) -> None:
        """Expect the same poses in reverse."""
        self._forward, self._sideways, self._turning = (-rate for rate in self.twist)

    @cython.cfunc
    def _jumped(self, step: Pose, is_zeroed: Flag, span_s: float) -> Flag:
        x: float = step.x
        y: float = step.y
        missed_rad: float = fabs(wrapped(step.yaw - self._turning * span_s))
        missed_m: float = hypot(x - self._forward * span_s, y - self._sideways * span_s)
        if is_zeroed:  # exactly zero is no coincidence
            return missed_m > _JUMP_M / 10 or missed_rad > _JUMP_RAD / 10
        # A sharp corner surprises too, but its step is no longer than the last ones.
        missed_m = min(missed_m, hypot(x, y) - hypot(self._forward, self._sideways) * span_s)
        reach_m: float = _MAX_SPEED * span_s
        reach_rad: float = _MAX_YAW_RATE * span_s
        if self._period_s:  # the twist is known
            reach_m = min(reach_m, _MAX_ACCELERATION * span_s**2)
            reach_rad = min(reach_rad, _MAX_YAW_ACCELERATION * span_s**2)
        return missed_m > _JUMP_M + reach_m or missed_rad > _JUMP_RAD + reach_rad

    def _has_counted_on(self, pose: Pose, span_s: float) -> Flag:
        """A driver that restarts begins about zero, and one that hung is where it was."""
        last = self._last.pose
        gone_m: float = hypot(pose.x - last.x, pose.y - last.y)
        if hypot(self._forward, self._sideways) > _MOVING_M_S and not gone_m:
            return False
        has_restarted = hypot(hypot(pose.x, pose.y), pose.yaw) < _RESTARTED_M and pose != last
        return not has_restarted and gone_m < _BRISK_M_S * span_s

    @cython.cfunc
    def _follow_twist(self, odometry: Odometry, step: Pose) -> Void:
        """``step`` is the one from the last odometry."""
        span_s: float = odometry.time_s - self._baseline.time_s
        if span_s < _TWIST_BASELINE_S:
            return
        if self._baseline is not self._last:
            step = _step(self._baseline.pose, odometry.pose)
        forward: float = step.x / span_s
        sideways: float = step.y / span_s
        turning: float = step.yaw / span_s
        if min(span_s, self._period_s) >= _SLOW_S:
            along, about = self.twist_variances if self._slow_steps else (0.0, 0.0)
            self._slow_steps = min(self._slow_steps + 1, _SLOW_MEMORY)
            change: float = hypot(forward - self._forward, sideways - self._sideways)
            along += (change**2 - along) / self._slow_steps
            about += ((turning - self._turning) ** 2 - about) / self._slow_steps
            self.twist_variances = along, about
        if fabs(turning) > _TURNING_RAD_S:
            self._turns += 1
            missed: float = fabs(turning - self._turning) + fabs(forward - self._forward)
            self._repeats += missed < _REPEATED_SHARE * fabs(turning)
        self._forward, self._sideways, self._turning = forward, sideways, turning
        self._baseline, self._period_s = odometry, span_s


def _step(start: Pose, end: Pose) -> Pose:
    """``start.step_to(end)`` in one go, and exactly zero for a robot that stands."""
    yaw: float = start.yaw
    x: float = end.x - start.x
    y: float = end.y - start.y
    step = cos(yaw) * x + sin(yaw) * y, cos(yaw) * y - sin(yaw) * x, wrapped(end.yaw - yaw)
    return tuple.__new__(Pose, step)
