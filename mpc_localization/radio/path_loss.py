"""The close-in path-loss model, with a loss for each wall in the way.

    level = level at 1 m - exponent * 10 log10(d / 1 m) - wall loss * walls crossed

The model is linear in its three parameters, so this module gives the terms that they multiply.
"""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry.segments import supporting_lines
from mpc_localization.kernels import compiled
from mpc_localization.radio.constants import SPEED_OF_LIGHT

REFERENCE_M = 1.0
MOST_WALLS = 6  # behind more than these, what arrives has gone round them
MOUNTING_M = 0.15  # a wall this near an access point carries it, on a side that no plan shows
_PAIRS_AT_ONCE = 200_000  # of rays and walls, to bound the memory


def free_space_loss_db(frequency_hz: float) -> float:
    """The loss over the reference distance, ``20 log10(4 pi d0 / wavelength)``."""
    return 20 * math.log10(4 * math.pi * REFERENCE_M * frequency_hz / SPEED_OF_LIGHT)


def distance_db(sources: FloatArray, points: FloatArray) -> FloatArray:
    """``10 log10(d / d0)`` between (..., 3) positions; the model is flat inside ``d0``."""
    offsets = points - sources
    squared = np.einsum("...i,...i->...", offsets, offsets) / REFERENCE_M**2
    return 5 * np.log10(np.maximum(squared, 1.0))


def distance_m(loss_db: FloatArray, exponent: float) -> FloatArray:
    """The distance at which the level has fallen ``loss_db`` below that at the reference."""
    return REFERENCE_M * 10 ** (loss_db / (10 * exponent))


def walls_between(sources: FloatArray, points: FloatArray, walls: FloatArray) -> FloatArray:
    """How many of the (W, 4) walls stand between (..., 2 or 3) positions, which broadcast."""
    rays = np.empty((*np.broadcast(sources[..., 0], points[..., 0]).shape, 4))
    rays[..., :2], rays[..., 2:] = sources[..., :2], points[..., :2]
    counts = _walls_crossed(rays.reshape(-1, 4), np.reshape(walls, (-1, 4)), MOUNTING_M)
    return np.minimum(counts, MOST_WALLS).reshape(rays.shape[:-1])


@compiled
def _walls_crossed(rays: FloatArray, walls: FloatArray, mounting_m: float) -> FloatArray:
    counts = np.zeros(len(rays))
    if len(walls) and len(rays):
        near = _walls_near(rays.reshape(-1, 2), walls)
        rows = max(1, _PAIRS_AT_ONCE // max(len(near), 1))
        for first in range(0, len(rays), rows):
            some = slice(first, first + rows)
            counts[some] = _count_crossed(rays[some], near, mounting_m)
    return counts


def _count_crossed(rays: FloatArray, walls: FloatArray, mounting_m: float) -> IntArray:
    """Two segments cross where each has its ends on both sides of the other's line."""
    of_source, of_point = _sides(supporting_lines(walls), rays)
    of_start, of_end = _sides(supporting_lines(rays), walls)
    parted = (of_source * of_point < 0) & (np.abs(of_source) > mounting_m)
    return np.count_nonzero(parted.T & ((of_start < 0) != (of_end < 0)), axis=1)


def _sides(lines: FloatArray, segments: FloatArray) -> FloatArray:
    """(2, L, S) signed distances from the lines to both ends of the segments."""
    ends = np.ones((2, 3, len(segments)))
    ends[:, :2] = segments.T.reshape(2, 2, len(segments))
    return lines @ ends


def _walls_near(points: FloatArray, walls: FloatArray) -> FloatArray:
    """The walls that reach into the box around the points."""
    low, high = np.minimum(walls[:, :2], walls[:, 2:]), np.maximum(walls[:, :2], walls[:, 2:])
    return walls[((high >= points.min(axis=0)) & (low <= points.max(axis=0))).all(axis=1)]
