"""After an update: hypotheses age, those that overlap merge, and the unlikely ones go."""

from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import IntArray
from mpc_localization.compiled import (
    Flag,
    Flags,
    Index,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    Void,
    exp,
    expm1,
    fabs,
    log,
)
from mpc_localization.localization.filter.gaussian import wrapped
from mpc_localization.localization.filter.hypotheses import Hypotheses


def thin(
    hypotheses: Hypotheses,
    span_s: float,
    step_s: float,
    relevance: float,
    memory_s: float,
    model: Any,
) -> IntArray | None:
    """The rows that are left, best first; ``None`` if that is all of them as they stand."""
    log_weight: Vector = hypotheses.log_weight
    log_prior: Vector = hypotheses.log_prior
    log_noise: Vector = hypotheses.log_noise
    trial_s: Vector = hypotheses.trial_s
    grace: Vector = hypotheses.grace
    age: Vector = hypotheses.age
    calming: float = exp(-span_s / model.calming_s)
    unproven: float = model.unproven_updates
    grace_step: float = model.grace_step
    result = np.empty(len(age), np.int64)
    rows: Indices = result
    free: Index = 0
    for b in range(len(rows)):
        rows[b] = b
        age[b] += relevance
        trial_s[b] -= step_s
        log_noise[b] *= calming
        grace[b] = max(grace[b] - grace_step, 0.0)
        free += trial_s[b] <= 0
        # Else places found in junk would pile up, search after search, and outweigh the old pose.
        if age[b] < unproven:
            log_weight[b] -= 1 - relevance

    count: Index = _prune(rows, len(rows), log_weight, grace, model.floor, model.most)
    if free > 1:
        count = _merge(hypotheses, rows, count, model.same, model.close_gap)
    if count and not hypotheses.confirmed[rows[0]]:
        # Mirror images must not drift apart on the sum of rounding and chance.
        forgotten: float = expm1(-relevance * step_s / memory_s)
        for k in range(count):
            log_weight[rows[k]] += (log_weight[rows[k]] - log_prior[rows[k]]) * forgotten
    count = _prune(rows, count, log_weight, grace, model.floor, model.most)
    is_same: Flag = count == len(rows)
    for k in range(count):
        is_same = is_same and rows[k] == k
    return None if is_same else result[:count]


@cython.cfunc
def _prune(
    rows: Indices, count: Index, log_weight: Vector, grace: Vector, floor: float, most: Index
) -> Index:
    """Rank the first rows, with the best at a log weight of zero. Returns how many stay."""
    for k in range(1, count):  # by insertion, as they are all but in order
        j: Index = k
        while j and log_weight[rows[j]] > log_weight[rows[j - 1]]:
            rows[j], rows[j - 1] = rows[j - 1], rows[j]
            j -= 1
    for k in range(count - 1, -1, -1):
        log_weight[rows[k]] -= log_weight[rows[0]]
    kept: Index = 0
    for k in range(min(count, most)):
        if log_weight[rows[k]] + grace[rows[k]] > floor:
            rows[kept] = rows[k]
            kept += 1
    return kept


@cython.cfunc
def _merge(
    hypotheses: Hypotheses, rows: Indices, count: Index, same: float, close_gap: float
) -> Index:
    """Merge each group of the ranked rows into its first. Returns how many are left.

    Two overlap under the squared distance ``same`` in every entry, in summed variances. Each unit
    by which their log weights differ beyond ``close_gap`` adds one to that, as little is lost.
    """
    mean: Matrix = hypotheses.mean
    covariance: Stack = hypotheses.covariance
    log_weight: Vector = hypotheses.log_weight
    trial_s: Vector = hypotheses.trial_s
    mode: Indices = hypotheses.mode
    grade: Indices = hypotheses.grade
    group: Indices = np.empty(count, np.int64)
    first: Index = 0
    while first < count:
        row: Index = rows[first]
        members: Index = 1
        left: Index = first + 1
        group[0] = row
        for k in range(first + 1, count):
            other: Index = rows[k]
            reach: float = same + max(fabs(log_weight[row] - log_weight[other]) - close_gap, 0.0)
            may_merge: Flag = trial_s[row] <= 0 and trial_s[other] <= 0 and mode[row] == mode[other]
            may_merge = may_merge and grade[row] == grade[other]
            if may_merge and _overlap(mean, covariance, row, other, reach):
                group[members] = other
                members += 1
            else:
                rows[left] = other
                left += 1
        if members > 1:
            _match_moments(hypotheses, mean, covariance, log_weight, group[:members])
        count = left
        first += 1
    return count


@cython.cfunc
@cython.inline
def _apart(mean: Matrix, row: Index, other: Index, entry: Index) -> Real:
    difference: float = mean[other, entry] - mean[row, entry]
    return wrapped(difference) if entry == 2 else difference  # the yaw


@cython.cfunc
def _overlap(mean: Matrix, covariance: Stack, row: Index, other: Index, reach: float) -> Flag:
    for i in range(mean.shape[1]):
        variance: float = covariance[row, i, i] + covariance[other, i, i]
        if not _apart(mean, row, other, i) ** 2 < reach * variance:
            return False
    return True


@cython.cfunc
def _match_moments(
    hypotheses: Hypotheses, mean: Matrix, covariance: Stack, log_weight: Vector, group: Indices
) -> Void:
    """Give the first of the group, which is the likeliest, the mean and covariance of all."""
    log_noise: Vector = hypotheses.log_noise
    age: Vector = hypotheses.age
    confirmed: Flags = hypotheses.confirmed
    apart: Vector = np.empty(mean.shape[1])
    row: Index = group[0]
    total: float = 1.0
    for k in range(1, len(group)):
        other: Index = group[k]
        weight: float = exp(log_weight[other] - log_weight[row])
        total += weight
        share: float = weight / total
        for i in range(len(apart)):
            apart[i] = _apart(mean, row, other, i)
            mean[row, i] += share * apart[i]
        for i in range(len(apart)):
            spread: float = (1 - share) * apart[i]
            for j in range(len(apart)):
                gap: float = covariance[other, i, j] - covariance[row, i, j]
                covariance[row, i, j] += share * (gap + spread * apart[j])
        log_noise[row] += share * (log_noise[other] - log_noise[row])
        age[row] = max(age[row], age[other])
        confirmed[row] |= confirmed[other]
    log_weight[row] += log(total)
