"""Random rooms and routes, for studies that no single room should decide."""

import dataclasses
import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, Site, segments
from mpc_localization.sim.scenario import Scenario
from mpc_localization.sim.world import World

_CLEARANCE_M = 0.7
_WAYPOINTS = 10
_SHORTEST_LEG_M = 1.5


def random_scenario(like: Scenario, seed: int) -> Scenario:
    """``like`` in another room: 6 to 12 m by 5 to 9 m, L-shaped or not, its walls a little askew.

    It has as many anchors, pieces of furniture and scatterers, and no people or kidnaps.
    """
    rng = np.random.default_rng(seed)
    walls = segments.ring_walls(_corners(rng))
    old = like.world
    spots = _spread_out(walls, len(old.site.anchors), rng)
    anchors = [
        Anchor(anchor.id, (float(x), float(y), rng.uniform(1.6, 2.2)))
        for anchor, (x, y) in zip(old.site.anchors, spots, strict=True)
    ]
    furniture = [_face(walls, rng) for _ in old.furniture]
    scatterers = [(*_free_point(walls, 0.2, rng), rng.uniform(0.5, 2.2)) for _ in old.scatterers]
    world = World(
        Site(walls, 0.0, rng.uniform(2.6, 3.3), tuple(anchors)),
        np.reshape(furniture, (-1, 4)),
        np.reshape(scatterers, (-1, 3)),
    )
    moved = dataclasses.replace(like, world=world, route=_route(walls, rng), people=(), kidnaps=())
    return moved.with_values({"seed": seed})


def _corners(rng: np.random.Generator) -> FloatArray:
    width, depth = rng.uniform(6, 12), rng.uniform(5, 9)
    corners = [(0, 0), (width, 0), (width, depth), (0, depth)]
    if rng.random() < 2 / 3:
        x, y = rng.uniform(0.55, 0.75, 2) * (width, depth)
        corners[2:3] = [(width, y), (x, y), (x, depth)]
    return np.array(corners) + rng.uniform(-0.3, 0.3, (len(corners), 2))


def _free_point(walls: FloatArray, clearance_m: float, rng: np.random.Generator) -> FloatArray:
    low, high = walls[:, :2].min(axis=0), walls[:, :2].max(axis=0)
    while True:
        point = rng.uniform(low, high)
        is_inside = segments.count_crossings(np.r_[point, low - 1][None], walls)[0] % 2
        if is_inside and segments.distances_to(point, walls).min() > clearance_m:
            return point


def _spread_out(walls: FloatArray, count: int, rng: np.random.Generator) -> list[FloatArray]:
    """Places as an installer would pick them: each the farthest of a few from those before."""
    places: list[FloatArray] = []
    for _ in range(count):
        choices = [_free_point(walls, 0.5, rng) for _ in range(4)]
        places.append(max(choices, key=lambda p: min((math.dist(p, q) for q in places), default=0)))
    return places


def _face(walls: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The front of a cupboard, 1 to 2 m wide, before one of the walls."""
    row = rng.integers(len(walls))
    start, span = walls[row, :2], walls[row, 2:] - walls[row, :2]
    share = min(rng.uniform(1, 2) / float(np.linalg.norm(span)), 0.8)
    first = start + rng.uniform(0, 1 - share) * span
    first += rng.uniform(0.3, 0.6) * segments.supporting_lines(walls)[row, :2]
    return np.r_[first, first + share * span]


def _route(walls: FloatArray, rng: np.random.Generator) -> FloatArray:
    route = [_free_point(walls, _CLEARANCE_M, rng)]
    while len(route) < _WAYPOINTS:
        goal = _free_point(walls, _CLEARANCE_M, rng)
        leg = np.r_[route[-1], goal][None]
        if (
            math.dist(route[-1], goal) > _SHORTEST_LEG_M
            and not segments.count_crossings(leg, walls)[0]
            and segments.distances_to(walls[:, :2], leg).min() > _CLEARANCE_M / 2
        ):
            route.append(goal)
    return np.array(route)
