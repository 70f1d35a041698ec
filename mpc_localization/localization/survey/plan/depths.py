"""Which of some parallel surfaces is the wall, and how sure that is.

A steel cupboard echoes better than the wall behind it, but only the wall also echoes in the
corners and with the wall opposite. So each wall is slid along its normal with all those echoes.
"""

import dataclasses
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.localization.survey.plan.evidence import MODEL as EVIDENCE
from mpc_localization.localization.survey.plan.evidence import Link
from mpc_localization.localization.survey.plan.mirrors import Mirror, Surface


@dataclass(frozen=True)
class DepthModel:
    """Evidence is taken as a share of the best depth's, since chance alone gives tens of nats."""

    reach_m: float = 1.1  # the deepest furniture, and a wall that was first put before it
    clearance_m: float = 0.25  # between a wall and an anchor or the robot's centre
    rival_share: float = 0.35  # under which a peak is chance, and a wall leaves it for any better
    far_rival_share: float = 0.7  # the same beyond the reach, where far more places are tried
    wall_share: float = 0.6  # from which a peak is the wall, and better ones before it furniture
    heard_past_share: float = 0.5  # of its single bounces alone, for the same
    sharpness: float = 3.0  # a rival's odds are its share to this power
    same_widths: float = 2.0  # of a match, within which the wall stays where it was fitted
    furniture_m: float = 0.3  # the doubt of a surface that is heard too briefly to be more
    faint_widths: float = 5.0  # of a match: that of any surface, times the root of its evidence
    most_doubts_m: tuple[float, float] = (0.35, 0.6)  # of a slanted and of a square wall
    most_links: int = 3
    rounds: int = 2


MODEL = DepthModel()


def at_best_depths(
    walls: Sequence[Surface], links: Collection[Link], track: ComplexArray, is_taken: BoolArray
) -> list[Surface]:
    """Each wall at its likeliest depth, with the ``doubt_m`` that its rivals leave."""
    walls = list(walls)
    for _ in range(MODEL.rounds):
        before = [wall.mirror for wall in walls]
        for row, wall in enumerate(walls):
            others = walls[:row] + walls[row + 1 :]
            walls[row] = _slid(wall, others, _best_links(wall, links), track, is_taken)
        if before == [wall.mirror for wall in walls]:
            break
    return [one for one in walls if one.doubt_m < MODEL.most_doubts_m[one.is_square]]


def _best_links(wall: Surface, links: Collection[Link]) -> list[Link]:
    """Those that hear it, and then the nearest."""
    others = [link for link in links if not wall.is_heard_on(link)]
    others.sort(key=lambda link: abs(link.source - wall.bounces.mean()))
    return [*(echo.link for echo in wall.echoes), *others][: MODEL.most_links]


def _slid(
    wall: Surface,
    others: Sequence[Surface],
    links: list[Link],
    track: ComplexArray,
    is_taken: BoolArray,
) -> Surface:
    outward, same_m = -wall.facing, MODEL.same_widths * links[0].width_m
    shifts_m = _free_shifts(wall, links, track)
    moves = np.asarray(shifts_m * outward, complex)
    outer = [one.mirror for one in others if one.mirror.has_on_one_side(track)]
    parts = [
        _evidence(_without_echoes_of(others, outer, link), wall, moves, outer, is_taken)
        for link in links
    ]
    nats = np.sum(parts, axis=0)
    once, twice = nats - np.median(nats, axis=1, keepdims=True)
    best_m, doubt_m = _likeliest(shifts_m, once + twice, same_m)
    best = np.abs(shifts_m - best_m).argmin()
    # A cupboard beside the anchor takes all second bounces, yet the wall is heard past it.
    is_heard_past = once[np.abs(shifts_m) < same_m].max() > MODEL.heard_past_share * once[best]
    if -MODEL.reach_m < best_m < -same_m and wall.is_large and is_heard_past:
        best_m, doubt_m, best = 0.0, -best_m / 2, np.abs(shifts_m).argmin()
    if not wall.is_large and twice[best] < once[best]:
        doubt_m = max(doubt_m, MODEL.furniture_m)
    if abs(best_m) > same_m and wall.is_square:
        wall = wall.shifted(best_m * outward)
    elif abs(best_m) > same_m:  # its slant is that of the surface heard
        doubt_m = math.hypot(doubt_m, best_m)
    faint_m = MODEL.faint_widths * links[0].width_m / math.sqrt(wall.nats)
    return dataclasses.replace(wall, doubt_m=math.hypot(doubt_m, faint_m))


def _free_shifts(wall: Surface, links: list[Link], track: ComplexArray) -> FloatArray:
    """Outward ones that pass nothing.

    An outer wall may come in all the way, as two bounces between near walls mimic a far one.
    """
    is_outer = wall.mirror.has_on_one_side(track)
    sources = [link.source for link in links]
    inside = np.append(track if is_outer else wall.nearby(track), sources)
    depths_m = ((inside - wall.mirror.point) / -wall.facing).real
    furthest_m = np.inf if is_outer else MODEL.reach_m
    low_m = max(depths_m[depths_m < 0].max() + MODEL.clearance_m, -furthest_m)
    high_m = min(depths_m[depths_m > 0].min(initial=np.inf) - MODEL.clearance_m, MODEL.reach_m)
    same_m = MODEL.same_widths * links[0].width_m
    return np.arange(min(low_m, -same_m), max(high_m, same_m), links[0].width_m / 3)


def _likeliest(shifts_m: FloatArray, nats: FloatArray, same_m: float) -> tuple[float, float]:
    """The outermost of the good peaks near the best, and the spread of the others about it."""
    nats = nats - np.median(nats)
    peaks = 1 + np.flatnonzero((nats[1:-1] > np.maximum(nats[:-2], 0)) & (nats[1:-1] >= nats[2:]))
    if not len(peaks):
        return 0.0, MODEL.furniture_m
    shares, places_m = nats[peaks] / nats[peaks].max(), shifts_m[peaks]
    is_near = places_m < places_m[shares.argmax()] + MODEL.reach_m
    least = np.where(np.abs(places_m) < same_m, MODEL.rival_share, MODEL.wall_share)
    best_m = places_m[is_near & (shares >= least)].max()
    is_furniture = (places_m < best_m) & (places_m > best_m - MODEL.reach_m)
    is_further = np.abs(places_m - best_m) > MODEL.reach_m
    odds = np.where(is_furniture, MODEL.wall_share * shares, shares) ** MODEL.sharpness
    odds *= ~(is_furniture & (shares < shares[places_m == best_m]))
    odds *= shares > np.where(is_further, MODEL.far_rival_share, MODEL.rival_share)
    return float(best_m), math.sqrt(np.average((places_m - best_m) ** 2, weights=odds))


def _without_echoes_of(others: Sequence[Surface], outer: Sequence[Mirror], link: Link) -> Link:
    """The link on which what the other walls explain counts as further clutter."""
    images = [one.mirror.images(link.source) for one in others if one.is_heard_on(link)]
    for row, mirror in enumerate(outer):
        images += _second_images(mirror, 0j, outer[:row], link.source)
    odds = sum(link.odds(link.residuals(link.lengths(image))) for image in images)
    return dataclasses.replace(link, clutter=link.clutter * (1 + odds / (1 - EVIDENCE.detection)))


def _evidence(
    link: Link, wall: Surface, moves: ComplexArray, outer: Sequence[Mirror], is_taken: BoolArray
) -> FloatArray:
    """(2, moves): that of one bounce on a wall, and that of two with an outer wall."""
    mirror, table = wall.mirror, link.table(is_taken)
    is_facing = mirror.local(link.antenna).real * mirror.local(link.source).real > 0
    table = (table - table[:, -1:]) * is_facing[:, None]
    images = [mirror.images(link.source, moves), *_second_images(mirror, moves, outer, link.source)]
    nats = link.look_up(table, link.lengths(np.array(images))).sum(axis=2)
    return np.array([nats[0], nats[1:].sum(axis=0)])


def _second_images(
    mirror: Mirror, moves: ComplexArray | complex, others: Sequence[Mirror], source: complex
) -> Iterator[ComplexArray]:
    for other in others:
        alike = (other.normal / mirror.normal).real
        if abs(alike) < np.sqrt(0.5):  # a corner, where the order hardly matters
            yield other.images(mirror.images(source, moves))
        elif alike * other.local(source).real * mirror.local(source).real < 0:
            yield other.images(mirror.images(source, moves))
            yield mirror.images(other.images(source), moves)
