"""The Kalman update by a whole scan, of which some readings are outliers."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import YAW


@compiled
def predicted_variance(covariance: FloatArray, jacobian: FloatArray) -> FloatArray:
    """(m,) of the scalars with these (m, N) Jacobians, under one (N, N) covariance."""
    return ((jacobian @ covariance) * jacobian).sum(axis=1)


@compiled
def correct_robustly(
    hypotheses: Hypotheses,
    jacobian: FloatArray,
    innovation: FloatArray,
    noise: FloatArray,
    low_gate: float,
    high_gate: float,
) -> FloatArray:
    """Update by (B, m) innovations, their (B, m) variances and (B, m, N) Jacobians.

    An innovation is judged against what all the others predict for it. Beyond the gates, which
    are deviations below and above, its variance is raised until it lies on the gate. So its pull
    falls as it grows, as under a Cauchy loss. Returns the (B,) log likelihood.
    """
    cross = jacobian @ hypotheses.covariance
    spread = cross @ jacobian.swapaxes(1, 2)
    diagonal = np.einsum("bii->bi", spread)
    diagonal += noise
    precision = np.linalg.inv(spread)
    pulls = (precision @ innovation[..., None])[..., 0]
    own_precision = np.einsum("bii->bi", precision)
    excess = pulls**2 / own_precision / np.where(pulls < 0, low_gate, high_gate) ** 2 - 1
    if (excess > 0).any():
        diagonal += np.maximum(excess, 0) / own_precision
        precision = np.linalg.inv(spread)
        pulls = (precision @ innovation[..., None])[..., 0]
    hypotheses.mean += (pulls[:, None] @ cross)[:, 0]
    shrunk = hypotheses.covariance - cross.swapaxes(1, 2) @ (precision @ cross)
    hypotheses.covariance[:] = (shrunk + shrunk.swapaxes(1, 2)) / 2
    return -((pulls * innovation).sum(axis=1) + np.linalg.slogdet(spread)[1]) / 2


@compiled
def follow_correction(
    hypotheses: Hypotheses, before: FloatArray, known_yaw_variance: float
) -> None:
    """Move the covariance with the position, from (B, N) means, as an invariant EKF does.

    An error of yaw turns the whole track, the correction too. Without this, a robot that lingers
    in one room seems to learn its yaw from corrections alone (Barrau and Bonnabel, 2015).
    """
    covariance = hypotheses.covariance
    is_oriented = covariance[:, YAW, YAW, None] < known_yaw_variance
    turned = (hypotheses.mean - before)[:, 1::-1] * (-1.0, 1.0) * is_oriented
    covariance[:, :2] += turned[:, :, None] * covariance[:, None, YAW]
    covariance[:, :, :2] += covariance[:, :, YAW, None] * turned[:, None]
    covariance[:, 1, 0] = covariance[:, 0, 1]
