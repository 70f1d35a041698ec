"""What a path must stand out from: white noise, and dense multipath that decays with delay."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    Index,
    Matrix,
    Stack,
    Vector,
    Void,
    floor,
    inf,
    log,
    pi,
    sqrt,
)
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.matrices import nearest_index, total


@cython.cclass
class Background:
    """The power of one port in each of N delay bins: noise, plus weighted decays from two onsets.

    The decays are ``exp(-(t - onset) / constant)`` for J fixed constants, and only their weights
    are fitted. A mix of them covers the constants in between, and profiles that level off.

    Attributes:
        level: (N,); ``lowest`` is its minimum.
        noise: the white part of the level.
        is_dense: whether there is more than that.
        shapes: (2J, N) the decays from the first onset, then from the second, with ``weights``.
    """

    def __init__(self, count: Index, decay_bins: FloatArray) -> None:
        self.count, self.onsets, self.weights = count, np.zeros(2), np.zeros(2 * len(decay_bins))
        self.shapes = np.zeros((2 * len(decay_bins), count))
        self.level, self.precision, self.pull, self.sums = np.ones((4, count))
        self.ranked = np.zeros(count)
        self.lowest, self.noise, self.is_dense = 1.0, 1.0, False
        self.correlation = np.zeros((min(constants.BLOCK_SIZE, count),) * 2)
        # A whole bin of onset only shifts a decay, so the tables are (steps in a bin, J, N).
        index = np.arange(count)
        lags = 2j * pi * index / count
        onsets = np.arange(constants.ONSET_STEPS)[:, None, None] / constants.ONSET_STEPS
        correlations = np.exp(-onsets * lags) / (1 / decay_bins[:, None] + lags)  # between tones
        tapered = np.fft.ifft(correlations * (1 - index / count)).real
        self.variance_table = np.ascontiguousarray(2 * tapered - correlations[..., :1].real / count)
        self.sum_table = np.ascontiguousarray(np.fft.ifft(correlations).imag)
        self.cosecants = (-1.0) ** index / np.where(index, count * np.sin(lags.imag / 2), inf)

    @cython.ccall
    def make_white(self, noise: float) -> Void:
        """Noise alone."""
        self.level[:] = noise
        self.lowest, self.noise, self.is_dense = noise, noise, False

    @cython.cfunc
    def guess_noise(self, power: Vector) -> Void:
        """Set the ``noise`` alone, as the mean that the quietest quarter of the bins suggests."""
        ranked: Vector = self.ranked
        ranked[:] = power
        self.ranked.partition(self.count // 4)
        self.noise = ranked[self.count // 4] / -log(0.75)

    @cython.ccall
    def fit(self, power: Vector, first_onset: float, second_onset: float, noise: float) -> Void:
        """Fit the bins' ``power`` by maximum likelihood, with multiplicative updates.

        If white noise does about as well, the level becomes ``noise``.
        """
        count: Index = self.count
        self.onsets[0], self.onsets[1] = first_onset, second_onset
        self.look_up(self.variance_table)
        energy: float = total(power)
        seed: float = constants.SEED_SHARE * self.noise
        for j in range(self.weights.shape[0]):
            if self.is_dense:
                self.weights[j] = max(self.weights[j], seed)
            else:
                self.weights[j] = energy / self.weights.shape[0] / total(self.shapes[j])
        if not self.is_dense:
            self.guess_noise(power)
        level: Vector = self.level
        self.add_up(level)
        for _ in range(constants.UPDATES):
            self.update(level, power)
            self.add_up(level)

        lowest: float = inf
        for n in range(count):
            lowest = min(lowest, level[n])
        # Sidelobes of the dense part can pass for the noise, but unlike noise they are predictable.
        missing: float = max(constants.LEAST_NOISE_SHARE * lowest - self.noise, 0.0)
        self.noise, self.lowest = self.noise + missing, lowest + missing
        gain: float = count * (log(energy / count) + 1)
        for n in range(count):
            level[n] += missing
            gain -= power[n] / level[n]
        for start in range(0, count, 8):  # so many levels share a logarithm, and cannot overflow
            product: float = 1.0
            for n in range(start, min(start + 8, count)):
                product *= level[n]
            gain -= log(product)
        self.is_dense = gain > constants.DENSE_EVIDENCE
        if not self.is_dense:
            # Paths all over the period pass for noise, but leave too many bins nearly empty.
            self.guess_noise(power)
            chance: float = constants.QUIET_SIGMAS * 2 / sqrt(count)
            self.make_white(self.noise if self.noise < noise * (1 - chance) else noise)

    @cython.ccall
    def correlate_at_onset(self) -> Index:
        """Fill the ``correlation`` of the bins around the first onset, and give the first of them.

        Toeplitz covariances of tones become ``(-1)^(n - m) (s_m - s_n) / (N sin(pi (n - m) / N))``
        between bins, where s is the imaginary part of the correlation's inverse transform.
        """
        size: Index = self.correlation.shape[0]
        ahead: float = floor(self.onsets[0]) - constants.BLOCK_LEAD
        first: Index = min(cython.cast(Index, ahead) if ahead > 0 else 0, self.count - size)
        self.look_up(self.sum_table)
        sums: Vector = self.sums
        scale: Vector = self.precision
        diagonal: float = 1 + constants.LOADING
        for n in range(size):
            sums[n], scale[n] = 0, 1 / sqrt(self.level[first + n])
            for j in range(self.weights.shape[0]):
                sums[n] += self.weights[j] * self.shapes[j, first + n]
            for m in range(n):  # the lower triangle is enough
                covariance: float = (sums[m] - sums[n]) * self.cosecants[n - m]
                self.correlation[n, m] = covariance * scale[n] * scale[m]
            self.correlation[n, n] = diagonal
        return first

    @cython.cfunc
    def look_up(self, table: Stack) -> Void:
        """Set the shapes to a table's rows, shifted to the onsets."""
        shapes: Matrix = self.shapes
        count: Index = self.count
        steps: Index = table.shape[0]
        for onset in range(2):
            whole: Index = nearest_index(self.onsets[onset] * steps, steps * count)
            step: Index = whole % steps
            shift: Index = whole // steps
            for j in range(table.shape[1]):
                row: Index = onset * table.shape[1] + j
                for n in range(shift):
                    shapes[row, n] = table[step, j, n + count - shift]
                for n in range(shift, count):
                    shapes[row, n] = table[step, j, n - shift]

    @cython.cfunc
    def add_up(self, level: Vector) -> Void:
        """Set the level to the noise plus the weighted shapes."""
        shapes: Matrix = self.shapes
        decays: Index = shapes.shape[0] // 2
        noise: float = self.noise
        for n in range(level.shape[0]):
            level[n] = noise
        for j in range(decays):
            early: float = self.weights[j]
            late: float = self.weights[decays + j]
            for n in range(level.shape[0]):
                level[n] += early * shapes[j, n] + late * shapes[decays + j, n]

    @cython.cfunc
    def update(self, level: Vector, power: Vector) -> Void:
        """Multiply each weight by ``sum(shape power / level^2) / sum(shape / level)``."""
        shapes: Matrix = self.shapes
        precision: Vector = self.precision
        pull: Vector = self.pull
        decays: Index = shapes.shape[0] // 2
        up: float = 0.0
        down: float = 0.0
        for n in range(level.shape[0]):
            inverse: float = 1 / level[n]
            pulled: float = power[n] * inverse * inverse
            precision[n], pull[n] = inverse, pulled
            up, down = up + pulled, down + inverse
        self.noise *= up / down
        for j in range(decays):
            up = down = 0.0
            late_up: float = 0.0
            late_down: float = 0.0
            for n in range(level.shape[0]):
                up += shapes[j, n] * pull[n]
                down += shapes[j, n] * precision[n]
                late_up += shapes[decays + j, n] * pull[n]
                late_down += shapes[decays + j, n] * precision[n]
            self.weights[j] *= up / down
            self.weights[decays + j] *= late_up / late_down
