"""How much better a track explains a path than clutter does."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.tracking.features import FEATURES, LENGTH

# Student's t with few degrees of freedom: merged and fading paths give many outliers.
FREEDOM = 5.0
# No pair lies further apart than this many deviations in any feature, at the wildest manoeuvre.
GATE_SIGMAS = 4.5
# Clutter is spread evenly over these spans: metres at least, then radians and decibels.
CLUTTER_SPANS = np.array([10.0, 2 * np.pi, 1.0, np.pi, 1.0, 25.0])
_NORMALISERS = np.array(
    [
        math.lgamma((FREEDOM + count) / 2)
        - math.lgamma(FREEDOM / 2)
        - count / 2 * math.log(FREEDOM * math.pi)
        for count in range(len(FEATURES) + 1)
    ]
)


def clutter_spans(values: FloatArray) -> FloatArray:
    """The spans for one snapshot; even lengths span twice their middle half."""
    lengths = np.sort(values[:, LENGTH])
    quarter = len(lengths) // 4
    spans = CLUTTER_SPANS.copy()
    spans[LENGTH] = max(spans[LENGTH], 2 * (lengths[-1 - quarter] - lengths[quarter]))
    return spans


def likelihood_ratio(innovation: FloatArray, variance: FloatArray, spans: FloatArray) -> FloatArray:
    """The density of N pairs of a track and a path, over that of one clutter path: (levels, N).

    ``innovation`` is (N, 6), NaN where a feature is missing. ``variance`` is (levels, N, 6), for
    rising levels of manoeuvre.
    """
    known = np.isfinite(innovation)
    squares = np.where(known, innovation, 0.0) ** 2 / variance
    count = known.sum(axis=-1)
    log_density = (
        _NORMALISERS[count]
        - 0.5 * (known * np.log(variance / spans**2)).sum(axis=-1)
        - (FREEDOM + count) / 2 * np.log1p(squares.sum(axis=-1) / FREEDOM)
    )
    return np.exp(log_density) * (squares[-1].max(axis=-1, initial=0) < GATE_SIGMAS**2)
