"""Kalman algebra on one Gaussian, in place. Other compiled modules call it from their loops."""

import cython

from mpc_localization.compiled import (
    Index,
    Matrix,
    Real,
    Vector,
    Void,
    cos,
    exp,
    floor,
    hypot,
    log,
    pi,
    sin,
    sqrt,
)


@cython.cfunc
def wrapped(angle: float) -> Real:
    """The same angle, from -pi up to pi."""
    return angle - 2 * pi * floor((angle + pi) / (2 * pi))


@cython.cfunc
def project(covariance: Matrix, row: Vector, cross: Vector) -> Real:
    """Fill ``cross = P h`` for a scalar with the Jacobian ``row``; returns ``h' P h``."""
    size = row.shape[0]
    variance: float = 0.0
    for j in range(size):
        cross[j] = 0.0
    for i in range(size):
        if row[i] != 0:
            slope: float = row[i]
            for j in range(size):
                cross[j] += slope * covariance[i, j]
    for j in range(size):
        variance += cross[j] * row[j]
    return variance


@cython.cfunc
def update(mean: Vector, covariance: Matrix, cross: Vector, slope: float, curvature: float) -> Void:
    """``x += slope P h`` and ``P -= curvature P h h' P``, with ``cross = P h``.

    For a Kalman update, ``slope`` is the innovation over its variance, and ``curvature`` one over
    that variance. For any other likelihood they are the first and the negated second derivative of
    the log evidence by the predicted value, which matches the moments (Minka 2001).
    """
    for i in range(mean.shape[0]):
        mean[i] += slope * cross[i]
        scaled: float = curvature * cross[i]
        for j in range(mean.shape[0]):
            covariance[i, j] -= scaled * cross[j]


@cython.cfunc
def soft_bound(room: float, variance: float, false_share: float, derivatives: Vector) -> Real:
    """The log evidence that a scalar lies under a bound, with its mean ``room`` under that.

    The ``variance`` is of both together, and in a ``false_share`` of cases there is no bound. Fills
    the slope and the curvature for :func:`update`. A logistic curve stands for the normal one.
    """
    steepness = 1.7 / sqrt(variance)
    inside = 1 / (1 + exp(-steepness * room))
    likelihood = false_share + (1 - false_share) * inside
    slope = (1 - false_share) * inside * (1 - inside) * steepness / likelihood
    derivatives[0], derivatives[1] = (
        -slope,
        max(slope * (slope - steepness * (1 - 2 * inside)), 0.0),
    )
    return log(likelihood)


@cython.cfunc
def fade(mean: Vector, covariance: Matrix, slot: Index, kept: float, variance: float) -> Void:
    """A Gauss-Markov step: keep a share of one entry, and tend to ``N(0, variance)``."""
    mean[slot] *= kept
    for i in range(mean.shape[0]):
        covariance[slot, i] *= kept
        covariance[i, slot] *= kept
    covariance[slot, slot] += (1 - kept * kept) * variance


@cython.cfunc
def clamp(mean: Vector, covariance: Matrix, slot: Index, low: float, high: float) -> Void:
    """Hold an entry's mean within limits; what is correlated with it follows."""
    value: float = mean[slot]
    if value < low or value > high:
        step: float = (min(max(value, low), high) - value) / covariance[slot, slot]
        for i in range(mean.shape[0]):
            mean[i] += step * covariance[slot, i]


@cython.cfunc
def major_variance(covariance: Matrix) -> Real:
    """The largest variance of the position."""
    half_gap: float = (covariance[0, 0] - covariance[1, 1]) / 2
    return covariance[1, 1] + half_gap + hypot(half_gap, covariance[0, 1])


@cython.cfunc
def move_reference(mean: Vector, covariance: Matrix, ahead_m: float, left_m: float) -> Void:
    """Make x and y those of another point on the platform, along this lever arm."""
    x: float = ahead_m * cos(mean[2]) - left_m * sin(mean[2])
    y: float = ahead_m * sin(mean[2]) + left_m * cos(mean[2])
    mean[0] += x
    mean[1] += y
    add_to_row(covariance, 0, -y, 2)
    add_to_row(covariance, 1, x, 2)


@cython.cfunc
def add_to_row(covariance: Matrix, target: Index, factor: float, source: Index) -> Void:
    """``P = F P F'`` for the map ``x[target] += factor x[source]``."""
    for i in range(covariance.shape[0]):
        covariance[target, i] += factor * covariance[source, i]
    for i in range(covariance.shape[0]):
        covariance[i, target] += factor * covariance[i, source]
