"""A range's prediction, its Jacobian and the densities of its error; see ``range_errors``."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    AnyMatrix,
    AnyVector,
    Index,
    Matrix,
    Real,
    Vector,
    Void,
    exp,
    fabs,
    log,
    pi,
    sqrt,
)
from mpc_localization.localization.models.range_errors import MODEL


@cython.cfunc
def predict(x: float, y: float, z: float, scale: float, slopes: Vector) -> Real:
    """The range before any offset, for an antenna at ``(x, y, z)`` from the anchor.

    Fills the (4,) ``slopes`` by the antenna's x, y and z and by the scale; the last is the
    distance. Those by the anchor's place have the other sign, and that by any offset is one.
    """
    distance = max(sqrt(x * x + y * y + z * z), 0.02)  # nearer, there is no direction
    gain = (1 + scale) / distance
    slopes[0], slopes[1], slopes[2], slopes[3] = gain * x, gain * y, gain * z, distance
    return (1 + scale) * distance


@cython.cfunc
def normal_density(error: float, variance: float) -> Real:
    return exp(-error * error / (2 * variance)) / sqrt(2 * pi * variance)


@cython.cfunc
def excess_density(excess_m: float, median_m: float) -> Real:
    """Lomax's, of the size: its tail is so heavy that no length is out of the question."""
    return median_m / ((median_m + fabs(excess_m)) * (median_m + fabs(excess_m)))


@cython.cfunc
def long_share(error_m: float, variance: float) -> Real:
    """The probability that the error is positive without its noise, by a logistic curve."""
    return 1 / (1 + exp(-1.7 * error_m / sqrt(variance)))


@cython.cfunc
def densities(
    error_m: float, variance: float, late_m: float, median_m: float, causes: Vector
) -> Void:
    """Fill the first four ``causes`` with the density of a reading less its prediction.

    They hold if it is direct, with an error of this ``variance``; late, by an echo that adds a
    mean and a deviation of ``late_m``; too long, by an excess of this median; or as much too short.
    """
    excess, is_long = excess_density(error_m, median_m), long_share(error_m, variance)
    causes[0] = normal_density(error_m, variance)
    causes[1] = normal_density(error_m - late_m, variance + late_m * late_m)
    causes[2], causes[3] = is_long * excess, (1 - is_long) * excess


def linearise(antennas: AnyMatrix, anchors: AnyMatrix, scale: float) -> FloatArray:
    """:func:`predict` for M ranges: (5, M), the range with its offset and then the four slopes.

    The rows of ``antennas`` begin with x, y and z. ``anchors`` is (4, M): x, y, z and the offset.
    """
    count: Index = anchors.shape[1]
    if antennas.shape[0] != count or antennas.shape[1] < 3 or anchors.shape[0] != 4:
        raise ValueError("each range needs one antenna and one anchor")
    result = np.empty((5, count))
    out: Matrix = result
    slopes: Vector = np.empty(4)
    for m in range(count):
        x: float = antennas[m, 0] - anchors[0, m]
        y: float = antennas[m, 1] - anchors[1, m]
        z: float = antennas[m, 2] - anchors[2, m]
        out[0, m] = predict(x, y, z, scale, slopes) + anchors[3, m]
        out[1, m], out[2, m], out[3, m], out[4, m] = slopes[0], slopes[1], slopes[2], slopes[3]
    return result


def weigh(error_m: AnyVector, scatter_m: AnyVector, neighbours: Index) -> FloatArray:
    """(4, M) for M errors: cost, probability of a clear link, weight, and the error to remove.

    The cost is the negative log of the mixture of :func:`densities`. Weight times error is its
    slope, as reweighted least squares needs. A link stays blocked for a while, so with more than
    one of ``neighbours``, a reading's prior of that is the share among so many around it.
    """
    count: Index = error_m.shape[0]
    if scatter_m.shape[0] != count:
        raise ValueError("each error needs one deviation")
    late_scatters: float = MODEL.late_scatters
    least_excess_m: float = MODEL.excess_m
    excess_scatters: float = MODEL.excess_scatters
    late_share: float = MODEL.late_share
    wild_share: float = MODEL.wild_share
    short_share: float = MODEL.short_share
    usual_share: float = MODEL.blocked_share
    least_share: float = MODEL.blocked_limits[0]
    most_share: float = MODEL.blocked_limits[1]

    result = np.empty((4, count))
    out: Matrix = result
    cause: Vector = np.empty(4)
    parts: Matrix = np.empty((count, 4))  # direct and late on a clear link; long; short
    blocked_sums: Vector = np.zeros(count + 1)  # of the posterior of each reading alone
    for m in range(count):
        sigma: float = scatter_m[m]
        median: float = max(least_excess_m, excess_scatters * sigma)
        densities(error_m[m], sigma * sigma, late_scatters * sigma, median, cause)
        parts[m, 0] = (1 - late_share - 2 * wild_share) * cause[0]
        parts[m, 1], parts[m, 2], parts[m, 3] = late_share * cause[1], cause[2], cause[3]
        blocked: float = usual_share * cause[2]
        others: float = (1 - usual_share) * (parts[m, 0] + parts[m, 1]) + wild_share * cause[3]
        blocked_sums[m + 1] = blocked_sums[m] + blocked / (blocked + others + 1e-300)

    for m in range(count):
        share: float = usual_share
        if neighbours > 1:
            first: Index = max(m - neighbours // 2, 0)
            end: Index = min(m + neighbours // 2 + 1, count)
            share = (blocked_sums[end] - blocked_sums[first]) / (end - first)
            share = min(max(share, least_share), most_share)
        clear: float = 1 - share - short_share
        direct: float = clear * parts[m, 0]
        late: float = clear * parts[m, 1]
        excess: float = (share + clear * wild_share) * parts[m, 2]
        excess += (short_share + clear * wild_share) * parts[m, 3]
        total: float = direct + late + excess + 1e-300
        out[0, m], out[1, m] = -log(total), (direct + late) / total

        sigma, size = scatter_m[m], fabs(error_m[m])
        median = max(least_excess_m, excess_scatters * sigma)
        late /= sigma * sigma * (1 + late_scatters * late_scatters)
        excess *= 2 / ((median + size) * max(size, sigma))
        weight: float = direct / (sigma * sigma) + late + excess + 1e-300
        out[2, m], out[3, m] = weight / total, error_m[m] - late_scatters * sigma * late / weight
    return result
