"""The state-space model of the path EKF: section 3.4.1 of Salmi (2009)."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.model import (
    ANGLES,
    COLUMNS,
    DOPPLER,
    LENGTH,
    RX_CURVATURE,
    Model,
    PathSet,
)
from mpc_localization.estimation.array.reliability import mahalanobis
from mpc_localization.estimation.array.solver import Prior
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import NO_TRACK

_ANGLE_RATES = slice(COLUMNS, COLUMNS + 4)
_PHASE_RATE = COLUMNS + 4
_RATES = [DOPPLER, *range(COLUMNS, _PHASE_RATE + 1)]
_WEIGHTS = _PHASE_RATE + 1
_PHASES = slice(_WEIGHTS + 1, None, 2)
_TURN_RAD_S = 1.0  # the deviation of a new path's angle rates
_FADING_PER_S = 0.5  # variance gained by a log-amplitude, and by a phase of its own
_SHAPE_PER_S = 0.02  # and by a curvature or an exponent
_WEAK_SHARE = 0.05  # a weak polarisation fades as if it had this share of the path's power
_LOST_PHASE_RAD = 10.0  # a deviation beyond this says no more, and only harms the conditioning
_UNKNOWN_WEIGHT = 100.0
_GATE_SIGMAS = 4.0
_LEAST_SHARE, _LEAST_WEIGHT = 1e-5, 1e-30  # in amplitude; zero has no logarithm


@dataclass(frozen=True)
class Tracks:
    """P Gaussians, ``mean`` (P, S) and ``covariance`` (P, S, S); new ones have no id yet.

    A state is the geometry (9), the angles' rates (4), the phase's rate, and each weight's
    logarithm: log-amplitude and phase. The Doppler shift serves as the length's rate. Paths are
    coupled within an update, but their correlation is not carried on to the next.
    """

    model: Model
    mean: FloatArray
    covariance: FloatArray
    ids: IntArray

    @classmethod
    def newborn(cls, model: Model, paths: PathSet) -> "Tracks":
        """At these paths, with next to no knowledge of them."""
        weights = _flat_weights(model, paths)
        count = len(paths)
        mean = np.hstack([paths.geometry, np.zeros((count, 5)), np.log(weights).view(float)])
        mean[:, DOPPLER] = 0.0
        variance = np.ones_like(mean)
        variance[:, :COLUMNS] = model.vague_sigmas**2
        variance[:, _ANGLE_RATES] = _TURN_RAD_S**2
        variance[:, _PHASE_RATE] = (2 * np.pi * model.doppler_sigma_hz) ** 2
        variance[:, _WEIGHTS:] = _UNKNOWN_WEIGHT / _shares(weights)
        return cls(model, mean, _diagonal(variance), np.full(count, NO_TRACK))

    def restarted(self, which: BoolArray, paths: PathSet) -> "Tracks":
        """With some of the tracks born again at their paths, under their old ids."""
        fresh, mean, covariance = (
            Tracks.newborn(self.model, paths),
            self.mean.copy(),
            self.covariance.copy(),
        )
        mean[which], covariance[which] = fresh.mean[which], fresh.covariance[which]
        return Tracks(self.model, mean, covariance, self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: BoolArray) -> "Tracks":
        return Tracks(self.model, self.mean[which], self.covariance[which], self.ids[which])

    def __add__(self, other: "Tracks") -> "Tracks":
        mean = np.concatenate([self.mean, other.mean])
        covariance = np.concatenate([self.covariance, other.covariance])
        return Tracks(self.model, mean, covariance, np.append(self.ids, other.ids))

    @property
    def paths(self) -> PathSet:
        """The paths at the mean."""
        return PathSet(self.mean[:, :COLUMNS], self._weights.reshape(-1, *self.model.polarisations))

    @functools.cached_property
    def _weights(self) -> ComplexArray:
        return np.exp(self.mean[:, _WEIGHTS:].copy().view(complex))

    @functools.cached_property
    def _measured(self) -> IntArray:
        return np.concatenate([self.model.free, np.arange(_WEIGHTS, self.mean.shape[1])])

    def predicted(self, step_s: float) -> "Tracks":
        """Constant rates under white acceleration: (3.32) and (3.33)."""
        model, size = self.model, self.mean.shape[1]
        settings = model.settings
        # (S, 6): how far each state moves for a unit of each rate, and which states the rates are.
        moves, rates = np.zeros((size, 6)), np.eye(size)[:, _RATES]
        moves[LENGTH, 0] = -model.wavelength_m
        moves[ANGLES, 1:5] = np.eye(4)
        moves[_PHASES, 5] = 1.0
        doppler_change = settings.acceleration / model.wavelength_m * step_s
        phase_change = min(2 * np.pi * doppler_change, _LOST_PHASE_RAD / step_s)
        changes = np.array(
            [doppler_change, *[settings.angular_acceleration * step_s] * 4, phase_change]
        )
        steady = (moves * step_s / 2 + rates) * changes
        uneven = moves * step_s / math.sqrt(12) * changes
        fading = np.zeros_like(self.mean)
        fading[:, RX_CURVATURE:COLUMNS] = _SHAPE_PER_S * step_s
        fading[:, _WEIGHTS:] = _FADING_PER_S * step_s * (1 + _WEAK_SHARE / _shares(self._weights))
        transition = np.eye(size) + step_s * moves @ rates.T
        covariance = transition @ self.covariance @ transition.T
        covariance += steady @ steady.T + uneven @ uneven.T + _diagonal(fading)
        return Tracks(model, self.mean @ transition.T, covariance, self.ids)

    def prior(self, paths: PathSet) -> Prior:
        """The prediction in the solver's parameters, linearised at the phase that ``paths`` have.

        A path's phase turns by many cycles between snapshots, which no linearisation about
        the prediction itself would survive.
        """
        turn = _common_turn(self._weights, _flat_weights(self.model, paths))
        about = self._weights * np.exp(1j * turn)
        mean = [self.mean.take(self.model.free, axis=1), (about * (1 - 1j * turn)).view(float)]
        to_state = _to_logarithms(self.model.size, about)
        return Prior(
            np.concatenate(mean, axis=1), to_state.swapaxes(1, 2) @ self._information @ to_state
        )

    def inflated(self, paths: PathSet, step_s: float) -> "Tracks | None":
        """With a wider covariance for paths that left their gate; ``None`` if none did."""
        shift, covariance = self._shift(paths), self._measured_covariance()
        jumps = np.zeros_like(self.mean)
        split = len(self.model.free)
        for part in (slice(split), slice(split, None)):
            size = shift[:, part].shape[1]
            gate = size + _GATE_SIGMAS * math.sqrt(2 * size)
            outside = mahalanobis(shift[:, part], covariance[:, part, part]) > gate
            jumps[:, self._measured[part]] = 2 * shift[:, part] * outside[:, None]
        if not jumps.any():
            return None
        jumps[:, DOPPLER] = np.hypot(
            jumps[:, DOPPLER], jumps[:, LENGTH] / self.model.wavelength_m / step_s
        )
        jumps[:, _ANGLE_RATES] = jumps[:, ANGLES] / step_s
        jumps[:, _PHASE_RATE] = jumps[:, _PHASES].mean(axis=1) / step_s
        return dataclasses.replace(self, covariance=self.covariance + _diagonal(jumps**2))

    def updated(self, paths: PathSet, covariance: FloatArray) -> "Tracks":
        """Take the solver's posterior; the rates follow through their correlation with it."""
        to_state = _to_logarithms(self.model.size, _flat_weights(self.model, paths))
        posterior = to_state @ covariance @ to_state.swapaxes(1, 2)
        gain = self.covariance[:, :, self._measured] @ self._information
        mean = self.mean + (gain @ self._shift(paths)[:, :, None])[:, :, 0]
        mean[:, _PHASES] = wrap_angle(mean[:, _PHASES])
        # Joseph's form, which stays positive when the posterior is far narrower than the prior.
        rest = np.tile(np.eye(mean.shape[1]), (len(self), 1, 1))
        rest[:, :, self._measured] -= gain
        after = rest @ self.covariance @ rest.swapaxes(1, 2) + gain @ posterior @ gain.swapaxes(
            1, 2
        )
        return Tracks(self.model, mean, (after + after.swapaxes(1, 2)) / 2, self.ids)

    @functools.cached_property
    def _information(self) -> np.ndarray:
        """``P^-1`` of the measured states."""
        return np.linalg.inv(self._measured_covariance())

    def _measured_covariance(self) -> FloatArray:
        return self.covariance.take(self._measured, axis=1).take(self._measured, axis=2)

    def _shift(self, paths: PathSet) -> FloatArray:
        """(P, size) from the mean to these paths, in the measured states."""
        moved = (paths.geometry - self.mean[:, :COLUMNS]).take(self.model.free, axis=1)
        fitted = _flat_weights(self.model, paths)
        turn = 1j * _common_turn(self._weights, fitted)  # phases are unwrapped about this
        changes = np.log(fitted / self._weights * np.exp(-turn)) + turn
        return np.concatenate([moved, changes.view(float)], axis=1)


def _common_turn(predicted: ComplexArray, fitted: ComplexArray) -> FloatArray:
    return np.angle((fitted * predicted.conj()).sum(axis=1, keepdims=True))


def _to_logarithms(size: int, weights: ComplexArray) -> FloatArray:
    """(P, size, size): the slopes of the measured states in the solver's parameters."""
    slopes = np.eye(size)[None].repeat(len(weights), axis=0)
    first, second = np.arange(size - 2 * weights.shape[1], size).reshape(-1, 2).T
    inverse = 1 / weights
    slopes[:, first, first] = slopes[:, second, second] = inverse.real
    slopes[:, second, first], slopes[:, first, second] = inverse.imag, -inverse.imag
    return slopes


def _flat_weights(model: Model, paths: PathSet) -> ComplexArray:
    """(P, weights), kept off zero."""
    weights = paths.weights.reshape(len(paths), model.weight_count)
    sizes = np.abs(weights)
    lowest = _LEAST_SHARE * sizes.max(axis=1, keepdims=True) + _LEAST_WEIGHT
    return np.where(sizes < lowest, lowest, weights)


def _shares(weights: ComplexArray) -> FloatArray:
    """Each weight's share of its path's power, twice: for its log-amplitude and its phase."""
    power = np.abs(weights) ** 2
    return (power / power.sum(axis=1, keepdims=True)).repeat(2, axis=1)


def _diagonal(values: FloatArray) -> FloatArray:
    return values[:, :, None] * np.eye(values.shape[1])
