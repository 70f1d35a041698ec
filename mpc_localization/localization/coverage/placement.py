"""Places on the walls at which more anchors lower the bound most."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import AccessPoint, Anchor, Site
from mpc_localization.geometry.site import Point
from mpc_localization.localization.coverage.bound import Progress, bounds_and_rivals
from mpc_localization.localization.coverage.floor import Floor, find_floor
from mpc_localization.localization.coverage.links import ENTRIES, Link, LinkModel, error_bound_m
from mpc_localization.localization.coverage.nearest import Answering, distances_m
from mpc_localization.localization.coverage.radio import Radio
from mpc_localization.localization.coverage.screening import Screening
from mpc_localization.localization.coverage.spots import wall_spots
from mpc_localization.localization.settings import LocalizerSettings

MOST_SUGGESTED = 100
_HIGHEST_M = 200.0  # as for the antenna


@dataclass(frozen=True)
class SearchModel:
    """Where an anchor can go, and how hard to look."""

    height_m: float = 2.0  # above the floor: over people's heads, and within reach
    below_ceiling_m: float = 0.3
    apart_m: float = 1.5  # nearer anchors share their obstacles, which the bound does not know
    least_candidates: int = 80
    candidates_each: int = 12  # for each anchor wanted, if that makes more
    area_each_m2: float = 30.0  # and one for about each room
    most_candidates: int = 1200
    least_places: int = 1000  # at which layouts are compared
    places_each: int = 40  # for each anchor
    few_walls: int = 40  # up to which every candidate is traced; else a rough model picks some
    least_traced: int = 24
    exchange_rounds: int = 4
    ambiguous_share: float = 0.01  # of the floor, beyond which other layouts are tried
    ambiguous_cost: float = 0.3  # of a place with no fix: a start pose or a drive settles it
    ambiguity_trials: int = 24  # layouts, each of which needs a search for rivals


MODEL = SearchModel()


def suggest_places(
    site: Site,
    count: int,
    radio: Radio | None = None,
    settings: LocalizerSettings | None = None,
    *,
    height_m: float | None = None,
    floor: Floor | None = None,
    progress: Progress = iter,
) -> Site:
    """The site with ``count`` more anchors, or access points for Wi-Fi, listed after its own.

    They minimise the mean bound over the floor, with a penalty for ambiguous places. The search
    is greedy with exchanges, so the layout is a good one and not provably the best.
    """
    radio, settings = radio or Radio(), settings or LocalizerSettings()
    if not 1 <= count <= MOST_SUGGESTED:
        raise InputError(f"1 to {MOST_SUGGESTED} places can be suggested, not {count}")
    height_m, floor = _mounting_height(site, radio, height_m), floor or find_floor(site)
    wanted = max(MODEL.candidates_each * count, int(floor.area_m2 / MODEL.area_each_m2))
    spots = wall_spots(site, floor, min(max(wanted, MODEL.least_candidates), MODEL.most_candidates))
    if len(spots) < count:
        raise InputError(f"the walls have room for {len(spots)} {radio.transmitter}s, not {count}")

    model = radio.model(site, settings, len(spots))
    standing = model.transmitters()
    first_id = max((one.id for one in standing), default=0) + 1
    candidates = [Anchor(first_id, (x, y, height_m)) for x, y in spots.tolist()]
    floor = floor.thinned(max(MODEL.least_places, MODEL.places_each * (count + len(standing))))
    if len(site.walls) > MODEL.few_walls and radio.kind != "wifi":
        screening = Screening(site, model.height_m, has_echoes=radio.kind in ("wideband", "chip"))
        rough = _Layouts(screening, floor, standing, candidates, radio.nearest)
        candidates = [candidates[k] for k in rough.shortlist(count)]
    layouts = _Layouts(model, floor, standing, candidates, radio.nearest, progress)
    chosen = layouts.without_ambiguity(layouts.best(count))
    return _with_transmitters(site, radio, sorted(candidates[k].position for k in chosen))


class _Layouts:
    """Compares choices among the candidates, each of which is traced once."""

    def __init__(
        self,
        model: LinkModel,
        floor: Floor,
        standing: list[Anchor],
        candidates: list[Anchor],
        nearest: int | None,
        progress: Progress = iter,
    ) -> None:
        self._model, self._floor, self._nearest = model, floor, nearest
        # However little is heard, the robot is on the floor. Levels often tell no more than that.
        self._prior_m = min(model.useless_m, math.sqrt(floor.places.var(axis=0).sum()))
        links = [model.link(one, floor.places) for one in progress(standing + candidates)]
        self._standing, self._links = links[: len(standing)], links[len(standing) :]
        away_m = [
            distances_m(*pair, floor.places)
            for pair in zip(standing + candidates, links, strict=True)
        ]
        self._standing_m, self._away_m = away_m[: len(standing)], away_m[len(standing) :]
        self._positions = np.array([one.position[:2] for one in candidates + standing])
        # All candidates in one list, so that a step of the search is a few array operations.
        self._rows = np.concatenate([link.rows for link in self._links])
        self._information = np.concatenate([link.information for link in self._links])
        self._owners = np.repeat(np.arange(len(candidates)), [len(k.rows) for k in self._links])

    def best(self, count: int) -> list[int]:
        """Add the best one in turn, then exchange each for a better one while there is any."""
        chosen: list[int] = []
        for _ in range(count):
            chosen.append(self._ranked(chosen)[0])
        for _ in range(MODEL.exchange_rounds):
            before = sorted(chosen)
            for _ in range(count):
                chosen = [*chosen[1:], self._ranked(chosen[1:])[0]]
            if sorted(chosen) == before:
                break
        return chosen

    def shortlist(self, count: int) -> list[int]:
        """The best layout, and as many of the runners-up to each member as are worth tracing."""
        chosen = self.best(count)
        ranked = dict.fromkeys(chosen + [other for _, other in self._runners_up(chosen)])
        return list(ranked)[: max(MODEL.least_traced, count + count // 2)]

    def without_ambiguity(self, chosen: list[int]) -> list[int]:
        """The bound likes symmetry, which makes rivals. So try runners-up where there are any."""
        cost, share = self._full_cost(chosen)
        trials = MODEL.ambiguity_trials * MODEL.least_places // self._floor.most_places
        for member, other in self._runners_up(chosen)[:trials]:
            if share <= MODEL.ambiguous_share:
                break
            trial = [*chosen[:member], other, *chosen[member + 1 :]]
            if other not in chosen and self._mean_bound_m(trial) < cost:
                trial_cost, trial_share = self._full_cost(trial)
                if trial_cost < cost:
                    chosen, cost, share = trial, trial_cost, trial_share
        return chosen

    def _runners_up(self, chosen: list[int]) -> list[tuple[int, int]]:
        """Pairs of a position in ``chosen`` and a stand-in: all second choices, then all third."""
        ranks = [
            [(member, k) for k in self._ranked(chosen[:member] + chosen[member + 1 :]) if k != own]
            for member, own in enumerate(chosen)
        ]
        return list(itertools.chain.from_iterable(zip(*ranks, strict=True)))

    def _layout(self, chosen: list[int]) -> list[Link]:
        links = self._standing + [self._links[k] for k in chosen]
        return self._answering(links, chosen).links if self._nearest else links

    def _answering(self, links: list[Link], chosen: list[int]) -> Answering:
        away_m = self._standing_m + [self._away_m[k] for k in chosen]
        return Answering(links, away_m, len(self._floor.places), self._nearest or len(links))

    def _total(self, chosen: list[int]) -> FloatArray:
        total = np.zeros((len(self._floor.places), ENTRIES))
        for link in self._layout(chosen):
            total[link.rows] += link.information
        return total

    def _ranked(self, chosen: list[int]) -> list[int]:
        """The other candidates, by how much each lowers the mean bound; crowded ones last."""
        total, most_m, added = self._total(chosen), self._prior_m, self._information
        if self._nearest:
            now = self._answering(self._standing + [self._links[k] for k in chosen], chosen)
            is_nearer = np.concatenate(self._away_m) < now.last_m[self._rows]
            added = (added - now.last_information[self._rows]) * is_nearer[:, None]
        change_m = error_bound_m(total[self._rows] + added, most_m)
        change_m -= error_bound_m(total, most_m)[self._rows]
        count = len(self._links)
        taken = self._positions[[*chosen, *range(count, len(self._positions))]]
        is_crowded = (cdist(self._positions[:count], taken) < MODEL.apart_m).any(axis=1)
        order = np.lexsort([np.bincount(self._owners, change_m, count), is_crowded])
        return order[~np.isin(order, chosen)].tolist()

    def _full_cost(self, chosen: list[int]) -> tuple[float, float]:
        """The mean bound with the penalty, and the share of the floor that is ambiguous."""
        rivals = bounds_and_rivals(self._model, self._floor, self._layout(chosen))[1]
        share = float(np.isfinite(rivals[:, 0]).mean())
        penalty_m = MODEL.ambiguous_cost * self._prior_m * share
        return self._mean_bound_m(chosen) + penalty_m, share

    def _mean_bound_m(self, chosen: list[int]) -> float:
        return float(error_bound_m(self._total(chosen), self._prior_m).mean())


def _mounting_height(site: Site, radio: Radio, given_m: float | None) -> float:
    low, high = site.floor, site.ceiling
    if given_m is None:
        if site.anchors and radio.kind != "wifi":
            return float(np.median([anchor.position[2] for anchor in site.anchors]))
        usual_m = (low or 0.0) + MODEL.height_m
        return usual_m if high is None else min(usual_m, high - MODEL.below_ceiling_m)
    if not math.isfinite(given_m) or abs(given_m) > _HIGHEST_M:
        raise InputError(f"the height must be in metres, within {_HIGHEST_M:g}, not {given_m:g}")
    if (low is not None and given_m < low) or (high is not None and given_m > high):
        raise InputError(f"a height of {given_m:g} m is not between the site's floor and ceiling")
    return given_m


def _with_transmitters(site: Site, radio: Radio, positions: list[Point]) -> Site:
    """New ones get the lowest ids, or locally administered addresses, that are free."""
    if radio.kind == "wifi":
        taken = {point.bssid for point in site.access_points}
        names = (f"02:00:00:00:{n // 256:02x}:{n % 256:02x}" for n in itertools.count(1))
        points = map(AccessPoint, (name for name in names if name not in taken), positions)
        return dataclasses.replace(site, access_points=(*site.access_points, *points))
    used = {anchor.id for anchor in site.anchors}
    anchors = map(Anchor, (n for n in itertools.count(1) if n not in used), positions)
    return dataclasses.replace(site, anchors=(*site.anchors, *anchors))
