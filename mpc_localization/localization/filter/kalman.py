"""The update by a soft bound on a scalar."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.distributions import LOGISTIC_SLOPE, share_below
from mpc_localization.localization.filter.hypotheses import Hypotheses, tilt_gaussians


def correct_by_bound(
    hypotheses: Hypotheses,
    rows: FloatArray,
    room: FloatArray,
    edge: float,
    false_share: float,
    trust: FloatArray | float = 1.0,
) -> FloatArray:
    """Match the moments under a soft upper bound on a scalar with (B, N) Jacobians.

    The means lie (B,) ``room`` under it. The bound has the deviation ``edge``, and does not hold at
    all in a ``false_share`` of cases. Returns the (B,) log likelihood.
    """
    mean, covariance, trusts = hypotheses.mean, hypotheses.covariance, np.empty(len(rows))
    trusts[:] = trust
    return _correct_by_bound(
        mean, covariance, rows, room, edge, false_share, trusts, LOGISTIC_SLOPE
    )


@compiled
def _correct_by_bound(
    mean: FloatArray,
    covariance: FloatArray,
    rows: FloatArray,
    room: FloatArray,
    edge: float,
    false_share: float,
    trust: FloatArray,
    logistic_slope: float,
) -> FloatArray:
    cross = (covariance @ rows[..., None])[..., 0]
    sigma = np.sqrt((cross * rows).sum(axis=1) + edge**2)
    inside, scale = share_below(room / sigma, logistic_slope), logistic_slope / sigma
    likelihood = false_share + (1 - false_share) * inside
    slope = (1 - false_share) * inside * (1 - inside) * scale / likelihood
    curvature = np.maximum(slope * (slope - scale * (1 - 2 * inside)), 0.0)
    tilt_gaussians(mean, covariance, cross, -trust * slope, trust * curvature)
    return np.log(likelihood)
