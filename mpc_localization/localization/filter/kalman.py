"""Kalman updates beyond the plain one by a scalar."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.distributions import LOGISTIC_SLOPE, share_below
from mpc_localization.localization.filter.hypotheses import Hypotheses, tilt_gaussians


def correct_robustly(
    hypotheses: Hypotheses,
    jacobian: FloatArray,
    innovation: FloatArray,
    noise: FloatArray,
    gates: tuple[float, float],
) -> FloatArray:
    """Update by (B, m) innovations, their (B, m) variances and (B, m, N) Jacobians.

    An innovation is judged against what all the others predict for it. Beyond the ``gates``,
    which are deviations below and above, its variance is raised until it lies on the gate. So its
    pull falls as it grows, as under a Cauchy loss. Returns the (B,) log likelihood.
    """
    cross = jacobian @ hypotheses.covariance
    spread = cross @ jacobian.swapaxes(1, 2)
    diagonal = np.einsum("bii->bi", spread)
    diagonal += noise
    precision = np.linalg.inv(spread)
    pulls = (precision @ innovation[..., None])[..., 0]
    own_precision = np.einsum("bii->bi", precision)
    excess = pulls**2 / own_precision / np.where(pulls < 0, *gates) ** 2 - 1
    if excess.max() > 0:
        diagonal += np.maximum(excess, 0) / own_precision
        precision = np.linalg.inv(spread)
        pulls = (precision @ innovation[..., None])[..., 0]
    hypotheses.mean += (pulls[:, None] @ cross)[:, 0]
    shrunk = hypotheses.covariance - cross.swapaxes(1, 2) @ (precision @ cross)
    hypotheses.covariance = (shrunk + shrunk.swapaxes(1, 2)) / 2
    return -((pulls * innovation).sum(axis=1) + np.linalg.slogdet(spread)[1]) / 2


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


def weigh_position(hypotheses: Hypotheses, slope: FloatArray, curvature: FloatArray) -> None:
    """Update by a log likelihood of the position with this (B, 2) slope and (B, 2, 2) curvature."""
    cross = hypotheses.covariance[:, :, :2]
    gain = cross @ np.linalg.inv(np.eye(2) + curvature @ cross[:, :2])
    hypotheses.mean += (gain @ slope[..., None])[..., 0]
    shrunk = hypotheses.covariance - gain @ curvature @ cross.swapaxes(1, 2)
    hypotheses.covariance = (shrunk + shrunk.swapaxes(1, 2)) / 2
