"""Where a robot can be, and the places at which that ground is sampled."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Site, segments

OFF_FLOOR = -1


@dataclass(frozen=True)
class FloorModel:
    """A site lists walls with gaps between them, and does not say which side is indoors."""

    finest_pixel_m: float = 0.05
    most_pixels: int = 600_000
    finest_spacing_m: float = 0.1  # of the places; the bound changes little over less
    directions: int = 32
    enclosed_share: float = 0.8  # of those that end on a wall; outside an L it is at most 3 in 4
    narrowest_room_m: float = 1.4  # a sealed space under this is a rack, a shaft or a thick wall
    bordering_m: float = 1.0  # from the enclosed floor, for a wall or a radio that belongs to it
    open_margin_m: float = 2.0  # about the radios, where no walls enclose them


MODEL = FloorModel()


@dataclass(frozen=True, eq=False)
class Floor:
    """A (rows, columns) ``mask`` of pixels; row 0 is the bottom, and ``origin`` its outer corner.

    Attributes:
        outline: how it was found, in words.
        most_places: about how many of the pixels are sampled.
    """

    origin: FloatArray
    pixel_m: float
    mask: BoolArray
    outline: str
    most_places: int = 16_000

    @property
    def area_m2(self) -> float:
        """Of all its pixels."""
        return float(self.mask.sum()) * self.pixel_m**2

    @property
    def bounds(self) -> FloatArray:
        """``[[x_min, y_min], [x_max, y_max]]`` of the mask."""
        return self.origin + np.outer([0, self.pixel_m], self.mask.shape[::-1])

    @cached_property
    def places(self) -> FloatArray:
        """(N, 2) evenly spread points."""
        return self.origin + (np.argwhere(self._is_sampled)[:, ::-1] + 0.5) * self.pixel_m

    @cached_property
    def nearest_places(self) -> IntArray:
        """For each pixel, a row of ``places``, or ``OFF_FLOOR``."""
        rows, columns = ndimage.distance_transform_edt(
            ~self._is_sampled, return_distances=False, return_indices=True
        )
        numbers = self._is_sampled.cumsum().reshape(self.mask.shape) - 1
        return np.where(self.mask, numbers[rows, columns], OFF_FLOOR)

    def place_at(self, points: FloatArray) -> IntArray:
        """The row of ``places`` that stands for each of (..., 2) points, or ``OFF_FLOOR``."""
        rows, columns, is_within = _pixels(points, self.origin, self.pixel_m, self.mask.shape)
        return np.where(is_within, self.nearest_places[rows, columns], OFF_FLOOR)

    def thinned(self, most_places: int) -> "Floor":
        """The same ground with fewer places."""
        return dataclasses.replace(self, most_places=most_places)

    @cached_property
    def _is_sampled(self) -> BoolArray:
        spacing_m = max(math.sqrt(self.area_m2 / self.most_places), MODEL.finest_spacing_m)
        stride = math.ceil(spacing_m / self.pixel_m - 1e-6)
        is_sampled = np.zeros_like(self.mask)
        every = slice(stride // 2, None, stride)
        is_sampled[every, every] = self.mask[every, every]
        return is_sampled if is_sampled.any() else self.mask


def find_floor(
    site: Site,
    area: ArrayLike | None = None,
    is_free: Callable[[FloatArray], BoolArray] | None = None,
) -> Floor:
    """The ground that the walls enclose, or else that about the radios.

    An ``area``, as two opposite corners, takes the place of both. So does ``is_free``, which tells
    which of (N, 2) points a map shows as free.
    """
    radios = [anchor.position[:2] for anchor in site.anchors]
    radios += [point.position[:2] for point in site.access_points]
    if area is not None:
        box = np.sort(np.asarray(area, float).reshape(2, 2), axis=0)
        if not (np.isfinite(box).all() and np.ptp(box, axis=0).min() >= MODEL.finest_spacing_m):
            raise InputError("the area needs two opposite corners, in metres, with room between")
        floor = _clear_of_walls(site, box, "in the given area")
    elif len(site.walls) or radios:
        box = site.bounds() + MODEL.open_margin_m * np.array([[-1], [1]])
        floor = _clear_of_walls(site, box, "about the site, which no walls enclose")
    else:
        raise InputError("the site has neither walls nor radios, so name the area to cover")
    if is_free is not None:
        floor = _only(floor, is_free(_centres(floor)), "that the map shows as free")
    elif area is None and len(site.walls):
        is_enclosed = _is_enclosed(_centres(floor), site.walls, floor.pixel_m)
        indoors = _only(floor, is_enclosed, "inside the walls")
        on_walls = points_along(site.walls, floor.pixel_m)[0]
        if indoors.mask.any() and _borders_on(indoors, on_walls, np.reshape(radios, (-1, 2))):
            floor = indoors
    if not floor.mask.any():
        raise InputError(f"there is no floor {floor.outline}")
    return floor


def points_along(walls: FloatArray, spacing_m: float) -> tuple[FloatArray, IntArray]:
    """(P, 2) points at most this far apart on (W, 4) walls, and the row of each one's wall."""
    counts = np.ceil(segments.segment_lengths(walls) / spacing_m).astype(np.int64)
    rows = np.repeat(np.arange(len(walls)), counts)
    shares = (np.arange(len(rows)) + 0.5 - (counts.cumsum() - counts)[rows]) / counts[rows]
    return walls[rows, :2] + shares[:, None] * (walls[rows, 2:] - walls[rows, :2]), rows


def walls_within(walls: FloatArray, box: FloatArray) -> FloatArray:
    """The parts of (W, 4) walls that lie in a (2, 2) box."""
    sides = np.column_stack([np.vstack([np.eye(2), -np.eye(2)]), np.r_[-box[0], box[1]]])
    return segments.clip(walls, sides)


def _pixels(
    points: FloatArray, origin: FloatArray, pixel_m: float, shape: tuple[int, ...]
) -> tuple[IntArray, IntArray, BoolArray]:
    """The nearest row and column for each point, and whether it lies in that pixel."""
    exact = np.floor((points - origin) / pixel_m)
    nearest = np.nan_to_num(exact).clip(0, np.subtract(shape[::-1], 1)).astype(np.int64)
    return nearest[..., 1], nearest[..., 0], (nearest == exact).all(axis=-1)


def _centres(floor: Floor) -> FloatArray:
    return floor.origin + (np.argwhere(floor.mask)[:, ::-1] + 0.5) * floor.pixel_m


def _only(floor: Floor, is_kept: BoolArray, outline: str) -> Floor:
    mask = floor.mask.copy()
    mask[floor.mask] = is_kept
    return dataclasses.replace(floor, mask=mask, outline=outline)


def _clear_of_walls(site: Site, box: FloatArray, outline: str) -> Floor:
    """A box without the walls and the narrow spaces that they seal."""
    width, height = (box[1] - box[0]).tolist()
    pixel_m = max(
        math.sqrt(width * height / MODEL.most_pixels),
        max(width, height) / MODEL.most_pixels,
        MODEL.finest_pixel_m,
    )
    mask = np.ones((math.ceil(height / pixel_m), math.ceil(width / pixel_m)), bool)
    walls = walls_within(site.walls, box)
    if len(walls):
        on_walls = np.vstack([points_along(walls, pixel_m / 2)[0], walls.reshape(-1, 2)])
        rows, columns, _ = _pixels(on_walls, box[0], pixel_m, mask.shape)
        mask[rows, columns] = False
        spaces = ndimage.label(mask)[0]
        is_roomy = ndimage.distance_transform_edt(mask) * pixel_m > MODEL.narrowest_room_m / 2
        is_roomy[[0, -1]] = is_roomy[:, [0, -1]] = True  # what the box cuts is not sealed
        mask &= np.isin(spaces, np.unique(spaces[is_roomy]))
    return Floor(box[0], pixel_m, mask, outline)


def _is_enclosed(points: FloatArray, walls: FloatArray, pixel_m: float) -> BoolArray:
    """Whether most lines of sight from each point end on a wall, so that doors do not matter."""
    corner = points.min(axis=0)
    points, on_walls = points - corner, points_along(walls, pixel_m / 2)[0] - corner
    hits = np.zeros(len(points), np.int64)
    for angle in (np.arange(MODEL.directions // 2) + 0.5) * 2 * math.pi / MODEL.directions:
        along = np.array([math.cos(angle), math.sin(angle)])
        across = np.array([-along[1], along[0]]) / pixel_m
        lanes, wall_lanes = (np.floor(xy @ across).astype(np.int64) for xy in (points, on_walls))
        first = min(lanes.min(), wall_lanes.min())
        for way in (along, -along):
            last_wall = np.full(max(lanes.max(), wall_lanes.max()) - first + 1, -np.inf)
            np.maximum.at(last_wall, wall_lanes - first, on_walls @ way)
            hits += points @ way < last_wall[lanes - first]
    return hits >= MODEL.enclosed_share * MODEL.directions


def _borders_on(floor: Floor, *point_sets: FloatArray) -> bool:
    """Whether it reaches most of each set: not so for a yard with a shed, or scraps of wall."""
    away_m = (ndimage.distance_transform_edt(~floor.mask) - 2) * floor.pixel_m
    for points in point_sets:
        rows, columns, _ = _pixels(points, floor.origin, floor.pixel_m, floor.mask.shape)
        if 2 * np.count_nonzero(away_m[rows, columns] <= MODEL.bordering_m) < len(points):
            return False
    return True
