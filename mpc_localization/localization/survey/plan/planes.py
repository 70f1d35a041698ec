"""Floor and ceiling, from the echoes that come from straight below and above each anchor."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.localization.survey.plan.evidence import Link
from mpc_localization.localization.survey.plan.images import Image
from mpc_localization.localization.survey.plan.mirrors import Surface

_LEAST_NATS = 15.0  # over the whole drive
_CHANCE_NATS = 5.0  # that any one height may have
_STEP_M, _FURTHEST_M = 0.02, 12.0  # of a plane from the antenna
_LOWEST_CEILING_M = 2.0
_HEADROOM_M = 0.1
_USUAL_RISES_M = np.arange(1.5, 5.0, 0.1)  # of an anchor's image in a plane, from the antenna
_BLEND_WIDTHS = 4.0  # by which merged echoes stray from any one of them
_MIMICKED = 0.65  # of a surface's evidence
_APART_WIDTHS = 4.0  # of two heights, for their echoes to be two


class Planes(NamedTuple):
    """Heights in the map; ``None`` stands for one that does not echo."""

    floor: float | None
    ceiling: float | None


def find_planes(
    links: Mapping[int, Link],
    images: Mapping[int, list[Image]],
    is_taken: BoolArray,
    antenna_m: float,
    rise_sigmas_m: Mapping[int, float],
    given: Planes,
    is_coarse: bool,
) -> tuple[Planes, dict[int, float]]:
    """The planes, and the rise of each anchor over the antenna that suits them best.

    The floor lies at zero, as the base does. With the antenna's height left out, it is searched.
    It must be heard, and clearly where echoes merge: one that does not echo biases the direct path.
    """
    grid_m = np.arange(_STEP_M, _FURTHEST_M, _STEP_M)
    floors = [given.floor] if given.floor is not None else [0.0] if antenna_m > 0 else -grid_m[:150]
    ceilings = [given.ceiling] if given.ceiling is not None else antenna_m + grid_m
    below, above = (np.append(np.nan, planes) - antenna_m for planes in (floors, ceilings))
    total, rises = np.zeros((len(below), len(above))), {}
    for key, link in links.items():
        shifts = np.arange(-3, 3.01, min(_STEP_M / max(rise_sigmas_m[key], 1e-3), 1.0))
        shifts = shifts[:: len(shifts) // 40 + 1] if len(shifts) > 7 else np.zeros(1)
        rise_m = link.rise_m + shifts * rise_sigmas_m[key]
        profile = _profile(link, images[key], is_taken)
        scores = (
            _scores(link, profile, below[:, None, None], above[:, None], rise_m) - shifts**2 / 2
        )
        total += scores.max(axis=2)
        rises[key] = rise_m[scores.argmax(axis=2)]
    total[1:] -= (_CHANCE_NATS if len(floors) == 1 and not is_coarse else _LEAST_NATS) * (
        given.floor is None
    )
    total[:, 1:] -= _LEAST_NATS * (given.ceiling is None)
    total[:, 1:][:, above[1:] + antenna_m < min(_LOWEST_CEILING_M, above[-1] + antenna_m)] = -np.inf
    row, column = np.unravel_index(total.argmax(), total.shape)
    planes = Planes(
        float(floors[row - 1]) if row else given.floor,
        float(ceilings[column - 1]) if column else given.ceiling,
    )
    return planes, {key: float(rise_m[row, column]) for key, rise_m in rises.items()}


def may_be_a_plane(surface: Surface, is_taken: BoolArray) -> bool:
    """Where echoes merge, those of floor and ceiling pass for a wall just behind an anchor."""
    own, planes = 0.0, 0.0
    for link, _, run, _ in surface.echoes:
        expected_m = link.lengths(surface.mirror.image(link.source))
        lengths_m = np.hypot(np.abs(link.source - link.antenna), _USUAL_RISES_M[:, None])
        is_near = np.abs(lengths_m - expected_m)[:, run].mean(axis=1) < _BLEND_WIDTHS * link.width_m
        trials = [expected_m, *lengths_m[is_near]]
        nats = [max(link.match(one, is_taken).log_ratio[run].sum(), 0.0) for one in trials]
        own, planes = own + nats[0], planes + min(max(nats[1:], default=0.0), nats[0])
    return planes > _MIMICKED * own


def _scores(
    link: Link,
    profile: tuple[FloatArray, FloatArray],
    floor_m: FloatArray,
    ceiling_m: FloatArray,
    rise_m: FloatArray,
) -> FloatArray:
    """The evidence for up to three bounces, for heights over the antenna that broadcast."""

    def both(first_m: FloatArray, second_m: FloatArray) -> FloatArray:
        first, second = (
            np.nan_to_num(np.interp(m, *profile, left=0.0)) for m in (first_m, second_m)
        )
        is_one_echo = np.abs(first_m - second_m) < _APART_WIDTHS * link.width_m
        return np.where(is_one_echo, np.maximum(first, second), first + second)

    down_m, up_m, room_m = rise_m - 2 * floor_m, 2 * ceiling_m - rise_m, 2 * (ceiling_m - floor_m)
    once, twice = both(down_m, up_m), both(room_m + rise_m, room_m - rise_m)
    further = (twice + both(room_m + down_m, room_m + up_m)) * (once > 0)
    return np.where(ceiling_m < rise_m + _HEADROOM_M, -np.inf, once + further)


def _profile(link: Link, images: list[Image], is_taken: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Heights of an image over or under the antenna, and the evidence for each, if there is any."""
    heights_m = np.arange(abs(link.rise_m), 2 * _FURTHEST_M, _STEP_M)
    is_taken, upright = is_taken.copy(), np.full(len(heights_m), link.source)
    for image in images:  # the echoes of walls are spoken for
        if not link.is_alike(
            expected_m := link.lengths(image.place), image.run, upright, heights_m
        ):
            is_taken[link.path[link.near(expected_m, image.run)]] = True
    lengths_m = np.hypot(np.abs(link.source - link.antenna), heights_m[:, None])
    nats = link.look_up(link.table(is_taken), lengths_m).sum(axis=1)
    return heights_m, np.maximum(nats - _CHANCE_NATS, 0.0)
