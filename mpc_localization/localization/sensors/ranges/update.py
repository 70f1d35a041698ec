"""The update of all hypotheses by one range.

Each link is clear, blocked or short, as a Markov chain. A clear one gives the distance, but for
single outliers. A blocked one reads long by an excess that changes slowly. So it says nothing of
the pose, and a pose loses weight when the link becomes blocked, not at each reading. A short link
is the same on the side that physics forbids. An obstacle that creeps into a link gives no jump, so
a positive bias widens its own prior, and the link counts for less as that grows.
"""

from typing import Any

import cython
import numpy as np

from mpc_localization.compiled import (
    Complex,
    Flag,
    Flags,
    Index,
    Indices,
    Matrix,
    Stack,
    Vector,
    Void,
    exp,
    expm1,
    isnan,
    log,
)
from mpc_localization.localization.filter import state
from mpc_localization.localization.filter.gaussian import clamp, fade, project, update
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.models.range_errors import MODEL
from mpc_localization.localization.models.ranges import (
    densities,
    long_share,
    normal_density,
    predict,
)
from mpc_localization.localization.sensors.ranges.readings import Outcome, Reading
from mpc_localization.localization.sensors.ranges.tuning import TUNING

V1 = cython.declare(Index, state.V1)
_OPEN_OFFSET_M = cython.declare(cython.double, 100.0)


def update_by_range(hypotheses: Hypotheses, reading: Reading, links: Any) -> Outcome:
    """Match the moments of the mixture of Kalman updates, one for each cause of the reading.

    A link's memory is the probability that it is blocked, that it is short, and its last residual.
    """
    means: Matrix = hypotheses.mean
    covariances: Stack = hypotheses.covariance
    memory: Matrix = hypotheses.memory
    confirmed: Flags = hypotheses.confirmed
    slots: Indices = reading.slots
    kinds: Indices = reading.kinds
    clear_causes: Vector = links.clear_causes
    blocked_shares: Vector = links.blocked_shares
    count: Index = len(means)
    size: Index = means.shape[1]
    outcome = Outcome(np.empty(count), np.empty((count, 6)), 0.0, 0.0)
    log_likelihood: Vector = outcome.log_likelihood
    causes: Matrix = outcome.causes
    work: Matrix = np.zeros((5, size))
    cross: Vector = work[0]
    slopes: Vector = work[1]
    row: Vector = work[4]

    anchor_x: float
    anchor_y: float
    anchor_z: float
    anchor_x, anchor_y, anchor_z = reading.anchor
    column: Index = reading.column
    range_m: float = reading.range_m
    lag_m: float = reading.lag_m
    gone_m: float = reading.gone_m
    bias_m: float = reading.bias_m
    noise: float = reading.noise_m**2
    late_m: float = MODEL.late_scatters * reading.scatter_m
    excess_m: float = links.excess_m(reading.scatter_m)
    short_share: float = MODEL.short_share
    link_m: float = TUNING.link_distance_m
    kept: float = exp(-gone_m / MODEL.bias_distance_m)
    renewed: float = -expm1(-gone_m / link_m - reading.since_s / TUNING.link_time_s)
    change: float = noise + (TUNING.excess_slope * min(gone_m, link_m)) ** 2
    lasting: float = (1 - TUNING.excess_jump_share) * (1 - renewed)
    short_discount: float = TUNING.short_discount
    tempering: float = TUNING.tempering
    most_scale: float = TUNING.most_scale
    most_m: float = reading.most_offset_m
    holds_offset: Flag = reading.holds_offset
    is_one_sided: Flag = reading.centre is not None
    centre: Complex = reading.centre or 0j
    is_free: Flag = reading.is_free
    growth: float = TUNING.growth
    sets_offset: Flag = reading.sets_offset
    trust: float = reading.trust

    for b in range(count):
        mean: Vector = means[b]
        covariance: Matrix = covariances[b]
        cause: Vector = causes[b]
        long_m: float = max(mean[slots[4]], 0.0)
        fade(mean, covariance, slots[4], kept, bias_m * bias_m + growth * long_m * long_m)
        z: float = mean[slots[0]] - anchor_z
        innovation: float = range_m
        x: float = mean[0] - anchor_x - mean[slots[5]]
        y: float = mean[1] - anchor_y - mean[slots[6]]
        innovation -= predict(x, y, z, mean[slots[1]], slopes)
        row[slots[5]], row[slots[6]] = -slopes[0], -slopes[1]
        row[0], row[1], row[slots[0]] = slopes[0], slopes[1], slopes[2]
        row[slots[1]] = slopes[3] + lag_m
        for k in range(2, 5):
            row[slots[k]] = 1.0
            innovation -= mean[slots[k]]
        if b == 0:
            outcome.innovation_m, outcome.error_m = innovation, innovation + mean[slots[4]]
        if sets_offset:
            mean[slots[2]] += innovation
            covariance[slots[2], slots[2]] += _OPEN_OFFSET_M * _OPEN_OFFSET_M
            update(mean, covariance, cross, 0.0, 1 / (project(covariance, row, cross) + noise))
            memory[b, column], memory[b, column + 1], memory[b, column + 2] = 0.0, 0.0, 0.0
            log_likelihood[b] = outcome.error_m = outcome.innovation_m = 0.0
            cause[:] = 0.0
            continue
        spread: float = project(covariance, row, cross)
        bending: float = ((covariance[0, 0] + covariance[1, 1]) / slopes[3]) ** 2 / 8  # of a ring
        bending += (covariance[slots[0], slots[0]] / slopes[3]) ** 2 / 2
        variance: float = spread + bending + noise

        is_new: Flag = isnan(memory[b, column])
        if is_new:
            memory[b, column], memory[b, column + 1] = blocked_shares[kinds[b]], short_share
        densities(innovation, variance, late_m, excess_m, cause)
        as_before: float = 0.0
        if not is_new:
            as_before = normal_density(innovation - memory[b, column + 2], variance + change)
        is_long: float = long_share(innovation, variance)
        clear: float = 1.0
        for k in range(2):
            was: float = memory[b, column + k]
            now: float = was + renewed * ((short_share if k else blocked_shares[kinds[b]]) - was)
            cause[4 + k] = (now - lasting * was) * cause[2 + k]
            cause[4 + k] += lasting * was * (1 - is_long if k else is_long) * as_before
            clear -= now
        cause[5] *= short_discount
        likelihood: float = cause[4] + cause[5]
        for k in range(4):
            cause[k] *= max(clear, 0.0) * clear_causes[k]
            likelihood += cause[k]
        for k in range(6):
            cause[k] /= likelihood

        # Only a direct and a late reading tell of the pose.
        late_variance: float = variance + late_m * late_m
        direct: float = innovation / variance
        late: float = (innovation - late_m) / late_variance
        slope: float = cause[0] * direct + cause[1] * late
        curvature: float = slope * slope + cause[0] * (1 / variance - direct * direct)
        curvature += cause[1] * (1 / late_variance - late * late)
        slope, curvature = trust * slope, trust * curvature
        update(mean, covariance, cross, slope, curvature)
        if holds_offset:  # a Schmidt (1966) update
            mean[slots[2]] -= cross[slots[2]] * slope
            covariance[slots[2], slots[2]] += cross[slots[2]] ** 2 * max(curvature, 0.0)
        if is_one_sided:
            away: Complex = mean[0] + 1j * mean[1] - centre
            _keep_unobservable(covariance, work, slope, away, slots[1], is_free)
        clamp(mean, covariance, slots[1], -most_scale, most_scale)
        clamp(mean, covariance, slots[2], -most_m, most_m)
        clamp(mean, covariance, slots[3], -most_m, most_m)

        memory[b, column], memory[b, column + 1] = cause[4], cause[5]
        memory[b, column + 2] = innovation - spread * slope
        log_likelihood[b] = tempering * log(likelihood)
        if is_new and not confirmed[b]:  # the search has counted its first readings already
            log_likelihood[b] = log_likelihood[0]
    return outcome


@cython.cfunc
def _keep_unobservable(
    covariance: Matrix, work: Matrix, slope: float, away: Complex, scale: Index, is_free: Flag
) -> Void:
    """Move the covariance with the correction ``slope * work[0]``, as an invariant EKF does.

    Then no turn about the anchors' centre, and no stretch from it, seems to have been measured.
    """
    direction: Vector = work[1]
    row: Vector = work[2]
    direction[:] = 0.0
    row[:] = 0.0
    for x in range(0, V1 * is_free + 1, V1):
        direction[x], direction[x + 1] = -slope * work[0, x + 1], slope * work[0, x]
    squared: float = max(away.real**2 + away.imag**2, 1.0)
    row[0], row[1] = -away.imag / squared, away.real / squared
    _shear(covariance, direction, row, work[3])
    for x in range(0, V1 + 1, V1):
        direction[x], direction[x + 1] = -slope * work[0, x], -slope * work[0, x + 1]
    row[0], row[1], row[scale] = 0.0, 0.0, 1.0
    _shear(covariance, direction, row, work[3])


@cython.cfunc
def _shear(covariance: Matrix, direction: Vector, row: Vector, cross: Vector) -> Void:
    """Map the errors by ``I + direction row'``; ``cross`` is room to work in."""
    half: float = project(covariance, row, cross) / 2
    for i in range(len(row)):
        cross[i] += half * direction[i]
    for i in range(len(row)):
        for j in range(len(row)):
            covariance[i, j] += direction[i] * cross[j] + direction[j] * cross[i]
