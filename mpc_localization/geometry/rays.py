"""The specular paths that reach one point."""

from dataclasses import dataclass, field, replace

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Rays:
    """K rays from one anchor to ``point``, in the map frame, lowest order first.

    Attributes:
        ids: (K,) row of each ray's virtual anchor in the anchor's ``VirtualAnchors``.
        images: (K, 3) positions of the virtual anchors.
        length_m: (K,) true lengths, without the anchor's ``length_offset_m``.
        arrival: (K, 3) unit vectors from the point back along the rays.
        departure: (K, 3) unit vectors from the anchor along the rays; NaN for a site's reflectors.
        order: (K,) number of bounces, on walls, floor and ceiling together.
        walls: (K, max_order) rows of ``site.walls`` in the order met, padded with -1.
        vertical: (K,) number of floor and ceiling bounces; negative where the floor comes first.
        passes: (K, max_passes) the walls gone through, each by its first face, padded with -1.
    """

    anchor: int
    point: FloatArray
    ids: IntArray
    images: FloatArray
    length_m: FloatArray
    arrival: FloatArray
    departure: FloatArray
    order: IntArray
    walls: IntArray
    vertical: IntArray
    passes: IntArray = field(default_factory=lambda: np.zeros((0, 0), np.int64))

    def __len__(self) -> int:
        return len(self.ids)

    def select(self, which: BoolArray) -> "Rays":
        """Some of the rays."""
        whole = ("anchor", "point") if len(self.passes) else ("anchor", "point", "passes")
        arrays = {name: value for name, value in vars(self).items() if name not in whole}
        return replace(self, **{name: value[which] for name, value in arrays.items()})


def azimuth_elevation(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Angles of (..., 3) vectors: counter-clockwise from +x, and upward from the horizontal."""
    x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def unit_vectors(azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
    """The inverse of :func:`azimuth_elevation`."""
    level = np.cos(elevation)
    x = level * np.cos(azimuth)
    vectors = np.empty((*x.shape, 3), x.dtype)
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = (
        x,
        level * np.sin(azimuth),
        np.sin(elevation),
    )
    return vectors


def floor_and_ceiling_bounces(vertical: IntArray) -> tuple[IntArray, IntArray]:
    """``Rays.vertical`` as the number of bounces on the floor, and on the ceiling."""
    floors = (np.abs(vertical) + (vertical < 0)) // 2
    return floors, np.abs(vertical) - floors
