"""The cell edges at which a grid's obstacles face open space. Units are cells."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.io.limits import MAX_MAP_EDGES
from mpc_localization.io.maps.grid import OccupancyGrid

_NARROWEST_SPACE_CELLS = 3
_TILE_CELLS, _THICKET_TILES = 10, 5
_THICKET_EDGES_PER_CELL = 0.22  # as many as thin walls 9 cells apart have
_THICKET_COARSEST_M = 0.11  # in coarser cells, true walls stand as close as that
_WIDEST_SMEAR_CELLS = 4
_FRINGE_CELLS = 2  # unknown cells that may lie between free space and a wall


@dataclass(frozen=True, eq=False)
class Edges:
    """``cells`` are (N, 2) surface points as column, row; ``sides`` (N, 2) point into the open."""

    cells: FloatArray
    sides: FloatArray

    def __len__(self) -> int:
        return len(self.cells)


def open_space(grid: OccupancyGrid) -> BoolArray:
    """Free space without the pockets and slits that noise leaves in and behind walls."""
    from scipy import ndimage

    clear = ~grid.occupied
    near_free = ndimage.binary_dilation(grid.free, iterations=1, mask=clear)
    roomy = ndimage.minimum_filter(near_free, _NARROWEST_SPACE_CELLS, mode="constant") & grid.free
    return ndimage.binary_dilation(
        roomy, iterations=_NARROWEST_SPACE_CELLS // 2 + _FRINGE_CELLS, mask=clear
    )


def facing_edges(grid: OccupancyGrid) -> Edges:
    """Each side of an occupied cell that open space touches."""
    grid = _without_specks(grid)
    is_open = np.pad(open_space(grid), 1)
    rows, columns = grid.occupied.shape
    cells, sides, count = [], [], 0
    for right, up in ((1, 0), (0, 1), (-1, 0), (0, -1)):
        facing = grid.occupied & is_open[1 + up : 1 + up + rows, 1 + right : 1 + right + columns]
        count += int(facing.sum())
        if count > MAX_MAP_EDGES:
            raise InputError(
                f"over {MAX_MAP_EDGES:,} cell edges face free space; clean the map of speckle, "
                "crop it or make it coarser"
            )
        fronts, side = np.argwhere(facing)[:, ::-1], np.array([right, up])
        cells.append(fronts - _surface_depths(grid, fronts, side)[:, None] * side)
        sides.append(np.tile(side, (len(fronts), 1)))
    edges = Edges(np.vstack(cells), np.vstack(sides).astype(float))
    return edges if grid.resolution_m > _THICKET_COARSEST_M else _without_thickets(edges)


def _without_specks(grid: OccupancyGrid) -> OccupancyGrid:
    """Free the single cells and pairs that stand alone in free space."""
    from scipy import ndimage

    free_around = ndimage.convolve(
        grid.free.astype(np.uint8), np.ones((3, 3), np.uint8), mode="constant"
    )
    is_lonely = grid.occupied & (free_around >= 7)
    specks = is_lonely & ~ndimage.maximum_filter(grid.occupied & ~is_lonely, 3)
    return dataclasses.replace(grid, occupied=grid.occupied & ~specks, free=grid.free | specks)


def _without_thickets(edges: Edges) -> Edges:
    """Drop the edges in thickets, where any line would find support and none is a face."""
    from scipy import ndimage

    if not len(edges):
        return edges
    tiles = tuple(((edges.cells - edges.cells.min(axis=0)) // _TILE_CELLS).astype(int).T)
    density = np.zeros(np.max(tiles, axis=1) + 1)
    np.add.at(density, tiles, 1 / _TILE_CELLS**2)
    is_kept = (
        ndimage.uniform_filter(density, _THICKET_TILES, mode="mirror")[tiles]
        < _THICKET_EDGES_PER_CELL
    )
    return Edges(edges.cells[is_kept], edges.sides[is_kept])


def _surface_depths(grid: OccupancyGrid, fronts: IntArray, side: IntArray) -> FloatArray:
    """How far behind the centres of (N, 2) front cells the true surface lies.

    A laser's noise smears a surface into a thin band with unknown cells behind it. Beams that
    pass wear the band's front away, so the surface lies between its front and its middle.
    """
    behind = fronts[:, None] - np.arange(1, _WIDEST_SMEAR_CELLS + 1)[:, None] * side
    inside = np.clip(behind, 0, np.array(grid.occupied.shape[::-1]) - 1)
    is_on_map = (behind == inside).all(axis=2)
    is_occupied, is_free = (
        mask[inside[..., 1], inside[..., 0]] & is_on_map for mask in (grid.occupied, grid.free)
    )
    further = is_occupied.argmin(axis=1)  # 0 in a solid block too
    return np.where(is_free[np.arange(len(fronts)), further], 0.0, further / 4)
