"""Where on the site a robot is to be expected, before any level is heard."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled

_WALL_MARGIN_M = 0.5
_OPEN_MARGIN_M, _OPEN_MARGIN_SHARE = 1.5, 0.08  # the larger; the share is of the site's length
_AMBIGUOUS_MARGIN_M = 8.0  # access points on a line say nothing of the site's width
_MARGINS_SEARCHED = 3.0
_LEAST_FOR_SPACING = 5
_SPACINGS_COVERED = 2.0


def box_spacing_m(places: FloatArray) -> float:
    """The median distance to the second neighbour, since boxes often hang in pairs."""
    apart_m = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
    return float(np.median(apart_m[:, min(2, len(places) - 1)]))


class Region:
    """A ``box`` with a soft edge, without the parts that are far from the (N, 2) ``radios``.

    Levels that hardly differ fit a place far outside as well as a low exponent does. This prior
    settles that in favour of the building.
    """

    def __init__(
        self, box: FloatArray, walls: FloatArray, is_ambiguous: bool, radios: FloatArray
    ) -> None:
        self._box, self._radios, self._cover_m = box, radios, 0.0
        self._margin_m = max(_OPEN_MARGIN_M, _OPEN_MARGIN_SHARE * float(np.ptp(box, axis=0).max()))
        if self._is_walled(walls.reshape(-1, 2)):
            self._margin_m = _WALL_MARGIN_M
        elif is_ambiguous:
            self._margin_m = _AMBIGUOUS_MARGIN_M
        if len(radios) >= _LEAST_FOR_SPACING and not is_ambiguous:
            self._cover_m = _SPACINGS_COVERED * box_spacing_m(radios)

    @property
    def bounds(self) -> FloatArray:
        """``[[x_min, y_min], [x_max, y_max]]`` of all that is worth searching."""
        return self._box + _MARGINS_SEARCHED * self._margin_m * np.array([[-1], [1]])

    def log_prior(self, xy: FloatArray) -> FloatArray:
        """(P,) for (P, 2) positions: 0 inside, with heavy tails."""
        return _log_prior(xy, self._box, self._margin_m, self._radios, self._cover_m)

    def _is_walled(self, corners: FloatArray) -> bool:
        if not len(corners):
            return False
        walled = np.array([corners.min(axis=0), corners.max(axis=0)])
        return bool(np.abs(walled - self._box).max() < 1.0 < np.ptp(walled, axis=0).min())


@compiled
def _log_prior(
    xy: FloatArray, box: FloatArray, margin_m: float, radios: FloatArray, cover_m: float
) -> FloatArray:
    outside = np.maximum(np.maximum(box[0] - xy, xy - box[1]), 0.0)
    squares = (outside**2).sum(axis=1) / (3 * margin_m**2)
    if cover_m:
        # Not the nearest: a lone access point, perhaps listed wrongly, makes no building.
        distances_m = np.hypot(xy[:, :1] - radios[:, 0], xy[:, 1:] - radios[:, 1])
        second_m = np.partition(distances_m, 1, axis=1)[:, 1]
        squares += 3 * np.maximum(second_m / cover_m - 1, 0) ** 2
    return -2 * np.log1p(squares)
