"""A piecewise straight line that outliers do not bend."""

import numpy as np

from mpc_localization.arraytypes import FloatArray

POINTS_PER_PIECE = 6
REWEIGHTINGS = 4
# Tukey's bisquare gives no weight beyond 4.685 deviations, which is 6.95 median residuals.
BISQUARE_MEDIANS = 6.95
# Keeps a piece solvable when all of its points are outliers.
LEAST_WEIGHT = 1e-6


def robust_spline(time_s: FloatArray, values: FloatArray) -> FloatArray:
    """A linear spline's values at ``time_s``, fitted by least squares with bisquare weights."""
    from scipy.linalg import solveh_banded

    count = len(values)
    pieces = max((count - 1) // POINTS_PER_PIECE, 1)
    knots = time_s[np.linspace(0, count - 1, pieces + 1).round().astype(int)]
    place = np.interp(time_s, knots, np.arange(pieces + 1))
    piece = np.minimum(place.astype(int), pieces - 1)
    right = place - piece
    left = 1 - right

    def at_knots(from_left: FloatArray, from_right: FloatArray) -> FloatArray:
        size = pieces + 1
        sums = np.bincount(piece, from_left, size) + np.bincount(piece + 1, from_right, size)
        return np.asarray(sums, float)

    weight = np.ones(count)
    for _ in range(REWEIGHTINGS):
        # Each point touches two knots, so the normal equations are tridiagonal.
        above = at_knots(np.zeros(count), weight * left * right)
        diagonal = at_knots(weight * left**2, weight * right**2)
        moments = at_knots(weight * left * values, weight * right * values)
        heights = solveh_banded([above, diagonal], moments)
        fitted = left * heights[piece] + right * heights[piece + 1]
        residual = np.abs(values - fitted)
        limit = BISQUARE_MEDIANS * np.median(residual)
        if limit == 0:
            break
        weight = np.maximum(1 - (residual / limit) ** 2, 0) ** 2 + LEAST_WEIGHT
    return fitted
