"""A second opinion on the side of the line through two anchors.

Direct paths cannot tell a platform that crosses that line from one that turns back at it, and one
Gaussian follows only one of them. Blunt echoes are slow to object, and no search would find a place
that fits clearly better. So the mirror image is followed too, until echoes or walls rule it out.
"""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import V1, V2, YAW, YAW_RATE


@dataclass(frozen=True)
class MirrorModel:
    """Distances are from the line."""

    near_m: float = 0.4  # within which the side may change unnoticed
    clear_m: float = 0.6  # from which the two no longer merge
    log_share: float = -2.0  # of turning back, over going on


MODEL = MirrorModel()


class MirrorTwins:
    """Adds one to a confirmed pose, each time that it leaves the line."""

    def __init__(self) -> None:
        self._was_near = False

    def add(self, hypotheses: Hypotheses, first: Anchor, second: Anchor, is_walker: bool) -> None:
        """Before an update, where no odometry tells of turns."""
        origin = complex(*first.position[:2])
        baseline = complex(*second.position[:2]) - origin
        if not baseline or not hypotheses.confirmed[0]:
            return
        along = baseline / abs(baseline)
        across_m = abs(((complex(*hypotheses.mean[0, :2].tolist()) - origin) / along).imag)
        if across_m < MODEL.near_m:
            self._was_near = True
        elif self._was_near and across_m > MODEL.clear_m:
            self._was_near, twin = False, hypotheses.take([0])
            _mirror(twin, np.array([origin.real, origin.imag]), np.angle(along), is_walker)
            twin.discount(MODEL.log_share)
            hypotheses.extend(twin)


def _mirror(twin: Hypotheses, origin: FloatArray, azimuth: float, is_walker: bool) -> None:
    """A walker's rates are along its own axes; a free platform's are the map's."""
    cos, sin = np.cos(2 * azimuth), np.sin(2 * azimuth)
    mapping = np.eye(twin.mean.shape[1])
    mapping[:2, :2] = reflection = np.array([[cos, sin], [sin, -cos]])
    if is_walker:
        mapping[[YAW, V2, YAW_RATE]] *= -1
    else:
        mapping[V1 : V2 + 1, V1 : V2 + 1] = reflection
    twin.mean[:] = twin.mean @ mapping.T
    twin.mean[:, :2] += origin - reflection @ origin
    twin.mean[:, YAW] += 2 * azimuth * is_walker
    twin.covariance[:] = mapping @ twin.covariance @ mapping.T
