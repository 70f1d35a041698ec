"""Walls, floor and ceiling that the site lacks, from the paths that it leaves unexplained."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import segments
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.matching import match
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import SiteUnknowns, Z
from mpc_localization.localization.survey.plan.blunders import tighten, verdict_on
from mpc_localization.localization.survey.plan.chance import control
from mpc_localization.localization.survey.plan.depths import MODEL as DEPTHS
from mpc_localization.localization.survey.plan.depths import at_best_depths
from mpc_localization.localization.survey.plan.evidence import MODEL, links_of
from mpc_localization.localization.survey.plan.images import Images, find_images, settle_on
from mpc_localization.localization.survey.plan.mirrors import Mirror, MirrorSearch, Surface
from mpc_localization.localization.survey.plan.outline import outline, walls_among
from mpc_localization.localization.survey.plan.planes import Planes, find_planes, may_be_a_plane
from mpc_localization.localization.survey.task import Progress

_LANDMARK_ROUNDS, _SETTLED_M = 2, 0.02
_HEIGHT_SIGMA_M = 0.05  # of an anchor's, once the landmarks have settled
_PULLING_STAGES = (0.1, 5), (0.05, 3), (0.02, 2)  # a slack in metres, and the most steps with it
_STRIDE = 1.5
_COARSE_FURTHER_WEIGHT = 0.15  # most such matches are then with another echo, or a blend of several
_LEAST_BOUNCES = 5  # of a wall that was found


def settle_on_landmarks(
    by_distances: Adjustment, echoes: Echoes, on_progress: Progress
) -> Images | None:
    """Straighten the route by echoes that last, before it is known what they bounce on.

    Gives their images, unless the route has moved so far that another vote may find more.
    """
    state = by_distances.state
    for count in range(_LANDMARK_ROUNDS):
        on_progress("echoes", count / _LANDMARK_ROUNDS)
        links, is_taken = links_of(state, echoes), _explained(state, echoes)
        images = {key: find_images(link, is_taken) for key, link in links.items()}
        if not any(images.values()):
            return images
        before = places(state.route.poses)
        images = settle_on(images, by_distances, echoes, is_taken)
        if np.std(places(state.route.poses) - before) < _SETTLED_M:
            return images
    return None


def with_new_surfaces(
    start: Adjustment, images: Images | None, on_progress: Progress
) -> Adjustment:
    """The adjustment with whatever could be added to its site."""
    state, echoes = start.state, start.echoes
    assert echoes is not None
    on_progress("walls", 0.0)
    is_taken = _explained(state, echoes)
    if images is None:
        images = {k: find_images(link, is_taken) for k, link in links_of(state, echoes).items()}
    planed = _with_planes(state, echoes, images, is_taken)
    walls = _new_walls(planed, echoes, images, is_taken)
    if planed.unknowns.found.floor or planed.unknowns.found.ceiling:  # or were those walls' echoes?
        by_walls = _explained(_with_found_walls(state, *walls), echoes, 1)
        planed = _with_planes(state, echoes, images, is_taken | by_walls)
    adjustment = start.copy(_with_found_walls(planed, *walls))
    if adjustment.state.unknowns.found.walls:
        _pull_in(adjustment, on_progress)
    else:
        tighten(adjustment)
    return _without_false_walls(adjustment)


def _pull_in(adjustment: Adjustment, on_progress: Progress) -> None:
    """New walls are off by more than their many third bounces lie apart, so those come last."""
    echoes = adjustment.echoes
    assert echoes is not None
    max_order, echoes.max_order = echoes.max_order, min(echoes.max_order, 2)
    if echoes.measured.is_coarse:  # wide gates and third bounces would match by chance alone
        echoes.further_weight = _COARSE_FURTHER_WEIGHT
        tighten(adjustment)
        return
    # In a wide gate, the floor's ray would take the echo of a ceiling that was not found.
    echoes.mutes_planes = adjustment.state.site().ceiling is None
    adjustment.stride = _STRIDE
    for count, (slack_m, most_steps) in enumerate(_PULLING_STAGES, 1):
        on_progress("walls", count / (len(_PULLING_STAGES) + 1))
        adjustment.settle(slack_m, most_steps)
    echoes.max_order, echoes.mutes_planes, adjustment.stride = max_order, False, 1.0
    adjustment.settle(most_steps=2)


def _explained(state: State, echoes: Echoes, max_order: int | None = None) -> BoolArray:
    """Which paths are the direct one, or an echo of one of the site's walls."""
    predicted = echoes.predict(state, max_order if len(state.unknowns.given.walls) else 0)
    is_taken = np.zeros(len(echoes.measured.length_m), bool)
    is_taken[match(predicted, echoes.measured, 1.0, MODEL.width_m).path] = True
    return is_taken


def _with_planes(
    state: State,
    echoes: Echoes,
    images: Images,
    is_taken: BoolArray,
) -> State:
    old, site, antenna_m = state.unknowns, state.site(), echoes.stations.height_m
    given = Planes(site.floor, site.ceiling)
    if None not in given:
        return state
    # Where the planes' echoes merge with the direct path, they tell no anchor's height.
    is_open = {
        a.id: a.id in old.found.heights and not echoes.measured.is_coarse for a in site.anchors
    }
    height_sigmas_m = {key: _HEIGHT_SIGMA_M * value for key, value in is_open.items()}
    planes, rises_m = find_planes(
        links_of(state, echoes),
        images,
        is_taken,
        antenna_m,
        height_sigmas_m,
        given,
        echoes.measured.is_coarse,
    )
    new: dict[str, Any] = {
        name: height
        for name, height, known in zip(Planes._fields, planes, given, strict=True)
        if known is None and height is not None
    }
    found = dataclasses.replace(old.found, floor="floor" in new, ceiling="ceiling" in new)
    unknowns = SiteUnknowns(dataclasses.replace(old.given, **new), found, old.pins_frame)
    state = state.with_unknowns(unknowns, dataclasses.replace(site, **new))
    for key, rise_m in rises_m.items():
        state.values[unknowns.anchor(key) + Z] = antenna_m + rise_m
    return state


def _new_walls(
    state: State, echoes: Echoes, images: Images, is_taken: BoolArray
) -> tuple[FloatArray, list[float]]:
    site, links = state.site(), links_of(state, echoes)
    planes_m = [z - echoes.stations.height_m for z in (site.floor, site.ceiling) if z is not None]
    surfaces = MirrorSearch(links, is_taken, planes_m).find(images, _mirrors(site.walls, state))
    track, anchors = places(state.route.poses), np.array([link.source for link in links.values()])
    is_coarse = echoes.measured.is_coarse

    def upright(some: list[Surface]) -> list[Surface]:
        return [one for one in some if not (is_coarse and may_be_a_plane(one, is_taken))]

    walls = walls_among(upright(surfaces), site.walls, track)
    return outline(upright(at_best_depths(walls, links.values(), track, is_taken)), track, anchors)


def _with_found_walls(state: State, added: FloatArray, doubts_m: Iterable[float]) -> State:
    """With these in the place of any that were found before."""
    old, site = state.unknowns, state.site()
    drawn = slice(len(site.walls) - old.found.walls)
    given = dataclasses.replace(old.given, walls=np.vstack([old.given.walls[drawn], added]))
    found = dataclasses.replace(old.found, wall_doubts_m=tuple(doubts_m))
    site = dataclasses.replace(site, walls=np.vstack([site.walls[drawn], added]))
    return state.with_unknowns(SiteUnknowns(given, found, old.pins_frame), site)


def _without_false_walls(adjustment: Adjustment) -> Adjustment:
    """Those on which no ray of the finished plan is heard, or which fit as well when displaced.

    One that only its corners bear out stays, and is doubted.
    """
    state, echoes = adjustment.state, adjustment.echoes
    assert echoes is not None
    walls, doubts_m = state.site().walls, np.array(state.unknowns.found.wall_doubts_m)
    found = slice(len(walls) - len(doubts_m), None)
    if not len(doubts_m):
        return adjustment
    is_heard = echoes.fit.bounces(len(walls))[found] >= _LEAST_BOUNCES
    verdict = verdict_on(adjustment)
    is_doubted = verdict.unsupported[found]
    is_kept = is_heard & ~is_doubted
    sides = segments.supporting_lines(walls[found]) @ np.insert(state.route.poses.T[:2], 2, 1, 0)
    may_be_hidden = is_heard & ~is_kept & (sides.min(axis=1) * sides.max(axis=1) > 0)
    if may_be_hidden.any():  # an outer wall behind cupboards is heard only in the corners
        corners = control(echoes.predict(state, 2), echoes.measured, len(walls), order=2)
        is_kept |= may_be_hidden & corners.supported[found]
    if is_kept.all() and not is_doubted.any():
        return adjustment
    doubts_m = np.maximum(doubts_m, DEPTHS.furniture_m * is_doubted)
    fewer = adjustment.copy(_with_found_walls(state, walls[found][is_kept], doubts_m[is_kept]))
    fewer.step()
    return fewer


def _mirrors(walls: FloatArray, state: State) -> list[Mirror]:
    """Of the longest drawn walls near the route."""
    near = segments.distances_to(state.route.poses[::10, :2], walls).min(axis=0) < 10.0
    walls = walls[near][np.argsort(-segments.segment_lengths(walls[near]))[:30]]
    normals = places(segments.supporting_lines(walls))
    return [Mirror(*pair) for pair in zip(places(walls).tolist(), normals.tolist(), strict=True)]
