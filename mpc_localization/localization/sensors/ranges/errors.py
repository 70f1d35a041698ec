"""The errors of ranges that last, as parameters of the filter."""

import math

import numpy as np

from mpc_localization.geometry import Anchor
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group
from mpc_localization.localization.models.range_errors import MODEL
from mpc_localization.localization.sensors.interface import Context
from mpc_localization.localization.sensors.ranges.layout import is_one_sided
from mpc_localization.localization.sensors.ranges.noise import WhiteNoise
from mpc_localization.localization.sensors.ranges.tuning import TUNING
from mpc_localization.radio import Range

HEIGHT, SCALE, OFFSET, OWN_OFFSET, BIAS = range(5)
_CALIBRATION = slice(SCALE, BIAS)
_ANCHORS_HELD = 16
_SETTLED_READINGS = 30  # after which the noise may size the offsets
_MOST_SURPLUS = 8.0  # three deviations of a bias count as no more


class RangeErrors:
    """The scale, the offsets and each anchor's bias, with the sizes that are expected of them.

    Attributes:
        numbers: for each anchor's id, those of ``HEIGHT`` to ``BIAS`` among the parameters.
        noise: the white noise, as learnt.
        bias_m: the deviation of an anchor's bias, as learnt.
    """

    def __init__(self, context: Context) -> None:
        parameters, count = context.parameters, len(context.site.anchors)
        self._parameters, self._mounting = parameters, context.mounting
        self._platform = context.platform
        lasting = Group(2 + _ANCHORS_HELD, TUNING.calibration_memory_s, is_inherited=True)
        local = Group(1 + _ANCHORS_HELD, is_local=True)
        self._shared = parameters.declare(lasting, [MODEL.scale_sigma, MODEL.offset_sigma_m])
        own_sigmas = np.full(count, MODEL.anchor_offset_share * MODEL.offset_sigma_m)
        self._own = parameters.declare(lasting, own_sigmas)
        self._biases = parameters.declare(local, np.full(count, MODEL.least_bias_m))
        self.numbers = {
            anchor.id: np.array([parameters.height, *self._shared, own, bias])
            for anchor, own, bias in zip(context.site.anchors, self._own, self._biases, strict=True)
        }
        self.noise, self.bias_m = WhiteNoise(), MODEL.least_bias_m
        self._places = [complex(*anchor.position[:2]) for anchor in context.site.anchors]
        self._is_scale_unseen = False
        self._held_m: dict[int, float] = {}

    @property
    def scatter_m(self) -> float:
        """The deviation of noise and bias together."""
        return math.hypot(self.noise.sigma_m, self.bias_m)

    @property
    def is_unsound(self) -> bool:
        """Whether the biases are larger than any radio's of this noise."""
        return self.bias_m > TUNING.sound_bias_share * max(
            TUNING.most_bias_m, 3 * self.noise.sigma_m
        )

    def observe(self, reading: Range, hypotheses: Hypotheses) -> None:
        """Learn the noise, in proportion to which bias and offsets are expected."""
        self.noise.observe(reading)
        noise_m, parameters = self.noise.sigma_m, self._parameters
        least_m = max(MODEL.least_bias_m, MODEL.least_bias_noises * noise_m)
        most_m = max(TUNING.most_bias_m, TUNING.most_bias_noises * noise_m)
        self.bias_m = min(max(self.bias_m, least_m), most_m)
        parameters.prior_variance[self._biases] = self.bias_m**2
        if self.noise.count == _SETTLED_READINGS:
            variance = (TUNING.offset_noises * noise_m) ** 2
            parameters.widen_prior(hypotheses, self._shared[1:], variance)
            parameters.widen_prior(hypotheses, self._own, MODEL.anchor_offset_share**2 * variance)
        if len(hypotheses) and (self.noise.count <= _SETTLED_READINGS or self._is_scale_unseen):
            self._size_the_scale(hypotheses)

    def _size_the_scale(self, hypotheses: Hypotheses) -> None:
        """Narrow its prior until it can show. Else bias, over a short baseline, passes for it."""
        places, parameters, scale = self._places, self._parameters, self._shared[:1]
        is_unseen = self._platform.model != "wheeled" and is_one_sided(hypotheses, places)
        if is_unseen and not self._is_scale_unseen:
            parameters.narrow_prior(hypotheses, scale.item(), TUNING.unseen_scale_sigma**2)
        elif self._is_scale_unseen and not is_unseen:
            parameters.widen_prior(hypotheses, scale, MODEL.scale_sigma**2)
        self._is_scale_unseen = is_unseen

    def forget(self, hypotheses: Hypotheses) -> None:
        """Go back to the priors of all but the height and the noise."""
        self._parameters.forget(hypotheses, np.r_[self._shared, self._own, self._biases])
        self.bias_m = MODEL.least_bias_m

    def lag_m(self, hypotheses: Hypotheses, anchor: Anchor, height: int) -> float:
        """From the best hypothesis's distance to the one by which the scale is judged.

        Without odometry that one moves in steps. If it followed the filter's jitter, each overshoot
        would seem a distance that grew while the range did not, and the scale would sink for ever.
        """
        if self._platform.model == "wheeled":
            return 0.0
        mean = hypotheses.mean
        antenna = mean.item(0, 0), mean.item(0, 1), mean.item(0, height) + self._mounting.height_m
        distance_m = max(math.dist(antenna, anchor.position), MODEL.least_noise_m)
        held_m = self._held_m.get(anchor.id, math.inf)
        if abs(distance_m - held_m) > TUNING.scale_step_scatters * self.scatter_m:
            held_m = self._held_m[anchor.id] = distance_m
        return held_m - distance_m

    def distance(
        self, hypotheses: Hypotheses, anchor: Anchor, range_m: float
    ) -> tuple[float, float]:
        """What a range stands for, and its variance with all that is unknown of the calibration."""
        numbers, parameters = self.numbers[anchor.id][_CALIBRATION].tolist(), self._parameters
        scale, offset_m, own_m = [parameters.value(hypotheses, number) for number in numbers]
        distance_m = (range_m - anchor.length_offset_m - offset_m - own_m) / (1 + scale)
        of_scale, of_offset, of_own = map(parameters.prior_variance.item, numbers)
        unknown = of_scale * distance_m**2 + of_offset + of_own
        is_learnt = len(hypotheses) and hypotheses.confirmed[0]
        return max(distance_m, 0.0), self.scatter_m**2 + unknown / (4 if is_learnt else 1)

    def calibration(self, hypotheses: Hypotheses, anchor_ids: list[int]) -> tuple[float, float]:
        """The scale's error, and the mean offset of these anchors."""
        numbers = np.array([self.numbers[key][_CALIBRATION] for key in anchor_ids])
        scale, *offsets_m = self._parameters.values(hypotheses, numbers).mean(axis=0).tolist()
        return scale, sum(offsets_m)

    @property
    def most_offset_m(self) -> float:
        """What radios really do."""
        variance = self._parameters.prior_variance.item(self._shared.item(1))
        return TUNING.most_offset_sigmas * math.sqrt(variance)

    def learn_bias(self, hypotheses: Hypotheses, slot: int, variance: float, gone_m: float) -> None:
        """A scoring step: the estimate's square should be the variance that it has removed."""
        square = hypotheses.mean.item(0, slot) ** 2 + hypotheses.covariance.item(0, slot, slot)
        rate = min(gone_m, MODEL.bias_distance_m) / TUNING.bias_memory_m
        self.bias_m *= math.exp(rate * min(square / variance - 1, _MOST_SURPLUS))
