"""The errors of ranges: Student's t on clear links, and a broad tail that is mostly long."""

import sys

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.diagnosis.tuning import TUNING, Tuning

_DOF = TUNING.tail_dof
_SIGMA_FACTORS = 2.0 ** np.arange(-2, 0.6, 0.25)


def densities(error_m: FloatArray, sigma_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The joint densities of each error with a clear link, and with a faulty one."""
    peak = (1 - TUNING.blocked_share) * TUNING.tail_peak / sigma_m
    clear = peak * (1 + (error_m / sigma_m) ** 2 / _DOF) ** (-(_DOF + 1) / 2)
    share = np.where(error_m > 0, TUNING.blocked_share, TUNING.wild_share)
    return clear, share * TUNING.blocked_m / (TUNING.blocked_m + np.abs(error_m)) ** 2


def weights(error_m: FloatArray, sigma_m: FloatArray) -> FloatArray:
    """The weights of iteratively reweighted least squares, in 1/m²."""
    clear, faulty = densities(error_m, sigma_m)
    return clear / (clear + faulty) * (_DOF + 1) / (_DOF * sigma_m**2 + error_m**2)


def robust_sigma(error_m: FloatArray, absorbed: int) -> FloatArray:
    """(K, 1) deviations of (K, N) residuals, of which a fit can zero ``absorbed``."""
    middle = min((error_m.shape[-1] + absorbed) // 2, error_m.shape[-1] - 1)
    median_m = np.partition(np.abs(error_m), middle, axis=-1)[..., middle, None]
    return np.maximum(TUNING.mad_to_sigma * median_m, TUNING.least_noise_m)


def profile_cost(error_m: FloatArray, absorbed: int) -> tuple[FloatArray, FloatArray]:
    """The negative log likelihood of each row at its best deviation, and that deviation.

    The likelihood is the restricted one: the ``absorbed`` residuals do not reward a small sigma.
    """
    return _profile_cost(error_m, absorbed, _SIGMA_FACTORS, TUNING)


@compiled
def _profile_cost(
    error_m: FloatArray, absorbed: int, factors: FloatArray, tuning: Tuning
) -> tuple[FloatArray, FloatArray]:
    sigma_m = np.maximum(robust_sigma(error_m, absorbed) * factors, tuning.least_noise_m)
    clear, faulty = densities(error_m[:, None], sigma_m[..., None])
    cost = -np.log(clear + faulty).sum(-1) - absorbed * np.log(sigma_m)
    best = np.arange(len(cost)), cost.argmin(1)
    return cost[best], sigma_m[best]


def serial_correlation(error_m: FloatArray, sigma_m: float, link: IntArray) -> float:
    """The correlation of each residual with the same anchor's next."""
    order, reach_m = link.argsort(kind="stable"), TUNING.inlier_sigmas * sigma_m
    clipped, link = np.minimum(np.maximum(error_m[order], -reach_m), reach_m), link[order]
    is_pair = link[1:] == link[:-1]
    product = (clipped[1:] * is_pair) @ clipped[:-1] / np.count_nonzero(is_pair)
    return float(product / max(clipped @ clipped / len(link), sys.float_info.min))
