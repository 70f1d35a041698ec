"""A second opinion on the turn about a lone anchor.

Furniture's echoes can hold a pose a few degrees turned, and the nearest walls' errors are then
learnt to match. True echoes that come later fall outside its gates. A twin that is much less sure
of that turn, and of all that was learnt with it, finds them and takes over; if not, it merges back.
"""

from dataclasses import dataclass

import numpy as np

from mpc_localization.geometry import Anchor
from mpc_localization.localization.filter.hypotheses import Hypotheses


@dataclass(frozen=True)
class TwinModel:
    """The twin starts at its parent's mean."""

    spacing_m: float = 1.0  # of travel, between twins
    widening: float = 4.0  # of the deviation across the way to the anchor
    widest_m: float = 0.25  # beyond which one Gaussian pairs no rays, and the route search acts
    log_share: float = -3.5
    trial_s: float = 4.0  # in which it is kept apart


MODEL = TwinModel()


class TurnTwins:
    """Adds one to a confirmed pose, now and then along the way."""

    def __init__(self) -> None:
        self._since_m = 0.0

    def add(self, hypotheses: Hypotheses, anchor: Anchor, gone_m: float) -> None:
        """Before an update, ``gone_m`` after the last."""
        self._since_m += gone_m
        if self._since_m < MODEL.spacing_m or not hypotheses.confirmed[0]:
            return
        self._since_m = 0.0
        away = hypotheses.mean[0, :2] - anchor.position[:2]
        azimuth = np.arctan2(away[1], away[0])
        across = np.array([-np.sin(azimuth), np.cos(azimuth)])
        cross = hypotheses.covariance[0, :, :2] @ across
        variance = float(cross[:2] @ across)
        growth = min(MODEL.widening**2, MODEL.widest_m**2 / variance) - 1
        if growth > 1:
            twin = hypotheses.take([0])
            twin.covariance[0] += growth * np.outer(cross, cross) / variance
            twin.log_weight += MODEL.log_share
            twin.trial_s[:] = MODEL.trial_s
            hypotheses.extend(twin)
