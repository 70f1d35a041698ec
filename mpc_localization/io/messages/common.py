"""What all messages share: how they are made, their headers, and the checks of their numbers."""

import array
import functools
import importlib
import math
from typing import Any, Protocol

import numpy as np

from mpc_localization.errors import InputError

Message = Any

GLOBAL_FRAME = "map"
ODOM_FRAME = "odom"
BASE_FRAME = "base_footprint"
ANTENNA_FRAME = "antenna"

_NANOSECONDS = 10**9
_LATEST_STAMP_S = 2**31 - 1


class Factory(Protocol):
    """Makes a message of a type such as ``std_msgs/msg/Header``; other fields keep defaults."""

    def __call__(self, type_name: str, /, **fields: Any) -> Message: ...


@functools.cache
def ros_type(type_name: str) -> Any:
    """The class that ROS 2 generated for a type such as ``std_msgs/msg/Header``."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


def ros_message(type_name: str, /, **fields: Any) -> Message:
    """The factory of messages for rclpy."""
    if isinstance(data := fields.get("data"), np.ndarray):
        # Any other kind of sequence is checked byte by byte.
        fields["data"] = array.array(data.dtype.char, data.tobytes())
    return ros_type(type_name)(**fields)


def nanoseconds(time_s: float) -> int:
    """A stamp to the nearest nanosecond, with no loss at the size of Unix time."""
    if not 0 <= time_s <= _LATEST_STAMP_S:
        raise InputError(
            f"the stamp {time_s} does not fit a ROS message (0 to {_LATEST_STAMP_S} s)"
        )
    whole = math.floor(time_s)
    return whole * _NANOSECONDS + round((time_s - whole) * _NANOSECONDS)


def pack_header(time_s: float, frame_id: str, make: Factory = ros_message) -> Message:
    """A ``std_msgs/Header``."""
    sec, nanosec = divmod(nanoseconds(time_s), _NANOSECONDS)
    stamp = make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/msg/Header", stamp=stamp, frame_id=frame_id)


def stamp_of(message: Message) -> float:
    """The header's stamp in seconds."""
    stamp = message.header.stamp
    return (int(stamp.sec) * _NANOSECONDS + int(stamp.nanosec)) / _NANOSECONDS


def frame_name(frame_id: str) -> str:
    """A frame's name without the leading slash of ROS 1."""
    return frame_id.lstrip("/")


def finite(what: str, *values: float) -> list[float]:
    """The values as floats, if all are finite."""
    if not all(map(math.isfinite, values)):
        raise InputError(f"{what} is not finite")
    return [float(value) for value in values]


def unit_quaternion(quaternion: Message) -> tuple[float, float, float, float]:
    """``(x, y, z, w)`` of a ``geometry_msgs/Quaternion``, scaled to unit length."""
    x, y, z, w = finite("the quaternion", quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    if not 1e-6 < (length := math.hypot(x, y, z, w)) < 1e6:
        raise InputError("the quaternion is zero" if length < 1 else "the quaternion is absurd")
    return x / length, y / length, z / length, w / length
