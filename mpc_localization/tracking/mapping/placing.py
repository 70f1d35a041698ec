"""Decides whether a track is the direct path or a single bounce, and where it bounced."""

import enum
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import RayTracer, segments
from mpc_localization.tracking.mapping.projection import Sightlines

# With angles, a direct path may read this much long or short: antenna delay and pose error.
DIRECT_EXCESS_M = 0.5
# Angles fit if they miss by a few times what the best tracks do, within these limits.
ANGLE_TOLERANCE_FACTOR = 6.0
ANGLE_TOLERANCE_RAD = np.radians(0.2), np.radians(4.0)
# Lengths fit one of the plan's images to within this.
LENGTH_TOLERANCE_M = 0.08
# Lengths alone fix an image only after this many sightings, spread this far in every direction.
FEWEST_FOR_IMAGE = 20
LEAST_BASELINE_M = 0.1
# A bounce may lie this far behind the plan's wall, and still be reached.
WALL_SLACK_M = 0.3


class Kind(enum.Enum):
    """What a track is."""

    DIRECT = "direct path"
    SINGLE = "single bounce"
    OTHER = "several bounces, or unknown"


class Placed(NamedTuple):
    """A track's kind, and its (N, 3) reflection points, which are NaN but for a single bounce."""

    lines: Sightlines
    kind: Kind
    points: FloatArray


def place_tracks(tracks: list[Sightlines], tracer: RayTracer) -> list[Placed]:
    """Angles at both ends decide by themselves. With fewer, the plan is asked as well."""
    misses = [min(_misses(lines)) for lines in tracks if lines.ends_with_angles == 2]
    best = np.quantile(misses, 0.1) if misses else np.inf
    tolerance_rad = float(np.clip(ANGLE_TOLERANCE_FACTOR * best, *ANGLE_TOLERANCE_RAD))
    placed = []
    for lines in tracks:
        if lines.ends_with_angles:
            kind, points = _by_angles(lines, tracer, tolerance_rad)
        else:
            kind, points = _by_lengths(lines, tracer)
        if points is None or np.isnan(points).all():
            kind = Kind.OTHER if kind is Kind.SINGLE else kind
            points = np.full_like(lines.receivers, np.nan)
        placed.append(Placed(lines, kind, points))
    return placed


def _misses(lines: Sightlines) -> tuple[float, float]:
    """How far the angles are from those of a direct path, and of a single bounce."""
    points = lines.bounce_points()
    straight = abs(np.median(lines.excess_m())) < DIRECT_EXCESS_M
    direct = lines.mismatch_rad(lines.source, lines.receivers) if straight else np.pi
    return direct, lines.mismatch_rad(points, points)


def _by_angles(
    lines: Sightlines, tracer: RayTracer, tolerance_rad: float
) -> tuple[Kind, FloatArray | None]:
    direct, single = _misses(lines)
    if direct < ANGLE_TOLERANCE_RAD[1]:
        return Kind.DIRECT, None
    points = lines.bounce_points()
    if lines.ends_with_angles == 2:
        fits = single < tolerance_rad
    else:
        match = _match_plan(lines, tracer)
        fits = match.order == 1 if match else _reachable(lines, points, tracer)
    return (Kind.SINGLE, points) if fits else (Kind.OTHER, None)


def _by_lengths(lines: Sightlines, tracer: RayTracer) -> tuple[Kind, FloatArray | None]:
    if match := _match_plan(lines, tracer):
        if match.order != 1:
            return (Kind.OTHER if match.order else Kind.DIRECT), None
        return Kind.SINGLE, np.where(match.fits, lines.points_on_mirror(match.image), np.nan)
    image = _trilaterate(lines)
    if image is None or np.linalg.norm(image - lines.source) < DIRECT_EXCESS_M:
        return (Kind.OTHER if image is None else Kind.DIRECT), None
    points = lines.points_on_mirror(image)
    return (Kind.SINGLE, points) if _reachable(lines, points, tracer) else (Kind.OTHER, None)


class _Match(NamedTuple):
    image: FloatArray
    order: int
    fits: np.ndarray


def _match_plan(lines: Sightlines, tracer: RayTracer) -> _Match | None:
    """The plan's image whose lengths fit most of the track best, if any does."""
    images = tracer.virtual_anchors(lines.track.anchor)
    error_m = np.abs(images.lengths(lines.receivers) - lines.length_m[:, None])
    error_m[~images.visible(lines.receivers)] = np.inf
    error_m[:, images.extra_length_m > 0] = np.inf
    typical_m = np.sort(error_m, axis=0)[len(error_m) // 2]
    best = np.argmin(typical_m)
    if typical_m[best] > LENGTH_TOLERANCE_M:
        return None
    fits = error_m[:, [best]] < 2 * LENGTH_TOLERANCE_M
    return _Match(images.positions[best], int(images.order[best]), fits)


def _trilaterate(lines: Sightlines) -> FloatArray | None:
    """The image behind an upright mirror that explains the lengths, where the route fixes it."""
    from scipy.optimize import least_squares

    centre = lines.receivers[:, :2].mean(axis=0)
    places = lines.receivers[:, :2] - centre
    if len(places) < FEWEST_FOR_IMAGE:
        return None
    if np.linalg.eigvalsh(np.cov(places.T))[0] < LEAST_BASELINE_M**2:
        return None
    rise = lines.source[2] - lines.receivers[:, 2]
    # |place - image|^2 = range^2 is linear in the image, once its mean is taken off.
    excess = (places**2).sum(axis=1) - lines.length_m**2 + rise**2
    start = np.linalg.lstsq(2 * places, excess - excess.mean(), rcond=None)[0]
    fit = least_squares(
        lambda image: np.hypot(np.linalg.norm(places - image, axis=1), rise) - lines.length_m,
        start,
        loss="soft_l1",
        f_scale=LENGTH_TOLERANCE_M / 2,
    )
    good = np.quantile(np.abs(fit.fun), 0.9) < LENGTH_TOLERANCE_M / 2
    return np.append(fit.x + centre, lines.source[2]) if good else None


def _reachable(lines: Sightlines, points: FloatArray, tracer: RayTracer) -> bool:
    """Whether both ends see most of the points; several bounces seem to lie behind walls."""
    known = np.isfinite(points).all(axis=1)
    near = (points + WALL_SLACK_M * lines.normals(points))[known, :2]
    blocked = np.zeros(len(near), bool)
    for end in (np.tile(lines.source[:2], (len(near), 1)), lines.receivers[known, :2]):
        blocked |= segments.count_crossings(np.hstack([end, near]), tracer.site.walls) > 0
    return bool(2 * blocked.sum() < len(near))
