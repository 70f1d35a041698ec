"""A quick log likelihood of the latest ranges at thousands of places."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.search import PlaceModel, box_in_reach
from mpc_localization.localization.sensors.ranges.links import Links
from mpc_localization.localization.sensors.ranges.model import MODEL

_PLACES = 16
_SPACING_M, _SPACING_PER_RANGE = 0.5, 0.2  # over which a ring is still about straight
_REACH_SIGMAS = 3.0
_SAME_SCORE = 1.0  # places this close in log likelihood may be mirror images


class Ring(NamedTuple):
    """The distance that a range stands for, and the variance of that."""

    anchor: Anchor
    distance_m: float
    variance: float


class RangePlaces(PlaceModel):
    """Each anchor counts once: as clear, as blocked, or as short."""

    is_conclusive = True

    def __init__(
        self,
        site: Site,
        rings: list[Ring],
        links: Links,
        kinds: Callable[[Anchor, FloatArray], IntArray],
        height_m: float,
        margin: float,
    ) -> None:
        self._rings, self._links, self._kinds, self._height_m = (
            rings,
            links,
            kinds,
            height_m,
        )
        reaches = [
            (ring.distance_m + _REACH_SIGMAS * math.sqrt(ring.variance), ring.anchor.id)
            for ring in rings
        ]
        self.box, self.count = box_in_reach(site, reaches), _PLACES
        self.spacing_m = max(_SPACING_M, _SPACING_PER_RANGE * min(r.distance_m for r in rings))
        self.margins = -_SAME_SCORE, margin, margin

    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        total = np.zeros(len(points))
        for anchor, distance_m, variance in self._rings:
            level_m = np.hypot(*(points - anchor.position[:2]).T)
            excess_m = distance_m - np.hypot(level_m, self._height_m - anchor.position[2])
            spread = variance + cell_m**2 / 9
            blocked = self._links.blocked_share(self._kinds(anchor, points))
            clear = np.exp(-(excess_m**2) / (2 * spread)) / math.sqrt(2 * math.pi * spread)
            off = self._links.excess_density(np.abs(excess_m), math.sqrt(variance))
            total += np.log(
                (1 - blocked) * clear + np.where(excess_m > 0, blocked, MODEL.short_share) * off
            )
        return total
