"""Probabilistic association of measured paths with expected rays, and the update from it.

Belief propagation (Williams and Lau 2014) gives each pairing its probability under the rule that
a path comes from at most one ray. It alternates with expectation propagation (Minka 2001), which
judges each ray against what all the *other* rays say of the state. So a few clear echoes narrow
the gate of the doubtful ones within one snapshot.

Shapes: B hypotheses, D observed quantities, K rays, M paths, N state entries; R is D times K.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.distributions import student_peak


@dataclass(frozen=True)
class AssociationModel:
    """Errors follow Student's t: an echo next to an unmapped one is often several deviations off.

    Its seven degrees of freedom make the density a fourth power, which is quick.
    """

    freedom: float = 7.0
    peak: float = student_peak(7)
    rounds: int = 3
    sure_rounds: int = 2  # once the variance of all lengths is under ``sure_variance``
    sure_variance: float = 0.1**2
    message_passes: int = 2  # in each round; few rays compete for one path
    least_curvature: float = 0.1  # keeps many doubtful rays from pushing the state too far together
    jitter: float = 1e-12  # keeps variances and divisors positive
    tiny_precision: float = 1e-100


MODEL = AssociationModel()


class Pairings(NamedTuple):
    """All that is known of each pairing of a ray with a path.

    Attributes:
        jacobian: (B, D, K, N) of the expected values.
        residual: (B, D, K, M) measured less expected.
        variance: (B, D, K, M) of the residual, were the state known.
        detection: (B, K) probability that the ray gives a path.
        fitness: (B, K, M) density of the path's gain for this ray, over the clutter's intensity.
    """

    jacobian: FloatArray
    residual: FloatArray
    variance: FloatArray
    detection: FloatArray
    fitness: FloatArray


class Association(NamedTuple):
    """The outcome, as a factor ``exp(push v - precision v^2 / 2)`` on each expected value ``v``.

    Attributes:
        probability: (B, K, M) that the path came from the ray.
        found: (B, K) that any did.
        evidence: (B,) log likelihood of the snapshot, over that of clutter alone.
        error: (B, D, K, M) residuals against what the other rays say.
        error_variance: (B, D, K, M) what their variance should be.
        precision, push: (B, D, K).
        cross, joint: prior covariances of the values, (B, R, N) with the state and (B, R, R).
    """

    probability: FloatArray
    found: FloatArray
    evidence: FloatArray
    error: FloatArray
    error_variance: FloatArray
    precision: FloatArray
    push: FloatArray
    cross: FloatArray
    joint: FloatArray

    def correction(self, covariance: FloatArray, trust: FloatArray) -> tuple[FloatArray, ...]:
        """The (B, N) change of the mean and the new covariance, for (B, K) trust in each ray."""
        return _correction(MODEL, self, covariance, trust)


def associate(pairings: Pairings, covariance: FloatArray) -> Association:
    """Associate under (B, N, N) prior covariances."""
    return Association(*_associate(MODEL, pairings, covariance))


@compiled
def _associate(
    model: AssociationModel, pairings: Pairings, covariance: FloatArray
) -> tuple[FloatArray, ...]:
    shape = pairings.jacobian.shape[:3]
    rows = pairings.jacobian.reshape(len(covariance), -1, covariance.shape[1])
    cross = rows @ covariance
    joint = cross @ rows.swapaxes(1, 2)
    missed = 1 - pairings.detection
    odds = (model.peak ** shape[1] * pairings.detection / missed)[..., None] * pairings.fitness

    # What the other rays say of each expected value (the cavity); at first, just the prior.
    prior = np.einsum("brr->br", joint).reshape(shape)
    shift, spread, unclaimed = np.zeros(shape), prior, np.ones(odds.shape)
    is_sure = spread[:, 0].max() < model.sure_variance + pairings.variance[:, 0].mean()
    for remaining in reversed(range(model.sure_rounds if is_sure else model.rounds)):
        error = pairings.residual - shift[..., None]
        error_variance = pairings.variance + spread[..., None]
        softness = model.freedom / (model.freedom * error_variance + error * error)
        closeness = np.square(np.square(softness * error_variance)) / np.sqrt(error_variance)
        weights = odds * closeness.prod(axis=1)
        probability, unclaimed, claims = _propagate_beliefs(weights, unclaimed)
        precision, push = _match_moments(probability, softness, error, shift, spread)
        whitened, pull, log_integral = _whiten(joint, precision, push, joint)
        if remaining:
            variance = prior - np.square(whitened).sum(axis=1).reshape(shape)
            left = np.maximum(1 - precision * variance, model.jitter)
            shift = ((pull[:, None] @ whitened).reshape(shape) - variance * push) / left
            spread = variance / left

    evidence = np.log(missed).sum(axis=1) + _bethe_evidence(weights, unclaimed, claims)
    evidence += log_integral - _separate_evidence(precision, push, shift, spread)
    found = probability.sum(axis=2)
    return probability, found, evidence, error, error_variance, precision, push, cross, joint


@compiled
def _correction(
    model: AssociationModel, association: Association, covariance: FloatArray, trust: FloatArray
) -> tuple[FloatArray, ...]:
    precision, push = association.precision * trust[:, None], association.push * trust[:, None]
    whitened, pull, _ = _whiten(association.joint, precision, push, association.cross)
    shrunk = covariance - whitened.swapaxes(1, 2) @ whitened
    np.einsum("bii->bi", shrunk)[...] += model.jitter
    return (pull[:, None] @ whitened)[:, 0], (shrunk + shrunk.swapaxes(1, 2)) / 2


def _whiten(
    joint: FloatArray, precision: FloatArray, push: FloatArray, cross: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Apply all factors to whatever has the (B, R, n) covariance ``cross`` with the values.

    Returns ``W`` and ``u``, for a change ``W' u`` of its mean and ``-W' W`` of its covariance;
    and the log integral of the factors against the prior.
    """
    root = np.sqrt(precision + MODEL.tiny_precision).reshape(len(joint), -1, 1)
    lower = np.linalg.cholesky(np.eye(root.shape[1]) + root * joint * root.swapaxes(1, 2))
    scaled = push.reshape(root.shape) / root
    solved = np.linalg.solve(lower, np.concatenate([root * cross, scaled], axis=2))
    explained = np.square(scaled[..., 0]) - np.square(solved[..., -1])
    log_integral = (explained / 2 - np.log(np.einsum("brr->br", lower))).sum(axis=1)
    return solved[..., :-1], solved[..., -1], log_integral


def _propagate_beliefs(
    weights: FloatArray, unclaimed: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Rays tell paths how much they claim them; paths tell rays how free of claims they are."""
    offers = weights * unclaimed
    for _ in range(MODEL.message_passes):
        claims = weights / (1 + (offers.sum(axis=2, keepdims=True) - offers))
        unclaimed = 1 / (1 + (claims.sum(axis=1, keepdims=True) - claims))
        offers = weights * unclaimed
    return offers / (1 + offers.sum(axis=2, keepdims=True)), unclaimed, claims


def _match_moments(
    probability: FloatArray,
    softness: FloatArray,
    error: FloatArray,
    shift: FloatArray,
    spread: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The factor that moves a cavity as the mixture does."""
    weighted = probability[:, None] * softness
    pulls = weighted * error
    slope, sharpness = pulls.sum(axis=3), weighted.sum(axis=3)
    doubt = np.einsum("bdkm,bdkm->bdk", pulls, softness * error) - slope * slope
    curvature = np.maximum(sharpness - doubt, MODEL.least_curvature * sharpness)
    precision = curvature / np.maximum(1 - spread * curvature, MODEL.jitter)
    return precision, slope * (1 + precision * spread) + precision * shift


def _bethe_evidence(weights: FloatArray, unclaimed: FloatArray, claims: FloatArray) -> FloatArray:
    by_ray = np.log1p((weights * unclaimed).sum(axis=2)).sum(axis=1)
    by_path = np.log1p(claims.sum(axis=1)).sum(axis=1)
    return by_ray + by_path - np.log1p(claims * unclaimed).sum(axis=(1, 2))


def _separate_evidence(
    precision: FloatArray, push: FloatArray, shift: FloatArray, spread: FloatArray
) -> FloatArray:
    """The summed log integrals of each factor against its own cavity."""
    narrowing = 1 + precision * spread
    exponent = (push * (push * spread + 2 * shift) - precision * shift * shift) / narrowing
    return (exponent - np.log(narrowing)).sum(axis=(1, 2)) / 2
