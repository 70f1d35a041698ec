"""The antenna's track over one window, as a function of a few unknowns.

``anchors`` are (N, 2), where each range's anchor stands, and ``flat_m`` the ranges in the plane.
"""

import math
from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyMatrix,
    Index,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    Void,
    cos,
    fabs,
    inf,
    pi,
    sin,
    sqrt,
)
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.models.motion_errors import ROUGH_WHEELS


def ramps(along: FloatArray, count: Index) -> FloatArray:
    """(count, N) functions that rise from 0 to 1 in turn, over equal parts of ``along``."""
    low = along.min()
    share = (along - low) * (count / max(along.max() - low, 1e-12))
    return np.minimum(np.maximum(share - np.arange(count)[:, None], 0.0), 1.0)


class OdometryTrack:
    """The dead-reckoned track, placed rigidly and then bent within odometry's errors.

    The unknowns are x and y of its middle, the error of scale, the yaw, and in standard
    deviations the yaw's drift, its scale and its random walk. ``precision`` is their prior's;
    ``absorbed`` counts those without one.
    """

    absorbed = 3

    def __init__(self, place: FloatArray, yaw_rad: FloatArray) -> None:
        self._steps, turns = np.zeros(place.shape), np.zeros(len(place))
        self._steps[1:], turns[1:] = np.diff(place, axis=0), np.abs(np.diff(yaw_rad))
        travel_m = np.hypot(self._steps[:, 0], self._steps[:, 1]).cumsum()
        variance = ROUGH_WHEELS.turn_in_travel_rad**2 * travel_m
        variance += ROUGH_WHEELS.turn_in_turn_rad**2 * turns.cumsum()
        # What each unknown of the yaw adds to that of each step.
        self._yaws = yaws = np.ones((3 + TUNING.yaw_knots, len(place)))
        scale, turn_scale, drift, _ = ROUGH_WHEELS.error_sigmas()
        yaws[1], yaws[2] = drift * travel_m, turn_scale * yaw_rad
        yaws[3:] = ramps(variance, TUNING.yaw_knots) * math.sqrt(variance.max() / TUNING.yaw_knots)
        yaws[1:] -= yaws[1:].mean(axis=1, keepdims=True)
        self.precision = np.array([0, 0, scale**-2, 0] + [1] * (len(yaws) - 1))
        self._slopes = np.zeros((len(self.precision), len(place), 2))
        self._slopes[0, :, 0] = self._slopes[1, :, 1] = 1.0

    def place(self, unknowns: Vector, antennas: Matrix) -> None:
        """Fill the first two columns of (N, 3) ``antennas``."""
        steps: Matrix = self._steps
        yaws: Matrix = self._yaws
        slopes: Stack = self._slopes
        count: Index = steps.shape[0]
        scale: float = 1 + unknowns[2]
        for n in range(1, count):
            yaw: float = 0.0
            for k in range(yaws.shape[0]):
                yaw += unknowns[3 + k] * yaws[k, n]
            x: float = cos(yaw) * steps[n, 0] - sin(yaw) * steps[n, 1]
            y: float = sin(yaw) * steps[n, 0] + cos(yaw) * steps[n, 1]
            slopes[2, n, 0], slopes[2, n, 1] = slopes[2, n - 1, 0] + x, slopes[2, n - 1, 1] + y
            for k in range(yaws.shape[0]):
                slopes[3 + k, n, 0] = slopes[3 + k, n - 1, 0] - scale * yaws[k, n] * y
                slopes[3 + k, n, 1] = slopes[3 + k, n - 1, 1] + scale * yaws[k, n] * x
        for k in range(2, slopes.shape[0]):
            x, y = slopes[k, count // 2, 0], slopes[k, count // 2, 1]
            for n in range(count):
                slopes[k, n, 0] -= x
                slopes[k, n, 1] -= y
        for n in range(count):
            antennas[n, 0] = unknowns[0] + scale * slopes[2, n, 0]
            antennas[n, 1] = unknowns[1] + scale * slopes[2, n, 1]

    def term(self, first: Index, by_antenna: AnyMatrix) -> Any:
        """The gradient by the unknowns last placed, which begin in the column ``first``."""
        slopes: Stack = self._slopes
        gradient = np.empty((slopes.shape[0], slopes.shape[1]))
        out: Matrix = gradient
        for k in range(out.shape[0]):
            for n in range(out.shape[1]):
                out[k, n] = by_antenna[0, n] * slopes[k, n, 0] + by_antenna[1, n] * slopes[k, n, 1]
        return np.arange(first, first + out.shape[0])[:, None], gradient

    def guess(self, anchors: Matrix, flat_m: Vector, weights: Vector) -> Any:
        """The misfit and the unknowns of the best rigid track at one of a few yaws."""
        result = np.zeros(len(self.precision))
        best: Vector = result
        shape: Matrix = np.empty((anchors.shape[0], 3))
        seen: Matrix = np.empty((anchors.shape[0], 2))  # the anchors, less the turned shape
        shift: Vector = np.empty(2)
        least: float = inf
        turns: Index = TUNING.seed_yaws
        self.place(best, shape)
        for turn in range(turns):
            yaw: float = 2 * pi * turn / turns
            along, across = cos(yaw), sin(yaw)
            for n in range(seen.shape[0]):
                seen[n, 0] = anchors[n, 0] - along * shape[n, 0] + across * shape[n, 1]
                seen[n, 1] = anchors[n, 1] - across * shape[n, 0] - along * shape[n, 1]
            _trilaterate(seen, flat_m, weights, shift)
            misfit: float = 0.0
            for n in range(seen.shape[0]):
                misfit += weights[n] * _miss(seen, n, shift[0], shift[1], flat_m[n])
            if misfit < least:
                least, best[0], best[1], best[3] = misfit, shift[0], shift[1], yaw
        return least, result


class FreeTrack:
    """Without odometry, each burst of ranges has a fix of its own; see ``OdometryTrack``."""

    def __init__(self, cell: IntArray) -> None:
        self._columns = 2 * cell + np.arange(2)[:, None]
        self._bounds = np.searchsorted(cell, np.arange(cell.max() + 2))
        self.absorbed = 2 * (len(self._bounds) - 1)
        self.precision = np.zeros(self.absorbed)

    def place(self, unknowns: FloatArray, antennas: FloatArray) -> None:
        """Fill the first two columns of (N, 3) ``antennas``."""
        antennas[:, :2] = unknowns[self._columns.T]

    def term(self, first: Index, by_antenna: FloatArray) -> Any:
        """The gradient by the unknowns, which begin in the column ``first``."""
        return first + self._columns, by_antenna[:2]

    def guess(self, anchors: Matrix, flat_m: Vector, weights: Vector) -> Any:
        """A burst's shortest range is the least likely to be blocked, so search on its circle."""
        result = np.zeros(self.absorbed)
        fixes: Vector = result
        bounds: Indices = self._bounds
        bearings: Index = TUNING.seed_bearings
        total: float = 0.0
        for burst in range(bounds.shape[0] - 1):
            first: Index = bounds[burst]
            end: Index = bounds[burst + 1]
            nearest: Index = first
            for n in range(first, end):
                if weights[n] > 0 and (flat_m[n] < flat_m[nearest] or weights[nearest] == 0):
                    nearest = n
            least: float = inf
            for bearing in range(bearings):
                x: float = anchors[nearest, 0] + flat_m[nearest] * cos(2 * pi * bearing / bearings)
                y: float = anchors[nearest, 1] + flat_m[nearest] * sin(2 * pi * bearing / bearings)
                misfit: float = 0.0
                for n in range(first, end):
                    misfit += weights[n] * sqrt(_miss(anchors, n, x, y, flat_m[n]))
                if misfit < least:
                    least, fixes[2 * burst], fixes[2 * burst + 1] = misfit, x, y
            total += least
        return total, result


@cython.cfunc
@cython.inline
def _miss(centres: Matrix, n: Index, x: float, y: float, radius: float) -> Real:
    """How far a point is from one circle."""
    x, y = x - centres[n, 0], y - centres[n, 1]
    return fabs(sqrt(x * x + y * y) - radius)


@cython.cfunc
def _trilaterate(centres: Matrix, radii: Vector, weights: Vector, point: Vector) -> Void:
    """Fill the ``point`` t with ``|t|² - 2 t·c = r² - |c|²``, which is linear about the mean c."""
    total: float = 0.0
    mean_x: float = 0.0
    mean_y: float = 0.0
    for n in range(radii.shape[0]):
        total += weights[n]
        mean_x += weights[n] * centres[n, 0]
        mean_y += weights[n] * centres[n, 1]
    mean_x, mean_y = mean_x / total, mean_y / total
    xx: float = 2e-4 * total  # keeps the point finite where the centres lie on a line
    yy: float = xx
    xy: float = 0.0
    pull_x: float = 0.0
    pull_y: float = 0.0
    for n in range(radii.shape[0]):
        x: float = centres[n, 0] - mean_x
        y: float = centres[n, 1] - mean_y
        pull: float = weights[n] * (x * x + y * y - radii[n] * radii[n]) / 2
        xx, xy, yy = xx + weights[n] * x * x, xy + weights[n] * x * y, yy + weights[n] * y * y
        pull_x, pull_y = pull_x + pull * x, pull_y + pull * y
    point[0] = mean_x + (yy * pull_x - xy * pull_y) / (xx * yy - xy * xy)
    point[1] = mean_y + (xx * pull_y - xy * pull_x) / (xx * yy - xy * xy)
