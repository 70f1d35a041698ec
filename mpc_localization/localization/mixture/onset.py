"""Nothing arrives before the direct path would, whether or not that one is seen."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor
from mpc_localization.localization.mixture.channel import Hearing
from mpc_localization.localization.mixture.hypotheses import Hypotheses

_SLACK_M, _SLACK_RESOLUTIONS, _EDGE_SHARE = 0.06, 0.25, 0.3
_CLEAR = 2.5  # deviations beyond which the bound has nothing to say
_LEAST_EARLY_SHARE, _MOST_EARLY_SHARE, _MEMORY = 0.03, 0.5, 300.0
_LOGISTIC = 1.7  # makes the logistic function all but equal to the normal distribution function


class Onset:
    """A soft bound on the distance to the anchor, from the first path.

    Behind a body the direct path is gone, but scatter still begins at its delay. The share of
    first paths that are false and early is learnt.
    """

    def __init__(self, height_m: float) -> None:
        self._height_m = height_m
        self._early_share = _LEAST_EARLY_SHARE

    def apply(
        self,
        hypotheses: Hypotheses,
        hearing: Hearing,
        anchor: Anchor,
        offset_slots: list[int],
        trust: FloatArray,
    ) -> FloatArray | float:
        """Update by moment matching, and return the (B,) log likelihood."""
        mean, slack_m = hypotheses.mean, _SLACK_M + _SLACK_RESOLUTIONS * hearing.resolution_m
        away = mean[:, :2] - anchor.position[:2]
        distance = np.hypot(np.hypot(*away.T), max(abs(self._height_m - anchor.position[2]), 0.01))
        bound_m = hearing.sounding.length_m[0] - anchor.length_offset_m + slack_m
        room_m = bound_m - distance - mean[:, offset_slots].sum(axis=1)
        edge_m = _EDGE_SHARE * slack_m
        self._early_share += (
            float(room_m[0] < 0) * hypotheses.confirmed[0] - self._early_share
        ) / _MEMORY
        if room_m.min() > _CLEAR * edge_m:
            return 0.0

        rows = np.zeros(mean.shape)
        rows[:, :2], rows[:, offset_slots] = away / distance[:, None], 1.0
        cross = (hypotheses.covariance @ rows[..., None])[..., 0]
        scale = _LOGISTIC / np.sqrt((cross * rows).sum(axis=1) + edge_m**2)
        inside = (1 + np.tanh(scale * room_m / 2)) / 2
        early = min(max(self._early_share, _LEAST_EARLY_SHARE), _MOST_EARLY_SHARE)
        likelihood = early + (1 - early) * inside
        slope = (1 - early) * inside * (1 - inside) * scale / likelihood
        curvature = np.maximum(slope * (slope - scale * (1 - 2 * inside)), 0.0)
        mean -= cross * (trust * slope)[:, None]
        hypotheses.covariance -= (
            cross[:, :, None] * cross[:, None, :] * (trust * curvature)[:, None, None]
        )
        return np.log(likelihood)
