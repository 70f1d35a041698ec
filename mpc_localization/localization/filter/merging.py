"""Gaussians that overlap in every entry become one, with their mean and covariance."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import YAW


def merge(hypotheses: Hypotheses, rows: IntArray, same: float, close_gap: float) -> IntArray:
    """Merge among ``rows``, each group into its first; returns those that are left.

    Two overlap under the squared distance ``same``, in summed variances. Each unit by which their
    log weights differ beyond ``close_gap`` adds one to that, as little is lost.
    """
    free = rows[hypotheses.trial_s[rows] <= 0]
    if len(free) < 2:
        return rows
    apart = hypotheses.mean[free] - hypotheses.mean[free, None]
    apart[..., YAW] = wrap_angle(apart[..., YAW])
    variances = hypotheses.variances()[free]
    gaps = np.abs(hypotheses.log_weight[free] - hypotheses.log_weight[free, None])
    reach = same + np.maximum(gaps - close_gap, 0.0)
    overlap = (apart**2 / (variances + variances[:, None])).max(axis=2) < reach
    overlap &= hypotheses.mode[free] == hypotheses.mode[free, None]
    kept = np.ones(len(hypotheses), bool)
    for place in np.flatnonzero(overlap.sum(axis=1) > 1):
        row, members = free[place], overlap[place] & kept[free]
        if kept[row] and members.sum() > 1:
            group = free[members]
            _absorb(hypotheses, row, hypotheses.take(group), apart[place, members])
            kept[group[group != row]] = False
    return rows[kept[rows]]


def _absorb(hypotheses: Hypotheses, row: int, members: Hypotheses, apart: FloatArray) -> None:
    shares = members.weights()
    shift = shares @ apart
    spread = (shares[:, None] * (apart - shift)).T @ (apart - shift)
    hypotheses.mean[row] += shift
    hypotheses.covariance[row] = np.tensordot(shares, members.covariance, 1) + spread
    hypotheses.log_noise[row] = shares @ members.log_noise
    hypotheses.log_weight[row] = np.logaddexp.reduce(members.log_weight)
    hypotheses.age[row], hypotheses.confirmed[row] = members.age.max(), members.confirmed.any()
