"""The update of all hypotheses by one snapshot's paths."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.association import (
    Association,
    Pairings,
    associate,
)
from mpc_localization.localization.sensors.paths.channel.model import Channel, Detections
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

_USELESS_SHARE = 1e-3  # of snapshots have nothing to do with the pose
_NATS_PER_DB = 0.3  # against a first path being direct, for each dB of a body's shadow
_AGE_TO_EXCUSE = 10  # updates; else any junk would fit a new hypothesis behind a wall
_CROWDED_M = 0.17  # at this resolution, unmapped neighbours halve what a second bounce is worth


class PathOutcome(NamedTuple):
    """What a snapshot did to B hypotheses.

    Attributes:
        evidence: (B,) log likelihood over that of paths that have nothing to do with the pose.
        is_excused: (B,) whether walls may have kept all expected rays away.
        rows: (B, K) the rays' numbers in the ``RayTable``.
        found: (B, K) probability that each ray was among the paths.
        due: (B, K) probability that a typical ray like it would be.
        is_direct: (B, K) whether it meets no wall at all.
    """

    evidence: FloatArray
    is_excused: BoolArray
    rows: IntArray
    found: FloatArray
    due: FloatArray
    is_direct: BoolArray


class _Explanations(NamedTuple):
    """(B,) each: the log evidence, and the chances that echoes or the first path alone gave it."""

    evidence: FloatArray
    by_echoes: FloatArray
    by_first_path: FloatArray
    is_excused: BoolArray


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
        self,
        hypotheses: Hypotheses,
        detections: Detections,
        trust: FloatArray,
        echo_trust: FloatArray,
        learn: float,
    ) -> PathOutcome:
        """Update by the share ``trust`` of the information, and for echoes ``echo_trust`` of that.

        Both are (B,). ``learn`` is the weight with which the channel model learns.
        """
        jitter = self._errors.parameters.slot(hypotheses, self._errors.jitter)
        hypotheses.restart(jitter, 0.0, self._learner.jitter_variance)
        prediction, pairings = self._pair(hypotheses, detections)
        rays, expected = prediction.rays, prediction.expected
        has_angles, is_confirmed = len(detections.sounding.quantities) > 1, hypotheses.confirmed[0]
        association = associate(pairings, hypotheses.covariance)
        first = self._fallback.weigh(hypotheses, detections, expected)
        evidence, by_echoes, by_first, is_excused = self._explain(
            hypotheses, detections, prediction, association, first
        )

        order = rays.wall_bounces + rays.level_bounces
        crowding = 1 + np.maximum(order - 1, 0) * (detections.resolution_m / _CROWDED_M)
        ray_trust = np.where(order, echo_trust[:, None] / crowding, 1.0)
        ray_trust *= (trust * by_echoes)[:, None]
        if not is_confirmed:  # the last pose may have been at fault, and not the plan
            self.control = Control()
        elif not has_angles:
            weight = float(trust[0] * echo_trust[0] * (by_echoes[0] + by_first[0]))
            self.control.learn(rays, pairings, association, weight)
            ray_trust[rays.wall_bounces > 0] *= self.control.trust
        before = hypotheses.mean
        change, hypotheses.covariance = association.correction(hypotheses.covariance, ray_trust)
        hypotheses.mean = before + change
        self._fallback.correct(hypotheses, first, expected, change, trust * by_first)
        self._fallback.learn(float(by_echoes[0]), float(by_first[0]), float(trust[0]))
        if not has_angles:  # with them, association needs no help
            change = hypotheses.mean - before
            evidence += self._onset.apply(hypotheses, detections, expected, change, trust)

        if evidence[0] < 0:  # under a wrong pose, the walls' echoes would pass for furniture
            self._channel.furniture.clear()
        found = association.found * by_echoes[:, None]
        if learn and by_echoes[0] + by_first[0] * is_confirmed > 0.5:
            self._learner.learn_channel(detections, prediction, association, learn)
            self._learner.learn_jitter(hypotheses, jitter)
            if is_confirmed:
                if evidence[0] > 0:
                    self._learner.follow_furniture(detections, prediction)
                self._learner.learn_walls(
                    detections,
                    prediction,
                    association,
                    pairings.detection[0],
                    learn * echo_trust[0],
                )
                self._channel.detection.learn_rays(rays.rows[0], prediction.due[0], found[0])
        is_direct = (order == 0) & (rays.passed < 0).all(axis=-1)
        return PathOutcome(evidence, is_excused, rays.rows, found, prediction.due, is_direct)

    def _pair(self, hypotheses: Hypotheses, detections: Detections) -> tuple[Prediction, Pairings]:
        """Angles of arrival first give a yaw to the hypotheses that have none."""
        prediction = self._predictor.predict(hypotheses, detections)
        pairings = self._predictor.pair(detections, prediction)
        aimless = hypotheses.covariance[:, YAW, YAW] > KNOWN_YAW_VARIANCE
        if AOA_AZ in detections.sounding.quantities and aimless.any():
            vote_on_yaw(hypotheses, aimless, pairings, detections.sounding.quantities)
            prediction = self._predictor.predict(hypotheses, detections)
            pairings = self._predictor.pair(detections, prediction)
        return prediction, pairings

    def _explain(
        self,
        hypotheses: Hypotheses,
        detections: Detections,
        prediction: Prediction,
        association: Association,
        first: FirstPath,
    ) -> _Explanations:
        """A snapshot is of the plan's echoes, of the direct path alone, or of nothing."""
        share = self._fallback.share(bool(hypotheses.confirmed[0]))
        by_echoes = association.evidence - detections.chance + math.log1p(-share)
        by_first = first.log_ratio + math.log(share) + prediction.direct_shadow_db * _NATS_PER_DB
        if len(detections.sounding.quantities) > 1:  # with angles, the direct ray stands out alone
            by_first[:] = -math.inf
        is_proven = hypotheses.confirmed | (hypotheses.age > _AGE_TO_EXCUSE)
        is_excused = first.is_late & ~prediction.rays.is_direct_clear & is_proven
        by_nothing = np.log(np.where(is_excused, FALLBACK.late_ratio, _USELESS_SHARE))
        evidence = np.logaddexp(np.logaddexp(by_echoes, by_first), by_nothing)
        shares = np.exp(by_echoes - evidence), np.exp(by_first - evidence)
        return _Explanations(evidence, *shares, is_excused)
