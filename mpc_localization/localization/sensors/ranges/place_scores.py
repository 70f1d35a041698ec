"""A quick log likelihood of the latest ranges at thousands of places."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.kernels import compiled
from mpc_localization.localization.search import PlaceModel, box_in_reach
from mpc_localization.localization.sensors.ranges.links import (
    DISTANCE_EDGES_M,
    Links,
    lomax_density,
)
from mpc_localization.localization.sensors.ranges.model import MODEL

_PLACES = 16
_SPACING_M, _SPACING_PER_RANGE = 0.5, 0.2  # over which a ring is still about straight
_REACH_SIGMAS = 3.0
_FAR_SIGMAS = 12.0  # beyond which a clear link is nothing beside a faulty one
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
        is_walled: Callable[[Anchor, FloatArray], BoolArray] | None,
        height_m: float,
        margin: float,
    ) -> None:
        self._anchors, self._is_walled = [ring.anchor for ring in rings], is_walled
        self._blocked_shares, rows = links.blocked_shares, []
        for anchor, distance_m, variance in rings:
            (x, y, z), excess_m = anchor.position, links.excess_m(math.sqrt(variance))
            rows.append((x, y, height_m - z, distance_m, variance, excess_m))
        self._rings = np.array(rows)
        reaches = [
            (ring.distance_m + _REACH_SIGMAS * math.sqrt(ring.variance), ring.anchor.id)
            for ring in rings
        ]
        self.box, self.count = box_in_reach(site, reaches), _PLACES
        self.spacing_m = max(_SPACING_M, _SPACING_PER_RANGE * min(r.distance_m for r in rings))
        self.margins = -_SAME_SCORE, margin, margin

    def most_lead(self, point: Sequence[float], cell_m: float) -> float:
        """For each ring: the peaks of all its causes, over a clear link's density at this point."""
        lead = -len(self._rings) * math.log(1 - max(self._blocked_shares.tolist()))
        for x, y, above_m, distance_m, variance, median_m in self._rings.tolist():
            excess_m = distance_m - math.hypot(point[0] - x, point[1] - y, above_m)
            width_m = math.sqrt(2 * math.pi * (variance + cell_m**2 / 9))
            lead += excess_m**2 / (2 * variance) + math.log1p(width_m / median_m)
        return lead

    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        is_walled = None
        if self._is_walled is not None:
            is_walled = np.array([self._is_walled(anchor, points) for anchor in self._anchors])
        shares = DISTANCE_EDGES_M, self._blocked_shares, MODEL.short_share
        return _score(points, self._rings, is_walled, cell_m, *shares, _FAR_SIGMAS)


@compiled
def _score(
    points: FloatArray,
    rings: FloatArray,
    is_walled: BoolArray | None,
    cell_m: float,
    edges_m: FloatArray,
    blocked_shares: FloatArray,
    short_share: float,
    far_sigmas: float,
) -> FloatArray:
    x, y, above_m, distance_m, variance, median_m = rings.T[..., None]
    level_m = np.hypot(points[:, 0] - x, points[:, 1] - y)
    excess_m, spread = distance_m - np.hypot(level_m, above_m), variance + cell_m**2 / 9
    kinds = 2 * edges_m.searchsorted(level_m) + (0 if is_walled is None else is_walled)
    blocked, squared = blocked_shares[kinds], excess_m**2 / spread
    clear = (squared < far_sigmas**2) * np.exp(-squared / 2) / np.sqrt(2 * math.pi * spread)
    off = np.where(excess_m > 0, blocked, short_share) * lomax_density(np.abs(excess_m), median_m)
    return np.log((1 - blocked) * clear + off).sum(axis=0)
