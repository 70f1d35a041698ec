"""The update of each hypothesis by one snapshot: predict, associate, correct; then learn."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    Flag,
    Flags,
    Index,
    IndexMatrix,
    Matrix,
    Real,
    Stack,
    Vector,
    exp,
    inf,
    log,
    pi,
    sqrt,
    tanh,
)
from mpc_localization.localization.filter.gaussian import fade, project, soft_bound, update
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import NEWBORN_UPDATES
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE
from mpc_localization.localization.models.path_errors import AOA_AZ
from mpc_localization.localization.models.paths import error_density, error_weight, gain_density
from mpc_localization.localization.sensors.paths import plan_fit, prediction
from mpc_localization.localization.sensors.paths.association import Matcher
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.prediction import Expected, Predictor
from mpc_localization.localization.sensors.paths.ray_table import RayTable
from mpc_localization.localization.sensors.paths.records import (
    Detections,
    Outcome,
    RayFacts,
    RayList,
    Shares,
)
from mpc_localization.localization.sensors.paths.yaw_vote import vote_on_yaw

# A snapshot is of the plan's echoes, of the direct path alone, or of nothing.
_USELESS_SHARE = 1e-3
_BIAS_M, _BIAS_RESOLUTIONS = 0.03, 0.1  # of a first path: its own, and from merged neighbours
_LATE_RATIO = 0.4  # for a direct path through walls: that it is lost, over chance
_AGE_TO_EXCUSE = 10.0  # updates; else any junk would fit a new hypothesis behind a wall
_CROWDED_M = 0.17  # the resolution at which unmapped neighbours halve a second bounce's worth
_LEAST_DUE = 0.5  # detections; an anchor that should not be heard says nothing of the pose
_SLACK_M, _SLACK_RESOLUTIONS, _EDGE_SHARE = 0.06, 0.25, 0.3  # how early a peak may be read
_EARLY_SHARE = 0.03  # of first paths are false, and earlier still
_TEMPERING = 0.5  # of the evidence; unmapped echoes persist, so snapshots are not independent
_LUCKY_LEAD = 2.0  # by which some rival beats a right pose in a furnished room
# The log weight under which a variant of the pose loses at the full rate, lest it cost time for
# minutes. Not so with a lone anchor, whose direct path cannot judge them.
_OUTSIDER = -5.0
_LEAST_NOVELTY = 0.3  # a parked robot must still find itself


class PathUpdate:
    """``fallback`` and ``control`` say how far the plan's echoes are believed."""

    def __init__(self, table: RayTable, errors: PathErrors, channel: Channel) -> None:
        self._table, self._errors, self._channel = table, errors, channel
        self._predictor = Predictor(channel, prediction.MOST_RAYS)
        self._matcher, self._step = Matcher(prediction.MOST_RAYS), _Step(prediction.MOST_RAYS)
        self.fallback, self.control = plan_fit.Fallback(), plan_fit.Control()

    def __reduce__(self) -> tuple:
        """The compiled parts are room to work in, and are made anew."""
        learnt = {"fallback": self.fallback, "control": self.control}
        return PathUpdate, (self._table, self._errors, self._channel), learnt

    def apply(
        self,
        hypotheses: Hypotheses,
        detections: Detections,
        rays: "list[RayList]",  # quoted, as Cython 0.29 would evaluate it and fail
        shares: Shares,
        learning: float,
    ) -> Outcome:
        """``learning`` is the weight with which the channel model learns."""
        sounding, channel, facts = detections.sounding, self._channel, self._table.facts
        link = self._errors.link(hypotheses, sounding, rays)
        mean: Matrix = hypotheses.mean
        covariance: Stack = hypotheses.covariance
        confirmed: Flags = hypotheses.confirmed
        age: Vector = hypotheses.age
        predictor: Predictor = self._predictor
        matcher: Matcher = self._matcher
        step: _Step = self._step
        predictor.prepare(facts, link, channel, detections, mean.shape[1])
        matcher.prepare(detections, mean.shape[1])
        expected: Expected = predictor.expected
        if not confirmed[0]:  # the last pose may have been at fault, and not the plan
            self.control = plan_fit.Control()
        wall_trust = 1.0 if sounding.has_angles else self.control.trust
        step.prepare(
            facts, detections, self.fallback.share(confirmed[0]), wall_trust, mean.shape[1]
        )

        evidences, excuses = np.empty(len(mean)), np.empty(len(mean), np.bool_)
        evidence: Vector = evidences
        is_excused: Flags = excuses
        jitter: Index = link.jitter
        jitter_variance: float = channel.noise.jitter_variance
        b: Index = len(mean)
        taken = None
        for own in reversed(rays):  # so that the best one's rays stay to learn from
            b -= 1
            if own is not taken:
                predictor.take(own, link.plan[b])
                taken = own
            fade(mean[b], covariance[b], jitter, 0.0, jitter_variance)
            is_oriented: Flag = covariance[b, 2, 2] < KNOWN_YAW_VARIANCE
            predictor.predict(mean[b], is_oriented, confirmed[b])
            if not is_oriented and AOA_AZ in sounding.quantities:
                vote_on_yaw(hypotheses, b, expected, detections)
                predictor.predict(mean[b], True, confirmed[b])
            is_proven: Flag = confirmed[b] or age[b] > _AGE_TO_EXCUSE
            is_late: Flag = step.first_m > expected.direct_m
            is_excused[b] = is_proven and is_late and not own.is_direct_clear
            step.take, step.echo, step.caution = shares if age[b] >= NEWBORN_UPDATES else (1, 1, 0)
            of_echoes: float = matcher.associate(expected, covariance[b])
            evidence[b] = step.explain(expected, covariance[b], of_echoes, is_excused[b])
            evidence[b] += step.correct(expected, matcher, mean[b], covariance[b])

        self.fallback.learn(step.by_echoes, step.by_first, step.take)
        if confirmed[0] and not sounding.has_angles:
            weight: float = step.take * step.echo * (step.by_echoes + step.by_first)
            self.control.learn(*_lead_over_displaced_walls(step.bounces, expected, matcher), weight)
        if learning and step.by_echoes + step.by_first * confirmed[0] > 0.5:
            channel.learn(sounding, facts, expected, matcher, learning)
            channel.noise.learn_jitter(mean[0, jitter], covariance[0, jitter, jitter])
            if confirmed[0]:
                channel.learn_rays(facts, expected, matcher, learning * step.echo, step.by_echoes)
        return Outcome(evidences, excuses, *step.summarise(expected, matcher))


@cython.cclass
class _Step:
    """One hypothesis's update, once its rays are associated.

    Attributes:
        first_m, first_variance: the first path, as a range.
        take, echo, caution: its ``Shares``.
        by_echoes, by_first: the chances that echoes, or the first path alone, explain the snapshot.
    """

    bounces: IndexMatrix
    is_direct: Flags
    trust: Vector
    cross: Vector
    has_angles: Flag
    first_m: float
    first_variance: float
    slack_m: float
    edge_m: float
    early_share: float
    if_excused: float
    if_useless: float
    echo_prior: float
    first_prior: float
    crowding: float
    wall_trust: float
    take: float
    echo: float
    caution: float
    by_echoes: float
    by_first: float

    def __init__(self, most: Index) -> None:
        self.trust, self.cross = np.empty(most), np.empty(0)

    def prepare(
        self,
        facts: RayFacts,
        detections: Detections,
        first_share: float,
        wall_trust: float,
        size: Index,
    ) -> None:
        """With angles, the direct ray stands out by itself, and the first path needs no model."""
        resolution_m: float = detections.resolution_m
        self.bounces, self.is_direct, self.wall_trust = facts.bounces, facts.is_direct, wall_trust
        self.has_angles, self.first_m = (
            detections.sounding.has_angles,
            detections.sounding.value.item(0),
        )
        self.first_variance = detections.variance.item(0) + _BIAS_M**2
        self.first_variance += (_BIAS_RESOLUTIONS * resolution_m) ** 2
        self.slack_m = _SLACK_M + _SLACK_RESOLUTIONS * resolution_m
        self.edge_m, self.early_share = _EDGE_SHARE * self.slack_m, _EARLY_SHARE
        self.if_excused, self.if_useless = log(_LATE_RATIO), log(_USELESS_SHARE)
        self.echo_prior = log(1 - first_share) - detections.chance
        self.first_prior = -inf if self.has_angles else log(first_share)
        self.crowding = resolution_m / _CROWDED_M
        if len(self.cross) != size:
            self.cross = np.empty(size)

    @cython.cfunc
    def explain(
        self, rays: Expected, covariance: Matrix, of_echoes: float, is_excused: Flag
    ) -> Real:
        """The log evidence of all three explanations. Clutter spreads a first path over a metre."""
        spread: float = self.first_variance + project(covariance, rays.direct_jacobian, self.cross)
        first: float = log(error_density(self.first_m - rays.direct_m, spread)) + self.first_prior
        echoes: float = of_echoes + self.echo_prior
        nothing: float = self.if_excused if is_excused else self.if_useless
        most: float = max(echoes, first, nothing)
        evidence: float = most + log(exp(echoes - most) + exp(first - most) + exp(nothing - most))
        self.by_echoes, self.by_first = exp(echoes - evidence), exp(first - evidence)
        return evidence

    @cython.cfunc
    def correct(self, rays: Expected, pairs: Matcher, mean: Vector, covariance: Matrix) -> Real:
        """By the echoes, by the first path as a range, and by the bound that it sets.

        Behind a body the direct path is gone, but nothing arrives before it would. Returns the log
        likelihood of that bound.
        """
        # A ray that may be hidden has the same doubtful partner in snapshot after snapshot. It may
        # narrow its own prior only slowly, or that partner would soon be the only one that fits.
        for k in range(rays.count):
            row: Index = rays.rows[k]
            order: Index = self.bounces[row, 0] + self.bounces[row, 1]
            crowding: float = 1 + max(order - 1, 0) * self.crowding
            if not self.is_direct[row]:
                crowding += (
                    self.caution * (1 - pairs.found[k] * rays.open_share[k]) * pairs.narrowing[k]
                )
            self.trust[k] = self.take * self.by_echoes * (self.echo if order else 1.0) / crowding
            if self.bounces[row, 0]:
                self.trust[k] *= self.wall_trust
        innovation: float = self.first_m - rays.direct_m
        for j in range(len(mean)):
            innovation += rays.direct_jacobian[j] * mean[j]
        pairs.correct(mean, covariance, self.trust)
        if self.has_angles:
            return 0.0
        for j in range(len(mean)):
            innovation -= rays.direct_jacobian[j] * mean[j]
        share: float = self.take * self.by_first
        if share > 0.01:
            spread: float = project(covariance, rays.direct_jacobian, self.cross)
            gain: float = 1 / (spread + 1 / (share * error_weight(innovation, self.first_variance)))
            update(mean, covariance, self.cross, gain * innovation, gain)
            innovation *= 1 - gain * spread
        room_m: float = innovation + self.slack_m
        if room_m > 2.5 * self.edge_m:  # too far off to say anything
            return 0.0
        spread = project(covariance, rays.direct_jacobian, self.cross) + self.edge_m**2
        evidence: float = soft_bound(room_m, spread, self.early_share, self.trust)
        update(mean, covariance, self.cross, self.take * self.trust[0], self.take * self.trust[1])
        return evidence

    def summarise(self, rays: Expected, pairs: Matcher) -> tuple[list[int], bool, float]:
        """The last three fields of ``Outcome``."""
        due: float = 0.0
        found: float = 0.0
        direct: float = 0.0
        for k in range(rays.count):
            due += rays.due[k]
            found += self.by_echoes * pairs.found[k]
            direct += self.by_echoes * pairs.found[k] * self.is_direct[rays.rows[k]]
        rows = [rays.rows[k] for k in range(rays.count) if self.by_echoes * pairs.found[k] > 0.5]
        return rows, max(due, found) > _LEAST_DUE, found + direct


def _lead_over_displaced_walls(
    bounces: IndexMatrix, rays: Expected, pairs: Matcher
) -> tuple[float, float]:
    """The log likelihood of the single bounces over the mean of shifted ones; how many were due."""
    shifts_m: Vector = plan_fit.SHIFTS_M
    lead: float = 0.0
    due: float = 0.0
    for k in range(rays.count):
        if bounces[rays.rows[k], 0] != 1 or bounces[rays.rows[k], 1] != 0:
            continue
        due += rays.detection[k]
        for s in range(len(shifts_m)):
            length_m: float = rays.value[k, 0] + pairs.length_shift[k] + shifts_m[s]
            density: float = 0.0
            for m in range(len(pairs.clutter)):
                error: float = pairs.measured[0, m] - length_m
                variance: float = (
                    pairs.path_variance[0, m] + rays.variance[k] + pairs.length_spread[k]
                )
                if error * error < 30 * variance:
                    fit: float = exp(-error * error / (2 * variance)) / sqrt(2 * pi * variance)
                    if pairs.has_gains:
                        fit *= gain_density(
                            pairs.path_db[m] - rays.gain_db[k], rays.gain_variance[k]
                        )
                    density += fit / pairs.clutter[m]
            score: float = log(1 - rays.detection[k] + rays.detection[k] * density)
            lead += -score / (len(shifts_m) - 1) if s else score
    return lead, due


def weigh(
    hypotheses: Hypotheses,
    evidence: Vector,
    novelty: float,
    holds_back: Flag,
    share: float,
    own_share: float,
    is_lone: Flag,
) -> tuple[float, FloatArray]:
    """The probability that the snapshot had anything to do with the pose; the log likelihoods.

    Furniture's echoes last for metres, and flatter some wrong pose all that way. So a confirmed
    pose that fits ``holds_back`` its rivals: only the new ``share`` of the echoes counts for them,
    and ``own_share`` among its own variants.
    """
    age: Vector = hypotheses.age
    confirmed: Flags = hypotheses.confirmed
    result = np.empty(len(age))
    log_likelihood: Vector = result
    newborn: float = NEWBORN_UPDATES
    log_weight: Vector = hypotheses.log_weight
    outsider: float = -inf if is_lone else _OUTSIDER
    lucky_lead: float = _LUCKY_LEAD
    most: float = -inf
    for b in range(len(age)):
        most = max(most, evidence[b])
    # What fits no hypothesis at all is junk, and must not choose between them.
    relevance: float = (1 + tanh(most / 2)) / 2
    weight: float = _TEMPERING * relevance
    settled: float = max(novelty, _LEAST_NOVELTY)
    for b in range(len(age)):
        log_likelihood[b] = weight * (settled if age[b] >= newborn else 1.0) * evidence[b]
        lead: float = log_likelihood[b] - log_likelihood[0]
        if holds_back and not confirmed[b]:
            log_likelihood[b] += min(share * (lead - lucky_lead) - lead, 0.0)
        elif holds_back and (lead > 0 or log_weight[b] > outsider):
            log_likelihood[b] += (own_share - 1) * lead
    return relevance, result
