"""Probabilistic association of measured paths with expected rays, and the update from it.

Belief propagation (Williams and Lau 2014) gives each pairing its probability under the rule that
a path comes from at most one ray. It alternates with expectation propagation (Minka 2001), which
judges each ray against what all the *other* rays say of the state. So a few clear echoes narrow
the gate of the doubtful ones within one snapshot.

Each of the R values of the rays that have any pairing gets a factor ``exp(push v - precision v^2
/ 2)``. ``shift`` and ``spread`` are the mean and variance that the other factors leave it.
"""

import cython
import numpy as np

from mpc_localization.compiled import Index, Matrix, Real, Vector, Void, isnan, log, sqrt
from mpc_localization.localization.filter.gaussian import project, wrapped
from mpc_localization.localization.models.paths import error_density, error_weight, gain_density
from mpc_localization.localization.sensors.paths.prediction import Expected
from mpc_localization.localization.sensors.paths.records import Detections
from mpc_localization.localization.sensors.paths.sounding import MAX_PATHS, SPANS

_SURE_VARIANCE = 0.1**2  # of all expected lengths beyond the noise, under which two rounds will do
_GATE = 12.0  # in deviations of the length; the tails are heavy
_LEAST_ODDS = 0.01  # of a pairing, against a miss and clutter
_LEAST_DUE = 0.01  # the probability of detection under which a ray gets no pairing
_LEAST_FOUND = 0.05  # that of being found, under which a ray is left out of the update
_LEAST_CURVATURE = 0.1  # keeps many doubtful rays from pushing the state too far together


@cython.cclass
class Matcher:
    """Associates for one hypothesis at a time. The arrays have room for more than they hold.

    Attributes:
        count: of the pairings that are at all likely, P.
        ray, path, probability: of each pairing.
        surprise_db: its path's gain less its ray's, if it ``has_gains``.
        error, error_variance: (P, D) against what the other rays say; NaN for a missing angle.
        found: for each ray, the probability that any path came from it.
        length_shift, length_spread: what the other rays say of its length.
        narrowing: the prior variance of its length, over that of its factor.
        measured, path_variance, path_db, clutter: of the snapshot's paths.
    """

    def __init__(self, most: Index) -> None:
        pairs = most * MAX_PATHS
        self.ray, self.path, self._first = np.empty((3, pairs), np.int64)
        self.probability, self.surprise_db, self._odds = np.empty((3, pairs))
        self._weight, self._claim, self._unclaimed = np.empty((3, pairs))
        self.found, self.length_shift, self.length_spread = np.zeros((3, most))
        self.narrowing, self._offered = np.zeros((2, most))
        self._claimed, self._change = np.empty(MAX_PATHS), np.empty(0)
        self._observed: object = None

    def prepare(self, detections: Detections, size: Index) -> None:
        """For one snapshot, and a state of this size."""
        sounding = detections.sounding
        self.measured, self.path_variance = sounding.value, detections.variance
        self.clutter, self.has_gains = detections.clutter, sounding.gain_db is not None
        self.path_db = detections.clutter if sounding.gain_db is None else sounding.gain_db
        self._sure_variance = _SURE_VARIANCE
        for m in range(len(self.clutter)):
            self._sure_variance += self.path_variance[0, m] / len(self.clutter)
        if (sounding.quantities, size) != self._observed:
            self._observed = sounding.quantities, size
            self._spans = np.array([SPANS[quantity] for quantity in sounding.quantities])
            values: Index = len(self.found) * len(self._spans)
            table = np.empty((4, len(self.ray), len(self._spans)))
            self._residual, self._noise, self.error, self.error_variance = table
            self._shift, self._spread, self._precision, self._push = np.empty((4, values))
            self._sums, self._owner = np.empty((values, 3)), np.empty(values, np.int64)
            # Of the values: with the state, and then with one another.
            self._prior, self._root = np.empty((2, values + 3, size + values))
            self._change = np.empty(size + values)

    @cython.ccall
    def associate(self, expected: Expected, covariance: Matrix) -> Real:
        """Returns the log likelihood of the snapshot, over that of clutter alone."""
        self._gate(expected, covariance)
        state: Index = len(covariance)
        k: Index
        quantities: Index = len(self._spans)
        for r in range(self._size):
            for s in range(r + 1):
                joint: float = 0.0
                k, d = self._owner[s], s % quantities
                for j in range(state):
                    joint += self._prior[r, j] * expected.jacobian[k, d, j]
                self._prior[r, state + s], self._prior[s, state + r] = joint, joint
        rounds: Index = 2
        for k in range(expected.count):
            if self.length_spread[k] > self._sure_variance + expected.variance[k]:
                rounds = 3
        evidence: float = 0.0
        for step in range(rounds):
            if step:
                self._find_cavities(state)
                for p in range(self.count):
                    self._weigh(p)
            self._propagate_beliefs()
            self._match_moments()
            evidence = self._condition(state, state)
        for r in range(0, self._size, quantities):
            k = self._owner[r]
            self.narrowing[k] = self._precision[r] * self.length_spread[k]
            self.length_shift[k], self.length_spread[k] = self._shift[r], self._spread[r]
        return evidence + self._bethe_evidence(expected)

    @cython.ccall
    def correct(self, mean: Vector, covariance: Matrix, trust: Vector) -> Void:
        """The Kalman update from the last association, by a share of each ray's factors."""
        for r in range(self._size):
            self._precision[r] *= trust[self._owner[r]]
            self._push[r] *= trust[self._owner[r]]
        self._condition(len(mean), 0)
        for s in range(self._steps, self._steps + 3):
            for j in range(len(mean)):
                self._root[s, j] = 0.0
        for i in range(len(mean)):
            mean[i] += self._change[i]
            for s in range(0, self._steps, 4):  # four at a time, since storing takes longest
                a: float = self._root[s, i]
                b: float = self._root[s + 1, i]
                c: float = self._root[s + 2, i]
                d: float = self._root[s + 3, i]
                for j in range(i + 1):
                    covariance[i, j] -= (
                        a * self._root[s, j]
                        + b * self._root[s + 1, j]
                        + c * self._root[s + 2, j]
                        + d * self._root[s + 3, j]
                    )
            for j in range(i):
                covariance[j, i] = covariance[i, j]

    @cython.cfunc
    def _gate(self, expected: Expected, covariance: Matrix) -> Void:
        """List the pairings with their weights under the prior, and the values that have any."""
        gate: float = _GATE**2
        least: float = _LEAST_ODDS
        least_due: float = _LEAST_DUE
        quantities: Index = len(self._spans)
        r: Index = 0
        p: Index = 0
        for k in range(expected.count):
            self.found[k], self.narrowing[k], self.length_shift[k] = 0.0, 0.0, 0.0
            self.length_spread[k] = 0.0
            if expected.detection[k] < least_due:
                continue
            for d in range(quantities):
                spread: float = project(covariance, expected.jacobian[k, d], self._prior[r + d])
                self._owner[r + d], self._shift[r + d], self._spread[r + d] = k, 0.0, spread
            self.length_spread[k] = self._spread[r]
            odds: float = expected.detection[k] / (1 - expected.detection[k])
            before: Index = p
            for m in range(len(self.clutter)):
                apart: float = self.measured[0, m] - expected.value[k, 0]
                noise: float = self.path_variance[0, m] + expected.variance[k]
                if apart * apart > gate * (noise + self._spread[r]):
                    continue
                self.ray[p], self.path[p], self._first[p], self._unclaimed[p] = k, m, r, 1.0
                self._residual[p, 0], self._noise[p, 0] = apart, noise
                for d in range(1, quantities):
                    self._residual[p, d] = wrapped(self.measured[d, m] - expected.value[k, d])
                    self._noise[p, d] = self.path_variance[d, m]
                self._odds[p] = odds / self.clutter[m]
                if self.has_gains:
                    self.surprise_db[p] = self.path_db[m] - expected.gain_db[k]
                    self._odds[p] *= gain_density(self.surprise_db[p], expected.gain_variance[k])
                self._weigh(p)
                p += self._weight[p] > least
            r += quantities * (p > before)
        self.count, self._size = p, r

    @cython.cfunc
    def _weigh(self, p: Index) -> Void:
        """A pairing's odds times the density of its errors; of an angle, over that of clutter's."""
        self._weight[p] = self._odds[p]
        for d in range(len(self._spans)):
            error: float = self._residual[p, d] - self._shift[self._first[p] + d]
            variance: float = self._noise[p, d] + self._spread[self._first[p] + d]
            self.error[p, d], self.error_variance[p, d] = error, variance
            if not isnan(error):
                self._weight[p] *= self._spans[d] * error_density(error, variance)

    @cython.cfunc
    def _propagate_beliefs(self) -> Void:
        """Rays tell paths how much they claim them; paths tell rays how free of claims they are."""
        self._sum_offers()
        for _ in range(2):  # few rays compete for one path
            for m in range(len(self.clutter)):
                self._claimed[m] = 0.0
            for p in range(self.count):
                others: float = self._offered[self.ray[p]] - self._weight[p] * self._unclaimed[p]
                self._claim[p] = self._weight[p] / (1 + max(others, 0.0))
                self._claimed[self.path[p]] += self._claim[p]
            for p in range(self.count):
                others = self._claimed[self.path[p]] - self._claim[p]
                self._unclaimed[p] = 1 / (1 + max(others, 0.0))
            self._sum_offers()
        for p in range(self.count):
            offered: float = self._offered[self.ray[p]]
            self.probability[p] = self._weight[p] * self._unclaimed[p] / (1 + offered)
            self.found[self.ray[p]] = offered / (1 + offered)

    @cython.cfunc
    def _sum_offers(self) -> Void:
        for k in range(len(self._offered)):
            self._offered[k] = 0.0
        for p in range(self.count):
            self._offered[self.ray[p]] += self._weight[p] * self._unclaimed[p]

    @cython.cfunc
    def _match_moments(self) -> Void:
        """The factor that moves each value as the mixture over its pairings does."""
        least_found: float = _LEAST_FOUND
        least_curvature: float = _LEAST_CURVATURE
        r: Index
        for r in range(self._size):
            self._sums[r, 0], self._sums[r, 1], self._sums[r, 2] = 0.0, 0.0, 0.0
        for p in range(self.count):
            for d in range(len(self._spans)):
                error: float = self.error[p, d]
                if not isnan(error):
                    weight: float = error_weight(error, self.error_variance[p, d])
                    r = self._first[p] + d
                    self._sums[r, 0] += self.probability[p] * weight
                    self._sums[r, 1] += self.probability[p] * weight * error
                    self._sums[r, 2] += self.probability[p] * (weight * error) ** 2
        for r in range(self._size):
            self._precision[r], self._push[r] = 0.0, 0.0
            if self.found[self._owner[r]] > least_found:
                slope: float = self._sums[r, 1]
                curvature: float = self._sums[r, 0] - (self._sums[r, 2] - slope * slope)
                curvature = max(curvature, least_curvature * self._sums[r, 0])
                self._precision[r] = curvature / max(1 - self._spread[r] * curvature, 1e-12)
                self._push[r] = slope + self._precision[r] * (
                    slope * self._spread[r] + self._shift[r]
                )

    @cython.cfunc
    def _condition(self, state: Index, first: Index) -> Real:
        """Apply the factors in turn, as scalar Kalman updates, and return their log evidence.

        The ``state`` entries and the values are followed from the ``first`` on. Their means move
        by ``_change``, and their covariance by ``-root' root``, which has a row for each step.
        """
        evidence: float = 0.0
        end: Index = state + self._size
        for j in range(first, end):
            self._change[j] = 0.0
        step: Index = 0
        for r in range(self._size):
            precision: float = self._precision[r]
            if precision <= 0:
                continue
            for j in range(first, end):
                self._root[step, j] = self._prior[r, j]
            for s in range(step):
                shared: float = self._root[s, state + r]
                for j in range(first, end):
                    self._root[step, j] -= shared * self._root[s, j]
            mean: float = self._change[state + r]
            variance: float = max(self._root[step, state + r], 0.0)
            evidence += _log_integral(precision, self._push[r], mean, variance)
            slope: float = (self._push[r] - precision * mean) / (1 + precision * variance)
            scale: float = sqrt(precision / (1 + precision * variance))
            for j in range(first, end):
                self._change[j] += slope * self._root[step, j]
                self._root[step, j] *= scale
            step += 1
        self._steps = step
        return evidence

    @cython.cfunc
    def _find_cavities(self, state: Index) -> Void:
        """Take each value's own factor out of the posterior."""
        for r in range(self._size):
            self._spread[r] = self._prior[r, state + r]
        for s in range(self._steps):
            for r in range(self._size):
                self._spread[r] -= self._root[s, state + r] ** 2
        for r in range(self._size):
            variance: float = max(self._spread[r], 0.0)
            left: float = max(1 - self._precision[r] * variance, 1e-12)
            self._shift[r] = (self._change[state + r] - variance * self._push[r]) / left
            self._spread[r] = variance / left

    @cython.cfunc
    def _bethe_evidence(self, expected: Expected) -> Real:
        """Of the pairings, less what each factor stands for by itself."""
        evidence: float = 0.0
        for k in range(expected.count):
            evidence += log((1 - expected.detection[k]) * (1 + self._offered[k]))
        for m in range(len(self.clutter)):
            if self._claimed[m] > 0:
                evidence += log(1 + self._claimed[m])
        for p in range(self.count):
            evidence -= log(1 + self._claim[p] * self._unclaimed[p])
        for r in range(self._size):
            evidence -= _log_integral(
                self._precision[r], self._push[r], self._shift[r], self._spread[r]
            )
        return evidence


@cython.cfunc
def _log_integral(precision: float, push: float, mean: float, variance: float) -> Real:
    """Of one factor against a normal density."""
    if precision <= 0:
        return 0.0
    narrowing: float = 1 + precision * variance
    exponent: float = push * (push * variance + 2 * mean) - precision * mean * mean
    return (exponent / narrowing - log(narrowing)) / 2
