"""Which side a platform is on, of the line through two anchors.

Direct paths cannot tell a platform that crosses that line from one that turns back at it, and one
Gaussian follows only one of them. Blunt echoes are slow to object, and no search would find a place
that fits clearly better. So the mirror image is followed too, until echoes or walls rule it out.
"""

import cmath
from collections.abc import Iterator

from mpc_localization.geometry import Anchor
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.mirroring import mirror_image
from mpc_localization.localization.filter.population import Rivals

_NEAR_M = 0.4  # from the line, within which the side may change unnoticed
_CLEAR_M = 0.6  # from which the two no longer merge
_LOG_ODDS = -2.0  # of turning back, over going on


class LineCrossing:
    """Proposes the mirror image of a confirmed pose, each time that it leaves the line."""

    def __init__(self) -> None:
        self._was_near = False

    def propose(
        self, hypotheses: Hypotheses, first: Anchor, second: Anchor, is_walker: bool
    ) -> Iterator[Rivals]:
        """Before an update, where no odometry tells of turns."""
        origin = complex(*first.position[:2])
        baseline = complex(*second.position[:2]) - origin
        if not baseline or not hypotheses.confirmed[0]:
            return
        along = baseline / abs(baseline)
        across_m = abs(((complex(*hypotheses.mean[0, :2].tolist()) - origin) / along).imag)
        if across_m < _NEAR_M:
            self._was_near = True
        elif self._was_near and across_m > _CLEAR_M:
            self._was_near = False
            image = mirror_image(hypotheses, origin, cmath.phase(along), is_walker)
            yield Rivals(image, _LOG_ODDS)
