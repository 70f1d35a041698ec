"""What a path must stand out from: white noise, and dense multipath that decays with delay."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.delay.bins import DelayBins

_UPDATES = 7
# Log-likelihood by which dense multipath must beat noise alone. Chance gives this in under 1%.
_DENSE_EVIDENCE = 5.0
# A multiplicative update cannot revive a zero, so each part restarts at this share of the noise.
_SEED_SHARE = 0.01
_LEAST_NOISE_SHARE = 0.3
# The bins around the onset whose correlation is undone; elsewhere the level varies too slowly.
_BLOCK_LEAD, _BLOCK_SIZE = 12, 32
# No more than 40 dB of a bin is taken as predictable: real pulses are not that exact.
_LOADING = 1e-4
_ONSET_STEPS = 16  # to a bin


class Decays:
    """The profiles ``exp(-(t - onset) / constant)``, for a few constants, as bins see them."""

    def __init__(self, bins: DelayBins, constants: FloatArray) -> None:
        self.bins, self.constants = bins, constants
        self._tables: dict[int, FloatArray] = {}

    def variances(self, onset: float) -> FloatArray:
        """(J, N) power in each bin. A whole bin of onset only shifts it, so tables are kept."""
        whole, part = divmod(round(onset * _ONSET_STEPS), _ONSET_STEPS)
        if part not in self._tables:
            correlations = self.bins.decay_correlations(part / _ONSET_STEPS, self.constants)
            self._tables[part] = np.tile(self.bins.variances(correlations), 2)
        start = -whole % self.bins.count
        return self._tables[part][:, start : start + self.bins.count]

    def correlation(self, onset: float, weights: FloatArray) -> ComplexArray:
        """(N,) correlation between tones of a weighted sum, at the same rounded onset."""
        rounded = round(onset * _ONSET_STEPS) / _ONSET_STEPS
        return weights @ self.bins.decay_correlations(rounded, self.constants)


@dataclass(frozen=True, eq=False)
class Background:
    """The power of one port in each delay bin: noise, plus weighted decays from each onset.

    ``weights`` holds the noise, then each onset's decays. Noise alone has no onsets.
    """

    level: FloatArray
    weights: FloatArray
    onsets: tuple[float, ...] = ()

    @property
    def noise(self) -> float:
        """The white part of the level."""
        return float(self.weights[0])

    @classmethod
    def white(cls, noise: float, count: int) -> "Background":
        """Noise alone."""
        return cls(np.full(count, noise), np.array([noise]))


def fit_background(
    power: FloatArray, decays: Decays, onsets: tuple[float, ...], earlier: Background
) -> Background | None:
    """Fit the bins' ``power`` by maximum likelihood; ``None`` if white noise does about as well.

    The decay constants are fixed and only their weights are fitted, by multiplicative updates.
    A mix of them covers the constants in between, and profiles that level off.
    """
    count, total = len(power), power.sum()
    shapes = np.concatenate([np.ones((1, count)), *map(decays.variances, onsets)])
    if earlier.onsets:
        weights = np.maximum(earlier.weights, _SEED_SHARE * earlier.noise)
    else:
        weights = total / (len(shapes) - 1) / shapes.sum(axis=1)
        weights[0] = lower_quartile_level(power)
    weighted_shapes = shapes * power
    for _ in range(_UPDATES):
        precision = np.reciprocal(weights.dot(shapes))
        weights *= weighted_shapes.dot(precision * precision) / shapes.dot(precision)
    level = weights @ shapes
    # Sidelobes of the dense part can pass for the noise, but unlike noise they are predictable.
    missing = max(_LEAST_NOISE_SHARE * level.min() - weights[0], 0)
    weights[0] += missing
    level += missing
    gain = count * (math.log(total / count) + 1) - (np.log(level) + power / level).sum()
    return Background(level, weights, onsets) if gain > _DENSE_EVIDENCE else None


def lower_quartile_level(power: FloatArray) -> float:
    """The mean of exponentially distributed powers, from the quietest quarter of them."""
    rank = len(power) // 4
    return float(np.partition(power, rank)[rank] / -np.log(0.75))


class Whitener:
    """Scales each bin to unit variance and, with ``exact``, decorrelates those near the onset.

    What dense multipath leaks into the bins ahead of it can be predicted from the bins that it
    fills. Taking that out leaves the first path's leading edge in noise alone.
    """

    def __init__(self, decays: Decays, background: Background, *, exact: bool = False) -> None:
        self._bins = bins = decays.bins
        self.scale = np.sqrt(1 / background.level)
        self._block = slice(0, 0)
        self._mixing: FloatArray | None = None
        if exact and background.onsets:
            size = min(_BLOCK_SIZE, bins.count)
            first = min(max(int(background.onsets[0]) - _BLOCK_LEAD, 0), bins.count - size)
            self._block = slice(first, first + size)
            weights = background.weights[1:].reshape(len(background.onsets), -1)
            correlation = np.add.reduce(list(map(decays.correlation, background.onsets, weights)))
            scale = self.scale[self._block]
            matrix = bins.covariances(correlation, first, size) * scale * scale[:, None]
            matrix.flat[:: size + 1] = 1 + _LOADING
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
