"""The antenna's recent track by odometry alone."""

from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import Index, Matrix, cos, fabs, hypot, inf, sin
from mpc_localization.geometry import Pose, wrap_angle

_ROWS = cython.declare(Index, 300)
_SPACING_S = cython.declare(cython.double, 0.1)
_M_PER_RAD = cython.declare(cython.double, 0.1)  # turning on the spot changes the channel too
_UNSEEN_SPEED = cython.declare(cython.double, 0.5)  # m/s, assumed while there is no odometry


@cython.auto_pickle(True)
@cython.final
@cython.cclass
class Trail:
    """Tells how far the antenna has come, and where it was a moment ago.

    A place has three coordinates: x and y in a frame that odometry resets leave alone, and a
    length that grows with turning, and with time while there is no odometry. The distance between
    two places thus says how far the channel can have changed.

    Attributes:
        travel_m: the length of the way through those places.
        is_reversed: whether time runs backwards.
    """

    travel_m = cython.declare(cython.double, visibility="readonly")
    is_reversed = cython.declare(cython.bint, visibility="public")
    _x: float
    _y: float
    _yaw: float
    _unseen_m: float
    _time_s: float
    _noted_s: float
    _past: Any  # twice the rows, so that they are moved up only now and then
    _first: Index

    def __init__(self) -> None:
        self._time_s = self._noted_s = -inf
        self._past, self._first = np.zeros((2 * _ROWS, 5)), _ROWS
        self._past[:, 0] = -1e30  # it has always stood there

    @property
    def rows(self) -> FloatArray:
        """Time, x, y, yaw and that length, from now backwards."""
        return self._past[self._first : self._first + _ROWS]

    @property
    def pose(self) -> Pose:
        """The antenna's position and the base's yaw, in that frame."""
        return Pose(self._x, self._y, wrap_angle(self._yaw))

    def extend(self, time_s: float, span_s: float, step: Pose | None) -> None:
        """Go on to ``time_s`` by the antenna's step, or by an unknown one."""
        unseen_m: float = _UNSEEN_SPEED * span_s
        if step is not None:
            x: float = step[0]
            y: float = step[1]
            turn: float = step[2]
            self._x += cos(self._yaw) * x - sin(self._yaw) * y
            self._y += sin(self._yaw) * x + cos(self._yaw) * y
            self._yaw, self.travel_m = self._yaw + turn, self.travel_m + hypot(x, y)
            unseen_m = _M_PER_RAD * fabs(turn)
        self._unseen_m, self._time_s = self._unseen_m + unseen_m, time_s
        self.travel_m += unseen_m
        past: Matrix = self._past
        row: Index = self._first
        past[row, 0], past[row, 1], past[row, 2] = time_s, self._x, self._y
        past[row, 3], past[row, 4] = self._yaw, self._unseen_m
        if time_s - self._noted_s >= _SPACING_S:
            if not row:
                self._past[_ROWS:], row = self._past[:_ROWS], _ROWS
            past[row - 1, :] = past[row, :]
            self._noted_s, self._first = time_s, row - 1

    def places(self, age_s: FloatArray) -> FloatArray:
        """(m, 3) places, that long ago."""
        now = np.array([self._x, self._y, self._unseen_m])
        if not age_s.any():
            return np.full((len(age_s), 3), now)
        times, *columns = np.flipud(self.rows).T[[0, 1, 2, 4]]
        past = np.column_stack([np.interp(self._time_s - age_s, times, one) for one in columns])
        # Backward in time they lie ahead, which is taken to be straight on.
        return 2 * now - past if self.is_reversed else past

    def arms(self, places: FloatArray) -> FloatArray:
        """(m, 2): the places as seen from the antenna now, along the base's axes."""
        c, s = cos(self._yaw), sin(self._yaw)
        return (places[:, :2] - (self._x, self._y)) @ np.array([[c, -s], [s, c]])
