"""A weighted bank of Kalman filters that are stepped together. While tracking it holds one."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.wifi.state import POSE, POSITION, YAW

OUTLIER_SIGMAS = 2.5
_MOST = 64
_TINY = 1e-300
_LEAST_WEIGHT = 1e-4
_MERGE_SQUARED_SIGMAS = 1.5
_APART_SQUARED_SIGMAS = 12.0


@dataclass(eq=False)
class Hypotheses:
    """``weights`` (K,) sum to one; ``means`` are (K, n) and ``covariances`` (K, n, n).

    ``carried`` (K,) is the share of each that stems from the guess that the robot was carried off.
    """

    weights: FloatArray
    means: FloatArray
    covariances: FloatArray
    carried: FloatArray

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def best(self) -> int:
        """The row of the heaviest."""
        return int(self.weights.argmax())

    def take(self, rows: IntArray) -> "Hypotheses":
        """Copies of these rows, with their weights as they are."""
        return Hypotheses(*(part[rows] for part in self._parts()))

    def joined(self, other: "Hypotheses") -> "Hypotheses":
        """Both banks as one."""
        pairs = zip(self._parts(), other._parts(), strict=True)
        both = Hypotheses(*(np.concatenate(pair) for pair in pairs))
        both.weights /= both.weights.sum()
        return both

    def fade(
        self, entries: IntArray, kept: FloatArray | float, variance: FloatArray | float
    ) -> None:
        """One Gauss-Markov step: keep a share of these entries, and tend to ``N(0, variance)``."""
        factors = np.ones(self.means.shape[1])
        factors[entries] = kept
        self.means *= factors
        self.covariances *= np.outer(factors, factors)
        self.covariances[:, entries, entries] += (1 - factors[entries] ** 2) * variance

    def widen(self, entries: IntArray, variance: FloatArray | float) -> None:
        """Add independent noise to these entries."""
        self.covariances[:, entries, entries] += variance

    def restart(
        self, entries: IntArray, mean: FloatArray | float, variance: FloatArray | float
    ) -> None:
        """Make these entries independent of all else."""
        self.fade(entries, 0.0, variance)
        self.means[:, entries] = mean

    def correct(self, residuals: FloatArray, jacobians: FloatArray, noise: FloatArray) -> None:
        """A robust Kalman update by (K, m) residuals, (K, m, n) Jacobians and (m,) variances.

        A residual is judged against what all the others predict for it. Beyond
        ``OUTLIER_SIGMAS`` its variance is raised until it lies on that limit, so its pull falls
        as it grows, as under a Cauchy loss.
        """
        diagonal = np.arange(residuals.shape[1])
        cross = jacobians @ self.covariances
        spread = cross @ jacobians.swapaxes(1, 2)
        spread[:, diagonal, diagonal] += noise
        precision = np.linalg.inv(spread)
        pulls = (precision @ residuals[..., None])[..., 0]
        own_precision = precision[:, diagonal, diagonal]
        excess = pulls**2 / own_precision / OUTLIER_SIGMAS**2 - 1
        if excess.max() > 0:
            spread[:, diagonal, diagonal] += np.maximum(excess, 0) / own_precision
            precision = np.linalg.inv(spread)
            pulls = (precision @ residuals[..., None])[..., 0]
        self.means += (pulls[:, None] @ cross)[:, 0]
        shrunk = self.covariances - cross.swapaxes(1, 2) @ (precision @ cross)
        self.covariances = (shrunk + shrunk.swapaxes(1, 2)) / 2
        if len(self) > 1:
            costs = (pulls * residuals).sum(axis=1) + np.linalg.slogdet(spread)[1]
            self.weigh(-costs / 2)

    def weigh(self, log_likelihoods: FloatArray) -> None:
        """Bayes' rule."""
        weights = self.weights * np.exp(log_likelihoods - log_likelihoods.max()) + _TINY
        self.weights = weights / weights.sum()

    def moments(self, entries: slice = POSE) -> tuple[FloatArray, FloatArray]:
        """The whole bank's mean and covariance of the first ``entries``, which include the yaw."""
        if len(self) == 1:
            return self.means[0, entries].copy(), self.covariances[0, entries, entries].copy()
        shares = self.weights / self.weights.sum()
        yaws = self.means[:, YAW]
        centre = math.atan2(shares @ np.sin(yaws), shares @ np.cos(yaws))
        means = self.means[:, entries].copy()
        means[:, YAW] = centre + wrap_angle(yaws - centre)
        mean = shares @ means
        within = np.tensordot(shares, self.covariances[:, entries, entries], axes=1)
        return mean, within + (shares * (means - mean).T) @ (means - mean)

    def thinned(self) -> "Hypotheses":
        """Without the unlikely, and with those that have come to agree merged."""
        if len(self) == 1:
            return self
        groups = self._groups(POSE, _MERGE_SQUARED_SIGMAS)[:_MOST]
        thinned = self.take(np.array([rows[0] for rows in groups]))
        for index, rows in enumerate(groups):
            if len(rows) > 1:
                group = self.take(rows)
                thinned.means[index], thinned.covariances[index] = group.moments(slice(None))
                thinned.weights[index] = group.weights.sum()
                thinned.carried[index] = np.average(group.carried, weights=group.weights)
        thinned.weights /= thinned.weights.sum()
        return thinned

    @functools.cached_property
    def places(self) -> list[IntArray]:
        """The rows of each set of hypotheses that lies clearly apart, until the next thinning."""
        return self._groups(POSITION, _APART_SQUARED_SIGMAS)

    def _parts(self) -> tuple[FloatArray, ...]:
        return self.weights, self.means, self.covariances, self.carried

    def _groups(self, entries: slice, squared_sigmas: float) -> list[IntArray]:
        """The heaviest and all near it, then the same among the rest, down to the least weight."""
        left = np.argsort(-self.weights, kind="stable")
        left = left[self.weights[left] >= _LEAST_WEIGHT * self.weights[left[0]]]
        means, covariances = self.means[left, entries], self.covariances[left, entries, entries]
        gaps = means[:, None] - means
        gaps[..., YAW:] = wrap_angle(gaps[..., YAW:])
        scaled = np.linalg.solve((covariances[:, None] + covariances) / 2, gaps[..., None])
        near = (gaps * scaled[..., 0]).sum(axis=-1) < squared_sigmas
        groups, free = [], np.ones(len(left), bool)
        for leader in range(len(left)):
            if free[leader]:
                groups.append(left[free & near[leader]])
                free &= ~near[leader]
        return groups
