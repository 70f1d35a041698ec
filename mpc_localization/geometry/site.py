"""The site: a floor plan and the radios installed in it."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import segments

Point = tuple[float, float, float]
ON_WALL_M = 0.5


@dataclass(frozen=True)
class Anchor:
    """A transmitter. Lengths measured from it read ``length_offset_m`` too long."""

    id: int
    position: Point
    yaw_rad: float = 0.0
    length_offset_m: float = 0.0


@functools.lru_cache(maxsize=4096)  # each scan names the same ones again
def normal_bssid(text: str) -> str:
    """A hardware address in lower case with colons, from any usual spelling."""
    digits = re.sub(r"[:.\-]", "", text.strip()).lower()
    if not re.fullmatch(r"[0-9a-f]{12}", digits):
        raise InputError(f"{text!r} is not a BSSID such as 02:00:00:00:00:01")
    return ":".join(digits[start : start + 2] for start in range(0, 12, 2))


@dataclass(frozen=True)
class AccessPoint:
    """A Wi-Fi access point that is ``offset_db`` louder than the site's path-loss model."""

    bssid: str
    position: Point
    offset_db: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bssid", normal_bssid(self.bssid))


@dataclass(frozen=True)
class PathLoss:
    """A calibrated close-in model: ``level_dbm - 10 exponent log10(d / 1 m)``, less wall losses."""

    level_dbm: float
    exponent: float
    shadowing_db: float
    wall_loss_db: float = 0.0


@dataclass(frozen=True, eq=False)
class LevelMap:
    """What the path loss misses: for each BSSID, (M, 3) ``samples`` of x, y and a residual in dB.

    Of a residual, ``shadowing_db`` belongs to the place and is shared over about ``distance_m``,
    and ``noise_db`` is the sample's own.
    """

    distance_m: float
    shadowing_db: float
    noise_db: float
    samples: Mapping[str, FloatArray]


@dataclass(frozen=True)
class Reflector:
    """An echo of one anchor that the walls do not explain, as found by calibration.

    Its length is the distance to ``position`` plus ``extra_length_m``. A flat face has a mirror
    image and no extra length; a pillar has its own position and its distance from the anchor.
    """

    anchor: int
    position: Point
    extra_length_m: float = 0.0


@dataclass(frozen=True)
class WallMaterial:
    """What is known of the wall nearest to the point ``at``; ``None`` leaves a value to be learnt.

    A ray that goes through the wall gets ``excess_length_m`` longer.
    """

    at: tuple[float, float]
    pass_loss_db: float | None = None
    reflection_loss_db: float | None = None
    excess_length_m: float | None = None


@dataclass(frozen=True, eq=False)
class Site:
    """Walls are (W, 4) rows of ``x1 y1 x2 y2``: upright, of full height, reflecting on both faces.

    A ``floor`` or ``ceiling`` that is ``None`` does not reflect. ``wall_sigma_m`` says how far
    off the plan may be, where calibration has measured that.
    """

    walls: FloatArray = field(default_factory=lambda: np.zeros((0, 4)))
    floor: float | None = None
    ceiling: float | None = None
    anchors: tuple[Anchor, ...] = ()
    access_points: tuple[AccessPoint, ...] = ()
    reflectors: tuple[Reflector, ...] = ()
    path_loss: PathLoss | None = None
    wall_sigma_m: float | None = None
    wall_materials: tuple[WallMaterial, ...] = ()
    level_map: LevelMap | None = None

    def __post_init__(self) -> None:
        walls = np.array(self.walls, float)
        if walls.size and (walls.ndim != 2 or walls.shape[1] != 4):
            raise InputError(f"walls must be rows of x1 y1 x2 y2, not of shape {walls.shape}")
        object.__setattr__(self, "walls", walls.reshape(-1, 4))
        for name in ("anchors", "access_points", "reflectors", "wall_materials"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if not (np.isfinite(walls).all() and np.isfinite(self._radio_positions()).all()):
            raise InputError("the site holds a coordinate that is not finite")
        if self.floor is not None and self.ceiling is not None and self.ceiling <= self.floor:
            raise InputError(f"the ceiling ({self.ceiling:g} m) is not above the floor")
        ids = [anchor.id for anchor in self.anchors]
        if len(set(ids)) < len(ids):
            raise InputError(f"anchor {max(ids, key=ids.count)} is listed twice")

    def anchor(self, anchor_id: int) -> Anchor:
        """The anchor with this id."""
        for anchor in self.anchors:
            if anchor.id == anchor_id:
                return anchor
        known = ", ".join(str(anchor.id) for anchor in self.anchors) or "none"
        raise InputError(f"anchor {anchor_id} is not in the site (its anchors: {known})")

    def wall_at(self, point: tuple[float, float]) -> int | None:
        """The row of the nearest wall, if the point is on it but for the errors of a plan."""
        distances_m = segments.distances_to(np.array(point, float), self.walls)
        return int(distances_m.argmin()) if distances_m.min(initial=np.inf) < ON_WALL_M else None

    def stated(self, name: str) -> dict[int, float]:
        """One field of the ``wall_materials``, by the rows of the walls that have it."""
        values = [(self.wall_at(one.at), getattr(one, name)) for one in self.wall_materials]
        return {row: value for row, value in values if row is not None and value is not None}

    def bounds(self) -> FloatArray:
        """``[[x_min, y_min], [x_max, y_max]]`` around all walls, radios and mapped levels."""
        points = np.vstack([self.walls.reshape(-1, 2), self._radio_positions()[:, :2]])
        if self.level_map is not None:
            points = np.vstack([points, *(rows[:, :2] for rows in self.level_map.samples.values())])
        return np.array([points.min(0), points.max(0)]) if len(points) else np.zeros((2, 2))

    def _radio_positions(self) -> FloatArray:
        positions = [anchor.position for anchor in self.anchors]
        positions += [point.position for point in self.access_points]
        return np.array(positions, float).reshape(-1, 3)
