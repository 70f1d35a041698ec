"""Where on the site a robot or an access point is to be expected, before any level is heard."""

import dataclasses

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.models.levels.access_points import AccessPoints

_WALL_MARGIN_M = 0.5
_OPEN_MARGIN_M, _OPEN_MARGIN_SHARE = 1.5, 0.08  # the larger; the share is of the site's length
_AMBIGUOUS_MARGIN_M = 8.0  # access points on a line say nothing of the site's width
_MARGINS_SEARCHED = 3.0
_LEAST_FOR_SPACING, _LONE_SPACINGS = 5, 3.0


class SitePrior:
    """A ``box`` with a soft edge.

    Levels that hardly differ fit a place far outside as well as a low exponent does. This prior
    settles that in favour of the building.

    Attributes:
        bounds: ``[[x_min, y_min], [x_max, y_max]]`` of all that is worth searching.
    """

    def __init__(self, box: FloatArray, walls: FloatArray, is_ambiguous: bool) -> None:
        margin_m = max(_OPEN_MARGIN_M, _OPEN_MARGIN_SHARE * float(np.ptp(box, axis=0).max()))
        if _is_walled(box, walls.reshape(-1, 2)):
            margin_m = _WALL_MARGIN_M
        elif is_ambiguous:
            margin_m = _AMBIGUOUS_MARGIN_M
        self.bounds = box + _MARGINS_SEARCHED * margin_m * np.array([[-1], [1]])
        self._low, self._high, self._margin_m = box[0, :, None], box[1, :, None], margin_m

    @classmethod
    def of(cls, site: Site, table: AccessPoints) -> "SitePrior":
        """A lone access point, perhaps listed wrongly, is searched around but makes no building."""
        whole = cls(site.bounds(), site.walls, table.is_ambiguous)
        gaps_m = dict(zip(table.first_rows.tolist(), table.gaps_m(table.first_rows), strict=True))
        if len(gaps_m) < _LEAST_FOR_SPACING or table.is_ambiguous:
            return whole
        most_m = _LONE_SPACINGS * sorted(gaps_m.values())[len(gaps_m) // 2]
        devices = zip(table.bssids, table.devices.tolist(), strict=True)
        lone = {bssid for bssid, device in devices if gaps_m[device] > most_m}
        rest = tuple(point for point in site.access_points if point.bssid not in lone)
        prior = cls(dataclasses.replace(site, access_points=rest).bounds(), site.walls, False)
        prior.bounds = whole.bounds
        return prior

    def log_density(self, points: FloatArray) -> FloatArray:
        """(P,) for (P, 2) positions: 0 inside, with heavy tails."""
        xy = np.ascontiguousarray(points.T)
        x, y = xy - np.minimum(np.maximum(xy, self._low), self._high)
        return -2 * np.log1p((x * x + y * y) / (3 * self._margin_m**2))


def _is_walled(box: FloatArray, corners: FloatArray) -> bool:
    if not len(corners):
        return False
    walled = np.array([corners.min(axis=0), corners.max(axis=0)])
    return bool(np.abs(walled - box).max() < 1.0 < np.ptp(walled, axis=0).min())
