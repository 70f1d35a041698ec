"""Teaches the channel model what the best hypothesis has made of a snapshot."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.paths.association import Association, Pairings
from mpc_localization.localization.sensors.paths.channel.model import Channel, Detections
from mpc_localization.localization.sensors.paths.channel.walls import Sightings
from mpc_localization.localization.sensors.paths.prediction import Prediction

_WORTH_EXPECTING = 0.1  # of a ray's detection probability
_LEAST_JITTER_M, _MOST_JITTER_M, _JITTER_RATE = 0.003, 0.3, 0.15  # the rate is for each snapshot
_EAGER_STEPS, _LATER_EVERY = 150, 3  # the channel changes slowly, and learning takes time


class Learner:
    """``jitter_variance`` is of the error that all lengths of a snapshot share."""

    def __init__(self, channel: Channel, jitter_variance: float) -> None:
        self._channel, self.jitter_variance = channel, jitter_variance
        self._steps = 0

    def learn_channel(
        self,
        detections: Detections,
        prediction: Prediction,
        association: Association,
        weight: float,
    ) -> None:
        """Clutter, detection, noise and levels, which hold anywhere."""
        self._steps += 1
        if self._steps >= _EAGER_STEPS and self._steps % _LATER_EVERY:
            return
        channel, sounding, rays = self._channel, detections.sounding, prediction.rays
        unassociated, probability, unbiased, trials, hits = _counts(prediction, association, weight)
        channel.clutter.learn(unassociated, weight)
        channel.detection.learn_curve(prediction.margin_db[0], trials, hits)
        channel.noise.learn(
            sounding, association.error[0], association.error_variance[0], probability
        )
        if sounding.gain_db is not None:
            channel.levels.learn(
                sounding.anchor,
                (rays.wall_bounces[0], rays.level_bounces[0]),
                prediction.expected.bearing_rad[0],
                sounding.gain_db - prediction.blend.gain_db[0, :, None],
                unbiased,
            )

    def follow_furniture(self, detections: Detections, prediction: Prediction) -> None:
        """Under a pose that the snapshot bears out."""
        is_due = prediction.due[0] > _WORTH_EXPECTING
        self._channel.follow_furniture(detections, prediction.blend.length_m[0], is_due)

    def learn_walls(
        self,
        detections: Detections,
        prediction: Prediction,
        association: Association,
        pairings: Pairings,
        weight: float,
    ) -> None:
        """What each wall passes and reflects, under a confirmed pose."""
        channel, rays, gain_db = self._channel, prediction.rays, detections.sounding.gain_db
        scatter_db = 0.0 if gain_db is None else channel.levels.scatter_db
        seen = Sightings(
            prediction.margin_db[0],
            pairings.detection[0],
            association.found[0],
            *_sightings(prediction, association, gain_db, weight),
        )
        channel.walls.passing.learn(rays.passed[0], seen, channel.detection, scatter_db)
        channel.walls.reflecting.learn(rays.bounced[0], seen, channel.detection, scatter_db)

    def learn_jitter(self, hypotheses: Hypotheses, slot: int) -> None:
        """A scoring step: the estimate's square should be the variance that it removed."""
        removed = self.jitter_variance - hypotheses.covariance.item(0, slot, slot)
        surplus = (hypotheses.mean.item(0, slot) ** 2 - removed) / self.jitter_variance
        variance = self.jitter_variance * math.exp(_JITTER_RATE * min(surplus, 4.0))
        self.jitter_variance = min(max(variance, _LEAST_JITTER_M**2), _MOST_JITTER_M**2)


@compiled
def _counts(
    prediction: Prediction, association: Association, weight: float
) -> tuple[FloatArray, ...]:
    """Of the best hypothesis: (M,) clutter, (K, M) pairings twice, and (K,) trials and hits.

    A weak ray is seen only when it happens to be strong. So the second pairings, from which the
    gains are fitted, count it less.
    """
    unassociated = np.maximum(1 - association.probability[0].sum(axis=0), 0.0)
    probability = weight * association.probability[0]
    unbiased = probability * np.minimum(2 * prediction.due[0, :, None], 1.0)
    trials = weight * prediction.blend.share[0] * (prediction.rays.presence[0] == 1)
    trials *= prediction.met.open_share[0]
    return unassociated, probability, unbiased, trials, weight * association.found[0] * (trials > 0)


@compiled
def _sightings(
    prediction: Prediction, association: Association, measured_db: FloatArray | None, weight: float
) -> tuple[FloatArray, FloatArray]:
    """The surprise of each of the best hypothesis's rays in its path's gain, and its weight."""
    blended, surprise_db = prediction.blend, np.zeros(association.found.shape[1])
    if measured_db is not None:
        surprise_db = association.probability[0] @ measured_db / (association.found[0] + 1e-9)
        surprise_db -= blended.gain_db[0]
    return surprise_db, weight * blended.share[0] * (prediction.rays.presence[0] == 1)
