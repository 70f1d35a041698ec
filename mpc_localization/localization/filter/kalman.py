"""Kalman algebra on all B hypotheses at once, in place; mostly methods of ``Hypotheses``."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyVector,
    Flag,
    Index,
    Indices,
    Matrix,
    Stack,
    Vector,
    inf,
)
from mpc_localization.localization.filter.gaussian import (
    clamp,
    fade,
    move_reference,
    project,
    soft_bound,
    update,
)


def update_all(
    mean: Matrix, covariance: Stack, cross: Matrix, slope: AnyVector, curvature: AnyVector
) -> None:
    """See ``gaussian.update``."""
    for b in range(len(mean)):
        update(mean[b], covariance[b], cross[b], slope[b], curvature[b])


def fade_all(mean: Matrix, covariance: Stack, slot: Index, kept: float, variance: float) -> None:
    """See ``gaussian.fade``."""
    for b in range(len(mean)):
        fade(mean[b], covariance[b], slot, kept, variance)


def clamp_all(mean: Matrix, covariance: Stack, slot: Index, low: float, high: float) -> None:
    """See ``gaussian.clamp``."""
    for b in range(len(mean)):
        clamp(mean[b], covariance[b], slot, low, high)


def exchange_prior(
    mean: Matrix, covariance: Stack, slot: Index, centre: float, old: float, new: float
) -> None:
    """A reading of ``centre`` with the difference of the precisions, which may be negative."""
    cross: Vector = np.empty(mean.shape[1])
    for b in range(len(mean)):
        variance: float = covariance[b, slot, slot]
        narrowing: float = max(1 + (1 / new - 1 / old) * variance, min(old / new, 1.0))
        gain: float = (1 - 1 / narrowing) / variance
        cross[:] = covariance[b, slot]
        update(mean[b], covariance[b], cross, gain * (centre - mean[b, slot]), gain)


def move_references(mean: Matrix, covariance: Stack, ahead_m: float, left_m: float) -> None:
    """See ``gaussian.move_reference``."""
    for b in range(len(mean)):
        move_reference(mean[b], covariance[b], ahead_m, left_m)


def update_by_bound(
    mean: Matrix,
    covariance: Stack,
    rows: Matrix,
    room: AnyVector,
    edge: float,
    false_share: float,
    trust: AnyVector,
) -> FloatArray:
    """See ``Hypotheses.update_by_bound``."""
    result = np.empty(len(mean))
    log_likelihood: Vector = result
    cross: Vector = np.empty(mean.shape[1])
    change: Vector = np.empty(2)
    for b in range(len(mean)):
        variance: float = project(covariance[b], rows[b], cross) + edge * edge
        log_likelihood[b] = soft_bound(room[b], variance, false_share, change)
        update(mean[b], covariance[b], cross, trust[b] * change[0], trust[b] * change[1])
    return result


def widest(covariance: Stack, first: Index, last: Index) -> float:
    """The largest sum of the variances from one entry to another."""
    most: float = 0.0
    for b in range(len(covariance)):
        total: float = 0.0
        for i in range(first, last + 1):
            total += covariance[b, i, i]
        most = max(most, total)
    return most


def relax(
    covariance: Stack,
    held: Indices,
    prior_variance: Vector,
    rates: Matrix,
    span_s: float,
    gone_m: float,
) -> None:
    """Let the variances of the last entries, the ``held`` parameters, grow toward their priors."""
    first: Index = covariance.shape[1] - len(held)
    for b in range(len(covariance)):
        for k in range(len(held)):
            lacking: float = max(prior_variance[held[k]] - covariance[b, first + k, first + k], 0.0)
            share: float = span_s * rates[held[k], 0] + gone_m * rates[held[k], 1]
            covariance[b, first + k, first + k] += lacking * min(share, 1.0)


def find_slots(
    numbers: Indices, slot_of: Indices, last_use: Indices, use: Index
) -> IntArray | None:
    """Note the use of these parameters, and give their slots if all have one."""
    result = np.empty(len(numbers), np.int64)
    slots: Indices = result
    are_held: Flag = True
    for k in range(len(numbers)):
        last_use[numbers[k]], slots[k] = use, slot_of[numbers[k]]
        are_held = are_held and slots[k] >= 0
    return result if are_held else None


def normalise(log_weight: Vector) -> bool:
    """Put the largest at zero. Returns whether they fall from the first to the last."""
    best: float = -inf
    is_ranked: Flag = True
    for b in range(len(log_weight)):
        best = max(best, log_weight[b])
        is_ranked = is_ranked and (b == 0 or log_weight[b] <= log_weight[b - 1])
    for b in range(len(log_weight)):
        log_weight[b] -= best
    return is_ranked
