"""The noise and the delay profile of dense multipath, fitted to a residual's power by delay."""

import math
from typing import NamedTuple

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
_RIDGE = 0.1
_NUDGES = np.vstack([np.zeros(4), _SLOPE_STEP * np.eye(4)])
_STEP_LENGTHS = np.array([[3.0], [1.0], [0.3]])


class _Cells(NamedTuple):
    """The data, and the ratio to the model from which a cell's pull grows no more."""

    power: FloatArray
    samples: FloatArray
    cap: float


class _Bounds(NamedTuple):
    """On the logarithms among the parameters."""

    noise: float
    noise_under_dense: float
    dense_under_noise: float
    shortest_decay: float
    longest_decay: float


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
        self._tones, cap = tones, 1.5 + _CAP_SIGMAS / math.sqrt(samples.max())
        self._cells = _Cells(np.maximum(power, floor), samples, cap)
        decays = math.log(_SHORTEST_DECAY_CELLS), math.log(tones.cells)
        self._bounds = _Bounds(math.log(floor), -math.log(_DEEPEST), _FAINTEST_LOG, *decays)

    def solve(self, last: Background | None = None) -> tuple[Background, FloatArray]:
        """The best background, and its power in each cell."""
        starts = self._starts()
        if last is not None and last.dense_power:
            starts = np.vstack([starts, self._parameters(last)])
        starts = _bounded(self._bounds, starts)
        costs = _costs(self._cells, self._expected(starts))
        parameters, cost = self._climb(starts[costs.argmin()], costs.min())
        level = self._flat_level()
        flat = np.full((1, self._tones.cells), level)
        cell_m = self._tones.cell_m
        if _costs(self._cells, flat)[0] - cost < _LEAST_GAIN:
            return Background(level, 0.0, 0.0, self._tones.window_m), flat[0]
        noise, dense, decay = np.exp(parameters[[0, 1, 3]]).tolist()
        onset_m = float(parameters[2] % self._tones.cells) * cell_m
        return Background(noise, dense, onset_m, decay * cell_m), self._expected(parameters[None])[
            0
        ]

    def _parameters(self, background: Background) -> list[float]:
        cell_m = self._tones.cell_m
        noise, dense = math.log(background.noise_power), math.log(background.dense_power)
        return [noise, dense, background.onset_m / cell_m, math.log(background.decay_m / cell_m)]

    def _expected(self, parameters: FloatArray) -> FloatArray:
        cell_m = self._tones.cell_m
        shapes = self._tones.profile(parameters[:, 2] * cell_m, np.exp(parameters[:, 3]) * cell_m)
        return _with_powers(parameters, shapes)

    def _flat_level(self) -> float:
        power, samples, cap = self._cells
        level, shares = _quantile(power, 0.5), samples / samples.sum()
        for _ in range(5):
            level = float(np.minimum(power, cap * level) @ shares)
        return level

    def _starts(self) -> FloatArray:
        """Profiles that begin at the steepest rise, or close by, with several decays."""
        power, has_many = self._cells.power, self._cells.samples.max() > _FEW_PAIRS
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

    def _climb(self, parameters: FloatArray, cost: float) -> tuple[FloatArray, float]:
        """Fisher scoring, with the best of a few step lengths."""
        for _ in range(_ITERATIONS):
            nudged = self._expected(parameters + _NUDGES)
            step = _scoring_step(self._cells, nudged, _SLOPE_STEP, _RIDGE)
            trials = _bounded(self._bounds, parameters + _STEP_LENGTHS * step)
            costs = _costs(self._cells, self._expected(trials))
            best = costs.argmin()
            gain = cost - costs[best]
            if gain > 0:
                parameters, cost = trials[best], costs[best]
            if gain < 0.5:
                break
        return parameters, cost


def _quantile(values: FloatArray, share: float) -> float:
    """As NumPy's, which takes ten times as long on so few values."""
    place, rising = share * (len(values) - 1), np.sort(values)
    low, high = rising[math.floor(place)], rising[math.ceil(place)]
    return float(low + place % 1 * (high - low))


def _with_powers(parameters: FloatArray, shapes: FloatArray) -> FloatArray:
    return np.exp(parameters[:, :1]) + np.exp(parameters[:, 1:2]) * np.maximum(shapes, 0)


def _costs(cells: _Cells, expected: FloatArray) -> FloatArray:
    ratio = cells.power / expected
    capped = np.minimum(ratio, cells.cap)
    return (capped - np.log(capped) + (cells.cap - 1) * np.log(ratio / capped)) @ cells.samples


def _scoring_step(
    cells: _Cells, expected: FloatArray, slope_step: float, ridge: float
) -> FloatArray:
    """From the expected power at the parameters, and with each of them nudged."""
    slopes = np.log(expected[1:] / expected[0]) / slope_step
    misfit = np.minimum(cells.power / expected[0], cells.cap) - 1
    weighted = slopes * cells.samples
    step = np.linalg.solve(weighted @ slopes.T + ridge * np.eye(4), weighted @ misfit)
    return step / max(np.abs(step).max(), 1)


def _bounded(bounds: _Bounds, parameters: FloatArray) -> FloatArray:
    noise, dense, onset, decay = parameters.T
    noise = np.maximum(noise, np.maximum(bounds.noise, dense - bounds.noise_under_dense))
    dense = np.maximum(dense, noise - bounds.dense_under_noise)
    decay = np.clip(decay, bounds.shortest_decay, bounds.longest_decay)
    return np.stack([noise, dense, onset, decay], axis=-1)
