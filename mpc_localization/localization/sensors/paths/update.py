"""The update of all hypotheses by one snapshot's paths."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import NEWBORN_UPDATES
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.association import (
    Association,
    Pairings,
    associate,
)
from mpc_localization.localization.sensors.paths.channel.model import Channel, Detections
from mpc_localization.localization.sensors.paths.channel.novelty import echo_span_m
from mpc_localization.localization.sensors.paths.channel.sounding import AOA_AZ
from mpc_localization.localization.sensors.paths.control import Control
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.fallback import MODEL as FALLBACK
from mpc_localization.localization.sensors.paths.fallback import Fallback, FirstPath
from mpc_localization.localization.sensors.paths.learning import Learner
from mpc_localization.localization.sensors.paths.onset import Onset
from mpc_localization.localization.sensors.paths.prediction import Prediction, Predictor
from mpc_localization.localization.sensors.paths.ray_table import RayRows, RayTable
from mpc_localization.localization.sensors.paths.yaw_vote import vote_on_yaw


@dataclass(frozen=True)
class UpdateModel:
    """A snapshot is of the plan's echoes, of the direct path alone, or of nothing."""

    useless_share: float = 1e-3  # of snapshots have nothing to do with the pose
    nats_per_db: float = 0.3  # against a first path being direct, for each dB of a body's shadow
    age_to_excuse: float = 10.0  # updates; else any junk would fit a new hypothesis behind a wall
    # At this resolution, unmapped neighbours halve what a second bounce is worth.
    crowded_m: float = 0.17
    partner_m: float = 0.6  # of travel, for which furniture lends a ray the same false partner
    # Of travel, in which a ray that is surely hidden may halve its own prior variance. It is long,
    # as a pose that has followed a false partner makes that partner look true.
    doubt_m: float = 10.0


MODEL = UpdateModel()


class Shares(NamedTuple):
    """How much of a snapshot each of B hypotheses takes in. A newborn one takes all.

    Attributes:
        trust: (B,) the share of the information.
        echo_trust: (B,) the share of that, for an echo.
        caution: (B,) see :func:`caution_in_echoes`.
    """

    trust: FloatArray
    echo_trust: FloatArray
    caution: FloatArray

    @classmethod
    def of(cls, hypotheses: Hypotheses, trust: float, echo: float, caution: float) -> "Shares":
        """From those of a hypothesis that has settled."""
        return cls(*_shares(hypotheses.age, NEWBORN_UPDATES, trust, echo, caution))


class PathOutcome(NamedTuple):
    """What a snapshot did to B hypotheses.

    Attributes:
        evidence: (B,) log likelihood over that of paths that have nothing to do with the pose.
        is_excused: (B,) whether walls may have kept all expected rays away.
        found: (K,) probability that each of the best one's rays was among the paths.
        due: (K,) probability that a typical ray like it would be.
    """

    evidence: FloatArray
    is_excused: BoolArray
    rays: RayRows
    found: FloatArray
    due: FloatArray


class PathUpdate:
    """Expect, associate, correct, and learn the channel from the best hypothesis."""

    def __init__(
        self, table: RayTable, errors: PathErrors, channel: Channel, mounting: Mounting
    ) -> None:
        self._errors, self._channel = errors, channel
        self._predictor = Predictor(table, errors, channel, mounting)
        self._learner = Learner(channel, errors.parameters.prior_variance[errors.jitter])
        self._onset, self._fallback, self.control = Onset(), Fallback(), Control()

    @property
    def jitter_m(self) -> float:
        """The error that all lengths of a snapshot share, as two-way ranging gives them."""
        return math.sqrt(self._learner.jitter_variance)

    @property
    def are_echoes_idle(self) -> bool:
        """Whether the plan has lately fitted no better than chance."""
        return self._fallback.is_in_force or self.control.is_chance

    def apply(
        self, hypotheses: Hypotheses, detections: Detections, shares: Shares, learn: float
    ) -> PathOutcome:
        """``learn`` is the weight with which the channel model learns."""
        trust, echo_trust, _ = shares
        jitter = self._errors.parameters.slot(hypotheses, self._errors.jitter)
        hypotheses.fade_one(jitter, 0.0, self._learner.jitter_variance)
        prediction, pairings = self._pair(hypotheses, detections)
        rays, expected = prediction.rays, prediction.expected
        has_angles, is_confirmed = (
            len(detections.sounding.quantities) > 1,
            bool(hypotheses.confirmed[0]),
        )
        association = associate(pairings, hypotheses.covariance)
        first = self._fallback.weigh(hypotheses, detections, expected)
        share = self._fallback.share(is_confirmed)
        echo_prior = math.log1p(-share) - detections.chance
        first_prior = -math.inf if has_angles else math.log(share)  # the direct ray then stands out
        evidence, by_echoes, by_first, is_excused = _explain(
            MODEL,
            hypotheses,
            prediction,
            association.evidence,
            first,
            echo_prior,
            first_prior,
            FALLBACK.late_ratio,
        )
        best_by_echoes, best_by_first = float(by_echoes[0]), float(by_first[0])

        wall_trust = 1.0
        if not is_confirmed:  # the last pose may have been at fault, and not the plan
            self.control = Control()
        elif not has_angles:
            weight = float(trust[0] * echo_trust[0]) * (best_by_echoes + best_by_first)
            self.control.learn(rays, pairings, association, weight)
            wall_trust = self.control.trust
        ray_trust = _trust_in_rays(
            MODEL, prediction, association, shares, by_echoes, wall_trust, detections.resolution_m
        )
        before = hypotheses.mean
        change, hypotheses.covariance = association.correction(hypotheses.covariance, ray_trust)
        hypotheses.mean = before + change
        self._fallback.correct(hypotheses, first, expected, change, trust * by_first)
        self._fallback.learn(best_by_echoes, best_by_first, float(trust[0]))
        if not has_angles:  # with them, association needs no help
            self._onset.apply(hypotheses, detections, expected, before, trust, evidence)

        if evidence[0] < 0:  # under a wrong pose, the walls' echoes would pass for furniture
            self._channel.furniture.clear()
        found, due = association.found[0] * best_by_echoes, prediction.due[0]
        if learn and best_by_echoes + best_by_first * is_confirmed > 0.5:
            learner, echo_weight = self._learner, learn * float(echo_trust[0])
            learner.learn_channel(detections, prediction, association, learn)
            learner.learn_jitter(hypotheses, jitter)
            if is_confirmed:
                if evidence[0] > 0:
                    learner.follow_furniture(detections, prediction)
                learner.learn_walls(detections, prediction, association, pairings, echo_weight)
                self._channel.detection.learn_rays(rays.rows[0], due, found)
        return PathOutcome(evidence, is_excused, rays, found, due)

    def _pair(self, hypotheses: Hypotheses, detections: Detections) -> tuple[Prediction, Pairings]:
        """Angles of arrival first give a yaw to the hypotheses that have none."""
        prediction = self._predictor.predict(hypotheses, detections)
        pairings = self._predictor.pair(detections, prediction)
        if AOA_AZ not in detections.sounding.quantities:
            return prediction, pairings
        if (aimless := hypotheses.covariance[:, YAW, YAW] > KNOWN_YAW_VARIANCE).any():
            vote_on_yaw(hypotheses, aimless, pairings, detections.sounding.quantities)
            prediction = self._predictor.predict(hypotheses, detections)
            pairings = self._predictor.pair(detections, prediction)
        return prediction, pairings


def caution_in_echoes(detections: Detections, gone_m: float) -> float:
    """Against a ray holding on to a false partner; zero where there is no such risk.

    Angles tell one at once, a chip's echoes are too blunt, and far snapshots share none.
    """
    if len(detections.sounding.quantities) > 1 or detections.sounding.is_ranged:
        return 0.0
    looks_per_m = 1 / max(gone_m, echo_span_m(detections.resolution_m))
    return MODEL.doubt_m * max(looks_per_m - 1 / MODEL.partner_m, 0.0)


@compiled
def _shares(
    age: FloatArray, newborn: float, trust: float, echo: float, caution: float
) -> tuple[FloatArray, ...]:
    is_settled = age >= newborn
    pairs = (trust, 1.0), (echo, 1.0), (caution, 0.0)
    return tuple(np.where(is_settled, settled, young) for settled, young in pairs)


@compiled
def _explain(
    model: UpdateModel,
    hypotheses: Hypotheses,
    prediction: Prediction,
    of_echoes: FloatArray,
    first: FirstPath,
    echo_prior: float,
    first_prior: float,
    late_ratio: float,
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
    """(B,) each: the log evidence, and the chances that echoes or the first path alone gave it.

    Last comes whether walls excuse a misfit. The priors are logarithms.
    """
    by_echoes = of_echoes + echo_prior
    by_first = first.log_ratio + first_prior + prediction.direct_shadow_db * model.nats_per_db
    is_proven = hypotheses.confirmed | (hypotheses.age > model.age_to_excuse)
    is_excused = first.is_late & ~prediction.rays.is_direct_clear & is_proven
    by_nothing = np.log(np.where(is_excused, late_ratio, model.useless_share))
    evidence = np.logaddexp(np.logaddexp(by_echoes, by_first), by_nothing)
    return evidence, np.exp(by_echoes - evidence), np.exp(by_first - evidence), is_excused


@compiled
def _trust_in_rays(
    model: UpdateModel,
    prediction: Prediction,
    association: Association,
    shares: Shares,
    by_echoes: FloatArray,
    wall_trust: float,
    resolution_m: float,
) -> FloatArray:
    """(B, K): the share of each ray's information that is taken.

    A ray that may be hidden has the same doubtful partner in snapshot after snapshot. It may narrow
    its own prior only slowly, or that partner would soon be the only one that fits.
    """
    rays, (trust, echo_trust, caution) = prediction.rays, shares
    order = rays.wall_bounces + rays.level_bounces
    crowding = 1 + np.maximum(order - 1, 0) * (resolution_m / model.crowded_m)
    prior = np.einsum("brr->br", association.joint)[:, : order.shape[1]]
    doubt = (1 - association.found * prediction.met.open_share) * ~rays.is_direct
    crowding += caution[:, None] * doubt * association.precision[:, 0] * prior
    ray_trust = np.where(order, echo_trust[:, None], 1.0) * (trust * by_echoes)[:, None] / crowding
    return ray_trust * np.where(rays.wall_bounces > 0, wall_trust, 1.0)
