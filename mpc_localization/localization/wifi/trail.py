"""The antenna's recent track by odometry alone."""

import math
from collections import deque

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.localization.wifi.access_points import MAX_AGE_S

_SPACING_S = 0.1
_M_PER_RAD = 0.3  # a turn swings the antenna's pattern and the robot's own shadow
UNSEEN_SPEED = 0.5  # m/s, assumed while there is no odometry


class Trail:
    """Tells where the antenna was when a level was heard.

    A place has three coordinates: x and y in a frame that odometry resets leave alone, and a
    length that grows with turning, and with time while there is no odometry. The distance between
    two places thus says how far the shadowing can have changed.
    """

    def __init__(self) -> None:
        self._pose, self._unseen_m, self._time_s = Pose(), 0.0, -math.inf
        self.is_reversed = False
        self._past: deque[tuple[float, ...]] = deque(maxlen=round(MAX_AGE_S / _SPACING_S))

    def extend(self, time_s: float, step: Pose | None) -> None:
        """Go on to ``time_s`` by the antenna's step, or by an unknown one."""
        if step is not None:
            self._pose = self._pose.compose(step)
            self._unseen_m += _M_PER_RAD * abs(step.yaw)
        elif self._past:
            self._unseen_m += UNSEEN_SPEED * min(time_s - self._time_s, MAX_AGE_S)
        self._time_s = time_s
        if not self._past or time_s - self._past[-1][0] >= _SPACING_S:
            self._past.append(self._now())

    def places(self, age_s: FloatArray) -> FloatArray:
        """(m, 3) places, that long ago."""
        if not age_s.any():
            return np.full((len(age_s), 3), self._now()[1:])
        times, *columns = np.array([*self._past, self._now()]).T
        past = np.column_stack([np.interp(self._time_s - age_s, times, one) for one in columns])
        # Backward in time they lie ahead, which is taken to be straight on.
        return 2 * np.array(self._now()[1:]) - past if self.is_reversed else past

    def arms(self, places: FloatArray) -> FloatArray:
        """(m, 2): the places as seen from the antenna now, along the base's axes."""
        cos, sin = math.cos(self._pose.yaw), math.sin(self._pose.yaw)
        return (places[:, :2] - self._pose[:2]) @ np.array([[cos, -sin], [sin, cos]])

    def _now(self) -> tuple[float, ...]:
        return self._time_s, self._pose.x, self._pose.y, self._unseen_m
