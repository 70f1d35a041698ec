"""The mirror images of one anchor, and where each can be seen from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.beams import MAX_CELLS, NO_WALL, BeamTracer, cells_holding
from mpc_localization.geometry.rays import Rays
from mpc_localization.geometry.segments import TOUCH_M
from mpc_localization.geometry.site import Anchor, Site

_SAME_IMAGE_M = 1e-7


class Cells(NamedTuple):
    """C convex regions, lowest order first, from each of which one image is seen.

    Attributes:
        planes: (C, 4, 3) the half-planes that bound each.
        images: (C, 6) the image in the plan, and then the product of its reflections, row by row.
        walls: (C, max_order) the walls bounced off on the way, padded with -1.
        passes: (C, max_passes) the walls gone through, likewise.
    """

    planes: FloatArray
    images: FloatArray
    walls: IntArray
    passes: IntArray


class VirtualAnchors:
    """The K images of an anchor, lowest order first; row 0 is the anchor itself.

    Walls are upright and of full height, so bounces on floor and ceiling leave a ray's course
    in the plan as it is: each image is one in the plan, at one of a few mirrored heights. Images
    that coincide, as behind a right-angled corner, are one row. The site's reflectors come last,
    and count as visible everywhere.

    Attributes:
        positions: (K, 3).
        order: (K,) number of bounces.
        vertical: (K,) number of floor and ceiling bounces; negative where the floor comes first.
        extra_length_m: (K,) what to add to the distance from an image; zero but for reflectors.
        cell_walls: (C, max_order) the walls bounced off on the way to each cell, padded with -1.
        cell_passes: (C, max_passes) the walls gone through on the way to each cell, padded with -1.
    """

    def __init__(
        self, site: Site, anchor: Anchor, beams: BeamTracer, max_order: int, max_passes: int
    ) -> None:
        self.anchor = anchor
        self._max_length_m = beams.reach_m
        traced = beams.cells(np.array(anchor.position[:2], float), max_order, max_passes)
        if traced is None:
            raise InputError(
                f"anchor {anchor.id} has over {MAX_CELLS:,} cells of beams up to order "
                f"{max_order}: lower the order or the longest path, or drop small walls"
            )
        cells = Cells(*traced)
        self._cell_image, first_cells = _distinct_images(cells)
        orders = (cells.walls[first_cells] != NO_WALL).sum(axis=1)
        heights = _mirrored_heights(anchor.position[2], site.floor, site.ceiling, max_order)
        table = _at_each_height(orders, heights, max_order)
        if reflectors := [one for one in site.reflectors if one.anchor == anchor.id]:
            added = np.arange(len(reflectors))
            rows = [
                (1, image, 0, one.position[2], one.extra_length_m)
                for image, one in enumerate(reflectors, len(first_cells))
            ]
            table = np.vstack([table, rows])
            self._cell_image = np.append(self._cell_image, len(first_cells) + added)
            first_cells = np.append(first_cells, len(cells.planes) + added)
            cells = _with_reflectors(cells, np.array([one.position[:2] for one in reflectors]))
        self.order, self._plan_image, self.vertical = table[:, :3].T.astype(np.int64, order="C")
        images = cells.images[first_cells[self._plan_image]]
        self.positions = np.column_stack([images[:, :2], table[:, 3]])
        self.extra_length_m = table[:, 4].copy()

        self._unfold = np.zeros((len(table), 3, 3))
        self._unfold[:, :2, :2] = images[:, 2:].reshape(-1, 2, 2).transpose(0, 2, 1)
        self._unfold[:, 2, 2] = np.where(self.vertical % 2, -1.0, 1.0)
        self._planes, _, self.cell_walls, self.cell_passes = cells

    def __len__(self) -> int:
        return len(self.positions)

    def lengths(self, points: ArrayLike, ids: ArrayLike | None = None) -> FloatArray:
        """(N, K) path lengths to (N, 3) points, visible or not; ``ids`` picks some images."""
        rows = slice(None) if ids is None else np.asarray(ids, int)
        at, images = np.asarray(points, float), self.positions[rows]
        squared = sum((at[:, axis, None] - images[:, axis]) ** 2 for axis in range(3))
        return np.sqrt(squared) + self.extra_length_m[rows]

    def by_anchor(self, ids: IntArray) -> FloatArray:
        """(K, 2, 2): how these images move in the plan with the anchor. A reflector stays."""
        return np.nan_to_num(self._unfold[ids, :2, :2].transpose(0, 2, 1))

    def visible(self, points: ArrayLike, ids: ArrayLike | None = None) -> BoolArray:
        """(N, K): which images each of (N, 2 or 3) points sees; ``ids`` picks some images.

        This is a matter of walls alone: compare :meth:`lengths` with a limit yourself.
        """
        return self.cells_at(points, ids) >= 0

    def cells_at(self, points: ArrayLike, ids: ArrayLike | None = None) -> IntArray:
        """(N, K): the cell in which each point sees each image, or -1; see :meth:`visible`."""
        flat = np.asarray(points, float)[:, :2]
        if flat.shape[1] != 2:
            raise InputError("a point needs an x and a y")
        wanted = self._plan_image if ids is None else self._plan_image[np.asarray(ids, int)]
        return cells_holding(self._planes, self._cell_image, wanted, flat).T

    def trace(self, point: ArrayLike) -> Rays:
        """The rays that reach one (3,) point."""
        at = np.asarray(point, float)
        cells = self.cells_at(at[None])[0]
        (ids,) = (cells >= 0).nonzero()
        return self._rays(at, ids, cells[ids])[0]

    def trace_all(self, points: FloatArray) -> tuple[Rays, IntArray]:
        """The rays that reach (N, 3) points, end to end, and the row of each one's point."""
        cells = self.cells_at(points)
        rows, ids = (cells >= 0).nonzero()
        rays, kept = self._rays(points[rows], ids, cells[rows, ids])
        return rays, rows[kept]

    def _rays(self, at: FloatArray, ids: IntArray, cells: IntArray) -> tuple[Rays, BoolArray]:
        """Those that are short enough, and which they are."""
        images = self.positions.take(ids, axis=0)
        offsets = images - at
        distances = np.sqrt((offsets * offsets).sum(axis=1))
        arrival = offsets / np.maximum(distances, TOUCH_M)[:, None]
        departure = -(self._unfold.take(ids, axis=0) @ arrival[..., None])[..., 0]
        lengths = distances + self.extra_length_m[ids]
        if not (short := lengths <= self._max_length_m).all():
            ids, cells, images, lengths, arrival, departure = (
                column[short] for column in (ids, cells, images, lengths, arrival, departure)
            )
        rays = Rays(
            anchor=self.anchor.id,
            point=at,
            ids=ids,
            images=images,
            length_m=lengths,
            arrival=arrival,
            departure=departure,
            order=self.order[ids],
            walls=self.cell_walls.take(cells, axis=0),
            vertical=self.vertical[ids],
            passes=self.cell_passes.take(cells, axis=0),
        )
        return rays, short


def _distinct_images(cells: Cells) -> tuple[IntArray, IntArray]:
    """Each cell's image in the plan, numbered as they first appear, and each image's first cell."""
    places = np.rint(cells.images / _SAME_IMAGE_M).astype(np.int64)
    keys = np.column_stack([places, (cells.walls != NO_WALL).sum(axis=1)])
    known: dict[bytes, int] = {}
    as_bytes = keys.view(f"V{keys.strides[0]}").ravel().tolist()
    first_cells = np.array([known.setdefault(key, cell) for cell, key in enumerate(as_bytes)])
    distinct = np.array(list(known.values()))
    return distinct.searchsorted(first_cells), distinct


def _at_each_height(
    orders: IntArray, heights: list[tuple[int, float]], max_order: int
) -> FloatArray:
    """Sorted rows of order, image in the plan, vertical bounces, height and extra length."""
    bounces, height_m = np.array(sorted(heights)).T
    totals = orders[:, None] + np.abs(bounces)
    image, level = np.nonzero(totals <= max_order)
    columns = totals[image, level], image, bounces[level], height_m[level], np.zeros(len(image))
    return np.array(columns).T[np.argsort(columns[0], kind="stable")]


def _with_reflectors(cells: Cells, places: FloatArray) -> Cells:
    """With a cell that holds every point for each of (N, 2) places; their mirrors are unknown."""
    count = len(places)
    return Cells(
        np.concatenate([cells.planes, np.tile([0.0, 0.0, 1.0], (count, 4, 1))]),
        np.vstack([cells.images, np.hstack([places, np.full((count, 4), np.nan)])]),
        *(np.vstack([met, np.full((count, met.shape[1]), NO_WALL)]) for met in cells[2:]),
    )


def _mirrored_heights(
    height: float, floor: float | None, ceiling: float | None, max_order: int
) -> list[tuple[int, float]]:
    """Signed bounce counts with their image heights; an anchor on a plane has no image in it."""
    found = [(0, height)]
    chains = {-1: height, 1: height}
    for count in range(1, max_order + 1):
        for sign in list(chains):
            plane = floor if (sign < 0) == (count % 2 == 1) else ceiling
            if plane is None:
                del chains[sign]
                continue
            chains[sign] = 2 * plane - chains[sign]
            if all(abs(chains[sign] - known) > _SAME_IMAGE_M for _, known in found):
                found.append((sign * count, chains[sign]))
    return found
