"""The peaks of a beam pattern over an array's grid, and their tops between its points."""

from collections.abc import Callable

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.coverage import Coverage
from mpc_localization.geometry import wrap_angle
from mpc_localization.kernels import compiled

_HIGHEST_POINTS = 32
_NEIGHBOUR_STEPS = 1.6
_TINY = float(np.finfo(float).tiny)
_STENCIL = np.array([[azimuth, elevation] for azimuth in (0, -1, 1) for elevation in (0, -1, 1)])


def peaks(coverage: Coverage, scores: FloatArray, least: FloatArray) -> tuple[IntArray, FloatArray]:
    """The local maxima of (N, G) ``scores`` over ``least`` (N,): their rows and directions."""
    rows, points = _are_peaks(coverage, scores, least, _HIGHEST_POINTS, _NEIGHBOUR_STEPS).nonzero()
    return rows, coverage.grid[points]


@compiled
def _are_peaks(
    coverage: Coverage,
    scores: FloatArray,
    least: FloatArray,
    highest_points: int,
    neighbour_steps: float,
) -> BoolArray:
    """(N, G): whether a point is over the least, among the highest, and over its neighbours."""
    count = min(highest_points, scores.shape[1])
    points = np.argpartition(-scores, count - 1, axis=1)[:, :count]
    heights = np.take_along_axis(scores, points, axis=1)
    is_peak = (scores > least[:, None]) & (scores >= heights.min(axis=1, keepdims=True))
    rows, columns = is_peak.nonzero()
    apart = steps_apart(coverage, coverage.grid[columns, None], coverage.grid[points[rows]])
    is_higher = heights[rows] > scores[rows, columns, None]
    is_peak[rows, columns] = ~(is_higher & (apart < neighbour_steps)).any(axis=1)
    return is_peak


def steps_apart(coverage: Coverage, directions: FloatArray, others: FloatArray) -> FloatArray:
    """Distances in the grid's typical spacing."""
    offsets = wrap_angle(directions - others) / coverage.step_rad
    return np.hypot(offsets[..., 0], offsets[..., 1])


def climb(
    coverage: Coverage,
    directions: FloatArray,
    beams_toward: Callable[[FloatArray], ComplexArray],
    signals: ComplexArray,
    variance: FloatArray,
    levels: int,
) -> tuple[FloatArray, FloatArray]:
    """Halve the grid round (N, 2) directions, again and again; gives the best and their evidence.

    Each direction has its own signals (N, K, ports), with variances (N, K or 1, ports or 1).
    """
    stencil = _STENCIL[(_STENCIL * coverage.fitted == _STENCIL).all(axis=1)] * coverage.step_rad
    rows, signals = np.arange(len(directions)), np.ascontiguousarray(signals, complex)
    for level in range(1, levels + 1):
        trials = _stencils(directions, stencil / 2**level)
        beams = beams_toward(trials.reshape(-1, 2))
        beams = beams.reshape(*trials.shape[:2], *beams.shape[1:])
        scores = _evidence_in(beams, signals, variance, _TINY)
        best = scores.argmax(axis=1)
        directions = trials[rows, best]
    return directions, scores[rows, best]


@compiled
def _stencils(directions: FloatArray, stencil: FloatArray) -> FloatArray:
    trials = directions[:, None] + stencil
    trials[..., 1] = np.clip(trials[..., 1], -np.pi / 2, np.pi / 2)
    return trials


@compiled
def _evidence_in(
    beams: ComplexArray, signals: ComplexArray, variance: FloatArray, tiny: float
) -> FloatArray:
    """(N, S), for beams (N, S, polarisations, ports)."""
    flat, spread = beams.reshape(len(beams), -1, beams.shape[3]), variance.swapaxes(1, 2)
    outputs = np.abs(flat.conj() @ signals.swapaxes(1, 2)) ** 2
    outputs /= spread if spread.shape[1] == 1 else np.abs(flat) ** 2 @ spread + tiny
    return outputs.reshape(*beams.shape[:2], -1).sum(axis=2)
