"""The detection threshold that gives a chosen number of false paths in noise."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.settings import DelaySettings

_BISECTIONS = 32  # eight digits
_HIGHEST = 1e12
_KNOTS = 8


class Thresholds(NamedTuple):
    """Ratios of power that a peak must pass.

    Attributes:
        dense_margin: over the dense multipath.
        second_test: over the level of the quietest quarter of the bins.
        noise: over white noise, beside 1, 2, ... fitted paths, up to the most that are allowed.
    """

    dense_margin: float
    second_test: float
    noise: list[float]

    @classmethod
    @functools.lru_cache(maxsize=8)
    def of(cls, settings: DelaySettings, bins: int, ports: int) -> "Thresholds":
        """For snapshots of this size."""
        rate = settings.false_paths
        paths = np.arange(1, min(settings.max_paths or constants.MOST_PATHS, bins // 3) + 1)
        samples = ports * (bins - constants.SAMPLES_PER_PATH * paths)
        # The logarithm is nearly linear in 1 / samples, so a few points do for all.
        some = np.linspace(1 / samples[0], 1 / samples[-1], _KNOTS)
        logs = [math.log(noise_threshold(rate, bins, ports, 1 / share)) for share in some.tolist()]
        return cls(
            10 ** (settings.dense_margin_db / 10),
            noise_threshold(constants.SECOND_TEST_SHARE * rate, bins, ports, bins / 4),
            np.exp(np.interp(1 / samples, some, logs)).tolist(),
        )


def noise_peaks(threshold: float, bins: float, ports: int, samples: float) -> float:
    """Mean number of matched-filter peaks above ``threshold`` in white noise, by Rice's formula.

    The power is summed over ``ports`` and divided by a noise level that was itself estimated from
    ``samples`` complex values. For one port and a known level this is ``bins sqrt(pi u / 3) e^-u``.
    """
    degree = ports - 0.5
    return bins * math.exp(
        0.5 * math.log(math.pi / 3)
        + degree * math.log(threshold / samples)
        + math.lgamma(samples + degree)
        - math.lgamma(samples)
        - math.lgamma(ports)
        - (samples + ports - 1) * math.log1p(threshold / samples)
    )


def noise_threshold(false_paths: float, bins: float, ports: int, samples: float) -> float:
    """The inverse of :func:`noise_peaks`."""
    low, high = float(ports), _HIGHEST
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        if noise_peaks(middle, bins, ports, samples) > false_paths:
            low = middle
        else:
            high = middle
    return high
