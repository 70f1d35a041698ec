"""The paper's odometry: a pose from the counts of slotted discs on the wheels."""

import math

from mpc_localization.errors import InputError
from mpc_localization.geometry import Odometry, Pose

TICK_M = 0.0102  # a twentieth of a turn of the paper's wheels


class WheelOdometry:
    """For a robot that reports counts and no pose.

    Args:
        track_m: the distance between the left and right wheels; where they skid, the distance
            that makes a counted full turn a true one.
        tick_m: travel for each count.
        slope: true over counted distance, the paper's linear model.
    """

    def __init__(self, track_m: float, tick_m: float = TICK_M, slope: float = 1.0) -> None:
        if not all(0 < value < math.inf for value in (track_m, tick_m, slope)):
            raise InputError("the track, the tick and the slope must be positive")
        self._track_m, self._tick_m = track_m, tick_m * slope
        self._pose = Pose()

    def add(self, time_s: float, left_ticks: float, right_ticks: float) -> Odometry:
        """Move along an arc by each side's signed counts since the last call.

        Where a side has two wheels, give their mean.
        """
        if not math.isfinite(left_ticks + right_ticks):
            raise InputError(f"the wheel counts at {time_s:.3f} s are not finite")
        length = self._tick_m * (left_ticks + right_ticks) / 2
        half_turn = self._tick_m * (right_ticks - left_ticks) / self._track_m / 2
        chord = length * math.sin(half_turn) / half_turn if half_turn else length
        step = Pose(chord * math.cos(half_turn), chord * math.sin(half_turn), 2 * half_turn)
        self._pose = self._pose.compose(step)
        return Odometry(time_s, self._pose)
