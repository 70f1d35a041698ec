"""Notices a robot that was carried off, or a pose that has nothing to do with the levels."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.sensors.levels.model import MODEL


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
        wider = variance + MODEL.jump_db**2
        ratios = (innovation**2 * (1 / wider - 1 / variance) + np.log(wider / variance)) / 2
        ratios = np.maximum(ratios, -MODEL.most_against) / copies
        log_ratio = MODEL.jump_weight * float(ratios.sum() - min(ratios.min(), 0.0))
        self.is_unrelated = exponent < MODEL.least_exponent
        if self.is_unrelated:
            log_ratio = min(log_ratio, -MODEL.unrelated_log_odds)
        kept = 1 - 1 / MODEL.suspicion_scans
        self.log_odds = min(kept * self.log_odds - min(log_ratio, 0.0), MODEL.most_log_odds)
        return log_ratio


def common_step_db(innovation: FloatArray, variance: FloatArray) -> float:
    """By how much all levels have stepped alike, as when a load covers the antenna; mostly 0."""
    common_db = float(np.median(innovation))
    is_step = len(innovation) >= 3 and common_db**2 > MODEL.step_sigmas**2 * np.median(variance)
    return common_db if is_step else 0.0
