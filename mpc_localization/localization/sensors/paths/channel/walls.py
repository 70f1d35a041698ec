"""How much each wall passes and reflects, learnt on the way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.localization.sensors.paths.channel.levels import BOUNCE_DB


@dataclass(frozen=True)
class WallModel:
    """Each loss takes one of a few values. The last share of each prior is for no ray at all."""

    # Plasterboard and wood, brick, concrete; then steel, or concrete with steel in it.
    pass_losses_db: tuple[float, ...] = (0, 2, 4, 7, 10, 14, 19, 25)
    pass_prior: tuple[float, ...] = (0.04, 0.08, 0.11, 0.11, 0.11, 0.09, 0.08, 0.08, 0.3)
    # Beyond the building's mean: steel, masonry, thin boards; then a curtain, or a stale plan.
    reflection_losses_db: tuple[float, ...] = (-6, -3, 0, 3, 6, 10)
    reflection_prior: tuple[float, ...] = (0.08, 0.2, 0.4, 0.2, 0.06, 0.03, 0.03)
    stated_sigma_db: float = 2.0  # of a loss that the site states; it varies with the angle
    evidence_share: float = 0.5  # of a ray's likelihood: its fading and its furniture last
    memory_snapshots: float = 300.0  # in which the wall is met; doors open and close
    least_open: float = 0.03  # so that a wall that seemed opaque can prove otherwise


MODEL = WallModel()


class Met(NamedTuple):
    """What the walls do to some rays: a loss with its variance, and the chance of any ray."""

    loss_db: FloatArray
    variance: FloatArray
    open_share: FloatArray


class Sightings(NamedTuple):
    """K rays in one snapshot.

    Attributes:
        margin_db: how far above the floor each was expected.
        due: the probability with which it was expected.
        found: the probability that it was among the paths.
        surprise_db: the gain of its path, less the expected one.
        weight: how much it counts.
    """

    margin_db: FloatArray
    due: FloatArray
    found: FloatArray
    surprise_db: FloatArray
    weight: FloatArray


class WallLosses:
    """A discrete posterior of one kind of loss, for each wall.

    A missing ray says as much as a weak one, and only a discrete posterior can take that in.
    Arrays have one more row than there are walls, so that -1 stands for none.
    """

    def __init__(self, count: int, losses_db: tuple[float, ...], prior: tuple[float, ...]) -> None:
        self._losses_db = np.array(losses_db, float)
        self._log_prior = np.tile(np.log(prior), (count, 1))
        self._log_likelihood = np.zeros(self._log_prior.shape)
        self._loss_db, self._variance, self._open = np.zeros((3, count + 1))
        self._open[-1] = 1.0
        self._summarise(np.arange(count))

    def state(self, wall: int, loss_db: float) -> None:
        """Start one wall from a known loss; one beyond all values here stands for no ray."""
        values_db = np.append(self._losses_db, self._losses_db[-1] + 10)
        misfit = (values_db - np.clip(loss_db, *values_db[[0, -1]])) / MODEL.stated_sigma_db
        self._log_prior[wall] -= 3 * np.log1p(misfit**2 / 3)
        self._summarise(np.array([wall]))

    def of(self, walls: IntArray) -> Met:
        """For (..., n) walls that each ray meets."""
        return Met(
            self._loss_db[walls].sum(axis=-1),
            self._variance[walls].sum(axis=-1),
            self._open[walls].prod(axis=-1),
        )

    def learn(
        self,
        walls: IntArray,
        rays: Sightings,
        detection: Callable[[FloatArray], FloatArray],
        scatter_db: float | None,
    ) -> None:
        """Weigh each value for each of (K, n) walls, with the other walls as now believed.

        ``detection`` gives a probability for a margin. Without gains, there is no ``scatter_db``.
        """
        ray, column = np.nonzero((walls >= 0) & (rays.weight[:, None] > 0))
        if not len(ray):
            return
        wall = walls[ray, column]
        margin_db, due, found, surprise_db, weight = (part[ray, None] for part in rays)
        more_db = self._losses_db - self._loss_db[wall, None]
        odds = detection(margin_db - more_db) / (detection(margin_db) * self._open[wall, None])
        if_found = odds
        if scatter_db is not None:
            now = scatter_db**2 + self._variance[wall, None]
            exponent = surprise_db**2 / now - (surprise_db + more_db) ** 2 / scatter_db**2
            if_found = odds * np.sqrt(now) / scatter_db * np.exp(exponent.clip(-8, 8) / 2)
        if_missed = np.maximum(1 - odds * due, MODEL.least_open)
        ratios = found * if_found + (1 - found) * if_missed / (1 - due)
        ratios = np.column_stack([ratios, MODEL.least_open * found + (1 - found) / (1 - due)])
        met = np.unique(wall)
        self._log_likelihood[met] *= 1 - weight.max() / MODEL.memory_snapshots
        np.add.at(self._log_likelihood, wall, MODEL.evidence_share * weight * np.log(ratios))
        self._summarise(met)

    def _summarise(self, walls: IntArray) -> None:
        log_posterior = self._log_prior[walls] + self._log_likelihood[walls]
        shares = np.exp(np.maximum(log_posterior - log_posterior.max(axis=1, keepdims=True), -50))
        open_shares = shares[:, :-1].sum(axis=1)
        self._open[walls] = np.maximum(open_shares / shares.sum(axis=1), MODEL.least_open)
        shares = shares[:, :-1] / open_shares[:, None]
        self._loss_db[walls] = shares @ self._losses_db
        self._variance[walls] = np.maximum(
            shares @ self._losses_db**2 - self._loss_db[walls] ** 2, 0.0
        )


class Walls:
    """The losses of passing and of reflecting. Walls go by the rows of their first faces."""

    def __init__(self, site: Site, bodies: IntArray) -> None:
        self.passing = WallLosses(len(bodies), MODEL.pass_losses_db, MODEL.pass_prior)
        self.reflecting = WallLosses(
            len(bodies), MODEL.reflection_losses_db, MODEL.reflection_prior
        )
        for row, loss_db in site.stated("pass_loss_db").items():
            self.passing.state(bodies[row], loss_db)
        for row, loss_db in site.stated("reflection_loss_db").items():
            self.reflecting.state(bodies[row], loss_db + BOUNCE_DB)

    def of(self, passed: IntArray, bounced: IntArray) -> Met:
        """For rays that go through some (..., n) walls and bounce on others."""
        through, off = self.passing.of(passed), self.reflecting.of(bounced)
        return Met(
            through.loss_db + off.loss_db,
            through.variance + off.variance,
            through.open_share * off.open_share,
        )
