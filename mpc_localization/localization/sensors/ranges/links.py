"""Whether a link is clear, blocked or short, and what that makes of an innovation."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Anchor
from mpc_localization.kernels import compiled
from mpc_localization.localization.distributions import LOGISTIC_SLOPE, share_below
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.ranges.errors import Prediction
from mpc_localization.localization.sensors.ranges.model import MODEL, RangeModel

# What a hypothesis remembers of a link: two probabilities, and the residual of its last reading.
BLOCKED, SHORT, LAST_RESIDUAL = range(3)
_DIRECT, _LATE, _WILD_LONG, _WILD_SHORT, _BLOCKED, _SHORT = range(6)
DISTANCE_EDGES_M = np.array([4.0, 8.0, 13.0, 20.0, 30.0])
_SIDES = np.array([1.0, -1.0])


def link_kinds(anchor: Anchor, points: FloatArray, is_walled: BoolArray | None) -> IntArray:
    """Links of like length, with or without a wall of the plan, are blocked about as often.

    Each of the (P, 2 or more) ``points`` starts with x and y.
    """
    return _kinds(points, anchor.position[0], anchor.position[1], is_walled, DISTANCE_EDGES_M)


@compiled
def _kinds(
    points: FloatArray, x: float, y: float, is_walled: BoolArray | None, edges_m: FloatArray
) -> IntArray:
    bands = edges_m.searchsorted(np.hypot(points[:, 0] - x, points[:, 1] - y))
    return 2 * bands + (0 if is_walled is None else is_walled)


def lomax_density(size_m: FloatArray, median_m: float) -> FloatArray:
    """Of an excess length: its tail is so heavy that no length is out of the question."""
    return median_m / (median_m + size_m) ** 2


def stray_side(residual_m: float, grazing_m: float, scatter_m: float) -> int:
    """1 for a reading that strays as a blocked link can, -1 for one that is too short, else 0.

    The residual is what is left after the assumed excess ``grazing_m``. Without one, noise gives as
    many of either side. That excess is no evidence in itself: the scale can take it back, and it
    would then bear itself out for ever.
    """
    stray_m = MODEL.stray_scatters * scatter_m
    return -1 if residual_m + grazing_m < -stray_m else int(abs(residual_m) > stray_m)


class Conditions(NamedTuple):
    """Under which a reading was taken.

    Attributes:
        noise, scatter_m: the variance of the white noise, and its deviation with the bias.
        excess_m: the median excess length of a blocked link.
        renewed: the probability that the link's state was drawn anew since its last reading.
        change_variance: of its excess since then.
    """

    noise: float
    scatter_m: float
    excess_m: float
    renewed: float
    change_variance: float


class Explanation(NamedTuple):
    """One reading under B hypotheses.

    Attributes:
        log_likelihood: (B,) of the reading, tempered.
        causes: (B, 6) probability that it is direct, late, wild either way, blocked or short.
        slope, curvature: (B,) first and negated second derivative of the log likelihood.
    """

    log_likelihood: FloatArray
    causes: FloatArray
    slope: FloatArray
    curvature: FloatArray

    @property
    def blocked(self) -> FloatArray:
        """(B,) probability that the link is blocked."""
        return self.causes[:, _BLOCKED]


class Links:
    """A Markov chain for each link, whose shares and excess lengths are learnt.

    A clear link gives the distance, but for single outliers. A blocked one reads long by an
    excess that changes slowly, so it says nothing of the pose, and the pose is charged once for
    it and not at each reading. A short one is the same on the side that physics forbids.

    Attributes:
        clear_causes: the shares of a clear link's four causes.
        blocked_shares: how often links of each kind are blocked.
    """

    def __init__(self) -> None:
        wild = MODEL.wild_share
        self.prior_causes = np.array(
            [1 - MODEL.late_share - 2 * wild, MODEL.late_share, wild, wild]
        )
        self.prior_blocked = np.tile(
            [MODEL.blocked_share, MODEL.walled_share], len(DISTANCE_EDGES_M) + 1
        )
        self.clear_causes, self.blocked_shares = self.prior_causes.copy(), self.prior_blocked.copy()
        self.cause_counts, self.link_counts = np.zeros(4), np.zeros((len(self.prior_blocked), 2))
        self._log_excess, self._excess_count = math.log(MODEL.excess_m), MODEL.prior_readings

    @property
    def outlier_share(self) -> float:
        """Of a clear link's readings."""
        return 1 - float(self.clear_causes[_DIRECT])

    def surplus_share(self, kind: int) -> float:
        """By how much more often than expected links of this kind have proved blocked."""
        return max(self.blocked_shares.item(kind) - self.prior_blocked.item(kind), 0.0)

    def excess_m(self, scatter_m: float) -> float:
        """The median excess length of a blocked link."""
        return max(math.exp(self._log_excess), MODEL.excess_scatters * scatter_m)

    def explain(
        self,
        hypotheses: Hypotheses,
        column: int,
        prediction: Prediction,
        kinds: IntArray,
        now: Conditions,
    ) -> Explanation:
        """Weigh the causes of a reading, and renew the link's memory, from ``column`` on."""
        return Explanation(
            *_explain(hypotheses, column, prediction, kinds, self, now, LOGISTIC_SLOPE, MODEL)
        )

    def learn(self, found: Explanation, kind: int, innovation_m: float, side: int) -> None:
        """From a reading under the best hypothesis, which is trusted.

        Strays count as blocked, by :func:`stray_side`. Else small excesses would pass for bias, and
        be followed as they grow.
        """
        blocked = found.causes.item(0, _BLOCKED)
        _learn_shares(self, found.causes, kind, side or blocked, MODEL)
        if innovation_m > 0:
            self._excess_count = min(self._excess_count + blocked, MODEL.memory_readings)
            surprise = math.log(innovation_m) - self._log_excess
            self._log_excess += blocked * surprise / self._excess_count


@compiled
def _explain(
    hypotheses: Hypotheses,
    column: int,
    prediction: Prediction,
    kinds: IntArray,
    links: Links,
    now: Conditions,
    logistic_slope: float,
    model: RangeModel,
) -> tuple[FloatArray, ...]:
    """The fields of an ``Explanation``."""
    innovation, variance = prediction.innovation, prediction.spread + prediction.bending + now.noise
    memory, shares = hypotheses.memory[:, column : column + 3], links.blocked_shares[kinds]
    is_new = np.isnan(memory[:, BLOCKED])
    if is_new.any():
        memory[is_new] = 0.0, model.short_share, model.no_residual_m
        memory[is_new, BLOCKED] = shares[is_new]
    stayed = (1 - now.renewed) * memory[:, :LAST_RESIDUAL]
    off = stayed + now.renewed * model.short_share
    off[:, BLOCKED] += now.renewed * (shares - model.short_share)
    late_m = model.late_scatters * now.scatter_m
    means = np.zeros((len(innovation), 3))
    means[:, 1], means[:, 2] = late_m, memory[:, LAST_RESIDUAL]
    variances = variance[:, None] + (0.0, late_m**2, now.change_variance)
    slopes = (innovation[:, None] - means) / variances
    normal = np.exp(-0.5 * slopes**2 * variances) / np.sqrt(2 * math.pi * variances)
    side = share_below((innovation / np.sqrt(variance))[:, None] * _SIDES, logistic_slope)
    fresh = side * lomax_density(np.abs(innovation), now.excess_m)[:, None]
    lasting = (1 - model.excess_jump_share) * stayed

    causes = np.empty((len(innovation), 6))
    causes[:, :_WILD_LONG], causes[:, _WILD_LONG:_BLOCKED] = normal[:, :2], fresh
    causes[:, :_BLOCKED] *= (1 - off.sum(axis=1))[:, None].clip(0) * links.clear_causes
    causes[:, _BLOCKED:] = (off - lasting) * fresh + lasting * side * normal[:, 2:]
    causes[:, _SHORT] *= model.short_discount
    likelihood = causes.sum(axis=1)
    causes /= likelihood[:, None]
    # The moments of the mixture of Kalman updates. Only two causes tell of the pose.
    weights, slopes = causes[:, :_WILD_LONG], slopes[:, :2]
    slope = (weights * slopes).sum(axis=1)
    curvature = (weights * (1 / variances[:, :2] - slopes**2)).sum(axis=1) + slope**2
    memory[:, :LAST_RESIDUAL] = causes[:, _BLOCKED:]
    memory[:, LAST_RESIDUAL] = innovation - prediction.spread * slope
    log_likelihood = model.tempering * np.log(likelihood)
    # The search has counted a newcomer's first readings already.
    log_likelihood[is_new & ~hypotheses.confirmed] = log_likelihood[0]
    return log_likelihood, causes, slope, curvature


@compiled
def _learn_shares(
    links: Links, causes: FloatArray, kind: int, blocked: float, model: RangeModel
) -> None:
    kept = 1 - 1 / model.memory_readings
    links.cause_counts = kept * links.cause_counts + causes[0, :_BLOCKED]
    counts = links.cause_counts + model.prior_readings * links.prior_causes
    counts[_WILD_LONG:] = np.minimum(counts[_WILD_LONG:], model.most_wild_share * counts.sum())
    links.clear_causes = counts / counts.sum()
    links.link_counts[kind] = np.maximum(kept * links.link_counts[kind] + (blocked, 1), 0)
    # Readings in a row share their link's state, so the prior weighs more.
    (count, readings), prior = links.link_counts[kind], model.link_prior_readings
    share = (count + prior * links.prior_blocked[kind]) / (readings + prior)
    links.blocked_shares[kind] = min(share, model.most_blocked_share)
