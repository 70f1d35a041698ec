"""How much better a track explains a path than clutter does."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.tracking.features import FEATURES, GAIN, LENGTH, difference

# Student's t with few degrees of freedom: merged and fading paths give many outliers.
FREEDOM = 5.0
# No pair lies further apart than this many deviations in length or angle, at any manoeuvre.
GATE_SIGMAS = 4.5
# Clutter is learnt over length and gain, with kernels this wide. At least one clutter path is
# expected within the spans, and angles are taken as evenly spread over theirs.
CLUTTER_KERNEL = np.array([1.5, 3.0])
CLUTTER_SPANS = np.array([30.0, 2 * np.pi, 1.0, np.pi, 1.0, 30.0])
MOST_CLUTTER_SAMPLES = 500
# The other untracked paths are real, and must not bar their own confirmation.
CLUTTER_SHARE = 0.6
DIFFUSE_KERNEL = np.array([0.5, *[np.radians(8.0)] * 4, 5.0])
_SQUARED_SPANS = CLUTTER_SPANS**2
_NORMALISERS = np.array(
    [
        math.lgamma((FREEDOM + count) / 2)
        - math.lgamma(FREEDOM / 2)
        - count / 2 * math.log(FREEDOM * math.pi)
        for count in range(len(FEATURES) + 1)
    ]
)


def clutter_count(measured: FloatArray, samples: FloatArray) -> FloatArray:
    """(P,) how dense clutter is around each path, in paths for each ``CLUTTER_SPANS``.

    ``samples`` holds the features of recent untracked paths. Dense multipath gives many weak
    peaks at short lengths, where a strong path is still unmistakable.
    """
    stride = len(samples) // MOST_CLUTTER_SAMPLES + 1
    return clutter_from(measured[:, None], samples[::stride]).sum(axis=1) * stride


def clutter_from(measured: FloatArray, samples: FloatArray) -> FloatArray:
    """What each sample adds to that count; the (..., 6) features broadcast."""
    kernels: FloatArray = np.array(CLUTTER_SHARE)
    for feature, width in zip((LENGTH, GAIN), CLUTTER_KERNEL, strict=True):
        scores = (measured[..., feature] - samples[..., feature]) / width
        peak = CLUTTER_SPANS[feature] / (math.sqrt(2 * math.pi) * width)
        kernels = kernels * np.where(np.isnan(scores), 1.0, peak * np.exp(-0.5 * scores**2))
    return kernels


def diffuse_count(measured: FloatArray, diffuse: BoolArray) -> FloatArray:
    """(P,) the same for the diffuse rays of a snapshot, which crowd in angle as well."""
    scores = difference(measured[:, None], measured[None, diffuse]) / DIFFUSE_KERNEL
    peaks = np.log(CLUTTER_SPANS / (math.sqrt(2 * math.pi) * DIFFUSE_KERNEL))
    return np.exp(np.nansum(peaks - 0.5 * scores**2, axis=-1)).sum(axis=1)


def likelihood_ratio(innovation: FloatArray, variance: FloatArray) -> FloatArray:
    """The density of N pairs of a track and a path, over that of one clutter path: (levels, N).

    ``innovation`` is (N, 6), NaN where a feature is missing. ``variance`` is (levels, N, 6), for
    rising levels of manoeuvre.
    """
    known = np.isfinite(innovation)
    squares = np.where(known, innovation, 0.0) ** 2 / variance
    count = known.sum(axis=-1)
    log_density = (
        _NORMALISERS[count]
        - 0.5 * (known * np.log(variance / _SQUARED_SPANS)).sum(axis=-1)
        - (FREEDOM + count) / 2 * np.log1p(squares.sum(axis=-1) / FREEDOM)
    )
    return np.exp(log_density) * (squares[-1, :, :GAIN].max(axis=-1, initial=0) < GATE_SIGMAS**2)
