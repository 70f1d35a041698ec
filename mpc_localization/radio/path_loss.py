"""The physics of a signal level: the loss in free space, and the walls in the way."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import AnyMatrix, Matrix, Real, Vector, fabs, hypot, inf, log10, pi
from mpc_localization.radio.constants import SPEED_OF_LIGHT

MOST_WALLS = 6  # behind more than these, what arrives has gone round them
MOUNTING_M = 0.15  # a wall this near an access point carries it, on a side that no plan shows


def free_space_loss_db(frequency_hz: float) -> float:
    """The loss over the first metre, ``20 log10(4 pi 1 m / wavelength)``."""
    return 20 * log10(4 * pi * frequency_hz / SPEED_OF_LIGHT)


def distance_m(loss_db: FloatArray, exponent: float) -> FloatArray:
    """The distance at which the level has fallen ``loss_db`` below that at 1 m."""
    return np.power(10.0, loss_db / (10 * exponent))


def walls_between(sources: FloatArray, points: FloatArray, walls: FloatArray) -> FloatArray:
    """How many of the (W, 4) walls stand between (..., 2 or 3) positions, which broadcast."""
    shape = np.broadcast(sources[..., 0], points[..., 0]).shape
    counts = np.zeros(shape)
    if len(walls) and counts.size:
        rays = np.empty((4, *shape))
        rays[0], rays[1] = sources[..., 0], sources[..., 1]
        rays[2], rays[3] = points[..., 0], points[..., 1]
        _count_crossings(rays.reshape(4, -1), np.asarray(walls, float), counts.reshape(-1))
    return np.minimum(counts, MOST_WALLS)


def _count_crossings(rays: Matrix, walls: AnyMatrix, counts: Vector) -> None:
    """Two segments cross where each has its ends on both sides of the other's line."""
    left: float = inf
    bottom: float = inf
    right: float = -inf
    top: float = -inf
    for r in range(rays.shape[1]):
        left, right = min(left, rays[0, r], rays[2, r]), max(right, rays[0, r], rays[2, r])
        bottom, top = min(bottom, rays[1, r], rays[3, r]), max(top, rays[1, r], rays[3, r])
    mounting_m: float = MOUNTING_M
    for w in range(walls.shape[0]):
        x1: float = walls[w, 0]
        y1: float = walls[w, 1]
        x2: float = walls[w, 2]
        y2: float = walls[w, 3]
        if max(x1, x2) < left or min(x1, x2) > right or max(y1, y2) < bottom or min(y1, y2) > top:
            continue
        mounted: float = mounting_m * hypot(x2 - x1, y2 - y1)
        for r in range(rays.shape[1]):
            source: float = _side(x1, y1, x2, y2, rays[0, r], rays[1, r])
            if source * _side(x1, y1, x2, y2, rays[2, r], rays[3, r]) < 0 < fabs(source) - mounted:
                start: float = _side(rays[0, r], rays[1, r], rays[2, r], rays[3, r], x1, y1)
                end: float = _side(rays[0, r], rays[1, r], rays[2, r], rays[3, r], x2, y2)
                counts[r] += (start < 0) != (end < 0)


@cython.cfunc
def _side(x1: float, y1: float, x2: float, y2: float, x: float, y: float) -> Real:
    """How far a point lies to the left of a segment's line, times the segment's length."""
    return (x2 - x1) * (y - y1) - (y2 - y1) * (x - x1)
