"""Paths that overlap: whether two are better than one, and whether they only cancel each other."""

import cython

from mpc_localization.compiled import Flag, Index, Matrix, Real, Vector, fabs, inf, remainder
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.fit import Fit
from mpc_localization.estimation.delay.matrices import nearest_index

_MERGEABLE = cython.declare(cython.double, constants.MERGEABLE)
_SLOPE_ENERGY = cython.declare(cython.double, constants.SLOPE_ENERGY)
_BEND_ENERGY = cython.declare(cython.double, constants.BEND_ENERGY)


@cython.cfunc
def merging_loss(fit: Fit, k: Index) -> Real:
    """Log-likelihood lost if a path and its nearest became one, which is free to move.

    ``Fit.evidence`` holds the delays still, so it would keep both halves of a path split in two.
    For amplitudes a and b at a distance d, with p = a b*, what one pulse cannot cover is
    ``(slope_energy Im(p)^2 d^2 + bend_energy |p|^2 d^4) / |a + b|^2``.
    """
    nearest: Index = k
    distance: float = _MERGEABLE
    for j in range(fit.paths):
        if fabs(fit.delays[k] - fit.delays[j]) < distance and j != k:
            nearest, distance = j, fabs(fit.delays[k] - fit.delays[j])
    in_phase: float = 0.0
    for c in range(fit.amplitudes.shape[1]):
        in_phase += fit.amplitudes[k, c] * fit.amplitudes[nearest, c]
    merged: float = fit.power[k] + fit.power[nearest] + 2 * in_phase
    if nearest == k or merged <= 0:
        return inf
    product: float = fit.power[k] * fit.power[nearest]
    uncovered: float = (
        _SLOPE_ENERGY * (product - in_phase**2) + _BEND_ENERGY * product * distance**2
    )
    return fit.energy[k] * uncovered * distance**2 / merged


@cython.cfunc
def admit_misfit(fit: Fit, data: Matrix, level: Vector, may_raise: Flag) -> Flag:
    """Cut the power of paths that cancel each other, and raise the level there; true if any do.

    They mimic a pulse that the model does not have, such as that of a front end with ripple. What
    the model misses is then noise to it: fewer paths do, and their deviations widen.
    """
    count: Index = fit.count
    cancelled: float = constants.CANCELLED
    is_found: Flag = False
    for k in range(fit.paths):
        centre: Index = nearest_index(fit.delays[k], count)
        around: float = 0.0
        for n in range(centre + count - 2, centre + count + 3):
            for c in range(fit.columns):
                around += data[c, n % count] ** 2
        at_hand: float = 1 / fit.precision[centre]
        if fit.power[k] < cancelled * (around + at_hand) or _may_be_opposed(fit, k, around):
            continue
        least: float = constants.LEAST_MISFIT * around * 2 / fit.columns
        peak: float = max(constants.MISFIT_GROWTH * at_hand, least)
        for n in range(count if may_raise else 0):
            level[n] = max(level[n], peak / (1 + remainder(n - fit.delays[k], count) ** 2))
        fit.power[k], is_found = around, True
    return is_found


@cython.cfunc
def _may_be_opposed(fit: Fit, k: Index, around: float) -> Flag:
    reach: float = constants.NEIGHBOURS
    neighbours: Index = 0
    nearest: float = inf
    for j in range(fit.paths):
        apart: float = fabs(remainder(fit.delays[k] - fit.delays[j], fit.count))
        if apart < reach and j != k:
            neighbours, nearest = neighbours + 1, min(nearest, apart)
    if neighbours != 1:
        return neighbours == 0
    return nearest > constants.CLOSEST_PAIR and fit.power[k] < constants.CANCELLED_IN_PAIR * around
