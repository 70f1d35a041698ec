"""A weighted set of Gaussians, stored as stacked arrays so that all are updated at once."""

import dataclasses
import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.localization.filter import kalman


@dataclass(eq=False)
class Hypotheses:
    """B Gaussians over one state of N entries. All arrays are in C order, as compiled code needs.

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
        grade: (B,) of the odometry; the same holds for it.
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
    grade: IntArray
    memory: FloatArray

    @classmethod
    def born(
        cls, mean: FloatArray, covariance: FloatArray, memory: ArrayLike = (), grade: int = 0
    ) -> "Hypotheses":
        """New, equally likely and unconfirmed, all with the same (M,) ``memory``."""
        count = len(mean)
        weight, prior, noise, trial_s, grace, age = np.zeros((6, count))
        guesses = np.zeros(count, bool), np.zeros(count, np.int64), np.full(count, grade)
        memories = np.tile(np.asarray(memory, float), (count, 1))
        return cls(mean, covariance, weight, prior, noise, trial_s, grace, age, *guesses, memories)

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
        for slot, share, level in np.broadcast(slots, kept, variance):
            self.fade_one(slot, share, level)

    def fade_one(self, slot: int, kept: float, variance: float) -> None:
        """:meth:`fade`, for one entry."""
        kalman.fade_all(self.mean, self.covariance, slot, kept, variance)

    def exchange_prior(
        self, slot: int, centre: float, old: float, new: float, row: int | None = None
    ) -> None:
        """As if an entry's prior about ``centre`` had had the ``new`` variance all along."""
        rows = slice(None) if row is None else slice(row, row + 1)
        kalman.exchange_prior(self.mean[rows], self.covariance[rows], slot, centre, old, new)

    def bound(self, slot: int, low: float, high: float) -> None:
        """Hold an entry's mean within limits; what is correlated with it follows."""
        kalman.clamp_all(self.mean, self.covariance, slot, low, high)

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
        self.update(cross, residual / spread, 1 / spread)

    def update(self, cross: FloatArray, slope: FloatArray, curvature: FloatArray) -> None:
        """``gaussian.update`` for each: ``cross`` is (B, N), and the others are (B,)."""
        kalman.update_all(self.mean, self.covariance, cross, slope, curvature)

    def update_by_bound(
        self,
        rows: FloatArray,
        room: FloatArray,
        edge: float,
        false_share: float,
        trust: FloatArray | float = 1.0,
    ) -> FloatArray:
        """Match the moments under a soft upper bound on a scalar with (B, N) Jacobians.

        The means lie (B,) ``room`` under it. The bound has the deviation ``edge``, and does not
        hold at all in a ``false_share`` of cases. Returns the (B,) log likelihood.
        """
        rows, trusts = np.ascontiguousarray(rows), np.full(len(rows), trust)
        return kalman.update_by_bound(
            self.mean, self.covariance, rows, room, edge, false_share, trusts
        )

    def rank(self) -> None:
        """Put the best first, at a log weight of zero."""
        if not kalman.normalise(self.log_weight):
            self.keep(np.argsort(-self.log_weight, kind="stable"))

    def branches(
        self, which: BoolArray, slot: int, means: FloatArray, sigmas: ArrayLike
    ) -> "Hypotheses":
        """For each picked Gaussian, a copy with each of C guesses at an entry."""
        count = int(which.sum())
        copies = self.take(np.repeat(np.flatnonzero(which), len(means)))
        variances = np.broadcast_to(np.square(sigmas), means.shape)
        copies.restart(slot, np.tile(means, count), np.tile(variances, count))
        return copies


_FIELDS = tuple(field.name for field in dataclasses.fields(Hypotheses))
_arrays = operator.attrgetter(*_FIELDS)
