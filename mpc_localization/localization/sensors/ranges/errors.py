"""The errors of ranges that last, as parameters of the filter."""

import math

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group
from mpc_localization.localization.models.range_errors import MODEL
from mpc_localization.localization.sensors.anchor_places import AnchorPlaces
from mpc_localization.localization.sensors.interface import Context
from mpc_localization.localization.sensors.ranges.noise import WhiteNoise
from mpc_localization.localization.sensors.ranges.readings import (
    BIAS,
    OFFSET,
    SCALE,
    Link,
    Outcome,
    Reading,
)
from mpc_localization.localization.sensors.ranges.tuning import TUNING

_CALIBRATION = slice(SCALE, BIAS)
_ANCHORS_HELD, _TAGS_HELD, _LINKS_HELD = 16, 4, 32
_SIZING_READINGS = 4, 30  # after which the noise sizes the offset


class RangeErrors:
    """The scale, the offsets and each link's bias, with the sizes that are expected of them.

    Attributes:
        links: by tag and anchor id.
        noise: the white noise, as learnt.
        places: the anchors' displacements.
        bias_m: the deviation of a link's bias, as learnt.
    """

    def __init__(self, context: Context, has_clock: bool) -> None:
        parameters, self._has_clock = context.parameters, has_clock
        self._own_offset_m = own_offset_m = TUNING.own_offset_m if has_clock else TUNING.own_delay_m
        self._parameters, self._context = parameters, context
        held, memory_s = 1 + _TAGS_HELD + _ANCHORS_HELD, TUNING.calibration_memory_s
        self._lasting = Group(held, memory_s, is_inherited=True)
        self._local = Group(1 + _ANCHORS_HELD, is_local=True)
        scale_sigma = TUNING.airborne_scale_sigma if context.height else MODEL.scale_sigma
        self._scale = parameters.declare(self._lasting, [scale_sigma])
        self._own = parameters.declare(self._lasting, [own_offset_m] * len(context.site.anchors))
        self._offsets = self._biases = np.zeros(0, np.int64)
        self._sizing_due_m = TUNING.sizing_m
        self.links: dict[str, dict[int, Link]] = {}
        self.noise, self.places = WhiteNoise(), AnchorPlaces(context.site, parameters)
        self.bias_m, self._squares, self._shares = TUNING.usual_bias_m, 0.0, 0.0
        self._sized_at_m, self._caution = 0.0, TUNING.airborne_caution if context.height else 1.0

    def add_tag(self, tag: str, hypotheses: Hypotheses) -> dict[int, Link]:
        """Its links. It has an offset of its own, and they have biases of their own."""
        parameters, anchors = self._parameters, self._context.site.anchors
        if self.links:
            self._local.most_held = _LINKS_HELD
        offset = parameters.declare(self._lasting, [MODEL.offset_sigma_m])
        biases = parameters.declare(self._local, [self.bias_m] * len(anchors))
        self._offsets, self._biases = np.r_[self._offsets, offset], np.r_[self._biases, biases]
        columns = parameters.declare_memory(np.full((len(anchors), 3), math.nan))[:, 0].tolist()
        parameters.extend_memory(hypotheses)
        shared = np.tile(np.r_[parameters.height, self._scale, offset], (len(anchors), 1))
        rows = np.column_stack([shared, self._own, biases, self.places.numbers])
        self.links[tag] = {
            anchor.id: Link(anchor, complex(*anchor.position[:2]), numbers, column)
            for anchor, numbers, column in zip(anchors, rows, columns, strict=True)
        }
        return self.links[tag]

    def every_link(self) -> list[Link]:
        return [link for links in self.links.values() for link in links.values()]

    @property
    def scatter_m(self) -> float:
        """The deviation of noise and bias together."""
        return math.hypot(self.noise.sigma_m, self.bias_m)

    @property
    def is_unsound(self) -> bool:
        """Whether the biases are larger than any radio's of this noise."""
        return self.bias_m > max(TUNING.sound_bias_m, TUNING.sound_bias_noises * self.noise.sigma_m)

    @property
    def doubt(self) -> float:
        """The factor on the pose's variance. A large bias is one of few and heavy-tailed ones."""
        return 1 + TUNING.doubt * self._caution * max(
            1 - 1.2 * self._least_bias_m() / self.bias_m, 0.0
        )

    def follow_sizes(self, hypotheses: Hypotheses) -> None:
        """Set the priors by what has been learnt."""
        noise_m, parameters, least_m = self.noise.sigma_m, self._parameters, self._least_bias_m()
        usual = TUNING.usual_places * max(TUNING.usual_bias_m, least_m) ** 2
        learnt = (usual + TUNING.bias_caution * self._caution * self._squares) / (
            TUNING.usual_places + self._shares
        )
        self.bias_m = max(math.sqrt(learnt), least_m)
        parameters.prior_variance[self._biases] = self.bias_m**2
        if self.noise.count == _SIZING_READINGS[0] and noise_m > TUNING.overtrusted_noise_m:
            self.forget(hypotheses)  # the first readings taught far more than they held
        if self.noise.count in _SIZING_READINGS:
            sigma_m = max(TUNING.offset_noises * noise_m, MODEL.offset_sigma_m)
            parameters.set_prior(
                hypotheses, self._offsets, min(sigma_m, TUNING.widest_offset_m) ** 2
            )
        travel_m = self._context.platform.trail.travel_m
        if travel_m > self._sizing_due_m and hypotheses.confirmed[:1].any():
            self.places.judge(hypotheses, travel_m - self._sized_at_m)
            calm_m = 0.0 if self.places.is_suspicious else TUNING.sizing_share * travel_m
            self._sized_at_m = travel_m
            self._sizing_due_m = travel_m + min(TUNING.sizing_m + calm_m, TUNING.most_sizing_m)
            own_m = max(self._own_offset_m, TUNING.own_offset_biases * self.bias_m)
            if not self._has_clock:
                parameters.centre(hypotheses, self._own)
            parameters.learn_size(hypotheses, self._own, own_m, len(self._own[:_ANCHORS_HELD]))
            is_wheeled = self._context.platform.model == "wheeled"
            if travel_m > TUNING.scale_trial_m if is_wheeled else not self._context.height:
                scale = max(TUNING.scale_per_noise_m * noise_m, TUNING.scale_sigma)
                parameters.learn_size(hypotheses, self._scale, min(scale, MODEL.scale_sigma))

    def forget(self, hypotheses: Hypotheses) -> None:
        """Go back to the priors of all but the height and the noise."""
        numbers = self._scale, self._offsets, self._own, self._biases, self.places.numbers.ravel()
        self._parameters.forget(hypotheses, np.concatenate(numbers))
        self._squares = self._shares = 0.0
        for link in self.every_link():
            hypotheses.memory[:, link.column : link.column + 3] = np.nan

    def lag_m(self, hypotheses: Hypotheses, link: Link, height: int) -> float:
        """From the best hypothesis's distance to the one by which the scale is judged.

        Without odometry that one moves in steps. If it followed the filter's jitter, each overshoot
        would seem a distance that grew while the range did not, and the scale would sink for ever.
        """
        mean, height_m = hypotheses.mean, self._context.mounting.height_m
        antenna = mean.item(0, 0), mean.item(0, 1), mean.item(0, height) + height_m
        distance_m = max(math.dist(antenna, link.anchor.position), MODEL.least_noise_m)
        if abs(distance_m - link.held_m) > TUNING.scale_step_scatters * self.scatter_m:
            link.held_m = distance_m
        return link.held_m - distance_m

    def distance(self, hypotheses: Hypotheses, link: Link) -> tuple[float, float]:
        """What its range stands for, and its variance with what is unknown of the calibration."""
        numbers, parameters = link.numbers[_CALIBRATION].tolist(), self._parameters
        scale, offset_m, own_m = [parameters.value(hypotheses, number) for number in numbers]
        distance_m = (link.range_m - link.anchor.length_offset_m - offset_m - own_m) / (1 + scale)
        of_scale, of_offset, of_own = map(parameters.prior_variance.item, numbers)
        unknown = of_scale * distance_m**2 + of_offset + of_own
        is_learnt = len(hypotheses) and hypotheses.confirmed[0]
        return distance_m, self.scatter_m**2 + unknown / (4 if is_learnt else 1)

    def calibration(self, hypotheses: Hypotheses, links: list[Link]) -> tuple[float, float]:
        """The scale's error, and the mean offset of these links."""
        numbers = np.array([link.numbers[_CALIBRATION] for link in links])
        scale, *offsets_m = self._parameters.values(hypotheses, numbers).mean(axis=0).tolist()
        return scale, sum(offsets_m)

    def most_offset_m(self, link: Link) -> float:
        """What radios really do."""
        variance = self._parameters.prior_variance.item(link.numbers.item(OFFSET))
        return TUNING.most_offset_sigmas * math.sqrt(variance)

    def learn_bias(
        self, hypotheses: Hypotheses, link: Link, reading: Reading, outcome: Outcome
    ) -> None:
        """The estimate's square should be the variance that it has removed (MacKay 1992).

        An obstacle can only lengthen a range, so with a clock the negative biases alone tell their
        size. A place counts once it has been left, with all its readings.
        """
        (prior, square, share), variance = link.bias_sample, reading.bias_m**2
        strides, own = reading.gone_m / MODEL.bias_distance_m, self.bias_m**2 / variance
        places = min(strides, 1.0) * own
        kept = 1 - places / TUNING.bias_places
        self._squares = kept * self._squares + places * square
        self._shares = kept * self._shares + places * share

        prior, slot = (
            variance + math.exp(-2 * strides) * ((prior or variance) - variance),
            reading.slots.item(BIAS),
        )
        short = TUNING.short_weight * outcome.causes.item(0, 5)
        bias_m = hypotheses.mean.item(0, slot)
        square = (
            2 if bias_m < 0 else not self._has_clock
        ) * own * bias_m**2 + short * outcome.error_m**2
        share = max(1 - hypotheses.covariance.item(0, slot, slot) / prior, 0.0) + short
        link.bias_sample = prior, min(square, TUNING.most_surplus * self.bias_m**2), share

    def _least_bias_m(self) -> float:
        return max(MODEL.least_bias_m, MODEL.least_bias_noises * self.noise.sigma_m)
