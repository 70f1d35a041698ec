"""Signs that a file's numbers are not in the unit that it claims."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site

METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}

_TALLEST_ROOM_M = 100.0
_WIDEST_ROOM_M = 250.0  # across its narrow side, so that a tunnel passes
_LONGEST_USUAL_WALL_M = 100.0
_WIDEST_RADIO_SPACING_M = 500.0
_FULL_TURN_RAD = 2 * math.pi + 0.5  # with room for noise added after wrapping
_FASTEST_TURN_RAD_S = 10.0
_FINER_THAN_NANOSECONDS_S = 2.0**23  # from here on, floats lie over 1 ns apart
_LATEST_STAMP_S = 1e11  # Unix time in milliseconds passed this in 1973


def middle(values: FloatArray) -> float:
    """The median of finite values. NumPy's loads its masked arrays, which slows each start."""
    ranked = np.sort(values)
    return float(ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def sign_of_small_units(site: Site) -> str:
    """What makes the site look as if drawn in millimetres or centimetres; empty if nothing does."""
    positions = [anchor.position for anchor in site.anchors]
    radios = np.reshape(positions + [point.position for point in site.access_points], (-1, 3))
    if site.ceiling is not None:
        lowest = site.floor if site.floor is not None else min(radios[:, 2], default=site.ceiling)
        if site.ceiling - lowest > _TALLEST_ROOM_M:
            return f"the ceiling is {site.ceiling:g} m high"
    if len(site.walls):
        usual = middle(np.hypot(*(site.walls[:, 2:] - site.walls[:, :2]).T))
        width, depth = np.ptp(site.walls.reshape(-1, 2), axis=0)
        if usual > _LONGEST_USUAL_WALL_M and min(width, depth) > _WIDEST_ROOM_M:
            return f"the walls span {width:g} by {depth:g} m"
    elif len(radios) > 1:
        spacing = np.linalg.norm(radios[1:] - radios[0], axis=1).min()
        if spacing > _WIDEST_RADIO_SPACING_M:
            return f"the radios are {spacing:.0f} m apart"
    if len(radios) and (highest := radios[:, 2].max()) - (site.floor or 0.0) > 5 * _TALLEST_ROOM_M:
        return f"a radio is {highest:g} m high"
    return ""


def angles_look_like_degrees(angles: FloatArray) -> bool:
    """Whether more than a stray few of these directions lie beyond a full turn."""
    known = angles[np.isfinite(angles)]
    return bool(np.count_nonzero(np.abs(known) > _FULL_TURN_RAD) > 0.05 * len(known))


def yaw_looks_like_degrees(
    time_s: FloatArray, yaw: FloatArray, xy: FloatArray | None = None
) -> bool:
    """Whether a yaw is in degrees rather than in radians that were never wrapped.

    Read as radians, degrees spin faster than any platform, or do not follow the way driven.
    """
    if not angles_look_like_degrees(yaw):
        return False
    _, each_second = np.unique(np.floor(time_s - time_s[0]), return_index=True)
    turns = np.abs(np.diff(yaw[each_second])) / np.maximum(np.diff(time_s[each_second]), 1.0)
    if np.count_nonzero(turns > _FASTEST_TURN_RAD_S) > 0.02 * len(turns):
        return True
    if xy is None:
        return False
    steps = np.diff(xy, axis=0) @ [1, 1j]

    def alignment(radians: FloatArray) -> float:
        """Distance driven along the body's axis, forward or back, less that driven across it."""
        return float(np.abs(steps) @ np.cos(2 * (np.angle(steps) - radians[1:])))

    return alignment(np.radians(yaw)) > max(0.9 * np.abs(steps).sum(), 1.1 * alignment(yaw))


def sign_of_small_time_unit(time_s: FloatArray) -> str:
    """Why these stamps cannot be seconds; empty if they can. A stray few do not count."""
    if np.count_nonzero(np.abs(time_s) > _LATEST_STAMP_S) <= len(time_s) / 2:
        return ""
    return (
        f"time_s reaches {np.nanmax(time_s):.3g}, which looks like milliseconds, microseconds or "
        "nanoseconds; give seconds, or name the column time_ms, time_us or time_ns"
    )


def whole_nanoseconds(time_s: FloatArray) -> FloatArray:
    """Stamps as ROS carries them, so that 0.1 + 0.2 in one file is 0.3 in another."""
    is_finer = np.abs(time_s) < _FINER_THAN_NANOSECONDS_S
    return np.where(is_finer, np.round(np.where(is_finer, time_s, 0.0), 9), time_s)
