"""A weighted set of Gaussians, stored as stacked arrays so that all are updated at once."""

import dataclasses
import math
import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.kernels import compiled

_BRANCH_TRIAL_S = 1.5  # in which guesses that still overlap are kept apart


@compiled
def tilt_gaussians(
    mean: FloatArray,
    covariance: FloatArray,
    cross: FloatArray,
    slope: FloatArray,
    curvature: FloatArray,
) -> None:
    """See :meth:`Hypotheses.tilt`."""
    mean += cross * slope[:, None]
    covariance -= cross[:, :, None] * cross[:, None, :] * curvature[:, None, None]


@compiled
def _fade(
    mean: FloatArray,
    covariance: FloatArray,
    slots: IntArray,
    kept: FloatArray,
    variance: FloatArray,
) -> None:
    factors = np.ones(mean.shape[1])
    factors[slots] = kept
    mean *= factors
    covariance *= factors[:, None] * factors
    covariance[:, slots, slots] += (1 - kept**2) * variance


@compiled
def _fade_one(
    mean: FloatArray, covariance: FloatArray, slot: int, kept: float, variance: float
) -> None:
    mean[:, slot] *= kept
    covariance[:, slot] *= kept
    covariance[:, :, slot] *= kept
    covariance[:, slot, slot] += (1 - kept**2) * variance


@compiled
def _bound(mean: FloatArray, covariance: FloatArray, slot: int, low: float, high: float) -> None:
    value = mean[:, slot]
    if value.min() < low or value.max() > high:
        step = (value.clip(low, high) - value) / covariance[:, slot, slot]
        mean += covariance[:, slot] * step[:, None]


@compiled
def _rank(log_weight: FloatArray) -> IntArray:
    log_weight -= log_weight.max()
    return np.argsort(-log_weight, kind="stable")


@dataclass(eq=False)
class Hypotheses:
    """B Gaussians over one state of N entries. All arrays are in C order, as the kernels need.

    Attributes:
        mean: (B, N).
        covariance: (B, N, N).
        log_weight: (B,) up to a common constant.
        log_prior: (B,) the part of that which no measurement gave, and which is never forgotten.
        log_noise: (B,) logarithm of the factor on the process noise.
        trial_s: (B,) time left in which a branch is not merged with its parent.
        grace: (B,) how far under the usual floor the log weight may still lie.
        age: (B,) telling radio updates since the search found it.
        confirmed: (B,) whether it was given by the user, or has outlived all rivals.
        mode: (B,) bits for discrete guesses. Hypotheses that differ in them are never merged.
        memory: (B, M) what sensors remember for each hypothesis, outside the Gaussian.
    """

    mean: FloatArray
    covariance: FloatArray
    log_weight: FloatArray
    log_prior: FloatArray
    log_noise: FloatArray
    trial_s: FloatArray
    grace: FloatArray
    age: FloatArray
    confirmed: BoolArray
    mode: IntArray
    memory: FloatArray

    @classmethod
    def born(cls, mean: FloatArray, covariance: FloatArray, memory: ArrayLike = ()) -> "Hypotheses":
        """New, equally likely and unconfirmed, all with the same (M,) ``memory``."""
        count = len(mean)
        weight, prior, noise, trial_s, grace, age = np.zeros((6, count))
        confirmed, mode = np.zeros(count, bool), np.zeros(count, np.int64)
        memories = np.tile(np.asarray(memory, float), (count, 1))
        return cls(
            mean, covariance, weight, prior, noise, trial_s, grace, age, confirmed, mode, memories
        )

    @classmethod
    def none(cls, size: int, memory: ArrayLike) -> "Hypotheses":
        """An empty set, over a state of this size."""
        return cls.born(np.zeros((0, size)), np.zeros((0, size, size)), memory)

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: ArrayLike) -> "Hypotheses":
        """Copies of the rows picked by indices or a mask."""
        index = np.asarray(rows)
        index = index.nonzero()[0] if index.dtype == bool else index.astype(np.int64, copy=False)
        return Hypotheses(*[array.take(index, 0) for array in _arrays(self)])

    def extend(self, others: "Hypotheses") -> None:
        """Add ``others`` at the end."""
        pairs = zip(_arrays(self), _arrays(others), strict=True)
        vars(self).update(zip(_FIELDS, map(np.concatenate, pairs), strict=True))

    def keep(self, rows: ArrayLike) -> None:
        """Drop all but these rows."""
        vars(self).update(vars(self.take(rows)))

    def arrange(self, rows: IntArray) -> None:
        """:meth:`keep`, for rows that are often just as they stand."""
        if rows.tolist() != list(range(len(self.mean))):
            self.keep(rows)

    def weights(self) -> FloatArray:
        """(B,) probabilities."""
        weights = np.exp(self.log_weight - self.log_weight.max())
        return weights / weights.sum()

    def discount(self, log_prior: FloatArray | float) -> None:
        """Make them less likely from the outset."""
        self.log_weight += log_prior
        self.log_prior += log_prior

    def variances(self) -> FloatArray:
        """(B, N) diagonals of the covariances, as a view that can be written to."""
        return np.einsum("bii->bi", self.covariance)

    def restart(
        self, slot: int, mean: ArrayLike, variance: ArrayLike, rows: BoolArray | None = None
    ) -> None:
        """Make one entry independent of the rest, with this mean and variance."""
        which = slice(None) if rows is None else rows
        self.covariance[which, slot, :] = self.covariance[which, :, slot] = 0.0
        self.mean[which, slot], self.covariance[which, slot, slot] = mean, variance

    def fade(self, slots: IntArray, kept: ArrayLike, variance: ArrayLike) -> None:
        """A Gauss-Markov step: keep a share of these entries, and tend to ``N(0, variance)``."""
        shares, variances = np.empty(len(slots)), np.empty(len(slots))
        shares[:], variances[:] = kept, variance
        _fade(self.mean, self.covariance, slots, shares, variances)

    def fade_one(self, slot: int, kept: float, variance: float) -> None:
        """:meth:`fade`, for one entry."""
        _fade_one(self.mean, self.covariance, slot, kept, variance)

    def bound(self, slot: int, low: float, high: float) -> None:
        """Hold an entry's mean within limits; what is correlated with it follows."""
        _bound(self.mean, self.covariance, slot, low, high)

    def reverse(self, slots: list[int]) -> None:
        """Change the sign of these entries."""
        self.mean[:, slots] *= -1
        self.covariance[:, slots, :] *= -1
        self.covariance[:, :, slots] *= -1

    def grow(self, count: int) -> None:
        """Append entries to the state, for :meth:`restart` to fill."""
        self.mean = np.pad(self.mean, ((0, 0), (0, count)))
        self.covariance = np.pad(self.covariance, ((0, 0), (0, count), (0, count)))

    def correct(self, rows: FloatArray, residual: FloatArray, variance: ArrayLike) -> None:
        """The Kalman update for one scalar: (B, N) Jacobians, (B,) residuals and their noise."""
        cross = (self.covariance @ rows[..., None])[..., 0]
        spread = (cross * rows).sum(axis=1) + np.asarray(variance, float)
        self.tilt(cross, residual / spread, 1 / spread)

    def tilt(self, cross: FloatArray, slope: FloatArray, curvature: FloatArray) -> None:
        """Match the moments after a likelihood of one scalar, whose (B, N) covariance is ``cross``.

        ``slope`` and ``curvature`` are the first and the negated second derivative of the log
        evidence by the scalar's mean.
        """
        tilt_gaussians(self.mean, self.covariance, cross, slope, curvature)

    def shear(self, direction: FloatArray, row: FloatArray) -> None:
        """Map the errors by ``I + direction row'``, for (B, N) vectors; the means stay."""
        cross = (self.covariance @ row[..., None])[..., 0]
        cross += direction * ((cross * row).sum(axis=1) / 2)[:, None]
        half = direction[:, :, None] * cross[:, None, :]
        self.covariance += half + half.swapaxes(1, 2)

    def rank(self) -> None:
        """Put the best first, at a log weight of zero."""
        self.arrange(_rank(self.log_weight))

    def split(self, which: BoolArray, directions: FloatArray) -> None:
        """Replace Gaussians by three each, half as wide along their (B', N) directions.

        The three have their parent's mean and covariance between them.
        """
        parents = self.take(which)
        cross = (parents.covariance @ directions[..., None])[..., 0]
        sigma_step = cross / np.sqrt((cross * directions).sum(axis=1))[:, None]
        parents.covariance -= 0.75 * sigma_step[:, :, None] * sigma_step[:, None, :]
        self.keep(~which)
        for sigmas, share in ((0.0, 0.5), (math.sqrt(1.5), 0.25), (-math.sqrt(1.5), 0.25)):
            mean, weight = parents.mean + sigmas * sigma_step, parents.log_weight + math.log(share)
            self.extend(dataclasses.replace(parents, mean=mean, log_weight=weight))

    def branch(
        self, which: BoolArray, slot: int, means: FloatArray, sigmas: ArrayLike, shares: ArrayLike
    ) -> None:
        """Replace each picked Gaussian by one for each of C guesses at an entry."""
        count = int(which.sum())
        children = self.take(np.repeat(np.flatnonzero(which), len(means)))
        variances = np.broadcast_to(np.square(sigmas), means.shape)
        children.restart(slot, np.tile(means, count), np.tile(variances, count))
        children.trial_s[:] = _BRANCH_TRIAL_S
        children.log_weight += np.tile(np.broadcast_to(np.log(shares), means.shape), count)
        self.keep(~which)
        self.extend(children)


_FIELDS = tuple(field.name for field in dataclasses.fields(Hypotheses))
_arrays = operator.attrgetter(*_FIELDS)
