"""How well walls agree with a grid."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.io.maps.grid import OccupancyGrid

NEAR_CELLS = 2.0
_SAMPLES_PER_CELL = 4


@dataclass(frozen=True, eq=False)
class Agreement:
    """Near means within ``NEAR_CELLS`` of a cell's centre.

    Attributes:
        on_cells: the share of wall length that is near an occupied cell.
        covered: the share of occupied cells beside a free one that are near a wall.
        missed: (N, 2) map positions of the others of those cells.
    """

    on_cells: float
    covered: float
    missed: FloatArray


def agreement(grid: OccupancyGrid, walls: FloatArray) -> Agreement:
    """Compare (W, 4) walls with the grid."""
    from scipy import ndimage
    from scipy.spatial import cKDTree

    def centres(mask: np.ndarray) -> FloatArray:
        return grid.to_map(np.argwhere(mask)[:, ::-1].astype(float))

    facing = centres(grid.occupied & ndimage.binary_dilation(grid.free))
    if not len(walls) or not len(facing):
        return Agreement(0.0, 0.0, facing)
    counts = np.ceil(segment_lengths(walls) / grid.resolution_m * _SAMPLES_PER_CELL).astype(int)
    samples = np.vstack(
        [
            np.linspace(wall[:2], wall[2:], count + 1)
            for wall, count in zip(walls, counts, strict=True)
        ]
    )
    near_m = NEAR_CELLS * grid.resolution_m * (1 + 1e-6)
    crust = centres(grid.occupied & ndimage.maximum_filter(~grid.occupied, 9))  # not deep in blocks
    is_on = np.isfinite(cKDTree(crust).query(samples, distance_upper_bound=near_m)[0])
    is_covered = np.isfinite(cKDTree(samples).query(facing, distance_upper_bound=near_m)[0])
    return Agreement(float(is_on.mean()), float(is_covered.mean()), facing[~is_covered])
