"""Specular rays in a site."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import segments
from mpc_localization.geometry.beams import NO_WALL, BeamTracer
from mpc_localization.geometry.faces import wall_bodies
from mpc_localization.geometry.rays import Rays
from mpc_localization.geometry.site import Site
from mpc_localization.geometry.virtual_anchors import VirtualAnchors

MAX_ORDER = 6


class WallBounces(NamedTuple):
    """Where K rays meet the walls in ``Rays.walls``; each array starts (K, max_order).

    Attributes:
        points: (..., 2) in the plan; NaN where there is no bounce.
        remaining_m: the ray's length from there to its end.
        along: the place on the wall, from 0 at its first end to 1 at its second.
        length_gradient: how much longer the ray gets for each metre that the wall moves, at that
            point, to its left as seen from its first end; zero where there is no bounce.
    """

    points: FloatArray
    remaining_m: FloatArray
    along: FloatArray
    length_gradient: FloatArray


class RayTracer:
    """Finds the rays of at most ``max_order`` bounces and ``max_length_m`` in length.

    An anchor's images are built when it is first asked for, from the walls within reach of it,
    so a large site costs what its rooms in use cost. Walls block, unless ``max_passes`` is set. A
    ray may then go through walls, if it meets no more than that many in all, bounces included.
    """

    def __init__(
        self, site: Site, max_order: int = 2, max_length_m: float = math.inf, max_passes: int = 0
    ) -> None:
        if not 0 <= max_order <= MAX_ORDER:
            raise InputError(f"the reflection order must be 0 to {MAX_ORDER}, not {max_order}")
        self.site = site
        self.max_order = max_order
        self.max_length_m = max_length_m
        self.max_passes = max_passes
        self._built: dict[int, VirtualAnchors] = {}

    @cached_property
    def bodies(self) -> tuple[IntArray, FloatArray]:
        """For each row of the site's walls: the first face of its wall, and its thickness."""
        return wall_bodies(self.site.walls)

    def virtual_anchors(self, anchor_id: int) -> VirtualAnchors:
        """All images of one anchor that can be seen from somewhere."""
        if anchor_id not in self._built:
            bodies = self.bodies[0] if self.max_passes else np.arange(len(self.site.walls))
            beams = BeamTracer(self.site.walls, self.max_length_m, bodies)
            self._built[anchor_id] = VirtualAnchors(
                self.site, self.site.anchor(anchor_id), beams, self.max_order, self.max_passes
            )
        return self._built[anchor_id]

    def trace(self, anchor_id: int, point: ArrayLike) -> Rays:
        """The rays from an anchor to one (3,) point."""
        return self.virtual_anchors(anchor_id).trace(point)

    def wall_bounces(self, rays: Rays, ends: FloatArray | None = None) -> WallBounces:
        """Walk each ray back from its end, wall by wall; each may have its own of (K, 2) ends."""
        at = rays.point[None, :2].repeat(len(rays), axis=0) if ends is None else ends[:, :2]
        return WallBounces(
            *segments.walk_back(self.site.walls, rays.walls, at, rays.arrival[:, :2])
        )

    def polylines(self, rays: Rays) -> list[FloatArray]:
        """Each ray as (bounces + 2, 3) points, from the anchor to its end.

        The ray of a site's reflector starts at the reflector, since its course is unknown.
        """
        source = np.array(self.site.anchor(rays.anchor).position)
        bounces = self.wall_bounces(rays)
        lines = []
        for k in range(len(rays)):
            if np.isnan(rays.departure[k, 0]):
                lines.append(np.array([rays.images[k], rays.point]))
                continue
            met = rays.walls[k] != NO_WALL
            corners = np.vstack([source[:2], bounces.points[k, met], rays.point[:2]])
            shares = np.concatenate(
                [[0.0], 1 - bounces.remaining_m[k, met] / rays.length_m[k], [1]]
            )
            turns, heights = self._vertical_course(source[2], rays.point[2], int(rays.vertical[k]))
            stops = np.sort(np.concatenate([shares, turns[1:-1]]))
            plan = [np.interp(stops, shares, corners[:, axis]) for axis in range(2)]
            lines.append(np.column_stack([*plan, np.interp(stops, turns, heights)]))
        return lines

    def _vertical_course(
        self, start: float, end: float, vertical: int
    ) -> tuple[FloatArray, FloatArray]:
        """The shares of a ray's length at which it turns up or down, and the heights there."""
        planes = [self.site.floor, self.site.ceiling][:: -1 if vertical > 0 else 1]
        heights = np.array([start, *(planes[n % 2] for n in range(abs(vertical))), end], float)
        climbed = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(heights)) + segments.TOUCH_M)])
        return climbed / climbed[-1], heights
