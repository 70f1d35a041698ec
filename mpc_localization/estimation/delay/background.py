"""What a path must stand out from: white noise, and dense multipath that decays with delay."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.delay.bins import DelayBins

_UPDATES = 8
# Log-likelihood by which dense multipath must beat noise alone. Chance gives this in under 1%.
_DENSE_EVIDENCE = 5.0
# A multiplicative update cannot revive a zero, so each part restarts at this share of the noise.
_SEED_SHARE = 0.01
# The bins around the onset whose correlation is undone; elsewhere the level varies too slowly.
_BLOCK_LEAD, _BLOCK_SIZE = 16, 40


@dataclass(frozen=True, eq=False)
class Background:
    """The power of one port in each delay bin: ``noise + sum(w_j exp(-(t - onset) / decay_j))``.

    ``weights`` holds the noise, then the w_j. ``correlation`` is the dense part's, between tones,
    and is ``None`` where noise alone explains the data.
    """

    level: FloatArray
    weights: FloatArray
    onset: float = 0.0
    correlation: ComplexArray | None = None

    @property
    def noise(self) -> float:
        """The white part of the level."""
        return float(self.weights[0])

    @classmethod
    def white(cls, noise: float, count: int) -> "Background":
        """Noise alone."""
        return cls(np.full(count, noise), np.array([noise]))


def fit_background(
    bins: DelayBins, power: FloatArray, onset: float, decays: FloatArray, earlier: Background
) -> Background | None:
    """Fit the bins' ``power`` by maximum likelihood; ``None`` if white noise does about as well.

    The decay constants are fixed and only their weights are fitted, by multiplicative updates.
    A mix of them covers the constants in between, and profiles that level off.
    """
    correlations = bins.decay_correlations(onset, decays)
    shapes = np.ones((len(decays) + 1, bins.count))
    shapes[1:] = bins.variances(correlations)
    if earlier.correlation is None:
        weights = np.append(lower_quartile_level(power), power.sum() / decays / len(decays))
    else:
        weights = np.maximum(earlier.weights, _SEED_SHARE * earlier.noise)
    for _ in range(_UPDATES):
        precision = 1 / (weights @ shapes)
        weights = weights * (shapes @ (power * precision * precision)) / (shapes @ precision)
    level = weights @ shapes
    gain = (
        bins.count * (np.log(power.sum() / bins.count) + 1) - (np.log(level) + power / level).sum()
    )
    if gain < _DENSE_EVIDENCE:
        return None
    return Background(level, weights, onset, weights[1:] @ correlations)


def lower_quartile_level(power: FloatArray) -> float:
    """The mean of exponentially distributed powers, from the quietest quarter of them."""
    rank = len(power) // 4
    return float(np.partition(power, rank)[rank] / -np.log(0.75))


class Whitener:
    """Scales each bin to unit variance and, with ``exact``, decorrelates those near the onset.

    What dense multipath leaks into the bins ahead of it can be predicted from the bins that it
    fills. Taking that out leaves the first path's leading edge in noise alone.
    """

    def __init__(self, bins: DelayBins, background: Background, *, exact: bool = False) -> None:
        self._bins = bins
        self.scale = background.level**-0.5
        self._block = slice(0, 0)
        self._mixing: FloatArray | None = None
        if exact and background.correlation is not None:
            size = min(_BLOCK_SIZE, bins.count)
            first = min(max(int(background.onset) - _BLOCK_LEAD, 0), bins.count - size)
            self._block = slice(first, first + size)
            scale = self.scale[self._block]
            matrix = bins.covariances(background.correlation, first, size) * scale * scale[:, None]
            matrix.flat[:: size + 1] = 1 + 1e-9
            self._mixing = np.linalg.inv(np.linalg.cholesky(matrix)).T

    def data(self, data: FloatArray) -> FloatArray:
        """Whiten (N, columns)."""
        return self._decorrelate(data.T * self.scale).T

    def pulses(self, delays: FloatArray) -> FloatArray:
        """Whitened pulses and their derivatives, (2K, N)."""
        return self._decorrelate(self._bins.pulses(delays, self.scale))

    def _decorrelate(self, rows: FloatArray) -> FloatArray:
        if self._mixing is not None:
            rows[:, self._block] = rows[:, self._block] @ self._mixing
        return rows
