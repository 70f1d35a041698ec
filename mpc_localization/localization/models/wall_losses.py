"""How much of a ray each wall passes and reflects: a discrete posterior, learnt on the way.

A missing ray says as much as a weak one, and only a discrete posterior can take that in.
"""

from collections.abc import Sequence

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Vector,
    Void,
    exp,
    inf,
    log,
    sqrt,
)
from mpc_localization.geometry import Site
from mpc_localization.localization.models.path_errors import MARGINS_DB, MODEL
from mpc_localization.localization.models.paths import interpolate

# The last share of each prior is for no ray at all.
# Plasterboard and wood, brick, concrete; then steel, or concrete with steel in it.
_PASS_LOSSES_DB = 0, 2, 4, 7, 10, 14, 19, 25
_PASS_PRIOR = 0.04, 0.08, 0.11, 0.11, 0.11, 0.09, 0.08, 0.08, 0.3
# Beyond the building's mean: steel, masonry, thin boards; then a curtain, or a stale plan.
_REFLECTION_LOSSES_DB = -6, -3, 0, 3, 6, 10
_REFLECTION_PRIOR = 0.08, 0.2, 0.4, 0.2, 0.06, 0.03, 0.03
_STATED_SIGMA_DB = 2.0  # of a loss that the site states; it varies with the angle
_EVIDENCE_SHARE = 0.5  # of a ray's likelihood: its fading and its furniture last
_MEMORY = 300.0  # snapshots in which the wall is met; doors open and close
_LEAST_OPEN = 0.03  # so that a wall that seemed opaque can prove otherwise


@cython.cclass
class WallLosses:
    """One kind of loss, for each wall. Walls go by the rows of their first faces."""

    def __init__(
        self,
        count: Index,
        losses_db: Sequence[float],
        prior: Sequence[float],
        stated: Sequence[tuple[int, float]],
    ) -> None:
        log_prior = np.tile(np.log(prior), (count, 1))
        values_db = np.append(losses_db, max(losses_db) + 10.0)  # the last stands for no ray
        for wall, loss_db in stated:
            misfit = (
                values_db - np.clip(loss_db, min(values_db), max(values_db))
            ) / _STATED_SIGMA_DB
            log_prior[wall] -= 3 * np.log1p(misfit**2 / 3)
        self._losses_db, self._margins_db = np.array(losses_db, float), MARGINS_DB
        self._log_prior, self._log_likelihood = log_prior, np.zeros(log_prior.shape)
        self._summary, self._least_open = np.empty((count, 3)), _LEAST_OPEN
        self._met = np.zeros(count)  # the weight with which the snapshot in hand has met each
        for row in range(count):
            self._summarise(row)

    def __reduce__(self) -> tuple:
        held = [self._losses_db, self._met, self._log_prior, self._log_likelihood, self._summary]
        return WallLosses, (0, [0.0], [1.0, 1.0], []), [np.array(view) for view in held]

    def __setstate__(self, arrays: list) -> None:
        self._losses_db, self._met, self._log_prior, self._log_likelihood, self._summary = arrays

    @cython.cfunc
    def add(self, wall: Index, met: Vector) -> Void:
        """Add a wall to a ray's loss in dB, the variance of that, and the chance of any ray."""
        if wall >= 0:
            met[0] += self._summary[wall, 0]
            met[1] += self._summary[wall, 1]
            met[2] *= self._summary[wall, 2]

    def of(self, walls: IndexMatrix) -> FloatArray:
        """(3, R): those three, from the (R, n) walls that rays meet, padded with -1."""
        result = np.tile([0.0, 0.0, 1.0], (len(walls), 1))
        met: Matrix = result
        for r in range(len(walls)):
            for column in range(walls.shape[1]):
                self.add(walls[r, column], met[r])
        return result.T

    @cython.ccall
    def learn(
        self, walls: IndexMatrix, rows: Indices, seen: Matrix, curve: Vector, scatter_db: float
    ) -> Void:
        """Weigh each value for each of the ``walls`` in K ``rows``, with the others as believed.

        ``seen`` is (K, 5): each ray's weight, its expected margin in dB, the probabilities with
        which it was due and was found, and its path's gain less the expected one. ``curve`` is
        that of detection. Without gains, ``scatter_db`` is zero.
        """
        share: float = _EVIDENCE_SHARE
        memory: float = _MEMORY
        for k in range(len(seen)):
            for column in range(walls.shape[1]):
                wall: Index = walls[rows[k], column]
                if wall >= 0 and seen[k, 0] > 0:
                    self._weigh(wall, share * seen[k, 0], seen[k], curve, scatter_db)
                    self._met[wall] = max(self._met[wall], seen[k, 0])
        for k in range(len(seen)):
            for column in range(walls.shape[1]):
                wall = walls[rows[k], column]
                if wall >= 0 and self._met[wall] > 0:
                    for value in range(len(self._losses_db) + 1):
                        self._log_likelihood[wall, value] *= 1 - self._met[wall] / memory
                    self._summarise(wall)
                    self._met[wall] = 0.0

    @cython.cfunc
    def _weigh(
        self, wall: Index, weight: float, seen: Vector, curve: Vector, scatter_db: float
    ) -> Void:
        margin_db: float = seen[1]
        due: float = seen[2]
        found: float = seen[3]
        surprise_db: float = seen[4]
        now: float = interpolate(self._margins_db, curve, margin_db) * self._summary[wall, 2]
        variance: float = scatter_db**2 + self._summary[wall, 1]
        missed: float = (1 - found) / (1 - due)
        opaque: Index = len(self._losses_db)
        for value in range(opaque):
            more_db: float = self._losses_db[value] - self._summary[wall, 0]
            odds: float = interpolate(self._margins_db, curve, margin_db - more_db) / now
            if_found: float = found * odds
            if scatter_db > 0 and found > 0:
                squares: float = (
                    surprise_db**2 / variance - ((surprise_db + more_db) / scatter_db) ** 2
                )
                if_found *= sqrt(variance) / scatter_db * exp(min(max(squares / 2, -4.0), 4.0))
            ratio: float = if_found + missed * max(1 - odds * due, self._least_open)
            self._log_likelihood[wall, value] += weight * log(ratio)
        self._log_likelihood[wall, opaque] += weight * log(self._least_open * found + missed)

    @cython.cfunc
    def _summarise(self, wall: Index) -> Void:
        """The mean and variance of a wall's loss if any ray gets by, and the chance of that."""
        opaque: Index = len(self._losses_db)
        most: float = -inf
        for value in range(opaque):
            most = max(most, self._log_prior[wall, value] + self._log_likelihood[wall, value])
        total: float = 0.0
        first: float = 0.0
        second: float = 0.0
        for value in range(opaque):
            share: float = exp(
                self._log_prior[wall, value] + self._log_likelihood[wall, value] - most
            )
            total += share
            first += share * self._losses_db[value]
            second += share * self._losses_db[value] ** 2
        shut: float = self._log_prior[wall, opaque] + self._log_likelihood[wall, opaque] - most
        self._summary[wall, 0] = first / total
        self._summary[wall, 1] = max(second / total - (first / total) ** 2, 0.0)
        self._summary[wall, 2] = max(total / (total + exp(min(shut, 50.0))), self._least_open)


class Walls:
    """The losses of passing and of reflecting, from what the site states of them."""

    def __init__(self, site: Site, bodies: IntArray) -> None:
        through = [(bodies[row], db) for row, db in site.stated("pass_loss_db").items()]
        off = site.stated("reflection_loss_db").items()
        beyond_usual = [(bodies[row], db + MODEL.bounce_db) for row, db in off]
        self.passing = WallLosses(len(bodies), _PASS_LOSSES_DB, _PASS_PRIOR, through)
        self.reflecting = WallLosses(
            len(bodies), _REFLECTION_LOSSES_DB, _REFLECTION_PRIOR, beyond_usual
        )

    def of(self, passed: IntArray, bounced: IntArray) -> FloatArray:
        """As ``WallLosses.of``, for rays that go through some walls and bounce on others."""
        through, off = self.passing.of(passed), self.reflecting.of(bounced)
        return np.array([through[0] + off[0], through[1] + off[1], through[2] * off[2]])
