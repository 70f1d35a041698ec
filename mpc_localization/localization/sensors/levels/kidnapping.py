"""Notices a robot that was carried off, or a pose that has nothing to do with the levels."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.sensors.levels.model import MODEL


class KidnapDetector:
    """One scan hardly tells two places apart, so a rival needs one of two signs as well.

    Either several levels jump at once, or they no longer fall with the distance.

    Attributes:
        log_odds: what those signs have lately added to the odds of being elsewhere.
        is_unrelated: whether the second sign holds.
    """

    def __init__(self) -> None:
        self.log_odds, self.is_unrelated = 0.0, False

    def log_ratio(
        self, innovation: FloatArray, variance: FloatArray, copies: IntArray, exponent: float
    ) -> float:
        """Of "heard here" to "heard somewhere else", for one scan.

        The worst device is left out, as one that was moved or turned down is no cause.
        """
        wider = variance + MODEL.jump_db**2
        ratios = (innovation**2 * (1 / wider - 1 / variance) + np.log(wider / variance)) / 2
        each = (np.maximum(ratios, -MODEL.most_against) / copies).tolist()
        log_ratio: float = MODEL.jump_weight * (sum(each) - min(*each, 0.0))
        self.is_unrelated = exponent < MODEL.least_exponent
        if self.is_unrelated:
            log_ratio = min(log_ratio, -MODEL.unrelated_log_odds)
        kept = 1 - 1 / MODEL.suspicion_scans
        self.log_odds = min(kept * self.log_odds - min(log_ratio, 0.0), MODEL.most_log_odds)
        return log_ratio
