"""Measurements and poses as standard ROS 2 messages, for nodes, bags and driver authors.

``pack_x(...)`` gives a message that rclpy can publish, or with ``make=`` one of another library.
``unpack_x(message)`` reads any object with the message's fields, and raises ``InputError`` for
values that are not finite, zero quaternions and misshapen clouds.
"""

from mpc_localization.io.messages import topics
from mpc_localization.io.messages.poses import (
    pack_heading,
    pack_odometry,
    pack_pose,
    pack_truth,
    unpack_heading,
    unpack_odometry,
    unpack_pose,
    unpack_truth,
)
from mpc_localization.io.messages.readings import (
    pack_paths,
    pack_range,
    pack_scan,
    pack_tdoa,
    unpack_paths,
    unpack_range,
    unpack_scan,
    unpack_tdoa,
)
from mpc_localization.io.messages.snapshots import SnapshotUnpacker, pack_snapshot

__all__ = [
    "SnapshotUnpacker",
    "pack_heading",
    "pack_odometry",
    "pack_paths",
    "pack_pose",
    "pack_range",
    "pack_scan",
    "pack_snapshot",
    "pack_tdoa",
    "pack_truth",
    "topics",
    "unpack_heading",
    "unpack_odometry",
    "unpack_paths",
    "unpack_pose",
    "unpack_range",
    "unpack_scan",
    "unpack_tdoa",
    "unpack_truth",
]
