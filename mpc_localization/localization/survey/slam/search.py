"""The route and the echoes' images, each found from the other in turn.

Direct paths give a route but for its side of the line between two anchors, which it may change
wherever it comes near that line. The stretches between are put on the sides on which they vote
for the same images. Those then carry the route across the line, and through radio shadows.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.batch.ranges import Scene
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.ranges import Ranges
from mpc_localization.localization.survey.adjustment.readings import Readings
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.anchors.trilateration import main_axis, mirrored
from mpc_localization.localization.survey.plan.evidence import Link, links_of
from mpc_localization.localization.survey.plan.images import Images, find_images, settle_on
from mpc_localization.localization.survey.plan.runs import best_run, vote
from mpc_localization.localization.survey.task import Task
from mpc_localization.radio import Paths

START_M = 0.3  # by which the start pose, or an anchor on a line with the others, may be off
_MOST_ROUNDS, _WORTH_A_ROUND = 7, 1.05  # the factor by which the evidence must have grown
_PARTICLES, _FRESH = 400, 10  # every tenth is drawn anew at each stamp, on a direct path's circle
_JUMP_NATS = 12.0  # what being one of those costs
_LATE, _EARLY = 0.03, 0.002  # densities of a first path that is not the direct one, over its peak
_NEIGHBOURS = 15  # soundings in a row that tell whether an echo is heard
_SURE = 0.15  # two paths at right angles give 2, and two that are 22 degrees apart this
_LEAST_WORTH, _MOST_WEIGHT = 80.0, 2.0  # of a short drive's soundings: any lasting echo will do
_ROUGH_WIDTHS = 1.5  # of a match, on a route that only direct paths hold
_MOST_CELLS, _MOST_STRETCHES, _REACH_M = 300, 40, 25.0  # of the vote on the sides, along an axis
_SHARPNESS = 4  # the power of the evidence, so that its peaks decide
_DELAYS_M = 0.1, 0.7  # between which one is worth a second search
_CLEARLY = 1.2  # by which other sides must be better, once images have had their say


class _Round(NamedTuple):
    nats: float
    track: ComplexArray
    is_sure: BoolArray


class _Direct(Ranges):
    """Inertia would shrink a route as far as the site's numbers let it, so some are ``held``."""

    held: IntArray

    def shares(self, slack_m: float) -> FloatArray:
        return np.ones(len(self.link))

    def constrain(self, equations: Equations, state: Scene, slack_m: float) -> None:
        super().constrain(equations, state, slack_m)
        equations.add(np.zeros(len(self.held)), np.inf, (self.held, 1.0))


class RouteSearch:
    """For the antenna's places, one at each stamp of the ``state``'s route.

    Attributes:
        line: the anchors' places if they lie on one, so that any route has a mirror image.
    """

    def __init__(
        self, task: Task, state: State, soundings: Sequence[Paths], readings: Readings, speed: float
    ) -> None:
        antenna, noise_m = dataclasses.replace(task.settings.antenna, x=0, y=0), readings.noise_m()
        settings = dataclasses.replace(task.settings, antenna=antenna)
        self._task, self._state, self._steps_m = task, state, speed * np.diff(state.route.time_s)
        self._echoes = echoes = Echoes(soundings, state.route, settings, noise_m)
        self._direct = _Direct(readings, state.route, antenna, noise_m)
        first_m = np.empty(len(soundings))
        first_m[np.argsort(echoes.anchor, kind="stable")] = readings.range_m
        self._is_taken = echoes.measured.length_m == first_m[echoes.measured.sounding]
        self._links = links_of(state, echoes)
        self._pose = {key: echoes.stations.pose[echoes.anchor == key] for key in self._links}
        sources = np.array([link.source for link in self._links.values()])
        self.line = sources if abs(mirrored(sources, sources) - sources).max() < START_M else None

    def run(self) -> tuple[ComplexArray, BoolArray]:
        """The places of the round with the most evidence, and which of them are sure."""
        rounds = self._rounds(0.0)
        if (
            self.line is not None
        ):  # an unknown antenna delay keeps a route that crosses off the line
            to_ends_m = np.abs(rounds[0].track[:, None] - self.line)[:, [0, -1]].sum(axis=1)
            delay_m = (to_ends_m.min() - abs(self.line[0] - self.line[-1])) / 2
            if _DELAYS_M[0] < delay_m < _DELAYS_M[1]:
                rounds += self._rounds(delay_m)
        best = max(rounds, key=lambda one: one.nats)
        return best.track, best.is_sure

    def _rounds(self, delay_m: float) -> list[_Round]:
        state, images, rounds = self._state, Images(), list[_Round]()
        state.values[:] = state.unknowns.drawn
        state.values[
            [*state.anchor_columns(self._direct.ids)[3], state.unknowns.common_offset]
        ] += delay_m
        self._put(places(state.route.poses))
        for count in range(_MOST_ROUNDS):
            self._task.on_progress("route", count / _MOST_ROUNDS)
            self._put(self._followed(images))
            first_held = state.scale_column if any(images.values()) else 0
            self._direct.held = np.arange(first_held, state.scale_column + 1)
            images = settle_on(
                images, Adjustment(state, self._direct), self._echoes, self._is_taken
            )
            self._put(track := places(state.route.poses))
            (is_sure, nats), (by_direct, _) = self._judged(images), self._judged({})
            stretch = label(by_direct)[0]
            is_wrong = self._wrong_sides(stretch, _CLEARLY if count else 1.0)[stretch]
            best_nats = max((one.nats for one in rounds), default=0.0)
            # Direct paths say nothing on the side, so only echoes can make such a route sure.
            is_told = self._judged(images, has_direct=self.line is None or stretch.max() < 2)[0]
            rounds.append(_Round(nats / _CLEARLY ** is_wrong.any(), track, is_told & ~is_wrong))
            if count > 1 and nats < _WORTH_A_ROUND * best_nats and not is_wrong.any():
                break
            if self.line is not None and is_wrong.any():
                self._put(np.where(is_wrong, mirrored(track, self.line), track))
                is_sure = by_direct
            for key, link in self._links.items():
                weight = link.weight * is_sure[self._pose[key]]
                weight = weight * max(_LEAST_WORTH / (weight.sum() + 1e-9), 1.0)
                counted = dataclasses.replace(link, weight=np.minimum(weight, _MOST_WEIGHT))
                images[key] = find_images(counted, self._is_taken)
        return rounds

    def _put(self, track: ComplexArray) -> None:
        self._state.route.poses[:, :2] = np.column_stack([track.real, track.imag])
        self._links = links_of(self._state, self._echoes)

    def _evenly(self, width_m: float = 0.0) -> dict[int, Link]:
        """The links with each sounding counted in full, and matches that much wider."""
        return {
            key: dataclasses.replace(
                link, weight=np.ones(len(link.weight)), width_m=math.hypot(link.width_m, width_m)
            )
            for key, link in self._links.items()
        }

    def _first_m(self, key: int) -> FloatArray:
        readings, anchor = self._direct.readings, self._state.site().anchor(key)
        return readings.range_m[readings.anchor == key] - anchor.length_offset_m

    def _followed(self, images: Images) -> ComplexArray:
        """The places of the best particle's ancestors, under a random walk with heavy tails."""
        rng, count = np.random.default_rng(0), len(self._steps_m) + 1
        heard: list[list[tuple[Link, ComplexArray, float, FloatArray]]] = [[] for _ in range(count)]
        for key, link in self._evenly(float(np.median(self._steps_m)) / 4).items():
            sources = np.array([link.source, *(one.place for one in images.get(key, []))])
            rows = self._pose[key], self._first_m(key), link.table(self._is_taken)
            for pose, first_m, table in zip(*rows, strict=True):
                heard[pose].append((link, sources[:, None], first_m, table))
        steps_m = np.append(START_M, np.sqrt(self._steps_m * (self._steps_m + link.width_m)))
        starts = places(np.reshape(self._task.initial_pose or [], (-1, 3)))
        starts = starts if self.line is None else np.append(starts, mirrored(starts, self.line))
        now, odds = np.resize(starts, _PARTICLES), np.ones(_PARTICLES)
        particles, parents = (
            np.zeros((count, _PARTICLES), complex),
            np.zeros((count, _PARTICLES), int),
        )
        for n, here in enumerate(heard):
            total, nats = np.cumsum(odds), np.zeros(_PARTICLES)
            parents[n] = total.searchsorted(total[-1] * (np.arange(_PARTICLES) + 0.5) / _PARTICLES)
            now = now[parents[n]] + steps_m[n] * places(rng.standard_t(3, (_PARTICLES, 2)))
            for link, _, first_m, _ in here[n % 2 :][:1]:
                fresh = slice(None, None, _FRESH if n or len(starts) else 1)
                radius_m = math.sqrt(max(first_m**2 - link.rise_m**2, 0.0))
                turns = np.exp(2j * np.pi * rng.random(len(now[fresh])))
                now[fresh], nats[fresh] = link.source + radius_m * turns, -_JUMP_NATS
            for link, sources, first_m, table in here:
                lengths_m = np.hypot(np.abs(sources - now), link.rise_m)
                nats += _direct_nats((first_m - lengths_m[0]) / link.width_m)
                nats += table.take((lengths_m[1:] / link.bin_m + 0.5).astype(int), mode="clip").sum(
                    0
                )
            particles[n], odds = now, np.exp(nats - nats.max())
        track, best = np.empty(count, complex), odds.argmax()
        for n in reversed(range(count)):
            track[n], best = particles[n, best], parents[n, best]
        return track

    def _judged(self, images: Images, has_direct: bool = True) -> tuple[BoolArray, float]:
        """Where the paths that are heard come along more than one line, and their evidence."""
        every = np.arange(len(self._steps_m) + 1)
        total, doubled, nats = np.zeros(len(every)), np.zeros(len(every), complex), 0.0
        for key, link in self._evenly().items():
            heard = {
                one.place: link.match(link.lengths(one.place), self._is_taken).log_ratio
                for one in images.get(key, [])
            }
            if has_direct:
                misfit = (self._first_m(key) - link.lengths(link.source)) / link.width_m
                heard[link.source] = _direct_nats(misfit) - math.log(_LATE) * 2 / 3
            for place, ratios in heard.items():
                share = uniform_filter1d(ratios, _NEIGHBOURS).clip(0, 1)
                squared = share * ((place - link.antenna) / link.lengths(place)) ** 2
                total += np.interp(every, self._pose[key], np.abs(squared))
                doubled += np.interp(every, self._pose[key], squared)
                nats += best_run(ratios)[0] + max(ratios.sum(), 0.0)  # a folded route has halves
        return total - np.abs(doubled) > _SURE, nats

    def _wrong_sides(self, stretch: IntArray, margin: float) -> BoolArray:
        """For each number of a ``stretch``, whether it suits the others better when mirrored."""
        sizes = np.bincount(stretch)
        longest, is_wrong = 1 + np.argsort(-sizes[1:])[:_MOST_STRETCHES], np.zeros(len(sizes), bool)
        if self.line is None or len(longest) < 2:
            return is_wrong
        centre, axis = main_axis(self.line)
        reach_m = min(np.quantile(self._echoes.measured.length_m, 0.9), _REACH_M)
        reach_m += np.abs(places(self._state.route.poses) - centre).mean()
        votes = []
        for key, link in self._links.items():
            link = dataclasses.replace(link, width_m=_ROUGH_WIDTHS * link.width_m)
            side = np.linspace(
                -reach_m, reach_m, min(int(1.5 * reach_m / link.width_m), _MOST_CELLS)
            )
            table, track = link.table(self._is_taken), (link.antenna - centre) / axis
            gains, local = table - table[:, -1:], np.column_stack([track.real, track.imag])
            votes.append(
                [
                    vote(gains[own], link.bin_m, local[own], (side, side), link.rise_m)
                    + table[own, -1].sum()
                    for own in stretch[self._pose[key]] == longest[:, None]
                ]
            )
        grids = np.swapaxes(votes, 0, 1)  # by stretch, anchor, place across the line and along it
        before, total = _peakedness(grids.sum(axis=0)), np.zeros_like(grids[0])
        for is_counted in (False, True):
            for number, grid in zip(longest, grids, strict=True):
                total -= is_counted * grid
                if _peakedness(total + grid[:, ::-1]) > 1.001 * _peakedness(total + grid):
                    grid[:], is_wrong[number] = grid[:, ::-1], not is_wrong[number]
                total += grid
        return is_wrong & (_peakedness(total) > margin * before)


def _direct_nats(misfit: FloatArray) -> FloatArray:
    return np.log(np.where(misfit > 0, _LATE, _EARLY) + np.exp(-0.5 * misfit**2))


def _peakedness(nats: FloatArray) -> float:
    return float(np.sum(nats[nats > 0] ** _SHARPNESS, dtype=float))
