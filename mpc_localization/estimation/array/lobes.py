"""Beam patterns over an array's grid: their power, their peaks, and the tops between its points."""

from collections.abc import Callable

import cython
import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.compiled import (
    AnyVector,
    Complex,
    ComplexStack,
    Flag,
    Index,
    Indices,
    Matrix,
    Real,
    Single,
    SingleMatrix,
    SingleStack,
    Stack,
    Vector,
    fabs,
    pi,
)
from mpc_localization.estimation.array.coverage import Coverage

_HIGHEST_POINTS = 32
_NEIGHBOUR_STEPS = 1.6
_TINY = float(np.finfo(np.float32).tiny)


def beam_evidence(outputs: ComplexArray, variance: FloatArray) -> FloatArray:
    """(N, G): the summed power of outputs (N, K, G) over their variance (N, K or 1, G or 1)."""
    parts: SingleStack = outputs.view(np.float32)
    weights: SingleStack = np.ascontiguousarray(1 / (variance + _TINY))
    evidence = np.zeros((parts.shape[0], parts.shape[2] // 2), np.float32)
    sums: SingleMatrix = evidence
    for n in range(parts.shape[0]):
        for look in range(parts.shape[1]):
            row: Index = look if weights.shape[1] > 1 else 0
            if weights.shape[2] > 1:
                for beam in range(sums.shape[1]):
                    real: Single = parts[n, look, 2 * beam]
                    imaginary: Single = parts[n, look, 2 * beam + 1]
                    sums[n, beam] += (real * real + imaginary * imaginary) * weights[n, row, beam]
            else:
                weight: Single = weights[n, row, 0]
                for beam in range(sums.shape[1]):
                    real, imaginary = parts[n, look, 2 * beam], parts[n, look, 2 * beam + 1]
                    sums[n, beam] += (real * real + imaginary * imaginary) * weight
    return evidence


@cython.cfunc
def _squared_steps(grid: Matrix, step_rad: Vector, point: Index, other: Index) -> Real:
    total: float = 0.0
    for angle in range(2):
        turn: float = fabs(grid[point, angle] - grid[other, angle])
        total += (min(turn, 2 * pi - turn) / step_rad[angle]) ** 2
    return total


def peaks(
    coverage: Coverage, scores: SingleMatrix, least: AnyVector
) -> tuple[IntArray, FloatArray]:
    """The highest local maxima of (N, G) ``scores`` over ``least``: their rows and directions."""
    grid: Matrix = coverage.grid
    step_rad: Vector = coverage.step_rad
    high: Indices = np.empty(scores.shape[1], np.int64)
    most: Index = _HIGHEST_POINTS
    near: float = _NEIGHBOUR_STEPS**2
    rows, points = [], []
    for n in range(scores.shape[0]):
        count: Index = 0
        for point in range(scores.shape[1]):
            if scores[n, point] > least[n]:
                high[count] = point
                count += 1
        for i in range(count):
            higher: Index = 0
            is_peak: Flag = True
            for j in range(count):
                if scores[n, high[j]] > scores[n, high[i]]:
                    higher += 1
                    if higher >= most or _squared_steps(grid, step_rad, high[i], high[j]) < near:
                        is_peak = False
                        break
            if is_peak:
                rows.append(n)
                points.append(high[i])
    return np.array(rows, np.int64), coverage.grid.take(points, axis=0)


@cython.cfunc
def _evidence(
    beams: ComplexStack, beam: Index, signals: ComplexStack, variance: Stack, n: Index
) -> Real:
    """``|beam^H signal|^2`` over its variance, summed over polarisations and looks."""
    total: float = 0.0
    for wave in range(beams.shape[1]):
        for look in range(signals.shape[1]):
            row: Index = look if variance.shape[1] > 1 else 0
            output: Complex = 0
            spread: float = 0.0
            for port in range(beams.shape[2]):
                gain: Complex = beams[beam, wave, port]
                output += gain.conjugate() * signals[n, look, port]
                if variance.shape[2] > 1:
                    spread += (gain.real**2 + gain.imag**2) * variance[n, row, port]
            if variance.shape[2] == 1:
                spread = variance[n, row, 0]
            if spread > 0:
                total += (output.real**2 + output.imag**2) / spread
    return total


def climb(
    coverage: Coverage,
    directions: FloatArray,
    beams_toward: Callable[[FloatArray], ComplexArray],
    signals: ComplexArray,
    variance: FloatArray,
    levels: Index,
) -> tuple[FloatArray, FloatArray]:
    """Halve the grid round (N, 2) directions, again and again; gives the best and their evidence.

    Each direction has its own signals (N, K, ports), with variances (N, K or 1, ports or 1).
    """
    stencil: Matrix = coverage.stencil
    own_signals: ComplexStack = np.ascontiguousarray(signals, np.complex128)
    own_variance: Stack = np.ascontiguousarray(variance, np.float64)
    size = stencil.shape[0]
    directions, evidence = directions.copy(), np.empty(len(directions))
    trials = np.empty((len(directions) * size, 2))
    best: Matrix = directions
    highest: Vector = evidence
    tried: Matrix = trials
    share: float = 1.0
    for _ in range(levels):
        share /= 2
        for n in range(best.shape[0]):
            for i in range(size):
                elevation: float = best[n, 1] + share * stencil[i, 1]
                tried[n * size + i, 0] = best[n, 0] + share * stencil[i, 0]
                tried[n * size + i, 1] = min(max(elevation, -pi / 2), pi / 2)
        beams: ComplexStack = beams_toward(trials)
        for n in range(best.shape[0]):
            for trial in range(n * size, (n + 1) * size):
                height: float = _evidence(beams, trial, own_signals, own_variance, n)
                if trial == n * size or height > highest[n]:
                    highest[n], best[n, 0], best[n, 1] = height, tried[trial, 0], tried[trial, 1]
    return directions, evidence
