"""Levenberg-Marquardt on all paths at once, under a Gaussian prior."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.estimation.array.blocks import Factorised, times
from mpc_localization.estimation.array.jacobian import Jacobian, weigh
from mpc_localization.estimation.array.model import (
    AOA,
    AOD,
    DOPPLER,
    LENGTH,
    Factors,
    Model,
    PathSet,
)
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio.signal_model import superpose

_LONGEST_STEP_CELLS = 0.5
_STALE_CELLS, _STALE_WEIGHT = 0.15, 0.25  # moves after which the Fisher matrix is made anew

_TOLERANCE = 0.01  # log-likelihood a path; one deviation in one parameter is worth 0.5
_LEAST_DAMPING, _DAMPING_FACTOR = 20.0, 10.0
_VAGUE_ANGLE_RAD = math.pi / 2


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians on the paths' parameters: (P, size) and (P, size, size)."""

    mean: FloatArray
    information: FloatArray

    @classmethod
    def vague(cls, model: Model, paths: PathSet) -> "Prior":
        """Keeps an angle that the data leave open where it is, and the Doppler shift plausible."""
        information = np.zeros(model.size)
        information[: len(model.free)] = cls.vague_sigmas(model)[model.free] ** -2.0
        mean = model.parameters(paths)
        mean[:, np.flatnonzero(model.free == DOPPLER)] = 0.0
        return cls(mean, np.tile(np.diag(information), (len(paths), 1, 1)))

    @staticmethod
    def vague_sigmas(model: Model) -> FloatArray:
        """(6,) what is known of a path's geometry before any data."""
        sigma = np.full(6, _VAGUE_ANGLE_RAD)
        sigma[[LENGTH, DOPPLER]] = model.tones.window_m, model.doppler_sigma_hz
        return sigma

    def __getitem__(self, which: slice) -> "Prior":
        return Prior(self.mean[which], self.information[which])


class Fit:
    """Paths set against ``data`` (R, T, F), which is in the whitener's basis."""

    def __init__(
        self, whitener: Whitener, data: ComplexArray, paths: PathSet, factors: Factors | None = None
    ) -> None:
        self.whitener, self.data, self.paths = whitener, data, paths
        self.factors = factors or whitener.factors(paths.geometry)
        self.residual = residual(data, self.factors, paths.weights)
        self.weighted = self.residual * whitener.weights

    @classmethod
    def of_geometry(cls, whitener: Whitener, data: ComplexArray, geometry: FloatArray) -> "Fit":
        """With the best linear weights for this geometry: (3.18) of Salmi (2009)."""
        if not len(geometry):
            return cls(whitener, data, whitener.model.no_paths())
        factors = whitener.factors(geometry)
        jacobian = Jacobian(whitener, factors)
        parts = Factorised(jacobian.fisher()).solve(jacobian.score(data * whitener.weights))
        weights = whitener.model.weights_of(parts)
        return cls(whitener, data, PathSet(geometry, weights), factors)

    def of(self, paths: PathSet) -> "Fit":
        """Other paths against the same data."""
        return Fit(self.whitener, self.data, paths)

    def only(self, keep: BoolArray) -> "Fit":
        """Without some of the paths, and the others as they are."""
        fit = Fit(self.whitener, self.data, self.paths[keep], self.factors.select(keep))
        fit.fisher = self.fisher[keep][:, :, keep]
        return fit

    def snr(self) -> FloatArray:
        """(P,) ``signal^H R^-1 signal`` of each path, much more cheaply than the Fisher matrix."""
        rx, tx = weigh(self.factors.rx[:, 0], self.paths.weights), self.factors.tx[:, 0]
        pairs = np.abs(rx.swapaxes(1, 2) @ tx) ** 2
        tones = np.abs(self.factors.tones[:, 0]) ** 2
        snr = np.zeros(len(self.paths))
        for branch in self.whitener.branches:
            snr += np.tensordot(pairs, branch.rx.T @ branch.tx) * (tones @ branch.tones)
        return snr

    @functools.cached_property
    def cost(self) -> float:
        """``residual^H R^-1 residual``: the negative log-likelihood, but for a constant."""
        rows = (
            part.view(np.float32).reshape(self.whitener.model.pairs, -1)
            for part in (self.residual, self.weighted)
        )
        return float(np.einsum("ij,ij->i", *rows).sum(dtype=float))

    @functools.cached_property
    def jacobian(self) -> Jacobian:
        """At these paths."""
        return Jacobian(self.whitener, self.factors, self.paths.weights)

    @functools.cached_property
    def fisher(self) -> FloatArray:
        """(P, size, P, size)."""
        return self.jacobian.fisher()


def residual(data: ComplexArray, factors: Factors, weights: ComplexArray) -> ComplexArray:
    """The data less the paths."""
    signal = superpose(weigh(factors.rx[:, 0], weights), factors.tx[:, 0], factors.tones[:, 0])
    return np.subtract(data, signal, out=signal)


def refine(fit: Fit, prior: Prior, iterations: int, impatience: float = 1.0) -> Fit:
    """Climb toward the most probable paths. The first step is the EKF's update (3.35).

    The gain that makes a step worth taking grows by the factor ``impatience`` with each step.
    """
    if not len(fit.paths):
        return fit
    model = fit.whitener.model
    # Damping measured in cells holds back the poorly known paths and lets the others converge.
    ridge = np.diag(np.append(model.cells[model.free] ** -2.0, np.zeros(2 * model.weight_count)))
    damping, linearised, system, score = _LEAST_DAMPING, fit, None, None
    penalty = _Penalty.of(fit, prior)
    for iteration in range(iterations):
        if score is None:
            score = fit.jacobian.score(fit.weighted) - penalty.gradient
        if system is None:
            system = Factorised(linearised.fisher, penalty.curvature + damping * ridge)
        step = system.solve(score)
        if (step * score).sum() / 2 < _TOLERANCE * impatience**iteration * (len(score) + 1):
            break
        step /= np.maximum(model.reach(step) / _LONGEST_STEP_CELLS, 1)[:, None]
        trial = fit.of(model.moved(fit.paths, step))
        trial_penalty = _Penalty.of(trial, prior)
        if trial.cost + trial_penalty.value >= fit.cost + penalty.value:
            damping, linearised, system = _DAMPING_FACTOR * damping, fit, None
            continue
        fit, penalty, score = trial, trial_penalty, None
        if damping > _LEAST_DAMPING or _has_moved(model, linearised.paths, fit.paths):
            damping, linearised, system = max(damping / 3, _LEAST_DAMPING), fit, None
    if not _has_moved(model, linearised.paths, fit.paths):
        fit.fisher = linearised.fisher
    return fit


class _Penalty(NamedTuple):
    """The negative logarithm of the prior, with the arrays' deafness."""

    value: float
    gradient: FloatArray
    curvature: FloatArray

    @classmethod
    def of(cls, fit: Fit, prior: Prior) -> "_Penalty":
        model, deafness = fit.whitener.model, fit.factors.deafness
        offset = model.parameters(fit.paths) - prior.mean
        gradient = times(prior.information, offset)
        value = float((gradient * offset).sum()) / 2
        if not deafness.any():
            return cls(value, gradient, prior.information)
        by_column = np.zeros((len(offset), 6, 2))
        by_column[:, AOA, 0], by_column[:, AOD, 1] = deafness[:, 0, 1:], deafness[:, 1, 1:]
        slopes = np.zeros((*offset.shape, 2))
        slopes[:, : len(model.free)] = by_column[:, model.free]
        return cls(
            value + float((deafness[..., 0] ** 2).sum()) / 2,
            gradient + times(slopes, deafness[..., 0]),
            prior.information + slopes @ slopes.swapaxes(1, 2),
        )


def _has_moved(model: Model, before: PathSet, after: PathSet) -> bool:
    step = model.parameters(after) - model.parameters(before)
    change = (step[:, len(model.free) :] ** 2).sum(axis=1)
    moved = (model.reach(step) > _STALE_CELLS) | (change > _STALE_WEIGHT**2 * before.power)
    return bool(moved.any())
