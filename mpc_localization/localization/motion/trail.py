"""The antenna's recent track by odometry alone."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle

_SPACING_S, _LENGTH_S = 0.1, 30.0
_M_PER_RAD = 0.1  # turning on the spot changes the channel too
_UNSEEN_SPEED = 0.5  # m/s, assumed while there is no odometry


class Trail:
    """Tells how far the antenna has come, and where it was a moment ago.

    A place has three coordinates: x and y in a frame that odometry resets leave alone, and a
    length that grows with turning, and with time while there is no odometry. The distance between
    two places thus says how far the channel can have changed.

    Attributes:
        travel_m: the length of the way through those places.
        is_reversed: whether time runs backwards.
        rows: time, x, y, yaw and that length, from now backwards.
    """

    def __init__(self) -> None:
        self.travel_m, self.is_reversed = 0.0, False
        self._x = self._y = self._yaw = 0.0
        self._unseen_m, self._time_s, self._noted_s = 0.0, -math.inf, -math.inf
        self.rows = np.zeros((round(_LENGTH_S / _SPACING_S), 5))
        self.rows[:, 0] = -1e30  # it has always stood there

    @property
    def pose(self) -> Pose:
        """The antenna's position and the base's yaw, in that frame."""
        return Pose(self._x, self._y, wrap_angle(self._yaw))

    def extend(self, time_s: float, span_s: float, step: Pose | None) -> None:
        """Go on to ``time_s`` by the antenna's step, or by an unknown one."""
        if step is None:
            unseen_m, seen_m = _UNSEEN_SPEED * span_s, 0.0
        else:
            (x, y, turn), cos, sin = step, math.cos(self._yaw), math.sin(self._yaw)
            self._x, self._y = self._x + cos * x - sin * y, self._y + sin * x + cos * y
            self._yaw += turn
            unseen_m, seen_m = _M_PER_RAD * abs(turn), math.hypot(x, y)
        self._unseen_m, self._time_s = self._unseen_m + unseen_m, time_s
        self.travel_m = self.travel_m + unseen_m + seen_m
        self.rows[0] = time_s, self._x, self._y, self._yaw, self._unseen_m
        if time_s - self._noted_s >= _SPACING_S:
            self._noted_s, self.rows[1:] = time_s, self.rows[:-1]

    def places(self, age_s: FloatArray) -> FloatArray:
        """(m, 3) places, that long ago."""
        now = np.array([self._x, self._y, self._unseen_m])
        if not age_s.any():
            return np.full((len(age_s), 3), now)
        times, *columns = self.rows[::-1].T[[0, 1, 2, 4]]
        past = np.column_stack([np.interp(self._time_s - age_s, times, one) for one in columns])
        # Backward in time they lie ahead, which is taken to be straight on.
        return 2 * now - past if self.is_reversed else past

    def arms(self, places: FloatArray) -> FloatArray:
        """(m, 2): the places as seen from the antenna now, along the base's axes."""
        cos, sin = math.cos(self._yaw), math.sin(self._yaw)
        return (places[:, :2] - (self._x, self._y)) @ np.array([[cos, -sin], [sin, cos]])
