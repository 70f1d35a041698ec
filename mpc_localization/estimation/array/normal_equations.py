"""One Gauss-Newton step on all paths: the residual, the score, the Fisher matrix, the solution.

The score and the Fisher matrix are (3.30) and (3.31) of Salmi (2009). Each column of the Jacobian
is a sum of a few *terms* ``rx (x) tx (x) tones``. The inner product of two terms is the product of
three short ones, so no column is ever formed.
"""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.compiled import (
    AnyMatrix,
    Complex,
    ComplexStack,
    Flag,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Single,
    SingleComplex,
    SingleComplexMatrix,
    SingleComplexStack,
    SingleMatrix,
    Stack,
    Vector,
    fabs,
    isfinite,
    pi,
)
from mpc_localization.estimation.array.model import AOA_AZ, AOD_AZ, Factors, Model, PathSet
from mpc_localization.estimation.array.tones import along_tones
from mpc_localization.estimation.array.whitening import Whitener

_STEEPEST_RAD = pi / 2 - 1e-3
_LONGEST_STEP_CELLS = 0.5
_STALE_CELLS, _STALE_WEIGHT = 0.15, 0.25  # moves after which the Fisher matrix is made anew
# Shares by which the diagonal is raised, in turn: the Fisher matrix is summed in single precision.
_JITTERS = (1e-6, 1e-4, 1e-2, 1.0)
_TINY = float(np.finfo(np.float32).tiny)
_LEAF_ROWS = 48  # of a triangle that is inverted without BLAS


def over_pairs(factors: Factors, weights: ComplexStack) -> np.ndarray:
    """(P, R, T): what each pair of ports receives of each path."""
    rx: SingleComplexStack = factors.rx
    tx: SingleComplexStack = factors.tx
    result = np.zeros((rx.shape[0], rx.shape[2], tx.shape[2]), np.complex64)
    pairs: SingleComplexStack = result
    for path in range(rx.shape[0]):
        for sent in range(weights.shape[2]):
            for r in range(rx.shape[2]):
                total: Complex = 0
                for received in range(weights.shape[1]):
                    total += weights[path, received, sent] * rx[path, received, r]
                gain: SingleComplex = total
                for t in range(tx.shape[2]):
                    pairs[path, r, t] = pairs[path, r, t] + gain * tx[path, sent, t]
    return result


def weigh_residual(data: SingleMatrix, signal: SingleMatrix, weights: SingleMatrix) -> float:
    """Replace the signal by ``weights (data - signal)``, and return the cost.

    All are real, with a row for each tone. A single column of weights serves for all.
    """
    cost: float = 0.0
    for tone in range(data.shape[0]):
        total: Single = 0
        if weights.shape[1] > 1:
            for i in range(data.shape[1]):
                left: Single = data[tone, i] - signal[tone, i]
                weighted: Single = left * weights[tone, i]
                signal[tone, i] = weighted
                total += left * weighted
        else:
            weight: Single = weights[tone, 0]
            for i in range(data.shape[1]):
                left = data[tone, i] - signal[tone, i]
                signal[tone, i] = left * weight
                total += left * left
            total *= weight
        cost += total
    return cost


class Jacobian:
    """The model's slopes in each path's parameters; without ``weights``, in its weights alone."""

    def __init__(
        self, whitener: Whitener, factors: Factors, weights: ComplexArray | None = None
    ) -> None:
        model, self._branches = whitener.model, whitener.branches
        self._linear, nodes = model.weight_count, factors.nodes
        paths, factors = len(factors.rx), factors.by_node()
        if weights is None:
            received, sent = model.polarisations
            terms, self._geometric = model.weight_terms, 0
            rx, tx, tones = (
                factors.rx[:, :received].copy(),
                factors.tx[:, :sent],
                factors.tones[:, :1],
            )
        else:
            terms, self._geometric = model.terms, len(model.free)
            rx, tx, tones = (
                _weighted_rows(factors.rx, weights.repeat(nodes, 0)),
                factors.tx,
                factors.tones,
            )
        if nodes > 1:  # a path's nodes are further terms of the same parameters
            strides = np.array([rx.shape[1], tx.shape[1], tones.shape[1], 0])
            terms = (terms + np.arange(nodes)[:, None, None] * strides).reshape(-1, 4)
            rx, tx = rx.reshape(paths, -1, rx.shape[2]), tx.reshape(paths, -1, tx.shape[2])
        self._terms, self._rx, self._tx = terms, rx, tx
        self._tones = tones.reshape(-1, model.tones.count)

    def score(self, weighted_residual: ComplexArray) -> FloatArray:
        """``2 Re(D^H R^-1 residual)`` as (P, parameters), given ``R^-1 residual`` (F, R, T)."""
        rx: SingleComplexStack = self._rx
        terms: IndexMatrix = self._terms
        geometric: Index = self._geometric
        pairs = along_tones(self._tones.conj(), weighted_residual)
        pairs = pairs.reshape(rx.shape[0], -1, pairs.shape[2])
        beams: SingleComplexStack = pairs @ self._tx.conj().swapaxes(1, 2)
        result = np.zeros((rx.shape[0], geometric + 2 * self._linear))
        score: Matrix = result
        for path in range(rx.shape[0]):
            for k in range(terms.shape[0]):
                total: Complex = 0
                for r in range(rx.shape[2]):
                    gain: Complex = rx[path, terms[k, 0], r]
                    beam: Complex = beams[path, terms[k, 2] * rx.shape[2] + r, terms[k, 1]]
                    total += gain.conjugate() * beam
                score[path, terms[k, 3]] += 2 * total.real
                if terms[k, 3] >= geometric:
                    score[path, terms[k, 3] + 1] += 2 * total.imag
        return result

    def fisher(self) -> FloatArray:
        """``2 Re(D^H R^-1 D)`` as (P, parameters, P, parameters), good to single precision."""
        branches, paths, size = self._branches, len(self._rx), self._geometric + 2 * self._linear
        rx = self._rx.reshape(-1, self._rx.shape[2])
        tx = self._tx.reshape(-1, self._tx.shape[2])
        tones = _gram(self._tones, branches.tones[:, None]).astype(np.complex64, copy=False)
        fisher = np.zeros((paths * size, paths * size))
        for rx_weights, tx_weights, branch in branches.leaves:
            grams = _gram(rx, rx_weights), _gram(tx, tx_weights), tones[branch]
            _add_terms(fisher, paths, self._terms, self._geometric, *grams)
        _mirror(fisher)
        return fisher.reshape(paths, size, paths, size)


def _weighted_rows(rx: SingleComplexStack, weights: ComplexStack) -> ComplexArray:
    """(P, rows, R): the steering vectors, then what each entry gives of each wave that is sent."""
    received, sent = weights.shape[1], weights.shape[2]
    entries = rx.shape[1] // received
    result = np.zeros((rx.shape[0], received + entries * sent, rx.shape[2]), np.complex64)
    rows: SingleComplexStack = result
    for path in range(rx.shape[0]):
        for a in range(received):
            for r in range(rx.shape[2]):
                rows[path, a, r] = rx[path, a, r]
            for entry in range(entries):
                for b in range(sent):
                    weight: SingleComplex = weights[path, a, b]
                    row, source = received + entry * sent + b, entry * received + a
                    for r in range(rx.shape[2]):
                        rows[path, row, r] = rows[path, row, r] + weight * rx[path, source, r]
    return result


def _gram(rows: np.ndarray, weights: FloatArray) -> np.ndarray:
    return (rows.conj() * weights) @ rows.T


def _add_terms(
    fisher: Matrix,
    paths: Index,
    terms: IndexMatrix,
    geometric: Index,
    rx: SingleComplexMatrix,
    tx: SingleComplexMatrix,
    tones: SingleComplexMatrix,
) -> None:
    """To the blocks from the diagonal on, given the inner products of each factor's rows."""
    size, tone_rows = fisher.shape[0] // paths, tones.shape[0] // paths
    rx_rows, tx_rows = rx.shape[0] // paths, tx.shape[0] // paths
    for p in range(paths):
        for k in range(terms.shape[0]):
            u: Index = p * rx_rows + terms[k, 0]
            v: Index = p * tx_rows + terms[k, 1]
            w: Index = p * tone_rows + terms[k, 2]
            i: Index = p * size + terms[k, 3]
            is_weight: Flag = terms[k, 3] >= geometric
            for m in range(terms.shape[0]):
                for q in range(p, paths):
                    product: SingleComplex = (
                        rx[u, q * rx_rows + terms[m, 0]]
                        * tx[v, q * tx_rows + terms[m, 1]]
                        * tones[w, q * tone_rows + terms[m, 2]]
                    )
                    # The column of a weight's imaginary part is j times that of its real part.
                    j: Index = q * size + terms[m, 3]
                    fisher[i, j] += 2 * product.real
                    if is_weight:
                        fisher[i + 1, j] += 2 * product.imag
                    if terms[m, 3] >= geometric:
                        fisher[i, j + 1] -= 2 * product.imag
                        if is_weight:
                            fisher[i + 1, j + 1] += 2 * product.real


def _mirror(matrix: Matrix) -> None:
    for i in range(matrix.shape[0]):
        for j in range(i):
            matrix[i, j] = matrix[j, i]


def penalty(
    model: Model, parameters: Matrix, gain_deficit: Stack, mean: Matrix, information: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The cost of a Gaussian prior and of the arrays' gain deficit, its gradient and curvature."""
    free: Indices = model.free
    gradient, curvature = np.zeros((mean.shape[0], mean.shape[1])), information.copy()
    slopes: Matrix = gradient
    blocks: Stack = curvature
    value: float = 0.0
    rx_azimuth: Index = AOA_AZ
    tx_azimuth: Index = AOD_AZ
    for path in range(mean.shape[0]):
        for i in range(mean.shape[1]):
            for j in range(mean.shape[1]):
                slopes[path, i] += blocks[path, i, j] * (parameters[path, j] - mean[path, j])
            value += slopes[path, i] * (parameters[path, i] - mean[path, i]) / 2
        for end in range(2):
            deficit: float = gain_deficit[path, end, 0]
            azimuth: Index = tx_azimuth if end else rx_azimuth
            value += deficit * deficit / 2
            for i in range(free.shape[0]):
                if deficit and azimuth <= free[i] <= azimuth + 1:
                    slope: float = gain_deficit[path, end, 1 + free[i] - azimuth]
                    slopes[path, i] += slope * deficit
                    for j in range(free.shape[0]):
                        if azimuth <= free[j] <= azimuth + 1:
                            blocks[path, i, j] += (
                                slope * gain_deficit[path, end, 1 + free[j] - azimuth]
                            )
    return value, gradient, curvature


def moved(model: Model, paths: PathSet, step: AnyMatrix) -> PathSet:
    """The paths after a step (P, size), which is shortened for any that it would take too far."""
    free: Indices = model.free
    cells: Vector = model.cells
    geometry, weights = paths.geometry.copy(), paths.weights.copy()
    columns: Matrix = geometry
    parts: Matrix = weights.reshape(len(weights), model.weight_count).view(np.float64)
    longest: float = _LONGEST_STEP_CELLS
    steepest: float = _STEEPEST_RAD
    for path in range(step.shape[0]):
        excess: float = 1.0
        for i in range(free.shape[0]):
            excess = max(excess, fabs(step[path, i]) / cells[free[i]] / longest)
        for i in range(free.shape[0]):
            columns[path, free[i]] += step[path, i] / excess
        for i in range(parts.shape[1]):
            parts[path, i] += step[path, free.shape[0] + i] / excess
        for i in range(2, 5, 2):  # the elevations
            columns[path, i] = min(max(columns[path, i], -steepest), steepest)
    return PathSet(geometry, weights)


def has_moved(model: Model, before: Matrix, after: Matrix) -> Flag:
    """Whether a Fisher matrix made at one set of parameters is stale at the other."""
    free: Indices = model.free
    cells: Vector = model.cells
    stale_cells: float = _STALE_CELLS
    stale_weight: float = _STALE_WEIGHT
    for path in range(before.shape[0]):
        for i in range(free.shape[0]):
            if fabs(after[path, i] - before[path, i]) > stale_cells * cells[free[i]]:
                return True
        change: float = 0.0
        power: float = 0.0
        for i in range(free.shape[0], before.shape[1]):
            change += (after[path, i] - before[path, i]) ** 2
            power += before[path, i] ** 2
        if change > stale_weight**2 * power:
            return True
    return False


class Factorised:
    """The Cholesky factor of a (P, n, P, n) matrix, plus ``blocks`` (P, n, n) on its diagonal.

    NumPy has no triangular solver, and SciPy's takes as long to import as six snapshots to fit.
    """

    def __init__(self, matrix: FloatArray, blocks: FloatArray | None = None) -> None:
        self._paths, self._size = matrix.shape[:2]
        for jitter in _JITTERS:
            try:
                self._lower: np.ndarray = np.linalg.cholesky(
                    _with_diagonal(matrix, blocks, jitter).T
                )
            except np.linalg.LinAlgError:
                continue
            if isfinite(self._lower.item(-1)):
                return
        raise np.linalg.LinAlgError("the Fisher matrix is not positive")

    def solve(self, vector: FloatArray) -> FloatArray:
        """``matrix^-1 vector``, for (P, n), by forward and back substitution."""
        lower: Matrix = self._lower
        solution = vector.copy()
        x: Vector = solution.ravel()
        for i in range(x.shape[0]):
            known: float = 0.0
            for j in range(i):
                known += lower[i, j] * x[j]
            x[i] = (x[i] - known) / lower[i, i]
        for i in range(x.shape[0] - 1, -1, -1):
            known = x[i] / lower[i, i]
            x[i] = known
            for j in range(i):
                x[j] -= lower[i, j] * known
        return solution

    def marginals(self) -> FloatArray:
        """(P, n, n): the blocks on the inverse's diagonal."""
        inverse = np.zeros(self._lower.shape)
        _invert_triangle(self._lower, inverse, 0, len(inverse))
        columns = inverse.T.reshape(self._paths, self._size, len(inverse))
        return columns @ columns.swapaxes(1, 2)


def _with_diagonal(matrix: FloatArray, blocks: FloatArray | None, jitter: float) -> FloatArray:
    size: Index = matrix.shape[1]
    result = matrix.copy().reshape(len(matrix) * size, -1)
    total: Matrix = result
    tiny: float = _TINY
    if blocks is not None:
        added: Stack = blocks
        for i in range(total.shape[0]):
            for j in range(size):
                total[i, i - i % size + j] += added[i // size, i % size, j]
    for i in range(total.shape[0]):
        total[i, i] += jitter * total[i, i] + tiny
    return result


def _invert_triangle(lower: np.ndarray, inverse: FloatArray, start: Index, stop: Index) -> None:
    """Of the rows and columns in that range. Halving leaves most of the work to BLAS."""
    if stop - start > _LEAF_ROWS:
        middle: Index = (start + stop) // 2
        _invert_triangle(lower, inverse, start, middle)
        _invert_triangle(lower, inverse, middle, stop)
        top, bottom = slice(start, middle), slice(middle, stop)
        inverse[bottom, top] = -inverse[bottom, bottom] @ lower[bottom, top] @ inverse[top, top]
        return
    given: Matrix = lower
    rows: Matrix = inverse
    for i in range(start, stop):
        rows[i, i] = 1 / given[i, i]
        for k in range(start, i):
            factor: float = given[i, k] * rows[i, i]
            for j in range(start, k + 1):
                rows[i, j] -= factor * rows[k, j]
