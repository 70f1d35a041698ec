"""Where each quantity lies in the filter's state.

The antenna's position and the base's yaw come first, then the odometry's systematic errors, then
the path-loss model. Each access point in use has a slot after those, with two entries: its
lasting offset, and its shadowing at the place where it was last heard.
"""

from mpc_localization.arraytypes import IntArray

X, Y, YAW, SCALE, CURVATURE, TURN_SCALE, LEVEL, EXPONENT, WALL_LOSS = range(9)
POSITION, POSE = slice(X, Y + 1), slice(X, YAW + 1)
ODOMETRY_ERRORS, MOTION = slice(SCALE, TURN_SCALE + 1), slice(X, TURN_SCALE + 1)
PATH_LOSS = slice(LEVEL, WALL_LOSS + 1)
SHARED = WALL_LOSS + 1
OFFSETS, SHADOWINGS = slice(SHARED, None, 2), slice(SHARED + 1, None, 2)


def size(slots: int) -> int:
    """The length of a state with this many slots."""
    return SHARED + 2 * slots


def offset_entries(slots: IntArray) -> IntArray:
    """Where these slots keep their offsets."""
    return SHARED + 2 * slots


def shadowing_entries(slots: IntArray) -> IntArray:
    """Where these slots keep their shadowing."""
    return SHARED + 2 * slots + 1
