"""Levenberg-Marquardt on all paths at once, under a Gaussian prior."""

import functools
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.estimation.array.model import (
    DOPPLER,
    EXPONENT,
    LENGTH,
    Factors,
    Model,
    PathSet,
)
from mpc_localization.estimation.array.normal_equations import (
    Factorised,
    Jacobian,
    has_moved,
    moved,
    over_pairs,
    penalty,
    weigh_residual,
)
from mpc_localization.estimation.array.tones import along_tones
from mpc_localization.estimation.array.whitening import Whitener

_TOLERANCE = 0.01  # log-likelihood a path; one deviation in one parameter is worth 0.5
_LEAST_DAMPING, _DAMPING_FACTOR = 20.0, 10.0


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians on the paths' parameters: (P, size) and (P, size, size)."""

    mean: FloatArray
    information: FloatArray

    @classmethod
    def vague(cls, model: Model, paths: PathSet) -> "Prior":
        """Keeps an angle that the data leave open where it is, and Doppler and slope plausible."""
        information = model.on_diagonal(model.vague_sigmas**-2.0)
        mean = model.parameters(paths)
        mean[:, ((model.free == DOPPLER) | (model.free == EXPONENT)).nonzero()[0]] = 0.0
        return cls(mean, information[None].repeat(len(paths), axis=0))

    def __getitem__(self, which: slice) -> "Prior":
        return Prior(self.mean[which], self.information[which])


class Fit:
    """Paths set against ``data`` (F, R, T), which is in the whitener's basis."""

    def __init__(
        self, whitener: Whitener, data: ComplexArray, paths: PathSet, factors: Factors | None = None
    ) -> None:
        self.whitener, self.data, self.paths = whitener, data, paths
        self.factors = factors or whitener.factors(paths.geometry)

    @classmethod
    def of_geometry(cls, whitener: Whitener, data: ComplexArray, geometry: FloatArray) -> "Fit":
        """With the best linear weights for this geometry: (3.18) of Salmi (2009)."""
        if not len(geometry):
            return cls(whitener, data, whitener.model.no_paths())
        factors = whitener.factors(geometry)
        jacobian = Jacobian(whitener, factors)
        parts = Factorised(jacobian.fisher()).solve(jacobian.score(data * whitener.weights))
        weights = parts.view(complex).reshape(-1, *whitener.model.polarisations)
        return cls(whitener, data, PathSet(geometry, weights), factors)

    def of(self, paths: PathSet) -> "Fit":
        """Other paths against the same data."""
        return Fit(self.whitener, self.data, paths)

    def only(self, keep: BoolArray) -> "Fit":
        """Without some of the paths, and the others as they are."""
        fit = Fit(self.whitener, self.data, self.paths[keep], self.factors.select(keep))
        if "fisher" in vars(self):
            fit.fisher = self.fisher[keep][:, :, keep]
        return fit

    def snr(self) -> FloatArray:
        """(P,) ``signal^H R^-1 signal`` of each path, much more cheaply than the Fisher matrix."""
        if self.factors.nodes > 1 and len(self.paths):
            part = slice(len(self.whitener.model.free), None)
            weights = self.parameters[:, part]
            return np.einsum("pi,pipj,pj->p", weights, self.fisher[:, part, :, part], weights) / 2
        whitener, pairs = self.whitener, over_pairs(self.factors, self.paths.weights)
        spatial = np.abs(pairs.reshape(-1, whitener.model.pairs)) ** 2 @ whitener.branch_pairs.T
        tones = np.abs(self.factors.tones[:, 0]) ** 2 @ whitener.branches.tones.T
        return (spatial * tones).sum(axis=1, dtype=float)

    def at_delays(self) -> tuple[ComplexArray, FloatArray]:
        """The weighted residual (P, R, T) at each path's delay, and its variance if it is noise."""
        whitener, tones = self.whitener, self.factors.tones[:, 0]
        if not whitener.model.is_plain:
            length_m = self.paths.geometry[:, LENGTH] - whitener.background.onset_m
            tones = whitener.model.tones.turned_steering(whitener.basis, length_m)[:, 0]
        pairs = along_tones(tones.conj(), self.weighted)
        variance = np.abs(tones) ** 2 @ whitener.branches.tones.T @ whitener.branch_pairs
        return pairs, variance.reshape(pairs.shape)

    def residual(self) -> ComplexArray:
        """(F, R, T)."""
        return residual(self.data, self.factors, self.paths.weights)

    @property
    def weighted(self) -> ComplexArray:
        """``R^-1 residual``."""
        return self._misfit[0]

    @property
    def cost(self) -> float:
        """``residual^H R^-1 residual``: the negative log-likelihood, but for a constant."""
        return self._misfit[1]

    @functools.cached_property
    def _misfit(self) -> tuple[ComplexArray, float]:
        signal = _signal(self.factors, self.paths.weights)
        data, parts = (one.reshape(len(one), -1).view(np.float32) for one in (self.data, signal))
        return signal, weigh_residual(data, parts, self.whitener.flat_weights)

    @functools.cached_property
    def parameters(self) -> FloatArray:
        """(P, size)."""
        return self.whitener.model.parameters(self.paths)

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
    signal = _signal(factors, weights)
    return np.subtract(data, signal, out=signal)


def _signal(factors: Factors, weights: ComplexArray) -> ComplexArray:
    factors, weights = factors.by_node(), weights.repeat(factors.nodes, 0)
    return along_tones(factors.tones[:, 0].T, over_pairs(factors, weights))


def refine(fit: Fit, prior: Prior, iterations: int, tolerance_growth: float = 1.0) -> Fit:
    """Climb toward the most probable paths. The first step is the EKF's update (3.35).

    The gain that makes a step worth taking grows by the factor ``tolerance_growth`` with each step.
    """
    if not len(fit.paths):
        return fit
    model = fit.whitener.model
    # Damping measured in cells holds back the poorly known paths and lets the others converge.
    ridge = model.on_diagonal(model.cells**-2.0)
    damping, linearised, system, score = _LEAST_DAMPING, fit, None, None
    value, gradient, curvature = _penalty(fit, prior)
    for iteration in range(iterations):
        if score is None:
            score = fit.jacobian.score(fit.weighted) - gradient
        if system is None:
            system = Factorised(linearised.fisher, curvature + damping * ridge)
        step = system.solve(score)
        if np.vdot(step, score) / 2 < _TOLERANCE * tolerance_growth**iteration * (len(score) + 1):
            break
        trial = fit.of(moved(model, fit.paths, step))
        trial_penalty = _penalty(trial, prior)
        if trial.cost + trial_penalty[0] >= fit.cost + value:
            damping, linearised, system = _DAMPING_FACTOR * damping, fit, None
            continue
        fit, (value, gradient, curvature), score = trial, trial_penalty, None
        if damping > _LEAST_DAMPING or has_moved(model, linearised.parameters, fit.parameters):
            damping, linearised, system = max(damping / 3, _LEAST_DAMPING), fit, None
    if linearised is not fit:  # and near enough, or it would have been renewed
        fit.fisher = linearised.fisher
    return fit


def _penalty(fit: Fit, prior: Prior) -> tuple[float, FloatArray, FloatArray]:
    model, gain_deficit = fit.whitener.model, fit.factors.gain_deficit
    return penalty(model, fit.parameters, gain_deficit, prior.mean, prior.information)
