"""Which of the fitted paths the data needs."""

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.fit import Fit


def survivors(fit: Fit, needed: FloatArray) -> BoolArray:
    """The paths whose evidence reaches ``needed``.

    Of neighbours that fail, only the weakest goes, as each looks needless while the other is there.
    """
    apart = np.abs(fit.delays[:, None] - fit.delays)
    apart.flat[:: len(apart) + 1] = np.inf
    evidence = fit.evidence
    if apart.min() < constants.MERGEABLE:
        evidence = np.minimum(evidence, _merging_loss(fit, apart))
    passed = evidence >= needed
    if passed.all():
        return passed
    return passed | ((apart < constants.NEIGHBOURS) & (fit.power[:, None] > fit.power)).any(
        axis=1, where=~passed
    )


def _merging_loss(fit: Fit, apart: FloatArray) -> FloatArray:
    """Log-likelihood lost if each path and its nearest became one, which is free to move.

    ``Fit.evidence`` holds the delays still, so it would keep both halves of a path split in two.
    For amplitudes a and b at a distance d, with p = a b*, what one pulse cannot cover is
    ``(slope_energy Im(p)^2 d^2 + bend_energy |p|^2 d^4) / |a + b|^2``.
    """
    nearest, distance = apart.argmin(axis=1), apart.min(axis=1)
    own = np.ascontiguousarray(fit.amplitudes).view(complex)
    other = own[nearest]
    in_phase = (own * other.conj()).real.sum(axis=1)
    product = fit.power * fit.power[nearest]
    merged = np.maximum(
        fit.power + fit.power[nearest] + 2 * in_phase, constants.TINY_SHARE * fit.power.max()
    )
    squared = np.minimum(distance, constants.MERGEABLE) ** 2
    uncovered = (
        constants.SLOPE_ENERGY * (product - in_phase**2) + constants.BEND_ENERGY * product * squared
    ) * squared
    return np.where(distance < constants.MERGEABLE, fit.energy * uncovered / merged, np.inf)
