"""Upright surfaces that all anchors and all orders of reflection share (Leitinger et al., 2023).

An image gives a mirror: the line halfway to its anchor. Most images are not the first bounce off
a new surface, but a further one off known ones, and are told by their lengths.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.survey.adjustment.readings import labels
from mpc_localization.localization.survey.plan.evidence import Link, Match
from mpc_localization.localization.survey.plan.images import LEAST_NATS, Image
from mpc_localization.localization.survey.plan.runs import best_run, run_sums


@dataclass(frozen=True)
class MirrorModel:
    """What is asked of a surface."""

    heard_nats: float = 8.0  # on one link, for an image whose place is given
    chance_share: float = 0.15  # of the best link's evidence, which another may have by chance
    square_nats: float = 9.0  # over all links, for a surface at right angles to the building
    square_share: float = 0.5  # of its evidence, that a surface must keep to be taken as square
    askew_share: float = 0.05  # one that loses more counts as square, but keeps its own direction
    square_rad: float = math.radians(8)  # one that is turned less is tried at right angles
    nearest_m: float = 0.12  # to an anchor; a nearer surface's echo merges with the direct path
    scan_m: float = 15.0  # from an anchor, within which square surfaces are looked for
    furniture_m: float = 1.5  # the widest
    # A wall near an anchor echoes from a short stretch, but is heard on this much of the drive.
    wall_share: float = 0.45
    bounced_share: float = 0.3  # of the evidence of a further bounce, that its walls have at least
    explained_share: float = 0.7  # of its evidence, for a surface to be a further bounce
    square_sigma_rad: float = 0.002  # until the adjustment takes over
    steps: int = 6


MODEL = MirrorModel()


class Mirror(NamedTuple):
    """The line through ``point`` whose unit normal is ``normal``, both as ``x + iy``."""

    point: complex
    normal: complex

    def local(self, place: ComplexArray | complex) -> ComplexArray:
        """Places as their distance across the line, plus i times that along it."""
        return np.asarray(place - self.point) / self.normal

    def image(self, source: complex) -> complex:
        """Of a place."""
        return complex(self.images(source))

    def images(
        self, sources: ComplexArray | complex, moves: ComplexArray | complex = 0j
    ) -> ComplexArray:
        """Of some places, in the mirror after some moves; the two broadcast."""
        return np.asarray(sources - 2 * self.local(sources - moves).real * self.normal)

    def has_on_one_side(self, places: ComplexArray) -> bool:
        """Whether the line passes none of them."""
        across = self.local(places).real
        return bool(across.min() * across.max() > 0)


class Echo(NamedTuple):
    """One anchor's first bounce on a mirror: its (S,) lengths, where it is heard, and how well."""

    link: Link
    length_m: FloatArray
    run: slice
    nats: float

    def typical_m(self) -> float:
        """How much longer it is than the direct path."""
        return float(np.median((self.length_m - self.link.lengths(self.link.source))[self.run]))


@dataclass(frozen=True, eq=False)
class Surface:
    """A mirror, and what the echoes that bounce once on it show.

    Attributes:
        echoes: of each anchor that hears it, the best first.
        bounces: (N,) where they bounce, as ``x + iy``.
        sides: (N,) the sign of the side that each comes from.
        doubt_m: how far off it may be, for being furniture or another echo.
    """

    mirror: Mirror
    echoes: list[Echo]
    bounces: ComplexArray
    sides: FloatArray
    is_square: bool
    doubt_m: float = 0.0

    @cached_property
    def nats(self) -> float:
        """The evidence for it; each further link brings some by chance."""
        return sum(echo.nats - MODEL.heard_nats for echo in self.echoes) + MODEL.heard_nats

    @cached_property
    def share(self) -> float:
        """The most of the drive on which any anchor hears it."""
        return max(one.link.weight[one.run].sum() / one.link.weight.sum() for one in self.echoes)

    @cached_property
    def stretch_m(self) -> FloatArray:
        """(2,) from where to where along the mirror it echoes."""
        return np.quantile(self.mirror.local(self.bounces).imag, [0.02, 0.98])

    @property
    def is_large(self) -> bool:
        """Whether it is more than a piece of furniture."""
        return bool(np.ptp(self.stretch_m) > MODEL.furniture_m or self.share > MODEL.wall_share)

    @property
    def facing(self) -> complex:
        """Its normal, to the side from which it is heard most."""
        return self.mirror.normal * math.copysign(1.0, self.sides.sum())

    def is_heard_on(self, link: Link) -> bool:
        """Whether that anchor has an echo of it."""
        return any(echo.link is link for echo in self.echoes)

    def nearby(self, places: ComplexArray) -> ComplexArray:
        """Those that lie before or behind the stretch that echoes."""
        along_m = self.mirror.local(places).imag
        return places[along_m == along_m.clip(*self.stretch_m)]

    def shifted(self, move: complex) -> "Surface":
        """The same somewhere else."""
        mirror = self.mirror._replace(point=self.mirror.point + move)
        return dataclasses.replace(self, mirror=mirror, bounces=self.bounces + move)


class MirrorSearch:
    """Among the paths not yet taken. ``planes_m`` are floor and ceiling, from the antenna."""

    def __init__(
        self, links: Mapping[int, Link], is_taken: BoolArray, planes_m: Sequence[float]
    ) -> None:
        self._links, self._is_given, self._planes_m = links, is_taken, planes_m
        self._main = complex(1.0)

    def find(self, images: Mapping[int, list[Image]], known: Sequence[Mirror]) -> list[Surface]:
        """The surfaces that the paths need beside the ``known`` ones."""
        heard = [(link, image) for key, link in self._links.items() for image in images[key]]
        votes = [(image.nats, _halfway(link, image)) for link, image in heard]
        self._main = _main_direction([(1.0, mirror) for mirror in known] or votes)
        is_taken, found = self._is_given.copy(), []
        # Along the building's axes first, and the best first, so that each gets its own paths.
        for _, mirror in sorted(
            votes, key=lambda vote: (not self._is_near_square(vote[1]), -vote[0])
        ):
            found += self._taking(self._fitted(mirror, is_taken), is_taken)
        for link, image in heard:
            is_taken[link.path[link.near(link.lengths(image.place), image.run)]] = True
        for mirror in self._square_trials(is_taken):
            found += self._taking(self._fitted(mirror, is_taken), is_taken)
        first_bounces: list[Surface] = []
        for surface in sorted(found, key=lambda one: one.echoes[0].typical_m()):
            if not self._is_further_bounce(surface, first_bounces, known):
                first_bounces.append(surface)
        return first_bounces

    def _taking(self, surface: Surface | None, is_taken: BoolArray) -> list[Surface]:
        if surface is None:
            return []
        for link, expected_m, run, _ in surface.echoes:
            is_taken[link.path[link.near(expected_m, run)]] = True
        return [surface]

    def _is_further_bounce(
        self, surface: Surface, nearer: Sequence[Surface], known: Sequence[Mirror]
    ) -> bool:
        """Whether most of its evidence fits two or three bounces on other surfaces."""
        explained = 0.0
        for link, expected_m, run, nats in surface.echoes:
            heard = [one for one in nearer if one.is_heard_on(link)]
            least_nats = MODEL.bounced_share * surface.nats
            walls = [*known, *(s.mirror for s in heard if s.is_large and s.nats > least_nats)]
            # Among parallel surfaces, three bounces or one on furniture fit almost any other wall.
            trials = [(walls, 2)]
            if not surface.is_square:
                trials = [(walls, 3), ([*known, *(one.mirror for one in heard)], 2)]
            images = (self._images(link, *trial) for trial in trials)
            explained += nats * any(link.is_alike(expected_m, run, *some) for some in images)
        return explained > MODEL.explained_share * sum(echo.nats for echo in surface.echoes)

    def _images(
        self, link: Link, mirrors: Sequence[Mirror], order: int
    ) -> tuple[ComplexArray, FloatArray]:
        """The places of an anchor's images up to some order, and their rises."""
        place, rise_m = np.array([link.source]), np.array([link.rise_m])
        for _ in range(order):
            places, rises_m = [place], [rise_m]
            for mirror in mirrors:
                across = mirror.local(place).real
                faces = across * mirror.local(link.source).real > 0
                places.append((place - 2 * across * mirror.normal)[faces])
                rises_m.append(rise_m[faces])
            for plane_m in self._planes_m:
                places.append(place)
                rises_m.append(2 * plane_m - rise_m)
            place, rise_m = np.concatenate(places), np.concatenate(rises_m)
            keys = (
                np.rint(100 * part).astype(np.int64) for part in (place.real, place.imag, rise_m)
            )
            once = np.unique(labels(*keys), return_index=True)[1]
            place, rise_m = place[once], rise_m[once]
        return place, rise_m

    def _turn(self, mirror: Mirror) -> float:
        return float(np.angle((mirror.normal / self._main) ** 4) / 4)

    def _is_near_square(self, mirror: Mirror) -> bool:
        return abs(self._turn(mirror)) < MODEL.square_rad

    def _heard(
        self, mirror: Mirror, is_taken: BoolArray
    ) -> Iterable[tuple[Link, FloatArray, Match, slice]]:
        """For each link that hears its echo: the lengths, their match, and the best run."""
        for link in self._links.values():
            depth_m = mirror.local(link.source).real
            if MODEL.nearest_m < abs(depth_m) < 2 * MODEL.scan_m:
                expected_m = link.lengths(mirror.image(link.source))
                is_facing = mirror.local(link.antenna).real * depth_m > 0
                match = link.match(expected_m, is_taken)
                match.log_ratio[~is_facing] = 0.0
                nats, run = best_run(match.log_ratio)
                if nats > MODEL.heard_nats:
                    yield link, expected_m, match, run

    def _fitted(self, mirror: Mirror, is_taken: BoolArray) -> Surface | None:
        """The surface near a mirror, at right angles unless the echoes clearly say otherwise."""
        if not (surface := self._refined(mirror, is_taken, False)):
            return None
        if self._is_near_square(surface.mirror):
            normal = surface.mirror.normal * np.exp(-1j * self._turn(surface.mirror))
            turned = Mirror(surface.bounces.mean(), normal)
            square = self._refined(turned, is_taken, True)
            if square and square.nats > max(MODEL.square_nats, MODEL.square_share * surface.nats):
                is_askew = (
                    surface.nats - square.nats > MODEL.askew_share * surface.nats + MODEL.heard_nats
                )
                return dataclasses.replace(surface, is_square=True) if is_askew else square
        return surface if surface.nats > LEAST_NATS else None

    def _refined(self, mirror: Mirror, is_taken: BoolArray, is_square: bool) -> Surface | None:
        """By expectation and maximisation of its shift and its turn."""
        turned = 0.0
        for _ in range(MODEL.steps):
            if not (heard := list(self._heard(mirror, is_taken))):
                return None
            equations, stiffness = Equations(2), is_square / MODEL.square_sigma_rad**2 + 1.0
            equations.add(np.array([0.0, -turned]), (1.0, stiffness), (np.arange(2), 1.0))
            for link, expected_m, match, run in heard:
                across = mirror.local(link.antenna).real + mirror.local(link.source).real
                by_shift, along_m = (
                    (-2 * across / expected_m)[run],
                    _bounces(mirror, link).imag[run],
                )
                weight = (match.share * link.weight)[run] / link.width_m**2
                equations.add(
                    match.residual_m[run], weight, (0, by_shift), (1, -by_shift * along_m)
                )
            shift_m, turn = equations.solve()
            turned += turn
            mirror = Mirror(
                mirror.point + shift_m * mirror.normal, mirror.normal * np.exp(1j * turn)
            )
        return self._surface(mirror, is_taken, is_square)

    def _surface(self, mirror: Mirror, is_taken: BoolArray, is_square: bool) -> Surface | None:
        echoes, bounces, sides = [], [], []
        heard = [
            (link, m, match.log_ratio, run) for link, m, match, run in self._heard(mirror, is_taken)
        ]
        best_nats = max((ratios[run].sum() for _, _, ratios, run in heard), default=0.0)
        for link, expected_m, ratios, run in heard:
            if ratios[run].sum() < MODEL.chance_share * best_nats:
                continue
            echoes.append(Echo(link, expected_m, run, float(ratios[run].sum())))
            own = _bounces(mirror, link)[run][ratios[run] > 0]
            bounces.append(mirror.point + own * mirror.normal)
            sides.append(np.full(len(own), np.sign(mirror.local(link.source).real)))
        if not bounces:
            return None
        echoes.sort(key=lambda echo: -echo.nats)
        return Surface(mirror, echoes, np.concatenate(bounces), np.concatenate(sides), is_square)

    def _square_trials(self, is_taken: BoolArray) -> list[Mirror]:
        """Along the building's axes few places are tried, so a weaker echo will do. Best first."""
        trials = []
        for link in self._links.values():
            table = link.table(is_taken)
            depths_m = np.arange(MODEL.nearest_m, MODEL.scan_m, link.width_m / 2)
            for normal in self._main * 1j ** np.arange(4):
                lengths_m = link.lengths(link.source + 2 * depths_m * normal)
                is_facing = ((link.antenna - link.source) / normal).real < depths_m[:, None]
                nats = run_sums(link.look_up(table, lengths_m) * is_facing)
                is_peak = (nats > MODEL.square_nats) & (nats == maximum_filter1d(nats, 5))
                trials += [
                    (peak, Mirror(link.source + depth_m * normal, normal))
                    for peak, depth_m in zip(nats[is_peak], depths_m[is_peak], strict=True)
                ]
        return [mirror for _, mirror in sorted(trials, key=lambda trial: -trial[0])]


def _halfway(link: Link, image: Image) -> Mirror:
    return Mirror((image.place + link.source) / 2, np.exp(1j * np.angle(image.place - link.source)))


def _bounces(mirror: Mirror, link: Link) -> ComplexArray:
    """(S,) where each sounding's echo meets the mirror, in its own frame."""
    source, antenna = mirror.local(link.source), mirror.local(link.antenna)
    share = abs(source.real) / (abs(source.real) + np.abs(antenna.real))
    return np.asarray(1j * (source.imag + share * (antenna.imag - source.imag)))


def _main_direction(votes: Sequence[tuple[float, Mirror]]) -> complex:
    """The direction, but for right angles, that most of the evidence lies near."""
    if not votes:
        return complex(1.0)
    nats, folded = np.array([n for n, _ in votes]), np.array([m.normal**4 for _, m in votes])
    apart = np.angle(folded[:, None] / folded) / 4
    weights = nats * np.exp(-0.5 * (apart / (MODEL.square_rad / 4)) ** 2)
    return complex(np.exp(0.25j * np.angle(weights[weights.sum(axis=1).argmax()] @ folded)))
