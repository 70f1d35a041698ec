"""The loops over a scan's readings: linearisation, the Kalman update, and the fit at any place."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyMatrix,
    AnyVector,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Stack,
    Vector,
    Void,
    cos,
    log,
    sin,
    sqrt,
)
from mpc_localization.localization.filter import state
from mpc_localization.localization.filter.gaussian import add_to_row, project, soft_bound, update
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.models.levels.prediction import predict
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.sensors.levels.parameters import LevelParameters, Slots
from mpc_localization.radio.path_loss import walls_between

# The centre and a hexagon, which integrate a plane Gaussian exactly up to the fifth degree.
_RADII, _CORNERS = np.array([0.0] + [2.0] * 6), np.arange(7) * np.pi / 3
_UNIT_POINTS = np.column_stack([_RADII * np.cos(_CORNERS), _RADII * np.sin(_CORNERS)])
_WEIGHTS = np.array([6.0] + [1.0] * 6) / 12


def expect(
    hypotheses: Hypotheses, model: LevelParameters, slots: Slots, rows: IntArray, arms: AnyMatrix
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The (B, m) levels, their (B, m, N) Jacobians, and the (B, m) variance that those miss.

    The model is regressed on sigma points about each position, since a tangent would be far off
    near an access point, and blind to walls. The BSSIDs were heard at the (m, 2) ``arms`` from
    where the antenna is now, along the base's axes.
    """
    mean: Matrix = hypotheses.mean
    path_loss: Indices = slots.path_loss
    common: Indices = slots.common
    own: IndexMatrix = slots.own
    unit: Matrix = _UNIT_POINTS
    weights: Vector = _WEIGHTS
    count, m, size = mean.shape[0], own.shape[0], unit.shape[0]
    roots: Matrix = np.empty((count, 3))
    points = _sigma_points(mean, hypotheses.covariance, common, arms, roots)
    point: Stack = points.reshape(count, m * size, 2)
    source: Matrix = model.sources
    row: Indices = rows
    crossed: Stack = np.zeros((count, m, size))
    levels: Stack = np.zeros((count, m, size))
    if len(model.walls):
        crossed = walls_between(model.sources[rows, None], points, model.walls)
    if model.map:
        levels = model.map.residual_db(rows[:, None], points)
    result = np.empty((count, m)), np.zeros((count, m, mean.shape[1])), np.empty((count, m))
    expected: Matrix = result[0]
    jacobian: Stack = result[1]
    unexplained: Matrix = result[2]
    values: Vector = np.empty(3)
    slopes: Vector = np.empty(3)
    for b in range(count):
        cosine, sine = cos(mean[b, 2]), sin(mean[b, 2])
        values[0], values[2] = mean[b, path_loss[0]], mean[b, path_loss[2]]
        values[1] = mean[b, path_loss[1]] + mean[b, common[0]]
        for k in range(m):
            level: float = 0.0
            for p in range(size):
                x: float = point[b, k * size + p, 0] - source[row[k], 0]
                y: float = point[b, k * size + p, 1] - source[row[k], 1]
                levels[b, k, p] += predict(
                    x, y, source[row[k], 2], crossed[b, k, p], values, slopes
                )
                level += weights[p] * levels[b, k, p]
                for t in range(3):
                    jacobian[b, k, path_loss[t]] += weights[p] * slopes[t]
            along_x: float = 0.0
            along_y: float = 0.0
            variance: float = 0.0
            for p in range(size):
                apart: float = levels[b, k, p] - level
                along_x += weights[p] * apart * unit[p, 0]
                along_y += weights[p] * apart * unit[p, 1]
                variance += weights[p] * apart * apart
            unexplained[b, k] = max(variance - along_x * along_x - along_y * along_y, 0.0)
            by_y: float = along_y / roots[b, 2]
            by_x: float = (along_x - by_y * roots[b, 1]) / roots[b, 0]
            jacobian[b, k, 0] = jacobian[b, k, common[1]] = by_x
            jacobian[b, k, 1] = jacobian[b, k, common[2]] = by_y
            jacobian[b, k, 2] = (by_y * cosine - by_x * sine) * arms[k, 0]
            jacobian[b, k, 2] -= (by_y * sine + by_x * cosine) * arms[k, 1]
            jacobian[b, k, common[0]] = jacobian[b, k, path_loss[1]]
            for t in range(3):
                jacobian[b, k, own[k, t]] = -1.0 if t == 1 else 1.0  # the floor's is a loss
                level += jacobian[b, k, own[k, t]] * mean[b, own[k, t]]
            expected[b, k] = level
    return result


def _sigma_points(
    mean: Matrix, covariance: Stack, common: Indices, arms: AnyMatrix, roots: Matrix
) -> FloatArray:
    """(B, m, P, 2) about the shifted positions. Fills the (B, 3) Cholesky factors."""
    unit: Matrix = _UNIT_POINTS
    size = unit.shape[0]
    result = np.empty((mean.shape[0], arms.shape[0] * size, 2))
    points: Stack = result
    blur: float = MODEL.blur_m**2
    x: Index = common[1]
    y: Index = common[2]
    for b in range(mean.shape[0]):
        spread: Matrix = covariance[b]
        roots[b, 0] = sqrt(spread[0, 0] + 2 * spread[0, x] + spread[x, x] + blur)
        roots[b, 1] = (spread[0, 1] + spread[0, y] + spread[x, 1] + spread[x, y]) / roots[b, 0]
        roots[b, 2] = sqrt(spread[1, 1] + 2 * spread[1, y] + spread[y, y] + blur - roots[b, 1] ** 2)
        cosine, sine = cos(mean[b, 2]), sin(mean[b, 2])
        for k in range(arms.shape[0]):
            east: float = mean[b, 0] + mean[b, x] + cosine * arms[k, 0] - sine * arms[k, 1]
            north: float = mean[b, 1] + mean[b, y] + sine * arms[k, 0] + cosine * arms[k, 1]
            for p in range(size):
                points[b, k * size + p, 0] = east + roots[b, 0] * unit[p, 0]
                points[b, k * size + p, 1] = north + roots[b, 1] * unit[p, 0]
                points[b, k * size + p, 1] += roots[b, 2] * unit[p, 1]
    return result.reshape(mean.shape[0], -1, size, 2)


def add_linearisation_error(
    hypotheses: Hypotheses, slots: Slots, unexplained: Matrix, renewed: Vector
) -> None:
    """Add the (B, m) variances to the shadowing, as far as that is ``renewed``.

    They last as long as it does: as noise alone, they would count against a wide hypothesis anew
    at each reading. They also err on the large side, so the narrowest model of the odometry would
    win for its narrowness alone. They are therefore first scaled to one mean in each grade.
    """
    covariance: Stack = hypotheses.covariance
    own: IndexMatrix = slots.own
    grade: Indices = hypotheses.grade
    rows: Indices = hypotheses.confirmed.nonzero()[0]
    log_weight = hypotheses.log_weight[hypotheses.confirmed]
    least: float = 1e-6
    weight: Vector = np.exp(log_weight - max(log_weight.tolist(), default=0.0)) + least
    before: Vector = np.empty(len(rows))
    for k in range(own.shape[0]):
        of_all: float = 0.0
        total: float = 0.0
        for b in range(len(rows)):
            before[b] = unexplained[rows[b], k] + least
            of_all, total = of_all + weight[b] * before[b], total + weight[b]
        for b in range(len(rows)):
            of_grade: float = 0.0
            share: float = 0.0
            for other in range(len(rows)):
                if grade[rows[other]] == grade[rows[b]]:
                    of_grade, share = (
                        of_grade + weight[other] * before[other],
                        share + weight[other],
                    )
            unexplained[rows[b], k] = before[b] * (of_all / total) / (of_grade / share)
        for b in range(len(covariance)):
            covariance[b, own[k, 2], own[k, 2]] += renewed[k] * unexplained[b, k]


def innovation_variance(covariance: Matrix, jacobian: Matrix, noise: Vector) -> FloatArray:
    """Of the first readings under one hypothesis, as many as have a ``noise``."""
    result = np.empty(len(noise))
    variance: Vector = result
    cross: Vector = np.empty(len(covariance))
    for k in range(len(noise)):
        variance[k] = project(covariance, jacobian[k], cross) + noise[k]
    return result


def update_by_scan(
    hypotheses: Hypotheses,
    jacobian: FloatArray,
    innovation: Matrix,
    noise: Matrix,
    rates: Vector,
    edge_db: float,
) -> FloatArray:
    """The Kalman update by m levels with (B, m, N) Jacobians; returns the (B,) log likelihood.

    The first were heard, with the variances of ``noise``. The others were missed, though they are
    heard at these ``rates`` when audible. Their innovations are those of the card's limit, which
    bounds them with a deviation of ``edge_db``.

    The readings are taken one by one into the Gaussian of the m levels alone, which is small. The
    state follows through its covariance with them, ``H P``, in a few products at the end.
    """
    count, m, heard = innovation.shape[0], innovation.shape[1], noise.shape[1]
    cross = jacobian @ hypotheses.covariance
    spreads: Stack = cross @ jacobian.swapaxes(1, 2)
    result, gains = np.zeros(count), np.zeros((count, m + 1, m))
    log_likelihood: Vector = result
    gain: Stack = gains  # on H P: each reading's whitened innovation, and last the state's step
    trial: Matrix = np.empty((heard, heard))
    change: Vector = np.empty(m)
    column: Vector = np.empty(m)
    variance: Vector = np.empty(heard)
    derivatives: Vector = np.empty(2)
    gate: float = MODEL.gate_sigmas
    for b in range(count):
        spread: Matrix = spreads[b]
        for k in range(heard):
            variance[k] = noise[b, k]
            for i in range(heard):
                trial[k, i] = spread[k, i]
        _discount_outliers(trial, innovation[b], variance, gate, change[:heard], column)
        change[:] = 0.0
        for k in range(m):
            residual: float = innovation[b, k] - change[k]
            if k < heard:
                curvature: float = 1 / (spread[k, k] + variance[k])
                slope: float = residual * curvature
                log_likelihood[b] += (log(curvature) - residual * slope) / 2
            else:
                wide: float = spread[k, k] + edge_db * edge_db
                log_likelihood[b] += soft_bound(residual, wide, 1 - rates[k - heard], derivatives)
                slope, curvature = derivatives[0], derivatives[1]
            for i in range(m):
                column[i] = spread[k, i]
            update(change, spread, column, slope, curvature)
            gain[b, k, k], root = 1.0, sqrt(curvature)
            for later in range(k + 1, m):
                share: float = curvature * column[later]
                for i in range(k + 1):
                    gain[b, later, i] -= share * gain[b, k, i]
            for i in range(k + 1):
                gain[b, m, i] += slope * gain[b, k, i]
                gain[b, k, i] *= root
    steps = gains @ cross
    hypotheses.mean[:] += steps[:, m]
    steps = steps[:, :m]
    np.subtract(hypotheses.covariance, steps.swapaxes(1, 2) @ steps, out=hypotheses.covariance)
    return result


@cython.cfunc
def _discount_outliers(
    spread: Matrix, innovation: Vector, noise: Vector, gate: float, change: Vector, column: Vector
) -> Void:
    """Raise each reading's ``noise`` until it lies on the gate, judged by all the other readings.

    So its pull falls as it grows, as under a Cauchy loss. The leave-one-out residuals follow from
    a trial update, which uses up the levels' covariance ``spread``.
    """
    change[:] = 0.0
    for k in range(noise.shape[0]):
        for i in range(noise.shape[0]):
            column[i] = spread[k, i]
        curvature: float = 1 / (spread[k, k] + noise[k])
        update(change, spread, column, (innovation[k] - change[k]) * curvature, curvature)
    for k in range(noise.shape[0]):
        left: float = 1 - spread[k, k] / noise[k]
        residual: float = (innovation[k] - change[k]) / (left * gate)
        noise[k] += max(residual * residual - noise[k] / left, 0.0)


def update_by_centroid(
    hypotheses: Hypotheses, places: AnyMatrix, weights: AnyVector, least_m: float, power: float
) -> FloatArray:
    """Take the weighted mean of (K, 2) places as a fix; returns the (B,) log likelihood.

    Its covariance is their scatter about it and ``least_m``, over ``power``.
    """
    mean: Matrix = hypotheses.mean
    covariance: Stack = hypotheses.covariance
    fix: Vector = np.zeros(2)
    scatter: Matrix = np.zeros((2, 2))
    total: float = 0.0
    for k in range(len(weights)):
        total += weights[k]
    for i in range(2):
        for k in range(len(weights)):
            fix[i] += weights[k] / total * places[k, i]
        for j in range(i + 1):
            for k in range(len(weights)):
                scatter[j, i] += (
                    weights[k] / total * (places[k, i] - fix[i]) * (places[k, j] - fix[j])
                )
        scatter[i, i] += least_m * least_m
    # The fix's x, and the part of its y that is independent of that.
    rows: Matrix = np.zeros((2, mean.shape[1]))
    rows[0, 0], rows[1, 0], rows[1, 1] = 1.0, -scatter[0, 1] / scatter[0, 0], 1.0
    scatter[1, 1] += rows[1, 0] * scatter[0, 1]
    result = np.zeros(mean.shape[0])
    log_likelihood: Vector = result
    cross: Vector = np.empty(mean.shape[1])
    for b in range(mean.shape[0]):
        for k in range(2):
            residual: float = rows[k, 0] * (fix[0] - mean[b, 0]) + k * (fix[1] - mean[b, 1])
            variance: float = project(covariance[b], rows[k], cross) + scatter[k, k] / power
            update(mean[b], covariance[b], cross, residual / variance, 1 / variance)
            log_likelihood[b] -= (residual * residual / variance + log(variance)) / 2
    return result


def follow_correction(hypotheses: Hypotheses, before: AnyMatrix) -> None:
    """Move the covariance with the position, from (B, 2) places, as an invariant EKF does.

    An error of yaw turns the whole track, the correction too. Without this, a robot that lingers
    in one room seems to learn its yaw from corrections alone (Barrau and Bonnabel, 2015).
    """
    mean: Matrix = hypotheses.mean
    covariance: Stack = hypotheses.covariance
    known: float = state.KNOWN_YAW_VARIANCE
    for b in range(mean.shape[0]):
        if covariance[b, 2, 2] < known:
            add_to_row(covariance[b], 0, before[b, 1] - mean[b, 1], 2)
            add_to_row(covariance[b], 1, mean[b, 0] - before[b, 0], 2)


def fit_places(
    residual: AnyMatrix, slope: AnyMatrix, variance: Vector, prior_variance: Vector, freedom: float
) -> FloatArray:
    """The (P,) log evidence of (P, K) residuals under Student's t, up to a constant.

    At each place a change of the level and of the exponent is fitted, and integrated out. The
    latter multiplies ``slope``, and the two have the (2,) ``prior_variance``.
    """
    result = np.empty(residual.shape[0])
    scores: Vector = result
    weight: Vector = np.empty(variance.shape[0])
    for p in range(residual.shape[0]):
        for k in range(variance.shape[0]):
            weight[k] = 1 / variance[k]
        for _ in range(2):  # a plain fit, then one that discounts what it could not explain
            on_level: float = 1 / prior_variance[0]
            on_exponent: float = 1 / prior_variance[1]
            on_both: float = 0.0
            to_level: float = 0.0
            to_exponent: float = 0.0
            for k in range(variance.shape[0]):
                on_level += weight[k]
                on_both += weight[k] * slope[p, k]
                on_exponent += weight[k] * slope[p, k] * slope[p, k]
                to_level += weight[k] * residual[p, k]
                to_exponent += weight[k] * slope[p, k] * residual[p, k]
            determinant: float = on_level * on_exponent - on_both * on_both
            level: float = (on_exponent * to_level - on_both * to_exponent) / determinant
            exponent: float = (on_level * to_exponent - on_both * to_level) / determinant
            for k in range(variance.shape[0]):
                left: float = residual[p, k] - level - exponent * slope[p, k]
                weight[k] = (freedom + 1) / (freedom * variance[k] + left * left)
        density: float = 1.0  # a product, to take one logarithm for all readings
        for k in range(variance.shape[0]):
            density *= weight[k] * variance[k]
        prior: float = level * level / prior_variance[0] + exponent * exponent / prior_variance[1]
        scores[p] = ((freedom + 1) * log(density) - prior - log(determinant)) / 2
    return result
