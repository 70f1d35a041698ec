"""From an occupancy grid to straight, reflecting faces."""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.io.limits import MAX_WALLS
from mpc_localization.io.maps import tidy
from mpc_localization.io.maps.edges import facing_edges
from mpc_localization.io.maps.faces import FaceLimits, find_faces
from mpc_localization.io.maps.grid import OccupancyGrid
from mpc_localization.io.messages.common import Message
from mpc_localization.io.wall_settings import WallSettings

_FEWEST_CELLS = 4.0  # that tell a direction
_FINEST_USEFUL_CELL_M = 0.025  # a laser's noise: finer maps are no straighter
_THIN_WALL_CELLS = 0.9  # two faces nearer than this are the same cells, seen from both sides
_ALIGN_CELLS = 0.6
_CORNER_CELLS = 3.0


def find_walls(grid: OccupancyGrid, settings: WallSettings | None = None) -> FloatArray:
    """(W, 4) rows of ``x1 y1 x2 y2`` in the map frame, longest first, to the millimetre."""
    settings = settings or WallSettings()
    coarse = max(1.0, _FINEST_USEFUL_CELL_M / grid.resolution_m)
    limits = FaceLimits(
        min_length=max(settings.min_length_m / grid.resolution_m - 1e-6, _FEWEST_CELLS),
        max_gap=max(settings.max_gap_m / grid.resolution_m, 1.0),
        tolerance=settings.tolerance_cells * coarse,
    )
    faces = find_faces(facing_edges(grid), limits)
    if len(faces) > MAX_WALLS:
        raise InputError(f"the map has over {MAX_WALLS:,} faces; raise walls.min_length_m")
    faces = tidy.align_directions(faces, _ALIGN_CELLS)
    faces = tidy.merge_collinear(faces, _THIN_WALL_CELLS, limits.max_gap)
    faces = tidy.close_corners(faces, _CORNER_CELLS * coarse)
    walls = grid.to_map(faces.reshape(-1, 2, 2)).reshape(-1, 4).round(3)
    return walls[np.argsort(-segment_lengths(walls), kind="stable")]


def walls_from_grid(message: Message, settings: WallSettings | None = None) -> FloatArray:
    """The walls of a ``nav_msgs/OccupancyGrid``."""
    return find_walls(OccupancyGrid.from_message(message), settings)
