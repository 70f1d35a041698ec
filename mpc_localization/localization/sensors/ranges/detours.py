"""Behind steel, a range is the length of the shortest ray that arrives. The plan knows that ray."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, RayTracer, Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.ranges.tuning import TUNING

_ORDER, _LONGEST_M = 2, 60.0


class Detours:
    """A blocked link's reading may be that ray's. How often it is, is learnt.

    Attributes:
        share: of the readings on blocked links.
    """

    def __init__(self, site: Site, height_m: float) -> None:
        self._tracer = RayTracer(Site(site.walls, anchors=site.anchors), _ORDER, _LONGEST_M)
        self._height_m, self.share = height_m, TUNING.detour_share

    def correct(
        self,
        hypotheses: Hypotheses,
        anchor: Anchor,
        rows: FloatArray,
        excess_m: FloatArray,
        noise: float,
        median_m: float,
        trust: FloatArray,
    ) -> None:
        """Update by a reading that is ``excess_m`` longer than the direct ray would be.

        ``rows`` are that ray's (B, N) Jacobians. ``median_m`` is that of an excess
        under any other cause, and ``trust`` the share of the information to take.
        """
        images = self._tracer.virtual_anchors(anchor.id)
        points = np.column_stack([hypotheses.mean[:, :2], np.full(len(rows), self._height_m)])
        lengths_m = images.lengths(points)
        arriving_m = np.where(images.visible(points), lengths_m, math.inf)
        shortest = arriving_m.argmin(axis=1)
        length_m = lengths_m[np.arange(len(rows)), shortest]
        rows = rows.copy()
        rows[:, :2] = (points - images.positions[shortest])[:, :2] / length_m[:, None]
        innovation = excess_m - (length_m - lengths_m[:, 0])
        cross = (hypotheses.covariance @ rows[..., None])[..., 0]
        variance = (cross * rows).sum(axis=1) + noise + TUNING.detour_sigma_m**2
        density = np.exp(-(innovation**2) / (2 * variance)) / np.sqrt(2 * math.pi * variance)
        density *= self.share * (shortest > 0)
        otherwise = median_m / (median_m + np.abs(excess_m)) ** 2
        chance = density / (density + (1 - self.share) * otherwise)
        if shortest[0] > 0:
            self.share += float(trust[0] * (chance[0] - self.share)) / TUNING.prior_readings
        weight, pull = trust * chance, innovation / variance
        curvature = np.maximum(weight * (1 / variance - (1 - weight) * pull**2), 0.0)
        hypotheses.update(cross, weight * pull, curvature)
