"""Where on the site a robot is to be expected, before any level is heard."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site

_WALL_MARGIN_M = 0.5
_OPEN_MARGIN_M, _OPEN_MARGIN_SHARE = 1.5, 0.08  # the larger; the share is of the site's length
_AMBIGUOUS_MARGIN_M = 8.0  # access points on a line say nothing of the site's width
_MARGINS_SEARCHED = 3.0


class Region:
    """The box round the walls and radios, with a soft edge.

    Levels that hardly differ fit a place far outside as well as a low exponent does. This prior
    settles that in favour of the building.
    """

    def __init__(self, site: Site, is_ambiguous: bool, box: FloatArray | None = None) -> None:
        self._box = site.bounds() if box is None else box
        length_m = float(np.ptp(self._box, axis=0).max())
        self._margin_m = max(_OPEN_MARGIN_M, _OPEN_MARGIN_SHARE * length_m)
        if self._is_walled(site.walls.reshape(-1, 2)):
            self._margin_m = _WALL_MARGIN_M
        elif is_ambiguous:
            self._margin_m = _AMBIGUOUS_MARGIN_M

    @property
    def bounds(self) -> FloatArray:
        """``[[x_min, y_min], [x_max, y_max]]`` of all that is worth searching."""
        return self._box + _MARGINS_SEARCHED * self._margin_m * np.array([[-1], [1]])

    def log_prior(self, xy: FloatArray) -> FloatArray:
        """(P,) for (P, 2) positions: 0 inside, with heavy tails."""
        outside = np.maximum(np.maximum(self._box[0] - xy, xy - self._box[1]), 0.0)
        return -2 * np.log1p((outside**2 / self._margin_m**2).sum(axis=1) / 3)

    def _is_walled(self, corners: FloatArray) -> bool:
        if not len(corners):
            return False
        walled = np.array([corners.min(axis=0), corners.max(axis=0)])
        return bool(np.abs(walled - self._box).max() < 1.0 < np.ptp(walled, axis=0).min())
