"""How much each wall passes and reflects, learnt on the way."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.detection import DetectionProbability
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
    most_exponent: float = 8.0  # of the ratio that one gain gives
    least_log_share: float = -50.0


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
    ``summary`` holds the fields of ``Met`` for each wall, and last for -1, which stands for none.
    """

    def __init__(self, count: int, losses_db: tuple[float, ...], prior: tuple[float, ...]) -> None:
        self.losses_db = np.array(losses_db, float)
        self.log_prior = np.tile(np.log(prior), (count, 1))
        self.log_likelihood = np.zeros(self.log_prior.shape)
        self.summary = np.tile([[0.0], [0.0], [1.0]], count + 1)
        _summarise(self, np.arange(count))

    def state(self, wall: int, loss_db: float) -> None:
        """Start one wall from a known loss; one beyond all values here stands for no ray."""
        values_db = np.append(self.losses_db, self.losses_db[-1] + 10)
        misfit = (values_db - np.clip(loss_db, *values_db[[0, -1]])) / MODEL.stated_sigma_db
        self.log_prior[wall] -= 3 * np.log1p(misfit**2 / 3)
        _summarise(self, np.array([wall]))

    def of(self, walls: IntArray) -> Met:
        """For (..., n) walls that each ray meets."""
        loss_db, variance, open_share = self.summary.take(walls, axis=1)
        return Met(loss_db.sum(axis=-1), variance.sum(axis=-1), open_share.prod(axis=-1))

    def learn(
        self, walls: IntArray, rays: Sightings, detection: DetectionProbability, scatter_db: float
    ) -> None:
        """Weigh each value for each of (K, n) walls, with the other walls as now believed.

        Without gains, ``scatter_db`` is zero.
        """
        _learn(MODEL, self, walls, rays, detection, scatter_db)


@compiled
def _learn(
    model: WallModel,
    losses: WallLosses,
    walls: IntArray,
    rays: Sightings,
    detection: DetectionProbability,
    scatter_db: float,
) -> None:
    ray, column = np.nonzero((walls >= 0) & (rays.weight[:, None] > 0))
    if not len(ray):
        return
    wall = walls[ray, column]
    margin_db, due, found, surprise_db, weight = (part[ray, None] for part in rays)
    loss_db, variance, open_share = losses.summary[:, wall, None]
    more_db = losses.losses_db - loss_db
    odds = detection.typical(margin_db - more_db) / (detection.typical(margin_db) * open_share)
    if_found = odds
    if scatter_db:
        now = scatter_db**2 + variance
        exponent = surprise_db**2 / now - (surprise_db + more_db) ** 2 / scatter_db**2
        exponent = exponent.clip(-model.most_exponent, model.most_exponent)
        if_found = odds * np.sqrt(now) / scatter_db * np.exp(exponent / 2)
    if_missed = np.maximum(1 - odds * due, model.least_open)
    ratios = found * if_found + (1 - found) * if_missed / (1 - due)
    ratios = np.column_stack([ratios, model.least_open * found + (1 - found) / (1 - due)])
    met = np.unique(wall)
    losses.log_likelihood[met] *= 1 - weight.max() / model.memory_snapshots
    np.add.at(losses.log_likelihood, wall, model.evidence_share * weight * np.log(ratios))
    _summarise(losses, met)


def _summarise(losses: WallLosses, walls: IntArray) -> None:
    log_posterior = losses.log_prior[walls] + losses.log_likelihood[walls]
    log_posterior -= log_posterior.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(log_posterior, MODEL.least_log_share))
    open_shares = shares[:, :-1].sum(axis=1)
    loss_db = shares[:, :-1] @ losses.losses_db / open_shares
    variance = np.maximum(shares[:, :-1] @ losses.losses_db**2 / open_shares - loss_db**2, 0.0)
    open_share = np.maximum(open_shares / shares.sum(axis=1), MODEL.least_open)
    losses.summary[:, walls] = loss_db, variance, open_share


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
