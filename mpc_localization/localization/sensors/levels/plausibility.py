"""Notices a robot that was carried off, or a pose that has nothing to do with the levels."""

from statistics import median

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.levels.model import MODEL, LevelModel


class Plausibility:
    """One scan hardly tells two places apart, so a rival needs one of two signs as well.

    Attributes:
        log_odds: what those signs have lately added to the odds of being elsewhere.
        is_unrelated: whether the levels do not fall with the distance from the pose.
    """

    def __init__(self) -> None:
        self.log_odds, self.is_unrelated = 0.0, False

    def judge(
        self, innovation: FloatArray, variance: FloatArray, copies: IntArray, exponent: float
    ) -> float:
        """The log ratio of "heard here" to "heard somewhere else", for one scan.

        The worst box is left out, as one that was moved or turned down is no cause.
        """
        log_ratio = _log_ratio(innovation, variance, copies, MODEL)
        self.is_unrelated = exponent < MODEL.least_exponent
        if self.is_unrelated:
            log_ratio = min(log_ratio, -MODEL.unrelated_log_odds)
        kept = 1 - 1 / MODEL.suspicion_scans
        self.log_odds = min(kept * self.log_odds - min(log_ratio, 0.0), MODEL.most_log_odds)
        return log_ratio


@compiled
def _log_ratio(
    innovation: FloatArray, variance: FloatArray, copies: IntArray, model: LevelModel
) -> float:
    wider = variance + model.jump_db**2
    ratios = (innovation**2 * (1 / wider - 1 / variance) + np.log(wider / variance)) / 2
    ratios = np.maximum(ratios, -model.most_against) / copies
    return model.jump_weight * float(ratios.sum() - ratios.min(initial=0.0))


def common_step_db(innovation: FloatArray, variance: FloatArray) -> float:
    """By how much all levels have stepped alike, as when a load covers the antenna; mostly 0."""
    common_db, usual = median(innovation.tolist()), median(variance.tolist())
    is_step = len(innovation) >= 3 and common_db**2 > MODEL.step_sigmas**2 * usual
    return common_db if is_step else 0.0
