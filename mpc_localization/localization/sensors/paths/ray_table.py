"""The rays near each hypothesis, and how their images move with the plan's errors."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Rays, RayTracer, VirtualAnchors
from mpc_localization.geometry.beams import NO_WALL
from mpc_localization.localization.models.paths import mirror
from mpc_localization.localization.models.wall_losses import Walls
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.prediction import strongest_rays
from mpc_localization.localization.sensors.paths.records import RayFacts, RayList

_SQUARE_M = 0.25  # visibility is looked up again after a move of about this much
_FIRST_CAPACITY = 256
_REFLECTOR_VARIANCE = 0.03**2  # of a length by way of furniture, which is no point
# For each wall passed after the first. The way round a corner is then as strong, and a bit longer.
_DETOUR_VARIANCE = 0.05**2


class RayTable:
    """Describes each ray once, when a hypothesis first sees it."""

    def __init__(
        self, tracer: RayTracer, errors: PathErrors, walls: Walls, mounting: Mounting
    ) -> None:
        self._walls, self._bodies = walls, np.append(tracer.bodies[0], NO_WALL)
        self._tracer, self._errors, self._mounting = tracer, errors, mounting
        # The last row of each is for no wall, and has no slope.
        self._wall_errors = np.vstack([errors.walls, [errors.height] * 2])
        self._excess_errors = np.append(errors.excess, errors.height)
        self.facts = self._blank(_FIRST_CAPACITY)
        self._rows: dict[tuple[int, ...], int] = {}
        self._rows_by_cell: dict[int, dict[tuple[int, int], int]] = {}
        self._squares: dict[int, dict[tuple[float, ...], RayList]] = {}

    def near(self, anchor_id: int, points: FloatArray) -> list[RayList]:
        """The strongest rays that reach each of (B, 2) points."""
        known, lists = self._squares.get(anchor_id, {}), []
        held = self._squares[anchor_id] = {}
        for x, y in points.tolist():
            square = x // _SQUARE_M, y // _SQUARE_M, self._mounting.height_m // _SQUARE_M
            if square not in held:
                held[square] = known.get(square) or self._trace(anchor_id, x, y)
            lists.append(held[square])
        return lists

    def rows_of(self, rays: Rays) -> list[int]:
        """The rays' rows; -1 for those never described."""
        keys = np.column_stack([rays.ids, rays.walls, rays.passes]).tolist()
        return [self._rows.get((rays.anchor, *key), -1) for key in keys]

    def _trace(self, anchor_id: int, x: float, y: float) -> RayList:
        images, reach_m = self._tracer.virtual_anchors(anchor_id), self._tracer.max_length_m
        seen, presence, direct = strongest_rays(
            images, self._walls, self._bodies, (x, y, self._mounting.height_m), reach_m
        )
        by_cell = self._rows_by_cell.setdefault(anchor_id, {})
        if new := [key for key in seen if key not in by_cell]:
            by_cell.update(zip(new, self._rows_for(images, *np.array(new).T), strict=True))
        rows = np.array([by_cell[key] for key in seen], np.int64)
        is_clear = presence[direct] == 1 and self.facts.is_direct[rows[direct]]
        return RayList(rows, np.array(presence), is_clear, self.facts.parameters.take(rows, 0))

    def _rows_for(self, images: VirtualAnchors, ids: IntArray, cells: IntArray) -> list[int]:
        """Many cells hold the same ray, which keeps its row and so its record."""
        walls, passes = images.cell_walls.take(cells, 0), images.cell_passes.take(cells, 0)
        is_blocked = cells < 0
        walls[is_blocked] = passes[is_blocked] = NO_WALL
        first, keys = len(self._rows), np.column_stack([ids - is_blocked, walls, passes])
        rows = [
            self._rows.setdefault((images.anchor.id, *key), len(self._rows))
            for key in keys.tolist()
        ]
        if new := [k for k, row in enumerate(rows) if row >= first]:
            if len(self._rows) > len(self.facts.image):
                halves = zip(self.facts, self._blank(len(self._rows)), strict=True)
                self.facts = RayFacts._make(np.concatenate(pair) for pair in halves)
            described = self._describe(images, ids[new], walls[new], passes[new], is_blocked[new])
            for column, values in zip(self.facts, described, strict=True):
                column[first : first + len(new)] = values
        return rows

    def _describe(
        self,
        images: VirtualAnchors,
        ids: IntArray,
        walls: IntArray,
        passes: IntArray,
        is_blocked: BoolArray,
    ) -> RayFacts:
        count, vertical, errors = len(ids), images.vertical[ids], self._errors
        anchors = np.array([images.anchor.position] * count, float)
        departure, jacobian = mirror(self._tracer.site.walls, anchors, walls, vertical, passes)
        levels, passed = np.abs(vertical), (passes >= 0).sum(axis=1)
        wall_bounces = images.order[ids] - levels + is_blocked
        is_unknown = wall_bounces > (walls >= 0).sum(axis=1)  # by a reflector, or blocked
        departure[is_unknown] = math.nan
        by_anchor = np.zeros((count, 5, 2))
        by_anchor[:, :2] = images.by_anchor(ids)
        parameters = [
            self._wall_errors[walls].reshape(count, -1),
            self._excess_errors[passes],
            np.array([(errors.floor, errors.ceiling)] * count),
            np.tile(errors.place[images.anchor.id], (count, 1)),
        ]
        return RayFacts(
            np.column_stack([images.positions[ids], departure, images.extra_length_m[ids]]),
            np.concatenate([jacobian, by_anchor], axis=2),
            np.concatenate(parameters, axis=1),
            self._bodies[walls],
            passes,
            np.array([wall_bounces, levels]).T,
            _REFLECTOR_VARIANCE * is_unknown + _DETOUR_VARIANCE * np.maximum(passed - 1, 0),
            wall_bounces + levels + passed == 0,
            np.zeros((count, 2)),
        )

    def _blank(self, count: int) -> RayFacts:
        order, passes = self._tracer.max_order, self._tracer.max_passes
        width = 2 * order + passes + 4
        return RayFacts(
            np.zeros((count, 5)),
            np.zeros((count, 5, width)),
            np.full((count, width), self._errors.height),
            np.full((count, order), NO_WALL),
            np.full((count, passes), NO_WALL),
            np.zeros((count, 2), np.int64),
            np.zeros(count),
            np.zeros(count, bool),
            np.zeros((count, 2)),
        )
