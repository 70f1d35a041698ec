"""The update of all hypotheses by one snapshot's paths."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.association import (
    Association,
    Pairings,
    associate,
)
from mpc_localization.localization.sensors.paths.channel.clutter import angle_span
from mpc_localization.localization.sensors.paths.channel.model import Channel, Detections
from mpc_localization.localization.sensors.paths.channel.sounding import AOA_AZ, AOD_AZ, AOD_EL
from mpc_localization.localization.sensors.paths.channel.walls import Met, Sightings
from mpc_localization.localization.sensors.paths.control import Control
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.expected import Expected, expect
from mpc_localization.localization.sensors.paths.fallback import MODEL as FALLBACK
from mpc_localization.localization.sensors.paths.fallback import Fallback
from mpc_localization.localization.sensors.paths.onset import Onset
from mpc_localization.localization.sensors.paths.ray_table import (
    BLOCKED_PRESENCE,
    RayRows,
    RayTable,
)
from mpc_localization.localization.sensors.paths.unresolved import Blend, blend
from mpc_localization.localization.sensors.paths.yaw_vote import vote_on_yaw

_USELESS_SHARE = 1e-3  # of snapshots have nothing to do with the pose
_CUT_OFF_SURPRISE = 5.0  # at hearing an anchor where none of its rays arrive
_NATS_PER_DB = 0.3  # against a first path being direct, for each dB of a body's shadow
_WORTH_EXPECTING = 0.1  # of a ray's detection probability
_AGE_TO_EXCUSE = 10  # updates; else any junk would fit a new hypothesis behind a wall
_CROWDED_M = 0.17  # at this resolution, unmapped neighbours halve what a second bounce is worth
_REFLECTOR_VARIANCE = 0.03**2  # of a length by way of furniture, which is no point
_LEAST_JITTER_M, _MOST_JITTER_M, _JITTER_RATE = 0.003, 0.3, 0.15  # the rate is for each snapshot
_EAGER_STEPS, _LATER_EVERY = 150, 3  # the channel changes slowly, and learning takes time


@dataclass(frozen=True, eq=False)
class PathOutcome:
    """What a snapshot did to B hypotheses.

    Attributes:
        evidence: (B,) log likelihood over that of paths that have nothing to do with the pose.
        penalty: (B,) to take off when they are compared, lest one win by expecting nothing.
        is_excused: (B,) whether walls may have kept all expected rays away.
        rows: (B, K) the rays' numbers in the ``RayTable``.
        found: (B, K) probability that each ray was among the paths.
        due: (B, K) probability that a typical ray like it would be.
    """

    evidence: FloatArray
    penalty: FloatArray
    is_excused: BoolArray
    rows: IntArray
    found: FloatArray
    due: FloatArray


@dataclass(frozen=True, eq=False)
class _Prediction:
    """What the hypotheses expect of one sounding."""

    rays: RayRows
    expected: Expected
    blend: Blend
    met: Met
    margin_db: FloatArray
    due: FloatArray
    direct_shadow_db: FloatArray


class PathUpdate:
    """Expect, associate, correct, and learn the channel from the best hypothesis."""

    def __init__(
        self, table: RayTable, errors: PathErrors, channel: Channel, mounting: Mounting
    ) -> None:
        self._anchors = {anchor.id: anchor for anchor in table.tracer.site.anchors}
        self._table, self._errors = table, errors
        self._channel, self._mounting = channel, mounting
        self._learning_steps = 0
        self._onset, self.fallback, self.control = Onset(), Fallback(), Control()
        self._jitter_variance = float(errors.parameters.prior_variance[errors.jitter])

    @property
    def jitter_m(self) -> float:
        """The error that all lengths of a snapshot share, as two-way ranging gives them."""
        return math.sqrt(self._jitter_variance)

    @property
    def are_echoes_idle(self) -> bool:
        """Whether the plan has lately fitted no better than chance."""
        return self.fallback.is_in_force or self.control.is_chance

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
        hypotheses.restart(jitter, 0.0, self._jitter_variance)
        prediction = self._predict(hypotheses, detections)
        pairings = self._pair(detections, prediction)
        if AOA_AZ in detections.sounding.quantities:
            aimless = hypotheses.covariance[:, YAW, YAW] > KNOWN_YAW_VARIANCE
            if aimless.any():
                vote_on_yaw(hypotheses, aimless, pairings, detections.sounding.quantities)
                prediction = self._predict(hypotheses, detections)
                pairings = self._pair(detections, prediction)
        association = associate(pairings, hypotheses.covariance)
        fallback, expected = self.fallback, prediction.expected
        share = fallback.share(bool(hypotheses.confirmed[0]))
        first = fallback.weigh(hypotheses, detections, expected)
        by_echoes = association.evidence - detections.chance + math.log1p(-share)
        by_first = first.log_ratio + math.log(share) + prediction.direct_shadow_db * _NATS_PER_DB
        if len(detections.sounding.quantities) > 1:  # with angles, the direct ray stands out alone
            by_first[:] = -math.inf
        is_clear = prediction.rays.is_direct_clear
        is_proven = hypotheses.confirmed | (hypotheses.age > _AGE_TO_EXCUSE)
        is_excused = first.is_late & ~is_clear & is_proven
        by_nothing = np.log(np.where(is_excused, FALLBACK.late_ratio, _USELESS_SHARE))
        evidence = np.logaddexp(np.logaddexp(by_echoes, by_first), by_nothing)
        useful, ranged = np.exp(by_echoes - evidence), np.exp(by_first - evidence)
        found = association.probability.sum(axis=2) * useful[:, None]
        presence = prediction.rays.presence * prediction.met.open_share
        is_cut_off = presence.max(axis=1) <= BLOCKED_PRESENCE
        penalty = _CUT_OFF_SURPRISE * is_cut_off * (1 - found.max(axis=1))
        order = prediction.rays.wall_bounces + prediction.rays.level_bounces
        crowding = 1 + np.maximum(order - 1, 0) * (detections.resolution_m / _CROWDED_M)
        ray_trust = (trust * useful)[:, None] * np.where(order, echo_trust[:, None] / crowding, 1.0)
        if hypotheses.confirmed[0] and len(detections.sounding.quantities) == 1:
            once = (order[0] == 1) & (prediction.rays.wall_bounces[0] == 1)
            errors = association.error[0, 0, once], association.error_variance[0, 0, once]
            weight = float(trust[0] * echo_trust[0] * (useful[0] + ranged[0]))
            self.control.learn(
                *errors, pairings.fitness[0, once], pairings.detection[0, once], weight
            )
            ray_trust[prediction.rays.wall_bounces > 0] *= self.control.trust
        change, hypotheses.covariance = association.correction(ray_trust)
        hypotheses.mean += change
        before = hypotheses.mean - change
        fallback.correct(hypotheses, first, expected, change, trust * ranged)
        change = hypotheses.mean - before
        fallback.learn(float(useful[0]), float(ranged[0]), float(trust[0]))

        if len(detections.sounding.quantities) == 1:  # with angles, association needs no help
            evidence += self._onset.apply(
                hypotheses, detections, prediction.expected, change, trust
            )

        if learn and useful[0] + ranged[0] * hypotheses.confirmed[0] > 0.5:
            self._learning_steps += 1
            if self._learning_steps < _EAGER_STEPS or self._learning_steps % _LATER_EVERY == 0:
                self._learn(detections, prediction, association, learn)
            self._learn_jitter(hypotheses, jitter)
            if hypotheses.confirmed[0]:
                if useful[0] > 0.5:
                    due_m = prediction.blend.length_m[0, prediction.due[0] > _WORTH_EXPECTING]
                    self._channel.follow_furniture(detections, due_m)
                self._learn_walls(detections, prediction, association, learn * echo_trust[0])
                self._channel.detection.learn_rays(
                    prediction.rays.rows[0], prediction.due[0], found[0]
                )
        return PathOutcome(
            evidence, penalty, is_excused, prediction.rays.rows, found, prediction.due
        )

    def _predict(self, hypotheses: Hypotheses, detections: Detections) -> _Prediction:
        sounding, levels = detections.sounding, self._channel.levels
        rays = self._table.near(sounding.anchor, hypotheses.mean[:, :2])
        anchor = self._anchors[sounding.anchor]
        expected = expect(hypotheses, self._errors, rays, anchor, self._mounting, sounding)
        gain_db = levels.open_gain_db(
            anchor.id, expected.distance_m, rays.wall_bounces, rays.level_bounces
        )
        met = self._channel.walls.of(rays.passed, rays.bounced)
        gain_db -= met.loss_db
        if sounding.is_ranged:  # the loudest ray sets the chip's gain
            loudest = np.where(rays.presence * met.open_share > 0.5, gain_db, -np.inf).argmax(
                axis=1
            )
            gain_db += np.take_along_axis(met.loss_db, loudest[:, None], axis=1)
        oriented = hypotheses.covariance[:, YAW, YAW, None] < KNOWN_YAW_VARIANCE
        shadow_db = oriented * levels.shadow_db(expected.bearing_rad)
        gain_db += shadow_db
        direct_db = np.take_along_axis(shadow_db, expected.distance_m.argmin(axis=1)[:, None], 1)
        blended = blend(expected, gain_db, met.open_share, detections.resolution_m)
        margin_db = self._channel.margin_db(sounding, blended.length_m, blended.gain_db)
        due = self._channel.detection.typical(margin_db) * blended.share * rays.presence
        return _Prediction(
            rays, expected, blended, met, margin_db, due * met.open_share, direct_db[:, 0]
        )

    def _pair(self, detections: Detections, prediction: _Prediction) -> Pairings:
        sounding, rays, blended = detections.sounding, prediction.rays, prediction.blend
        value, jacobian = prediction.expected.value, prediction.expected.jacobian
        value[:, 0], jacobian[:, 0] = blended.length_m, blended.length_jacobian
        residual = sounding.value[:, None, :] - value[..., None]
        ray_variance = np.zeros(value.shape)
        ray_variance[:, 0] = blended.variance + _REFLECTOR_VARIANCE * (1 - rays.known_course)
        variance = detections.variance[:, None, :] + ray_variance[..., None]
        for row, quantity in enumerate(sounding.quantities[1:], start=1):
            if quantity in (AOA_AZ, AOD_AZ):
                residual[:, row] = wrap_angle(residual[:, row])
            unknown = sounding.missing[row] | (
                (rays.known_course[..., None] == 0) & (quantity in (AOD_AZ, AOD_EL))
            )
            if unknown.any():  # such an angle fits a ray just as well as it fits clutter
                residual[:, row][unknown] = 0.0
                variance[:, row][unknown] = angle_span(quantity) ** 2 / (2 * math.pi)
        detection = self._channel.detection.of_rays(rays.rows, prediction.due, self._table.capacity)
        fitness = self._channel.fitness(detections, blended.gain_db, prediction.met.variance)
        return Pairings(jacobian, residual, variance, detection, fitness)

    def _learn(
        self,
        detections: Detections,
        prediction: _Prediction,
        association: Association,
        weight: float,
    ) -> None:
        channel, sounding, rays = self._channel, detections.sounding, prediction.rays
        unassociated = np.maximum(1 - association.probability[0].sum(axis=0), 0.0)
        channel.clutter.learn(sounding, unassociated, weight)
        probability = weight * association.probability[0]
        trials = weight * prediction.blend.share[0] * (rays.presence[0] == 1)
        trials *= prediction.met.open_share[0]
        channel.detection.learn_curve(
            prediction.margin_db[0], trials, probability.sum(axis=1) * (trials > 0)
        )
        channel.noise.learn(
            sounding, association.error[0], association.error_variance[0], probability
        )
        if sounding.gain_db is not None:
            channel.levels.learn(
                sounding.anchor,
                (rays.wall_bounces[0], rays.level_bounces[0]),
                prediction.expected.bearing_rad[0],
                sounding.gain_db - prediction.blend.gain_db[0, :, None],
                # A weak ray is seen only when it happens to be strong, which would bias the fit.
                probability * np.minimum(2 * prediction.due[0, :, None], 1.0),
            )

    def _learn_walls(
        self,
        detections: Detections,
        prediction: _Prediction,
        association: Association,
        weight: float,
    ) -> None:
        channel, rays, gain_db = self._channel, prediction.rays, detections.sounding.gain_db
        probability, blended = association.probability[0], prediction.blend
        found = probability.sum(axis=1)
        surprise_db, scatter_db = np.zeros(len(found)), None
        if gain_db is not None:
            surprise_db = probability @ gain_db / (found + 1e-9) - blended.gain_db[0]
            scatter_db = channel.levels.scatter_db
        weights = weight * blended.share[0] * (rays.presence[0] == 1)
        due = channel.detection.of_rays(rays.rows[0], prediction.due[0], self._table.capacity)
        sightings = Sightings(prediction.margin_db[0], due, found, surprise_db, weights)
        channel.walls.passing.learn(
            rays.passed[0], sightings, channel.detection.typical, scatter_db
        )
        channel.walls.reflecting.learn(
            rays.bounced[0], sightings, channel.detection.typical, scatter_db
        )

    def _learn_jitter(self, hypotheses: Hypotheses, slot: int) -> None:
        """A scoring step: the estimate's square should be the variance that it removed."""
        removed = self._jitter_variance - hypotheses.covariance[0, slot, slot]
        surplus = (hypotheses.mean[0, slot] ** 2 - removed) / self._jitter_variance
        variance = self._jitter_variance * math.exp(_JITTER_RATE * min(surplus, 4.0))
        self._jitter_variance = min(max(variance, _LEAST_JITTER_M**2), _MOST_JITTER_M**2)
