"""How sure each fitted path is, and which paths to drop."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.estimation.array.model import LENGTH, Model, PathSet
from mpc_localization.estimation.array.normal_equations import Factorised
from mpc_localization.estimation.array.solver import Fit, Prior
from mpc_localization.estimation.array.whitening import Whitener

_LEAST_WALD = 3.0  # of a weight over its variance, with every other parameter unknown too
_COUPLED = 0.05  # squared correlation from which dropping one path may rescue the other
_PRECISION_DB = 90.0  # under the strongest path, single precision's rounding would be fitted


class Assessment(NamedTuple):
    """For each path of a fit.

    Attributes:
        covariance: (P, size, size) of its parameters, from the Fisher matrix and the prior.
        snr: (P,) after the matched filter.
        evidence: (P,) the log-likelihood lost without it, once the others' weights are refitted.
        wald: (P,) the same with the geometry uncertain too, which exposes a path split in two.
        coupled: (P, P) whether two paths are much alike.
    """

    covariance: FloatArray
    snr: FloatArray
    evidence: FloatArray
    wald: FloatArray
    coupled: BoolArray


def assess(fit: Fit, prior: Prior) -> Assessment:
    """Salmi's Wald test, on the weights."""
    model = fit.whitener.model
    if not len(fit.paths):
        none = np.zeros(0)
        return Assessment(
            np.zeros((0, model.size, model.size)), none, none, none, np.zeros((0, 0), bool)
        )
    part = slice(len(model.free), None)
    weights, linear = fit.parameters[:, part], fit.fisher[:, part, :, part].copy()
    covariance = Factorised(fit.fisher, prior.information).marginals()
    overlap = np.square(linear).sum(axis=1) @ np.ones(linear.shape[1])
    return Assessment(
        covariance,
        np.einsum("pi,pipj,pj->p", weights, linear, weights) / 2,
        mahalanobis(weights, Factorised(linear).marginals()) / 2,
        mahalanobis(weights, covariance[:, part, part]) / 2,
        overlap > _COUPLED * np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal())),
    )


def mahalanobis(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    """(P,) squared lengths of (P, n) under covariances (P, n, n)."""
    return (vectors * np.linalg.solve(covariance, vectors[:, :, None])[:, :, 0]).sum(axis=1)


def reliable(
    model: Model, paths: PathSet, assessment: Assessment, threshold: float | FloatArray
) -> BoolArray:
    """The paths to keep. Of several doubtful ones that are alike, only the worst goes at a time."""
    margin = np.minimum(assessment.evidence / threshold, assessment.wald / _LEAST_WALD)
    margin[paths.power < masking_power(model, paths, paths.geometry[:, LENGTH])] = 0.0
    keep = np.ones(len(paths), bool)
    for path in np.argsort(margin)[: int((margin < 1).sum())]:
        keep[path] = (
            assessment.snr[path] > 2 * np.max(threshold)
            and (assessment.coupled[path] & ~keep).any()
        )
    surplus = int(keep.sum()) - model.settings.max_array_paths
    keep[np.argsort(np.where(keep, paths.power, np.inf))[: max(surplus, 0)]] = False
    return keep


def masking_power(model: Model, paths: PathSet, length_m: FloatArray) -> FloatArray:
    """(N,) the power under which a path at these lengths may be an artefact of the strong ones."""
    near = model.tones.leakage(length_m, paths.geometry[:, LENGTH])
    share = near * 10 ** (-model.settings.dynamic_range_db / 10) + 10 ** (-_PRECISION_DB / 10)
    return (share * paths.power).max(axis=1, initial=0.0)


def detection_threshold(whitener: Whitener) -> float:
    """The evidence that the background alone exceeds ``false_paths`` times in a snapshot.

    At one point the evidence is Gamma distributed, with a degree for each weight. The expected
    number of its peaks above t, over a search space of d dimensions and volume V, is close to
    ``V (t / pi)^(d / 2)`` times that tail: the Euler characteristic of the excursion set.
    Dense multipath that was estimated from N values raises t to ``N (exp(t / N) - 1)``, as in CFAR.
    """
    model, background = whitener.model, whitener.background
    rx, tx = model.rx.coverage, model.tx.coverage
    volume = model.tones.cells * math.pi / math.sqrt(3) * rx.volume * tx.volume
    dimensions = 1 + sum(rx.fitted) + sum(tx.fitted)
    threshold = _noise_threshold(
        volume / model.settings.false_paths, dimensions, model.weight_count
    )
    if not background.dense_power:
        return threshold
    looks = model.pairs / 2 if background.is_white else 2 * min(model.shape[:2])
    samples = max(looks * background.decay_m / model.tones.cell_m, threshold)
    return samples * math.expm1(threshold / samples)


@functools.lru_cache
def _noise_threshold(volume_per_false_path: float, dimensions: int, weights: int) -> float:
    threshold = 10.0
    for _ in range(8):
        tail = sum(threshold**k / math.factorial(k) for k in range(weights))
        peaks = volume_per_false_path * (threshold / math.pi) ** (dimensions / 2) * tail
        threshold = max(math.log(peaks), 1.0)
    return threshold
