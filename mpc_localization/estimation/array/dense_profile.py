"""The noise and the delay profile of dense multipath, fitted to a residual's power by delay."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.array.tones import Tones
from mpc_localization.radio import Background

_SHORTEST_DECAY_CELLS = 2.0  # anything briefer is a path
_ITERATIONS = 12
_FEW_PAIRS = 16
_CAP_SIGMAS = 4.0
_SLOPE_STEP = 1e-3
_LEAST_GAIN = 8.0  # log-likelihood that dense multipath must add, for its three parameters
_DEEPEST = 1e-5  # noise is taken as no further under the dense multipath than this
_FAINTEST_LOG = 10.0  # nor dense multipath further under the noise than this logarithm
_RIDGE = 0.1 * np.eye(4)
_NUDGES = _SLOPE_STEP * np.eye(4)
_STEP_LENGTHS = np.array([[3.0], [1.0], [0.3]])


class ProfileFit:
    """Whittle's likelihood: each cell's power is Gamma distributed about the model's.

    A cell far above the model holds a path that has not been found yet, and its pull is capped.
    The parameters are log noise, log dense power, onset in cells, and log decay in cells.

    Args:
        power: (cells,) mean power over the port pairs.
        samples: (cells,) how many independent values each mean is worth.
        floor: the least noise power that is believed.
    """

    def __init__(self, tones: Tones, power: FloatArray, samples: FloatArray, floor: float) -> None:
        self._tones, self._samples, self._floor = tones, samples, floor
        self._power = np.maximum(power, floor)
        self._cap = 1.5 + _CAP_SIGMAS / math.sqrt(samples.max())  # on power over the model's

    def solve(self, last: Background | None = None) -> tuple[Background, FloatArray]:
        """The best background, and its power in each cell."""
        tones, starts = self._tones, self._starts()
        if last is not None and last.dense_power:
            starts = np.vstack([starts, self._parameters(last)])
        parameters, expected, cost = self._best_of(starts)
        for _ in range(_ITERATIONS):
            trial = self._best_of(parameters + _STEP_LENGTHS * self._step(parameters, expected))
            gain = cost - trial[2]
            if gain > 0:
                parameters, expected, cost = trial
            if gain < 0.5:
                break
        flat = np.full(tones.cells, self._flat_level())
        if self._costs(flat) - cost < _LEAST_GAIN:
            return Background(float(flat[0]), 0.0, 0.0, tones.window_m), flat
        noise, dense, decay = np.exp(parameters[[0, 1, 3]]).tolist()
        onset_m = float(parameters[2] % tones.cells) * tones.cell_m
        return Background(noise, dense, onset_m, decay * tones.cell_m), expected

    def _parameters(self, background: Background) -> list[float]:
        cell_m = self._tones.cell_m
        noise, dense = math.log(background.noise_power), math.log(background.dense_power)
        return [noise, dense, background.onset_m / cell_m, math.log(background.decay_m / cell_m)]

    def _expected(self, parameters: FloatArray) -> FloatArray:
        powers, cell_m = np.exp(parameters[:, :2]), self._tones.cell_m
        shapes = self._tones.profile(parameters[:, 2] * cell_m, np.exp(parameters[:, 3]) * cell_m)
        return powers[:, :1] + powers[:, 1:] * np.maximum(shapes, 0)

    def _costs(self, expected: FloatArray) -> FloatArray:
        ratio = self._power / expected
        capped = np.minimum(ratio, self._cap)
        return (capped - np.log(capped) + (self._cap - 1) * np.log(ratio / capped)) @ self._samples

    def _best_of(self, trials: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """Bring (N, 4) parameters within bounds; gives the best, with its profile and cost."""
        noise, dense, _, decay = trials.T
        noise[:] = np.maximum(noise, np.maximum(dense + math.log(_DEEPEST), math.log(self._floor)))
        dense[:] = np.maximum(dense, noise - _FAINTEST_LOG)
        decay[:] = decay.clip(math.log(_SHORTEST_DECAY_CELLS), math.log(self._tones.cells))
        expected = self._expected(trials)
        costs = self._costs(expected)
        best = costs.argmin()
        return trials[best], expected[best], costs[best]

    def _step(self, parameters: FloatArray, expected: FloatArray) -> FloatArray:
        """Fisher scoring, with slopes by finite differences."""
        slopes = np.log(self._expected(parameters + _NUDGES) / expected) / _SLOPE_STEP
        misfit = np.minimum(self._power / expected, self._cap) - 1
        weighted = slopes * self._samples
        step = np.linalg.solve(weighted @ slopes.T + _RIDGE, weighted @ misfit)
        return step / max(np.abs(step).max(), 1)

    def _flat_level(self) -> float:
        level, shares = _quantile(self._power, 0.5), self._samples / self._samples.sum()
        for _ in range(5):
            level = float(np.minimum(self._power, self._cap * level) @ shares)
        return level

    def _starts(self) -> FloatArray:
        """Profiles that begin at the steepest rise, or close by, with several decays."""
        power, has_many = self._power, self._samples.max() > _FEW_PAIRS
        cells, width = len(power), 2 if has_many else 5
        offsets = np.arange(-width, width + 1)
        near = power.take(np.arange(cells)[:, None] + offsets, mode="wrap")
        smooth = np.sort(near, axis=1)[:, width]
        rise = np.log(near) @ np.where(offsets < 0, -1 / width, 1 / (width + 1))
        ahead = np.log(smooth).take(np.arange(4 * width)[:, None] + np.arange(cells), mode="wrap")
        onset = int((rise + ahead.sum(axis=0) / len(ahead)).argmax())
        noise = _quantile(smooth, 0.15)
        dense = max(float(smooth.mean()) - noise, 0.01 * noise)
        peak = max(float(smooth[(onset + width) % cells]) - noise, dense)
        decay = dense * cells / peak
        # With few ports the rise is blurred by fading, and a late onset would make false paths.
        shifts = (-1.5, -0.5, 0.5) if has_many else range(-24, 5, 2)
        return np.array(
            [
                [math.log(noise), math.log(dense), onset + shift, math.log(decay * stretch)]
                for shift in shifts
                for stretch in (0.5, 1.0, 2.0)
            ]
        )


def _quantile(values: FloatArray, share: float) -> float:
    """As NumPy's, which takes ten times as long on so few values."""
    place, rising = share * (len(values) - 1), np.sort(values)
    low, high = rising[math.floor(place)], rising[math.ceil(place)]
    return float(low + place % 1 * (high - low))
