"""The path loss and its Jacobians. It is linear in its three parameters."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import AnyMatrix, Matrix, Real, Stack, Vector, log
from mpc_localization.radio.path_loss import walls_between

LEVEL, EXPONENT, WALL_LOSS = range(3)
NO_WALLS = np.zeros((0, 4))
DB_PER_NEPER = 10 / log(10)  # the loss over a factor of e in distance, for each unit of exponent
_DB_PER_NEPER = cython.declare(cython.double, DB_PER_NEPER)


@cython.cfunc
def predict(x: float, y: float, z: float, walls: float, parameters: Vector, slopes: Vector) -> Real:
    """The level at ``(x, y, z)`` from a source, behind so many walls; it is flat within a metre.

    Fills the (3,) ``slopes`` by the parameters.
    """
    loss = _DB_PER_NEPER / 2 * log(max(x * x + y * y + z * z, 1.0))
    slopes[0], slopes[1], slopes[2] = 1.0, -loss, -walls
    return parameters[0] - parameters[1] * loss - parameters[2] * walls


def levels(
    parameters: Vector, sources: FloatArray, points: FloatArray, walls: FloatArray = NO_WALLS
) -> tuple[FloatArray, FloatArray]:
    """The (K, P) levels of (K, 3) sources at (P, 2) points, and their (K, P, 3) slopes.

    The sources have their heights over the antenna's.
    """
    source: AnyMatrix = sources
    point: AnyMatrix = points
    shape = source.shape[0], point.shape[0]
    result = np.zeros(shape), np.empty((shape[0], shape[1], 3))
    level_dbm: Matrix = result[0]
    jacobian: Stack = result[1]
    crossed: Matrix = walls_between(sources[:, None], points, walls) if len(walls) else result[0]
    slopes: Vector = np.empty(3)
    for k in range(source.shape[0]):
        for p in range(point.shape[0]):
            x: float = point[p, 0] - source[k, 0]
            y: float = point[p, 1] - source[k, 1]
            level_dbm[k, p] = predict(x, y, source[k, 2], crossed[k, p], parameters, slopes)
            jacobian[k, p, 0], jacobian[k, p, 1], jacobian[k, p, 2] = (
                slopes[0],
                slopes[1],
                slopes[2],
            )
    return result


def slope_db_m(exponent: float, distance_m: FloatArray) -> FloatArray:
    """The level's derivative by the distance from the source. A wall is a step, and has none."""
    return -DB_PER_NEPER * exponent / np.maximum(distance_m, 1.0)
