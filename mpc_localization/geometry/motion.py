"""What a platform senses of its own motion, and the track that it leaves."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry.pose import Pose, wrap_angle

_SAME_STAMP_S = 1e-5  # TUM files often keep only microseconds
_LONGEST_GAP_S = 2.0


@dataclass(frozen=True)
class Odometry:
    """The base's pose in the odometry frame, whose origin is arbitrary."""

    time_s: float
    pose: Pose


@dataclass(frozen=True)
class Heading:
    """A noisy yaw of the base in the map frame, with its deviation where the sensor gives one."""

    time_s: float
    yaw_rad: float
    sigma_rad: float | None = None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses over time: ``time_s`` is (N,) and rises, ``poses`` is (N, 3) as x, y, yaw.

    ``z_m`` is (N,) where the base leaves the floor.
    """

    time_s: FloatArray
    poses: FloatArray
    z_m: FloatArray | None = None

    @classmethod
    def from_stamped(cls, stamped: Iterable[tuple[float, Pose]]) -> "Trajectory":
        """Collect ``(time, pose)`` pairs that are in time order."""
        rows = np.array([(time_s, *pose) for time_s, pose in stamped], float).reshape(-1, 4)
        return cls(rows[:, 0], rows[:, 1:])

    def __len__(self) -> int:
        return len(self.time_s)

    def covers(self, time_s: ArrayLike) -> BoolArray:
        """Which times fall on a stamp, or between two that lie close enough to interpolate."""
        times = np.asarray(time_s, float)
        padded = np.concatenate([[-np.inf], self.time_s, [np.inf]])
        following = np.searchsorted(padded, times)
        since, until = times - padded[following - 1], padded[following] - times
        return (np.minimum(since, until) <= _SAME_STAMP_S) | (since + until <= _LONGEST_GAP_S)

    def at(self, time_s: ArrayLike) -> FloatArray:
        """Interpolated poses, (..., 3); the ends are held."""
        times = np.asarray(time_s, float)
        x, y, yaw = (np.interp(times, self.time_s, column) for column in self._columns)
        return np.stack([x, y, wrap_angle(yaw)], axis=-1)

    @cached_property
    def _columns(self) -> FloatArray:
        return np.array([self.poses[:, 0], self.poses[:, 1], np.unwrap(self.poses[:, 2])])
