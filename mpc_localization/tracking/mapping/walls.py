"""The site that the reflection points reveal."""

import dataclasses

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.tracking.mapping.projection import unit
from mpc_localization.tracking.mapping.reflectors import NEAR_M, ReflectorMap, Surface

# Points further apart than this along a surface may have a doorway between them.
WIDEST_GAP_M = 1.0
SHORTEST_WALL_M = 0.3
FEWEST_POINTS = 5


def revealed_site(reflectors: ReflectorMap, site: Site) -> Site:
    """``site`` with only those stretches of wall, that floor and that ceiling which echoed."""
    upright = [surface for surface in reflectors.surfaces if surface.is_upright]
    walls = [wall for surface in upright for wall in _stretches(surface)]
    heights = {
        surface.name: round(float(np.median(surface.points[:, 2])), 3)
        for surface in reflectors.surfaces
    }
    return dataclasses.replace(
        site,
        walls=np.array(walls, float).reshape(-1, 4).round(3),
        floor=heights.get("floor"),
        ceiling=heights.get("ceiling"),
        wall_sigma_m=None,
    )


def _stretches(surface: Surface) -> list[FloatArray]:
    normal = unit(surface.normal[:2])
    tangent = np.array([-normal[1], normal[0]])
    depth = surface.points[:, :2] @ normal
    offset = np.median(depth)
    along = np.sort(surface.points[np.abs(depth - offset) < NEAR_M, :2] @ tangent)
    return [
        (offset * normal + run[[0, -1], None] * tangent).ravel()
        for run in np.split(along, np.flatnonzero(np.diff(along) > WIDEST_GAP_M) + 1)
        if len(run) >= FEWEST_POINTS and run[-1] - run[0] >= SHORTEST_WALL_M
    ]
