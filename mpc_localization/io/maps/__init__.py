"""Walls from Nav2 maps, occupancy grids and DXF drawings."""

from mpc_localization.io.maps.extraction import find_walls, walls_from_grid
from mpc_localization.io.maps.grid import OccupancyGrid
from mpc_localization.io.maps.nav2 import read_map

__all__ = ["OccupancyGrid", "find_walls", "read_map", "walls_from_grid"]
