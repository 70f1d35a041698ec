"""The path loss and its Jacobians. It is linear in its three parameters."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.radio.path_loss import distance_db, walls_between

LEVEL, EXPONENT, WALL_LOSS = range(3)
NO_WALLS = np.zeros((0, 4))
DB_PER_NEPER = 10 / math.log(10)  # the loss over a factor of e in distance, for each exponent


def terms(sources: FloatArray, points: FloatArray, walls: FloatArray = NO_WALLS) -> FloatArray:
    """(3, ...): what the parameters multiply, and so the Jacobian by them.

    The (..., 3) sources have their heights over the antenna's. They broadcast with (..., 2) points.
    """
    x, y = points[..., 0] - sources[..., 0], points[..., 1] - sources[..., 1]
    result = np.empty((3, *x.shape))
    result[LEVEL], result[EXPONENT] = 1.0, -distance_db(x, y, sources[..., 2])
    result[WALL_LOSS] = -walls_between(sources, points, walls) if len(walls) else 0.0
    return result


def level_dbm(parameters: FloatArray, terms: FloatArray) -> FloatArray:
    """(...) for (3,) parameters and their (3, ...) :func:`terms`."""
    return (parameters @ terms.reshape(3, terms.size // 3)).reshape(terms.shape[1:])


def slope_db_m(exponent: float, distance_m: FloatArray) -> FloatArray:
    """The level's derivative by the distance from the source. A wall is a step, and has none."""
    return -DB_PER_NEPER * exponent / np.maximum(distance_m, 1.0)
