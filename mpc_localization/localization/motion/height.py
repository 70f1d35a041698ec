"""The height of a platform that flies or is lifted."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group, Parameters
from mpc_localization.localization.filter.population import Rivals, admit
from mpc_localization.localization.models import climb
from mpc_localization.localization.motion.mounting import Mounting


@dataclass(frozen=True, eq=False, repr=False)
class HeightModel:
    """Heights are the base's, over the ground."""

    # A first height, its deviation and its share. Many flights start on the ground.
    first: tuple[tuple[float, float, float], ...] = (
        (0.05, 0.15, 0.4),
        (1.1, 0.5, 0.5),
        (3.0, 0.9, 0.07),
        (6.0, 1.8, 0.02),
        (14.0, 5.0, 0.01),
    )
    carried_m: float = 0.5  # by which it may have changed, if the pose has
    first_rate_m_s: float = 0.2
    acceleration_m_s: float = 0.18  # what a second adds to the rate of climb
    climb_s: float = 2.0  # how long a climb lasts
    liveliness: float = 0.25  # the power of a manoeuvre's factor on that noise
    lasting_m: float = 0.035  # of all ranges, that goes with the elevation and passes for a climb

    # Soft bounds, each with the share of flights for which it does not hold.
    review_s: float = 0.5  # between two looks at them, and at the other side
    bound_trust: float = 0.6  # of one look, as a height lasts for several
    bound_weight: float = 0.3
    ground_m: float = -0.15
    ground_edge_m: float = 0.1
    ground_doubt: float = 1e-4
    hung_m: tuple[float, float] = (1.6, 2.2)  # anchors up to the first say little of a ceiling
    ceiling_doubts: tuple[float, float] = (0.4, 0.02)  # at those
    headroom_m: float = 0.3  # over the highest anchor, or the last of those
    ceiling_edge_m: float = 0.5

    # Rivals, by the deviations that lie between the best hypothesis and the anchors' plane.
    blind_sigmas: float = 2.0  # within these, ranges have no slope that a climb could follow
    climb_odds: float = 0.003
    climb_sigmas: float = 3.0
    climb_trial_s: float = 1.0
    mirror_sigmas: tuple[float, float] = (1.0, 3.0)  # apart from the plane, and far from it
    mirror_odds: tuple[float, float] = (0.15, 1e-3)  # of the other side, from those on
    mirror_misfit_m: float = 0.5  # of any range, which a few updates still mend


MODEL = HeightModel()


class Height:
    """Frees ``Parameters.height``, and gives it a rate.

    Ranges do not tell on which side of level anchors it is, so the mirror image is followed too.
    """

    def __init__(self, site: Site, parameters: Parameters, mounting: Mounting) -> None:
        self._parameters, self._mounting = parameters, mounting
        self._rate = parameters.declare(Group(1), [MODEL.first_rate_m_s]).item()
        self._anchors = np.array([one.position for one in site.anchors]).reshape(-1, 3)
        self._ground_m = self._anchors[:, 2].min(initial=0.0)
        top_m = self._anchors[:, 2].max(initial=self._ground_m) - self._ground_m
        self._ceiling_m = self._ground_m + max(top_m, MODEL.hung_m[1]) + MODEL.headroom_m
        self._ceiling_doubt = float(np.interp(top_m, MODEL.hung_m, MODEL.ceiling_doubts))
        self._until_review_s = self._unseen_variance = 0.0

    def advance(self, hypotheses: Hypotheses, span_s: float, is_driven: bool) -> None:
        """Where odometry ``is_driven``, a manoeuvre is a slip of that, and says nothing of z."""
        slots, self._until_review_s = self._slots(hypotheses), self._until_review_s - span_s
        noise = MODEL.acceleration_m_s**2, 0.0 if is_driven else MODEL.liveliness
        arrays = hypotheses.mean, hypotheses.covariance, hypotheses.log_noise
        climb.climb(*arrays, *slots, span_s, MODEL.climb_s, *noise)

    def guesses(self, hypotheses: Hypotheses) -> list[tuple[float, float, float]]:
        """For a new rival of these: heights, each with its deviation and its share."""
        if not hypotheses.confirmed[:1].any():
            return [(self._ground_m + z_m, sigma_m, share) for z_m, sigma_m, share in MODEL.first]
        z_m, variance = self.estimate(hypotheses)
        return [(z_m, math.sqrt(variance + MODEL.carried_m**2), 1.0)]

    def seed(self, hypotheses: Hypotheses, seeds: Hypotheses) -> Hypotheses:
        """Each of the ``seeds`` at each of those heights."""
        heights_m, sigmas_m, shares = np.transpose(self.guesses(hypotheses))
        slot, every = self._slots(hypotheses)[0], np.ones(len(seeds), bool)
        branches = seeds.branches(every, slot, heights_m, sigmas_m)
        branches.discount(np.tile(np.log(shares), len(seeds)))
        return branches

    def review(self, hypotheses: Hypotheses) -> None:
        """Now and then, before a radio update: apply the bounds, and admit rivals."""
        if self._until_review_s > 0:
            return
        self._until_review_s, (slot, rate) = MODEL.review_s, self._slots(hypotheses)
        for sign, bound_m, edge_m, doubt in (
            (-1.0, self._ground_m + MODEL.ground_m, MODEL.ground_edge_m, MODEL.ground_doubt),
            (1.0, self._ceiling_m, MODEL.ceiling_edge_m, self._ceiling_doubt),
        ):
            rows = np.zeros(hypotheses.mean.shape)
            rows[:, slot], room_m = sign, sign * (bound_m - hypotheses.mean[:, slot])
            fits = hypotheses.update_by_bound(rows, room_m, edge_m, doubt, MODEL.bound_trust)
            hypotheses.log_weight += MODEL.bound_weight * fits
        hypotheses.rank()
        if not len(self._anchors):
            return
        away = self._anchors - hypotheses.mean[0, [0, 1, slot]] - (0, 0, self._mounting.height_m)
        distances_m = np.maximum(np.linalg.norm(away, axis=1), 1.0)
        weights = distances_m**-2 / np.sum(distances_m**-2)  # far anchors hardly show a height
        slopes = weights @ ((away[:, 2] / distances_m) ** 2 + MODEL.lasting_m / (2 * distances_m))
        self._unseen_variance = MODEL.lasting_m**2 / float(slopes)
        if hypotheses.confirmed.item(0):
            for rivals in _across_the_plane(hypotheses, away, weights, slot, rate):
                admit(hypotheses, rivals)

    def turn_back(self, hypotheses: Hypotheses) -> None:
        """A climb becomes a descent."""
        hypotheses.reverse([self._slots(hypotheses)[1]])

    def estimate(self, hypotheses: Hypotheses, doubt: float = 1.0) -> tuple[float, float]:
        """The base's z and its variance, which spans both sides of the anchors."""
        arrays = hypotheses.mean, hypotheses.covariance, hypotheses.log_weight
        z_m, variance = climb.average(*arrays, self._slots(hypotheses)[0])
        return z_m, doubt * variance + self._unseen_variance

    def _slots(self, hypotheses: Hypotheses) -> tuple[int, int]:
        slot = self._parameters.slot
        return slot(hypotheses, self._parameters.height), slot(hypotheses, self._rate)


def _across_the_plane(
    hypotheses: Hypotheses, away: FloatArray, weights: FloatArray, slot: int, rate: int
) -> list[Rivals]:
    """The best hypothesis on a climb out of the anchors' plane, and its image in that.

    The anchors lie (A, 3) ``away`` from its antenna.
    """
    centre, entries, found = weights @ away, [0, 1, slot], []
    spread = weights * (away - centre).T @ (away - centre)
    normal = np.r_[-np.linalg.solve(spread[:2, :2] + np.eye(2), spread[:2, 2]), 1.0]
    normal /= np.linalg.norm(normal)
    under_m, sigma_m = centre @ normal, math.sqrt(hypotheses.covariance.item(0, slot, slot))
    if (sigmas := abs(under_m) / sigma_m) < MODEL.blind_sigmas:
        climber = hypotheses.take([0])
        z_m = climber.mean[0, slot] + under_m + MODEL.climb_sigmas * sigma_m
        climber.restart(slot, z_m, sigma_m**2)
        climber.restart(rate, sigma_m / MODEL.climb_trial_s, (sigma_m / MODEL.climb_trial_s) ** 2)
        found.append(Rivals(climber, math.log(MODEL.climb_odds), MODEL.climb_trial_s))

    step, rises_m = 2 * under_m * normal, hypotheses.mean[:, slot] - hypotheses.mean[0, slot]
    misfit_m = np.abs(np.linalg.norm(away - step, axis=1) - np.linalg.norm(away, axis=1)).max()
    is_known = np.abs(rises_m - step[2]).min() < abs(under_m)
    if not is_known and sigmas > MODEL.mirror_sigmas[0] and misfit_m < MODEL.mirror_misfit_m:
        twin, mapping = hypotheses.take([0]), np.eye(hypotheses.mean.shape[1])
        mapping[np.ix_(entries, entries)] -= 2 * np.outer(normal, normal)
        twin.mean[0, entries] += step
        twin.covariance[:] = mapping @ twin.covariance @ mapping.T
        twin.reverse([rate])
        odds = MODEL.mirror_odds[int(sigmas > MODEL.mirror_sigmas[1])]
        found.append(Rivals(twin, math.log(odds), is_assumption=True))
    return found
