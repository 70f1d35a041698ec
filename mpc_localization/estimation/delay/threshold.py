"""The detection threshold that gives a chosen number of false paths in noise."""

import functools
import math

_BISECTIONS = 60
_HIGHEST = 1e12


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


@functools.lru_cache(maxsize=256)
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
