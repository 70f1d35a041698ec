"""A weighted set of Gaussians, stored as stacked arrays so that all are updated at once."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import wrap_angle

# The antenna's position and the base's yaw, the velocity and the odometry's systematic errors.
# Whatever follows in the state is listed by ``Parameters``.
X, Y, YAW, V1, V2, YAW_RATE, ODOMETRY_SCALE, TURN_SCALE, DRIFT_PER_M, DRIFT_PER_S = range(10)
MOTION_SIZE = 10

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3
KNOWN_YAW_VARIANCE = 0.7**2  # beyond this, the yaw cannot be linearised
_BRANCH_TRIAL_S = 1.5
_SAME = 0.8  # squared distance, in summed variances, under which two Gaussians are one
_CLOSE_GAP, _SAME_PER_GAP = 4.0, 1.0  # that grows where one of them has next to no weight


@dataclass(eq=False)
class Hypotheses:
    """B Gaussians over one state of N entries.

    Attributes:
        mean: (B, N).
        covariance: (B, N, N).
        log_weight: (B,) up to a common constant.
        agility: (B,) logarithm of the factor on the process noise.
        trial_s: (B,) time left in which a branch is not merged with its parent.
        grace: (B,) how far under the usual floor the log weight may still lie.
        age: (B,) telling radio updates since the search found it.
        confirmed: (B,) whether it was given by the user, or has outlived all rivals.
    """

    mean: FloatArray
    covariance: FloatArray
    log_weight: FloatArray
    agility: FloatArray
    trial_s: FloatArray
    grace: FloatArray
    age: FloatArray
    confirmed: BoolArray

    @classmethod
    def born(cls, mean: FloatArray, covariance: FloatArray) -> "Hypotheses":
        """New, equally likely and unconfirmed."""
        weight, agility, trial_s, grace, age = np.zeros((5, len(mean)))
        return cls(
            mean, covariance, weight, agility, trial_s, grace, age, np.zeros(len(mean), bool)
        )

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, rows: ArrayLike) -> "Hypotheses":
        """Copies of the rows picked by indices or a mask."""
        index = np.asarray(rows)
        return Hypotheses(*[getattr(self, name)[index] for name in _FIELDS])

    def extend(self, others: "Hypotheses") -> None:
        """Add ``others`` at the end."""
        for name in _FIELDS:
            setattr(self, name, np.concatenate([getattr(self, name), getattr(others, name)]))

    def keep(self, rows: ArrayLike) -> None:
        """Drop all but these rows."""
        index = np.asarray(rows)
        for name in _FIELDS:
            setattr(self, name, getattr(self, name)[index])

    def weights(self) -> FloatArray:
        """(B,) probabilities."""
        weights = np.exp(self.log_weight - self.log_weight.max())
        return weights / weights.sum()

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
        self.mean += cross * slope[:, None]
        self.covariance -= cross[:, :, None] * cross[:, None, :] * curvature[:, None, None]

    def rank(self) -> None:
        """Put the best first, at a log weight of zero."""
        self.prune(-math.inf, len(self))

    def prune(self, floor: float, limit: int) -> None:
        """Rank them, and keep at most ``limit`` above ``floor``."""
        self.log_weight = self.log_weight - self.log_weight.max()
        order = np.argsort(-self.log_weight, kind="stable")[:limit]
        order = order[(self.log_weight + self.grace)[order] > floor]
        if order.tolist() != list(range(len(self))):
            self.keep(order)

    def merge(self) -> None:
        """Replace Gaussians that overlap in every entry by one with their mean and covariance."""
        free = np.flatnonzero(self.trial_s <= 0)
        if len(free) < 2:
            return
        apart = self.mean[free] - self.mean[free, None]
        apart[..., YAW] = wrap_angle(apart[..., YAW])
        variances = self.variances()[free]
        gaps = np.abs(self.log_weight[free] - self.log_weight[free, None])
        reach = _SAME + _SAME_PER_GAP * np.maximum(gaps - _CLOSE_GAP, 0.0)
        same = (apart**2 / (variances + variances[:, None])).max(axis=2) < reach
        kept = np.ones(len(self), bool)
        for row in np.flatnonzero(same.sum(axis=1) > 1):
            members = same[row] & kept[free]
            if kept[free[row]] and members.sum() > 1:
                group = free[members]
                self._absorb(free[row], group, apart[row, members])
                kept[group[group != free[row]]] = False
        if not kept.all():
            self.keep(kept)

    def _absorb(self, row: int, group: ArrayLike, apart: FloatArray) -> None:
        members = self.take(group)
        shares = members.weights()
        shift = shares @ apart
        spread = (shares[:, None] * (apart - shift)).T @ (apart - shift)
        self.mean[row] += shift
        self.covariance[row] = np.tensordot(shares, members.covariance, 1) + spread
        self.agility[row] = shares @ members.agility
        self.log_weight[row] = np.logaddexp.reduce(members.log_weight)
        self.age[row], self.confirmed[row] = members.age.max(), members.confirmed.any()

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
