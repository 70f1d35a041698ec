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
        self._cap = 1.5 + _CAP_SIGMAS / math.sqrt(samples.max())

    def solve(self, last: Background | None = None) -> tuple[Background, FloatArray]:
        """The best background, and its power in each cell."""
        starts = self._starts()
        if last is not None and last.dense_power:
            starts = np.vstack([starts, self._parameters(last)])
        starts = self._bounded(starts)
        parameters = self._climb(starts[self._cost(self._expected(starts)).argmin()])
        expected = self._expected(parameters[None])
        level = self._flat_level()
        flat = np.full_like(expected, level)
        cell_m = self._tones.cell_m
        if self._cost(flat)[0] - self._cost(expected)[0] < _LEAST_GAIN:
            return Background(level, 0.0, 0.0, self._tones.window_m), flat[0]
        noise, dense, decay = np.exp(parameters[[0, 1, 3]]).tolist()
        onset_m = float(parameters[2] % self._tones.cells) * cell_m
        return Background(noise, dense, onset_m, decay * cell_m), expected[0]

    def _parameters(self, background: Background) -> FloatArray:
        cell_m = self._tones.cell_m
        logs = np.log([background.noise_power, background.dense_power, background.decay_m / cell_m])
        return np.insert(logs, 2, background.onset_m / cell_m)

    def _expected(self, parameters: FloatArray) -> FloatArray:
        noise, dense, decay = np.exp(parameters[:, [0, 1, 3]]).T
        shape = self._tones.profile(
            parameters[:, 2] * self._tones.cell_m, decay * self._tones.cell_m
        )
        return noise[:, None] + dense[:, None] * np.maximum(shape, 0)

    def _cost(self, expected: FloatArray) -> FloatArray:
        ratio = self._power / expected
        capped = np.minimum(ratio, self._cap)
        return (capped - np.log(capped) + (self._cap - 1) * np.log(ratio / capped)) @ self._samples

    def _flat_level(self) -> float:
        level = float(np.median(self._power))
        for _ in range(5):
            level = float(
                np.average(np.minimum(self._power, self._cap * level), weights=self._samples)
            )
        return level

    def _starts(self) -> FloatArray:
        """Profiles that begin at the steepest rise, or close by, with several decays."""
        cells = len(self._power)
        width = 2 if self._samples.max() > _FEW_PAIRS else 5
        offsets = np.arange(-width, width + 1)
        near = self._power[(np.arange(cells)[:, None] + offsets) % cells]
        smooth = np.median(near, axis=1)
        rise = np.log(near) @ np.where(offsets < 0, -1 / width, 1 / (width + 1))
        ahead = np.log(smooth[(np.arange(cells)[:, None] + np.arange(4 * width)) % cells]).mean(
            axis=1
        )
        onset = int((rise + ahead).argmax())
        noise = float(np.percentile(smooth, 15))
        dense = max(float(smooth.mean()) - noise, 0.01 * noise)
        peak = max(float(smooth[(onset + width) % cells]) - noise, dense)
        decay = dense * cells / peak
        # With few ports the rise is blurred by fading, and a late onset would make false paths.
        shifts = (-1.5, -0.5, 0.5) if self._samples.max() > _FEW_PAIRS else range(-24, 5, 2)
        return np.array(
            [
                [math.log(noise), math.log(dense), onset + shift, math.log(decay * stretch)]
                for shift in shifts
                for stretch in (0.5, 1.0, 2.0)
            ]
        )

    def _bounded(self, parameters: FloatArray) -> FloatArray:
        noise, dense, onset, decay = parameters.T
        noise = np.maximum(noise, np.maximum(math.log(self._floor), dense + math.log(_DEEPEST)))
        decay = np.clip(decay, math.log(_SHORTEST_DECAY_CELLS), math.log(self._tones.cells))
        return np.stack([noise, np.maximum(dense, noise - 10), onset, decay], axis=-1)

    def _climb(self, parameters: FloatArray) -> FloatArray:
        """Fisher scoring, with the best of a few step lengths."""
        nudges = np.vstack([np.zeros(4), _SLOPE_STEP * np.eye(4)])
        for _ in range(_ITERATIONS):
            expected = self._expected(parameters + nudges)
            slopes = np.log(expected[1:] / expected[0]) / _SLOPE_STEP
            misfit = np.minimum(self._power / expected[0], self._cap) - 1
            weighted = slopes * self._samples
            step = np.linalg.solve(weighted @ slopes.T + 0.1 * np.eye(4), weighted @ misfit)
            step /= max(np.abs(step).max(), 1)
            trials = self._bounded(parameters + np.outer([3, 1, 0.3], step))
            gains = self._cost(expected[:1]) - self._cost(self._expected(trials))
            if gains.max() > 0:
                parameters = trials[gains.argmax()]
            if gains.max() < 0.5:
                break
        return parameters
