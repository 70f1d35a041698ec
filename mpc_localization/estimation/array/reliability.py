"""How sure each fitted path is, and which paths to drop."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.estimation.array.beamformer import total_power
from mpc_localization.estimation.array.dense import is_brief
from mpc_localization.estimation.array.model import FEW_PAIRS, LENGTH, Model, PathSet
from mpc_localization.estimation.array.normal_equations import Factorised
from mpc_localization.estimation.array.solver import Fit, Prior
from mpc_localization.estimation.array.whitening import Whitener

_LEAST_WALD = 3.0  # of a weight over its variance, with every other parameter unknown too
_COUPLED = 0.05  # squared correlation from which dropping one path may rescue the other
_CLOSE, _ALIKE = 0.2, 0.87  # squared correlations of paths 0.65 and 0.2 cells apart
# How many times stronger than their sum paths may be. Two alone may truly be in opposite phase.
_CANCELLED, _CANCELLED_IN_PAIR = 1.5, 8.0
_DOMINANT_SHARE, _LOUD = 0.1, 50.0
_PRECISION_DB = 90.0  # under the strongest path, single precision's rounding would be fitted


class Assessment(NamedTuple):
    """For each path of a fit.

    Attributes:
        covariance: (P, size, size) of its parameters, from the Fisher matrix and the prior.
        snr: (P,) after the matched filter.
        evidence: (P,) the log-likelihood lost without it, once the others' weights are refitted.
        wald: (P,) the same with the geometry uncertain too, which exposes a path split in two.
        coupled: (P, P) whether two paths are much alike.
        cancelled: (P,) whether a path is far stronger than its sum with those that are like it.
    """

    covariance: FloatArray
    snr: FloatArray
    evidence: FloatArray
    wald: FloatArray
    coupled: BoolArray
    cancelled: BoolArray


def assess(fit: Fit, prior: Prior) -> Assessment:
    """Salmi's Wald test, on the weights."""
    model = fit.whitener.model
    if not len(fit.paths):
        none = np.zeros(0)
        return Assessment(
            np.zeros((0, model.size, model.size)),
            none,
            none,
            none,
            np.zeros((0, 0), bool),
            none > 0,
        )
    part = slice(len(model.free), None)
    weights, linear = fit.parameters[:, part], fit.fisher[:, part, :, part].copy()
    covariance = Factorised(fit.fisher, prior.information).marginals()
    overlap = np.square(linear).sum(axis=1) @ np.ones(linear.shape[1])
    likeness = overlap / np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))
    products = np.einsum("pi,piqj,qj->pq", weights, linear, weights) / 2
    snr, coupled = products.diagonal(), likeness > _COUPLED
    close = likeness > _CLOSE
    is_pair = (close.sum(axis=1) == 2) & ((likeness > _ALIKE).sum(axis=1) == 1)
    is_pair &= not is_brief(model, fit.whitener.background)
    together = np.minimum(*(((group @ products) * group).sum(axis=1) for group in (close, coupled)))
    return Assessment(
        covariance,
        snr,
        mahalanobis(weights, Factorised(linear).marginals()) / 2,
        mahalanobis(weights, covariance[:, part, part]) / 2,
        coupled,
        snr > np.where(is_pair, _CANCELLED_IN_PAIR, _CANCELLED) * together,
    )


def misfit_at_paths(fit: Fit) -> FloatArray:
    """(P,) the residual's power at each path's delay over the background's; 1 if that is chance."""
    if not len(fit.paths):
        return np.zeros(0)
    pairs, variance = fit.at_delays()
    chance = 2 / math.sqrt(pairs[0].size)
    return np.maximum(total_power(pairs) / variance.sum(axis=(1, 2)) - chance, 1)


def mahalanobis(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    """(P,) squared lengths of (P, n) under covariances (P, n, n)."""
    return (vectors * np.linalg.solve(covariance, vectors[:, :, None])[:, :, 0]).sum(axis=1)


def reliable(fit: Fit, assessment: Assessment, threshold: float | FloatArray) -> BoolArray:
    """The paths to keep. Of several doubtful ones that are alike, only the worst goes at a time."""
    model, paths = fit.whitener.model, fit.paths
    margin = np.minimum(assessment.evidence / threshold, assessment.wald / _LEAST_WALD)
    margin[paths.power < masking_power(model, paths, paths.geometry[:, LENGTH])] = 0.0
    margin = np.where(assessment.cancelled, margin / (1 + margin), margin)
    if len(paths) and margin[strongest := paths.power.argmax()] < 1:
        rivals = assessment.coupled[strongest] & (margin < 1)
        # It may hold much of the signal, and yet be no more than the dense multipath near it.
        if is_dominant(fit, paths.power[strongest]) and (
            rivals.sum() > 1 or not assessment.cancelled[strongest]
        ):
            margin[strongest] = 1.0
    keep = np.ones(len(paths), bool)
    for path in np.argsort(margin)[: int((margin < 1).sum())]:
        keep[path] = (
            assessment.snr[path] > 2 * np.max(threshold)
            and (assessment.coupled[path] & ~keep).any()
        )
    surplus = int(keep.sum()) - model.settings.max_array_paths
    keep[np.argsort(np.where(keep, paths.power, np.inf))[: max(surplus, 0)]] = False
    return keep


def is_dominant(fit: Fit, path_power: float) -> bool:
    """Whether an answer without a path of this power would be empty for a signal that is there."""
    noise, data = fit.whitener.background.noise_power, fit.data
    energy, total = path_power * len(data), float(np.vdot(data, data).real)
    is_heard = energy > 2 * noise_threshold(fit.whitener.model) * noise
    return is_heard and (energy > _DOMINANT_SHARE * total or total > _LOUD * noise * data.size)


def masking_power(model: Model, paths: PathSet, length_m: FloatArray) -> FloatArray:
    """(N,) the power under which a path at these lengths may be an artefact of the strong ones."""
    near = model.tones.leakage(length_m, paths.geometry[:, LENGTH])
    share = near * 10 ** (-model.settings.dynamic_range_db / 10) + 10 ** (-_PRECISION_DB / 10)
    return (share * paths.power).max(axis=1, initial=0.0)


def detection_threshold(whitener: Whitener) -> float:
    """The evidence that the background alone exceeds ``false_paths`` times in a snapshot.

    A level that was estimated from N values raises the threshold t to ``N (exp(t / N) - 1)``, as
    in CFAR. With few pairs, the N of the dense multipath would hide most paths, so a crest of it
    is let through now and then instead.
    """
    model, background = whitener.model, whitener.background
    threshold = noise_threshold(model)
    samples = 0.8 * math.prod(model.shape)
    if background.dense_power and model.pairs >= FEW_PAIRS:
        looks = model.pairs / 2 if background.is_white else 2 * min(model.shape[:2])
        samples = looks * background.decay_m / model.tones.cell_m
    samples = max(samples, threshold)
    return samples * math.expm1(threshold / samples)


def noise_threshold(model: Model) -> float:
    """The same for a background that is known.

    At one point the evidence is Gamma distributed, with a degree for each weight. The expected
    number of its peaks above t, over a search space of d dimensions and volume V, is close to
    ``V (t / pi)^(d / 2)`` times that tail: the Euler characteristic of the excursion set.
    """
    rx, tx = model.rx.coverage, model.tx.coverage
    volume = model.tones.cells * math.pi / math.sqrt(3) * rx.volume * tx.volume
    dimensions = 1 + sum(rx.fitted) + sum(tx.fitted)
    return _noise_threshold(volume / model.settings.false_paths, dimensions, model.weight_count)


@functools.lru_cache
def _noise_threshold(volume_per_false_path: float, dimensions: int, weights: int) -> float:
    threshold = 10.0
    for _ in range(8):
        tail = sum(threshold**k / math.factorial(k) for k in range(weights))
        peaks = volume_per_false_path * (threshold / math.pi) ** (dimensions / 2) * tail
        threshold = max(math.log(peaks), 1.0)
    return threshold
