"""Wilding's association and weights."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

PLAIN_SIGMA_M = 0.1  # for paths that come without an SNR or a deviation


def ospa_pairs(
    expected_m: FloatArray, measured_m: FloatArray, cutoff_m: float
) -> tuple[IntArray, IntArray]:
    """Indices of the pairs that minimise the sum of ``min(|expected - measured|, cutoff)``.

    This is the assignment inside the OSPA metric (Schuhmacher, Vo and Vo 2008). Pairs at the
    cut-off or beyond it are left out.
    """
    from scipy.optimize import linear_sum_assignment

    cost = np.minimum(np.abs(expected_m[:, None] - measured_m), cutoff_m)
    rows, columns = linear_sum_assignment(cost)
    close = cost[rows, columns] < cutoff_m
    return rows[close], columns[close]


def length_sigmas(paths: Paths, bandwidth_reduction: float) -> FloatArray:
    """Equation (6): ``rho c / sqrt(8 pi^2 beta^2 SNR)``, with ``beta^2 = B^2 / 12``."""
    if paths.snr_db is not None and paths.bandwidth_hz:
        mean_squared_bandwidth = paths.bandwidth_hz**2 / 12
        information = 8 * math.pi**2 * mean_squared_bandwidth * 10 ** (paths.snr_db / 10)
        bounds = SPEED_OF_LIGHT / np.sqrt(information)
    elif paths.length_sigma_m is not None:
        bounds = paths.length_sigma_m
    else:
        bounds = np.full(len(paths), np.nan)
    return np.where(np.isfinite(bounds) & (bounds > 0), bandwidth_reduction * bounds, PLAIN_SIGMA_M)
