"""Groups the tracks by what they bounce on, and names it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import RayTracer, Site, segments
from mpc_localization.radio import Paths
from mpc_localization.tracking.history import Track, collect_tracks
from mpc_localization.tracking.mapping.placing import Kind, Placed, place_tracks
from mpc_localization.tracking.mapping.projection import Sightlines, unit

# Lai et al. (2019) want seven positions for a track too; shorter ones are mostly chance.
FEWEST_SIGHTINGS = 7
# A track belongs to a surface if half of its points lie this near, and it faces the same way.
NEAR_M = 0.3
FACING_COSINE = np.cos(np.radians(20.0))
# A scatterer's points stay together while the direction of its would-be mirror swings.
SCATTERER_SWING_RAD = np.radians(3.0)


@dataclass(eq=False)
class Surface:
    """Something that paths bounce on once.

    Attributes:
        name: "wall 3" (counted from 1 in the site), "floor", "ceiling", "unmapped surface 1" or
            "scatterer 1".
        mapped: whether the site has it.
        normal: (3,) toward the radios; zero for a scatterer.
        points: (N, 3) reflection points, in the order of the tracks' sightings.
    """

    name: str
    mapped: bool
    normal: FloatArray
    points: FloatArray
    tracks: list[Track] = field(default_factory=list)

    @property
    def is_upright(self) -> bool:
        """Whether it could be drawn as a wall."""
        return bool(np.linalg.norm(self.normal[:2]) > FACING_COSINE)


@dataclass(frozen=True, eq=False)
class ReflectorMap:
    """The surfaces, most often seen first, and the tracks that are direct or fit no surface."""

    surfaces: list[Surface]
    direct: list[Track]
    other: list[Track]


def map_reflectors(tracked: Sequence[Paths], site: Site, antennas: FloatArray) -> ReflectorMap:
    """Project a tracker's output onto the site, which needs anchors but no walls.

    ``antennas`` is (snapshots, 4): the receiving antenna's x, y, z and yaw in the map frame, NaN
    where unknown. Anchors that the site lacks are passed over.
    """
    if any(paths.is_relative for paths in tracked):
        raise InputError("the radios share no clock, so their lengths place no reflector")
    anchors = {anchor.id: anchor for anchor in site.anchors}
    posed = np.isfinite(antennas.sum(axis=1))
    tracks = (track.select(posed[track.snapshots]) for track in collect_tracks(tracked))
    lines = [
        Sightlines.of(track, anchors[track.anchor], antennas[track.snapshots])
        for track in tracks
        if len(track) >= FEWEST_SIGHTINGS and track.anchor in anchors
    ]
    placed = place_tracks(lines, RayTracer(site))
    surfaces: list[Surface] = []
    numbers: Counter[str] = Counter()
    for each in sorted(placed, key=lambda each: -len(each.points)):
        if each.kind is Kind.SINGLE:
            _add(surfaces, each, site, numbers)
    direct, other = (
        [each.lines.track for each in placed if each.kind is kind]
        for kind in (Kind.DIRECT, Kind.OTHER)
    )
    return ReflectorMap(sorted(surfaces, key=lambda each: -len(each.points)), direct, other)


def _add(surfaces: list[Surface], placed: Placed, site: Site, numbers: Counter[str]) -> None:
    known = np.isfinite(placed.points[:, 0])
    points = placed.points[known]
    normal = _normal(points, placed.lines.normals(placed.points)[known])
    name, mapped = _name_in_site(points, normal, site)
    for surface in surfaces:
        if surface.name == name or (
            not (name or surface.mapped) and _same(surface, points, normal)
        ):
            surface.points = np.vstack([surface.points, points])
            break
    else:
        noun = "unmapped surface" if normal.any() else "scatterer"
        numbers[noun] += not name
        surface = Surface(name or f"{noun} {numbers[noun]}", mapped, normal, points)
        surfaces.append(surface)
    surface.tracks.append(placed.lines.track.select(known))


def _normal(points: FloatArray, normals: FloatArray) -> FloatArray:
    normal = unit(np.median(normals, axis=0))
    swing_rad = np.median(np.linalg.norm(normals - normal, axis=1))
    extent_m = np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    return np.zeros(3) if swing_rad > SCATTERER_SWING_RAD and extent_m < NEAR_M else normal


def _name_in_site(points: FloatArray, normal: FloatArray, site: Site) -> tuple[str, bool]:
    """The name, or none, and whether the site has that surface."""
    height_m = np.median(points[:, 2])
    if normal[2] < -FACING_COSINE and site.ceiling is None:
        return "ceiling", False
    if abs(normal[2]) > FACING_COSINE:
        name, plane = ("floor", site.floor) if normal[2] > 0 else ("ceiling", site.ceiling)
        if abs(height_m - (plane or 0.0)) < NEAR_M:
            return name, plane is not None
    facing = np.abs(segments.supporting_lines(site.walls)[:, :2] @ normal[:2]) > FACING_COSINE
    rows = np.flatnonzero(facing)
    if len(rows):
        some = points[:: len(points) // 50 + 1, :2]
        distance_m = np.median([segments.distances_to(p, site.walls[rows]) for p in some], axis=0)
        if distance_m.min() < NEAR_M:
            return f"wall {rows[np.argmin(distance_m)] + 1}", True
    return "", False


def _same(surface: Surface, points: FloatArray, normal: FloatArray) -> bool:
    offset = np.median(points, axis=0) - np.median(surface.points, axis=0)
    if not (normal.any() or surface.normal.any()):
        return bool(np.linalg.norm(offset) < NEAR_M)
    return bool(normal @ surface.normal > FACING_COSINE and abs(offset @ surface.normal) < NEAR_M)
