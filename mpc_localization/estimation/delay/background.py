"""What a path must stand out from: white noise, and dense multipath that decays with delay."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.bins import DelayBins, delay_bins


class Decays(NamedTuple):
    """The profiles ``exp(-(t - onset) / constant)``, for J constants, as N bins see them.

    A whole bin of onset only shifts them, so the tables are (steps of onset in a bin, J, N).
    """

    constants: FloatArray
    variance_table: FloatArray
    sum_table: FloatArray

    @classmethod
    def of(cls, bins: DelayBins, decay_bins: FloatArray) -> "Decays":
        """Tabulate the profiles with these constants."""
        variances, sums = np.empty((2, constants.ONSET_STEPS, len(decay_bins), bins.count))
        for step in range(constants.ONSET_STEPS):
            correlations = bins.decay_correlations(step / constants.ONSET_STEPS, decay_bins)
            variances[step], sums[step] = (
                bins.variances(correlations),
                np.fft.ifft(correlations).imag,
            )
        return cls(decay_bins, variances, sums)

    def variances(self, onset: float) -> FloatArray:
        """(J, N) power in each bin."""
        return _at_onset(self.variance_table, onset)

    def sums(self, onset: float) -> FloatArray:
        """(J, N) for :meth:`DelayBins.covariances`."""
        return _at_onset(self.sum_table, onset)


def _at_onset(table: FloatArray, onset: float) -> FloatArray:
    whole, step = divmod(round(onset * len(table)), len(table))
    start = -whole % table.shape[-1]
    return np.concatenate([table[step, :, start:], table[step, :, :start]], axis=1)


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
        weights = np.maximum(earlier.weights, constants.SEED_SHARE * earlier.noise)
    else:
        weights = total / (len(shapes) - 1) / shapes.sum(axis=1)
        weights[0] = lower_quartile_level(power)
    weighted_shapes = shapes * power
    for _ in range(constants.UPDATES):
        precision = np.reciprocal(weights.dot(shapes))
        weights *= weighted_shapes.dot(precision * precision) / shapes.dot(precision)
    level = weights @ shapes
    # Sidelobes of the dense part can pass for the noise, but unlike noise they are predictable.
    missing = max(constants.LEAST_NOISE_SHARE * level.min() - weights[0], 0)
    weights[0] += missing
    level += missing
    gain = count * (math.log(total / count) + 1) - (np.log(level) + power / level).sum()
    return Background(level, weights, onsets) if gain > constants.DENSE_EVIDENCE else None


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
        self._bins = bins = delay_bins(len(background.level))
        self.scale = np.sqrt(1 / background.level)
        self._block = slice(0, 0)
        self._mixing: FloatArray | None = None
        if exact and background.onsets:
            size = min(constants.BLOCK_SIZE, bins.count)
            first = min(max(int(background.onsets[0]) - constants.BLOCK_LEAD, 0), bins.count - size)
            self._block = slice(first, first + size)
            sums = background.weights[1:] @ np.concatenate([*map(decays.sums, background.onsets)])
            scale = self.scale[self._block]
            matrix = bins.covariances(sums[self._block]) * scale * scale[:, None]
            matrix.flat[:: size + 1] = 1 + constants.LOADING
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
