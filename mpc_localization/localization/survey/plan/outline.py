"""Which surfaces are walls, and how far those reach beyond the stretches that echoed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry import segments
from mpc_localization.localization.survey.plan.images import LEAST_NATS
from mpc_localization.localization.survey.plan.mirrors import Mirror, Surface


@dataclass(frozen=True)
class OutlineModel:
    """What tells a wall from furniture, and how walls meet."""

    furniture_share: float = 0.85  # of the drive on which the wall behind it is heard, at most
    deepest_furniture_m: float = 0.8  # a surface with a wall so near behind it stands before that
    parallel: float = math.cos(math.radians(10))
    square_evidence: float = 0.2  # of what the best few surfaces have
    # Two bounces mimic a slanted wall, so one must be heard widely, and about as well as the best.
    slanted_share: float = 0.6
    slanted_evidence: float = 0.45
    clearance_m: float = 0.25  # between a wall and the robot's centre
    same_side: float = math.cos(math.radians(45))
    closing_nats: float = 15.0  # for a wall that closes a room
    closing_m: float = 4.0  # from the route, at most
    behind_m: float = 0.3  # a bounce so far beyond a wall is seen through it
    outer_reach_m: float = 12.0  # to its corner, of a wall that has the whole drive on one side
    inner_reach_m: float = 2.0
    overshoot_m: float = 0.4  # by which bounces may seem to lie beyond a corner
    free_end_m: float = 0.3  # added where a wall meets none
    door_m: float = 1.0  # left open where the drive went through
    shortest_m: float = 0.4


MODEL = OutlineModel()


def walls_among(
    surfaces: Sequence[Surface], drawn: FloatArray, track: ComplexArray
) -> list[Surface]:
    """Those that are too large for furniture, and stand before no wall."""
    large = [one for one in surfaces if one.is_large and one.nats > LEAST_NATS]
    large = [one for one in large if not _is_driven_over(one, track)]
    usual_nats = np.median(sorted(one.nats for one in large)[-4:] or [0.0])
    large = [
        one
        for one in large
        if (one.is_square and one.nats > MODEL.square_evidence * usual_nats)
        or (one.share > MODEL.slanted_share and one.nats > MODEL.slanted_evidence * usual_nats)
    ]
    large = [one for one in large if not any(_stands_before(one, other) for other in large)]
    if len(drawn):
        large = [
            one
            for one in large
            if np.median(segments.distances_to(_rows(one.bounces), drawn).min(axis=1))
            > MODEL.deepest_furniture_m
        ]
    walls = [one for one in large if not any(_is_behind(one, other, track) for other in large)]
    return walls if len(drawn) else walls + _closing(surfaces, walls, track)


def _closing(
    surfaces: Sequence[Surface], walls: list[Surface], track: ComplexArray
) -> list[Surface]:
    """Rooms are closed, so on a side that has no wall a faint one will do, if its corners echo."""
    outer = [wall for wall in walls if wall.mirror.has_on_one_side(track)]
    trials = [
        (one.nats + _corner_nats(one, outer), row)
        for row, one in enumerate(surfaces)
        if one.is_square and one.mirror.has_on_one_side(track) and one not in walls
    ]
    added: list[Surface] = []
    for nats, row in sorted(trials, reverse=True):
        facing = surfaces[row].facing
        is_open = all((facing / wall.facing).real < MODEL.same_side for wall in outer + added)
        is_near = np.abs(surfaces[row].mirror.local(track).real).min() < MODEL.closing_m
        if is_open and is_near and nats > MODEL.closing_nats:
            added.append(surfaces[row])
    return added


def _corner_nats(surface: Surface, walls: Sequence[Surface]) -> float:
    """The evidence for bounces on a surface and on one of the walls across it."""
    link = surface.echoes[0].link
    image, none_taken = surface.mirror.image(link.source), np.zeros(link.path.max() + 1, bool)
    return sum(
        max(link.match(link.lengths(wall.mirror.image(image)), none_taken).log_ratio.sum(), 0.0)
        for wall in walls
        if abs((wall.facing / surface.facing).real) < MODEL.same_side
    )


def outline(
    walls: Sequence[Surface], track: ComplexArray, anchors: ComplexArray
) -> tuple[FloatArray, list[float]]:
    """(W, 4) segments and their doubts. They run on to their corners, and leave doors."""
    stretches = [wall.stretch_m for wall in walls]
    is_outer = [wall.mirror.has_on_one_side(np.append(track, anchors)) for wall in walls]
    reaches = [MODEL.outer_reach_m if outer else MODEL.inner_reach_m for outer in is_outer]
    pieces, doubts_m = [], []
    for row, wall in enumerate(walls):
        meetings = []
        for other, theirs in enumerate(walls):
            if (corner := _corner(wall.mirror, theirs.mirror)) is None:
                continue
            along_m = theirs.mirror.local(corner).imag
            is_reached = abs(along_m - np.clip(along_m, *stretches[other])) < reaches[other]
            if is_reached and (is_outer[other] or not is_outer[row]):
                meetings.append(float(wall.mirror.local(corner).imag))
        low = -_end(-stretches[row][0], -np.array(meetings), reaches[row])
        high = _end(stretches[row][1], np.array(meetings), reaches[row])
        own = _between_doors(wall, low, high, track)
        pieces += own
        doubts_m += [wall.doubt_m] * len(own)
    return _rows(np.array(pieces, complex).ravel()).reshape(-1, 4), doubts_m


def _rows(points: ComplexArray) -> FloatArray:
    return np.column_stack([points.real, points.imag])


def _depths(surface: Surface, other: Surface) -> FloatArray:
    """How far behind a surface, as its echoes see it, another's bounces lie."""
    return -np.sign(surface.sides.sum()) * surface.mirror.local(other.bounces).real


def _is_driven_over(surface: Surface, track: ComplexArray) -> bool:
    clearance_m = np.abs(surface.bounces[::4, None] - track).min(axis=1)
    return bool(np.quantile(clearance_m, 0.3) < MODEL.clearance_m)


def _stands_before(surface: Surface, other: Surface) -> bool:
    """Whether it is a cupboard before another surface, or a faint copy of that."""
    if other is surface or (surface.facing / other.facing).real < MODEL.parallel:
        return False
    depth_m = np.median(_depths(surface, other))
    if (
        0 < depth_m < MODEL.deepest_furniture_m
        and surface.share < MODEL.furniture_share * other.share
    ):
        return True
    return bool(abs(depth_m) < MODEL.behind_m and surface.nats < other.nats)


def _is_behind(surface: Surface, other: Surface, track: ComplexArray) -> bool:
    """An echo that bounces twice seems to come from outside, or from a slanted wall in a corner."""
    if other is surface or other.nats < MODEL.square_evidence * surface.nats:
        return False
    if other.mirror.has_on_one_side(track):
        if not other.is_square and other.nats < surface.nats:
            return False
    elif surface.is_square or not other.is_square:
        return False
    depths_m = _depths(other, surface)
    if (
        other.is_square
        and not surface.is_square
        and np.median(depths_m) > -MODEL.deepest_furniture_m
    ):
        return True  # one bounce is on a cupboard
    return bool(np.quantile(depths_m, 0.8) > MODEL.behind_m)


def _corner(first: Mirror, second: Mirror) -> complex | None:
    turn = second.normal / first.normal
    if abs(turn.real) > MODEL.parallel:
        return None
    return complex(first.point - 1j * first.normal * second.local(first.point).real / turn.imag)


def _end(end_m: float, meetings_m: FloatArray, reach_m: float) -> float:
    ahead = meetings_m[(meetings_m > end_m - MODEL.overshoot_m) & (meetings_m < end_m + reach_m)]
    return float(ahead.min()) if len(ahead) else end_m + MODEL.free_end_m


def _between_doors(
    wall: Surface, low_m: float, high_m: float, track: ComplexArray
) -> list[ComplexArray]:
    local, bounces_m = wall.mirror.local(track), wall.mirror.local(wall.bounces).imag
    doors_m = np.sort(local.imag[1:][local.real[1:] * local.real[:-1] <= 0])
    starts = np.append(low_m, doors_m + MODEL.door_m / 2).clip(low_m, high_m)
    ends = np.append(doors_m - MODEL.door_m / 2, high_m).clip(low_m, high_m)
    return [
        wall.mirror.point + 1j * wall.mirror.normal * np.array([start, end])
        for start, end in zip(starts, ends, strict=True)
        if end - start > MODEL.shortest_m and ((bounces_m > start) & (bounces_m < end)).any()
    ]
