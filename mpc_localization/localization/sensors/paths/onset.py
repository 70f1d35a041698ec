"""Nothing arrives before the direct path would, whether or not that one is seen."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.paths.channel.model import Detections
from mpc_localization.localization.sensors.paths.expected import Expected

_SLACK_M, _SLACK_RESOLUTIONS, _EDGE_SHARE = 0.06, 0.25, 0.3  # how early a peak may be read
_CLEAR = 2.5  # deviations beyond which the bound has nothing to say
_LEAST_EARLY_SHARE, _MOST_EARLY_SHARE, _MEMORY = 0.03, 0.5, 300.0  # snapshots


class Onset:
    """A soft bound on the distance to the anchor, from the first path.

    Behind a body the direct path is gone, but scatter still begins at its delay. The share of
    first paths that are false and early is learnt.
    """

    def __init__(self) -> None:
        self._early_share = _LEAST_EARLY_SHARE

    def apply(
        self,
        hypotheses: Hypotheses,
        detections: Detections,
        expected: Expected,
        before: FloatArray,
        trust: FloatArray,
        evidence: FloatArray,
    ) -> None:
        """Update by moment matching, and add the log likelihood to the (B,) ``evidence``.

        ``expected`` was worked out at the (B, N) means ``before``.
        """
        slack_m = _SLACK_M + _SLACK_RESOLUTIONS * detections.resolution_m
        bound_m, edge_m = float(detections.sounding.value[0, 0]) + slack_m, _EDGE_SHARE * slack_m
        least_m, room_m = _room(expected, hypotheses.mean - before, bound_m)
        is_early = bool(least_m < 0 and room_m[0] < 0 and hypotheses.confirmed[0])
        self._early_share += (is_early - self._early_share) / _MEMORY
        if least_m <= _CLEAR * edge_m:
            early = min(max(self._early_share, _LEAST_EARLY_SHARE), _MOST_EARLY_SHARE)
            rows = expected.direct_jacobian
            evidence += hypotheses.update_by_bound(rows, room_m, edge_m, early, trust)


@compiled
def _room(expected: Expected, change: FloatArray, bound_m: float) -> tuple[float, FloatArray]:
    """How far the direct path lies under the bound: the least, and for each hypothesis."""
    room_m = bound_m - expected.direct_m - np.einsum("bn,bn->b", expected.direct_jacobian, change)
    return float(room_m.min()), room_m
