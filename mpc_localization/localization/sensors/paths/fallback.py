"""Where echoes say nothing of the pose, the first path is still a range."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.distributions import student_peak
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.paths.channel.model import Detections
from mpc_localization.localization.sensors.paths.expected import Expected


@dataclass(frozen=True)
class FallbackModel:
    """The prior of a snapshot in which only the first path fits is learnt between these shares."""

    first_share: float = 0.1
    least_share: float = 0.01
    most_share: float = 0.97
    memory_snapshots: float = 15.0
    freedom: float = 5.0  # of Student's t
    peak: float = student_peak(5)
    bias_m: float = 0.03  # of a first path, beyond what the estimator states
    bias_resolutions: float = 0.1  # the same from the neighbours that it is merged with
    chance_span_m: float = 1.0  # over which clutter spreads a first path
    late_ratio: float = 0.4  # for a direct path through walls: that it is lost, over chance
    idle_share: float = 0.75  # beyond this, the echoes are said to be of no use


MODEL = FallbackModel()


class FirstPath(NamedTuple):
    """The first path against the direct one, under B hypotheses.

    Attributes:
        log_ratio: (B,) its likelihood, over that under an unrelated pose.
        is_late: (B,) whether it comes after the direct path would.
        length_m, variance: what was measured.
    """

    log_ratio: FloatArray
    is_late: BoolArray
    length_m: float
    variance: float


class Fallback:
    """A second model of each snapshot, in which all but the first path is clutter.

    The plan's echoes must beat it, and the more often they fail to, the less a lucky fit counts.
    """

    def __init__(self) -> None:
        self._learnt = MODEL.first_share

    def share(self, is_confirmed: bool) -> float:
        """Under a pose in doubt, it may be the pose that is at fault, and echoes must decide."""
        return self._learnt if is_confirmed else min(self._learnt, MODEL.first_share)

    @property
    def is_in_force(self) -> bool:
        """Whether the plan has lately fitted no better than chance."""
        return self._learnt > MODEL.idle_share

    def weigh(
        self, hypotheses: Hypotheses, detections: Detections, expected: Expected
    ) -> FirstPath:
        """Before the update."""
        length_m = float(detections.sounding.length_m[0])
        variance = float(detections.variance[0, 0]) + MODEL.bias_m**2
        variance += (MODEL.bias_resolutions * detections.resolution_m) ** 2
        log_ratio, is_late = _weigh(MODEL, hypotheses.covariance, expected, length_m, variance)
        return FirstPath(log_ratio, is_late, length_m, variance)

    def correct(
        self,
        hypotheses: Hypotheses,
        first: FirstPath,
        expected: Expected,
        change: FloatArray,
        trust: FloatArray,
    ) -> None:
        """Update by the (B,) share ``trust``; the means have moved by ``change`` since."""
        if max(trust.tolist()) > MODEL.least_share:
            rows = expected.direct_jacobian
            innovation = first.length_m - expected.direct_m - (rows * change).sum(axis=1)
            variance = (MODEL.freedom * first.variance + innovation**2) / (MODEL.freedom + 1)
            hypotheses.correct(rows, innovation, variance / np.maximum(trust, 1e-9))

    def learn(self, by_echoes: float, by_first_path: float, weight: float) -> None:
        """From the probabilities that the best hypothesis has explained a snapshot in each way."""
        surplus = by_first_path - self._learnt * (by_echoes + by_first_path)
        share = self._learnt + weight * surplus / MODEL.memory_snapshots
        self._learnt = min(max(share, MODEL.least_share), MODEL.most_share)


@compiled
def _weigh(
    model: FallbackModel,
    covariance: FloatArray,
    expected: Expected,
    length_m: float,
    variance: float,
) -> tuple[FloatArray, BoolArray]:
    rows = expected.direct_jacobian
    spread = variance + np.einsum("bi,bij,bj->b", rows, covariance, rows)
    squared = (length_m - expected.direct_m) ** 2 / spread
    log_ratio = np.log(model.chance_span_m * model.peak / np.sqrt(spread))
    log_ratio -= (model.freedom + 1) / 2 * np.log1p(squared / model.freedom)
    return log_ratio, length_m > expected.direct_m
