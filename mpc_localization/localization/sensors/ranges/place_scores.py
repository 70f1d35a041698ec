"""A quick log likelihood of the latest ranges at thousands of places."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.filter.search import PlaceModel, box_in_reach
from mpc_localization.localization.sensors.ranges.links import Links

_PLACES = 16
_SPACING_M, _SPACING_PER_RANGE = 0.5, 0.2  # over which a ring is still about straight
_REACH_SIGMAS, _REACH_EXTENTS = 3.0, 1.5
_SAME_SCORE = 1.0  # places this close in log likelihood may be mirror images


class Ring(NamedTuple):
    """The distance that a range stands for, and the variance of that."""

    anchor: Anchor
    distance_m: float
    variance: float


class RangePlaces(PlaceModel):
    """The rings about some anchors. Without a clock, they grow together to suit a place.

    Each place is scored at the best of the ``heights_m`` that the antenna may have.
    """

    is_conclusive = True

    def __init__(
        self,
        site: Site,
        rings: list[Ring],
        links: Links,
        is_walled: Callable[[Anchor, FloatArray], BoolArray],
        heights_m: Sequence[float],
        margin: float,
        has_clock: bool,
    ) -> None:
        self._has_clock = has_clock
        self._anchors, self._is_walled = [ring.anchor for ring in rings], is_walled
        self._links, rows = links, []
        for anchor, distance_m, variance in rings:
            (x, y, z), excess_m = anchor.position, links.excess_m(math.sqrt(variance))
            rows.append((x, y, heights_m[0] - z, distance_m, variance, excess_m))
        self._rings, self._rises_m = np.array(rows), np.subtract(heights_m[1:], heights_m[0])
        if has_clock:
            reaches = [one.distance_m + _REACH_SIGMAS * math.sqrt(one.variance) for one in rings]
            nearest_m = min(one.distance_m for one in rings)
        else:  # far from the anchors, differences give a bearing and no more
            extent_m = float(np.hypot(*np.ptp(self._rings[:, :2], axis=0)))
            reaches, nearest_m = [_REACH_EXTENTS * extent_m] * len(rings), extent_m / 4
        self.box = box_in_reach(site, zip(reaches, (one.id for one in self._anchors), strict=True))
        self.count, self.spacing_m = _PLACES, max(_SPACING_M, _SPACING_PER_RANGE * nearest_m)
        self.margins = -_SAME_SCORE, margin, margin

    def most_lead(self, point: Sequence[float], cell_m: float) -> float:
        """For each ring: the peaks of all its causes, over a clear link's density at this point."""
        if not self._has_clock:
            return math.inf
        lead = -len(self._rings) * math.log(1 - max(self._links.blocked_shares.tolist()))
        for x, y, above_m, distance_m, variance, median_m in self._rings.tolist():
            excess_m = distance_m - math.hypot(point[0] - x, point[1] - y, above_m)
            width_m = math.sqrt(2 * math.pi * (variance + cell_m**2 / 9))
            lead += excess_m**2 / (2 * variance) + math.log1p(width_m / median_m)
        return lead

    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        is_walled = np.array([self._is_walled(anchor, points) for anchor in self._anchors])
        scores = self._score(points, self._rings, is_walled, cell_m)
        for rise_m in self._rises_m:
            rings = self._rings + np.array([0, 0, rise_m, 0, 0, 0])
            scores = np.maximum(scores, self._score(points, rings, is_walled, cell_m))
        return scores

    def _score(
        self, points: FloatArray, rings: FloatArray, is_walled: BoolArray, cell_m: float
    ) -> FloatArray:
        offsets_m = np.zeros(len(points))
        if not self._has_clock:
            flat_m = np.abs(points @ (1, 1j) - rings[:, :2, None].swapaxes(1, 2) @ (1, 1j))
            errors_m = np.sort(rings[:, 3:4] - np.hypot(flat_m, rings[:, 2:3]), axis=0)
            offsets_m = errors_m[: max(len(rings) - 1, 2)].mean(
                axis=0
            )  # the longest may be blocked
        return self._links.score(points, rings, is_walled, offsets_m, cell_m)
