"""Drives among suggested and random anchors, and how their errors rank against the bound."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from benchmarks.poses.localizer_runs import Case, scenario
from mpc_localization import sim
from mpc_localization.geometry import AccessPoint, Anchor, Odometry, Site
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.coverage import (
    Coverage,
    Radio,
    find_floor,
    map_coverage,
    suggest_places,
)
from mpc_localization.localization.coverage.spots import wall_spots

HEIGHT_M = 2.0
_DURATION_S, _TILE_M, _SETTLING_S = 30.0, 1.5, 2.0


class Kind(NamedTuple):
    """A radio, the shipped scenario that simulates it, and the rooms and random layouts to try."""

    radio: str
    scenario: str
    count: int
    rooms: int
    layouts: int = 2
    scale: float = 1.0


KINDS = {
    "2 GHz, 1 anchor": Kind("wideband", "one_anchor_2ghz", 1, rooms=8),
    "chip, 2 anchors": Kind("chip", "uwb_chip", 2, rooms=12),
    "ranges, 3 anchors": Kind("ranges", "uwb_ranges", 3, rooms=10),
    "Wi-Fi, 5 access points": Kind("wifi", "office", 5, rooms=12, scale=4.0),
}


class Tiles(NamedTuple):
    """For each square that a drive crossed: the geometric mean of the bound, and the RMS error."""

    bound_m: np.ndarray
    error_m: np.ndarray

    @property
    def correlation(self) -> float:
        """Spearman's, of the ranks."""
        return float(spearmanr(self.bound_m, self.error_m)[0])

    @property
    def quarters_m(self) -> list[float]:
        """The median error in each quarter of the squares, from the lowest bound up."""
        by_bound = self.error_m[np.argsort(self.bound_m, kind="stable")]
        return [float(np.median(part)) for part in np.array_split(by_bound, 4)]

    @property
    def quarters_text(self) -> str:
        """The same for a table."""
        return ", ".join(f"{error_m:#.2g}" for error_m in self.quarters_m)


def pooled(drives: list[Tiles]) -> Tiles:
    """The squares of several drives together."""
    return Tiles(*map(np.concatenate, zip(*drives, strict=True)))


def averaged(repeats: list[Tiles]) -> Tiles:
    """The squares of one route, with the RMS error over several drives."""
    return Tiles(repeats[0].bound_m, np.sqrt(np.mean([one.error_m**2 for one in repeats], axis=0)))


def empty_room(kind: Kind, seed: int) -> sim.Scenario:
    """A random furnished room and a route through it, with no radios yet."""
    values = {"sounder__rate_hz": 4, "antenna__x": 0}
    room = scenario(kind.scenario, _DURATION_S * kind.scale, seed, **values)
    site = dataclasses.replace(
        room.world.site, walls=kind.scale * room.world.site.walls, anchors=()
    )
    world = dataclasses.replace(room.world, site=site)
    return dataclasses.replace(room, world=world, route=kind.scale * room.route)


def suggested_site(kind: Kind, room: sim.Scenario) -> Site:
    """The room with the radios that ``--suggest`` proposes."""
    settings = LocalizerSettings.from_values(room.localizer_values(), strict=False)
    return suggest_places(
        room.world.site, kind.count, Radio(kind.radio), settings, height_m=HEIGHT_M
    )


def random_site(kind: Kind, site: Site, rng: np.random.Generator) -> Site:
    """The site with its radios anywhere on the walls."""
    spots = rng.choice(wall_spots(site, find_floor(site), 1000), kind.count, replace=False)
    places = list(enumerate([(x, y, HEIGHT_M) for x, y in spots.tolist()], start=1))
    if kind.radio == "wifi":
        points = [AccessPoint(f"02:00:00:00:00:{n:02x}", place) for n, place in places]
        return dataclasses.replace(site, access_points=points)
    return dataclasses.replace(site, anchors=[Anchor(*one) for one in places])


def drive(room: sim.Scenario, site: Site) -> Case:
    """The room's route among a site's radios."""
    return Case.simulated(
        dataclasses.replace(room, world=dataclasses.replace(room.world, site=site))
    )


def drives(room: sim.Scenario, site: Site, count: int) -> list[Case]:
    """Several, each with its own noise, odometry, shadowing and errors of the plan."""
    return [
        drive(room.with_values({"seed": room.settings.seed + 1000 * n}), site) for n in range(count)
    ]


def without_odometry(case: Case) -> Case:
    """So that the pose rests on the radio alone, as the bound does."""
    return case.changed(lambda one: None if isinstance(one, Odometry) else one)


def coverage_of(case: Case, radio: str) -> Coverage:
    """From the site file and the settings that the localizer gets too."""
    settings = LocalizerSettings.from_values(case.values, strict=False)
    return map_coverage(
        case.site, Radio(radio), settings, floor=find_floor(case.site).thinned(3000)
    )


def located(case: Case, coverage: Coverage, scale: float = 1.0) -> tuple[float, Tiles]:
    """The localizer's 90% error, and its errors beside the bound; no fix counts as the worst."""
    score, time_s = case.locate().score, case.truth.time_s
    points, error_m = case.truth.poses[:, :2], np.interp(time_s, score.time_s, score.error_m)
    bound_m = np.minimum(coverage.bound_at(points), 1e3)
    kept = ~np.isnan(bound_m) & (time_s > time_s[0] + _SETTLING_S * scale)
    squares = np.floor(points[kept] / (_TILE_M * scale))
    tile = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    log_bound, variance = (
        np.bincount(tile, values[kept]) / np.bincount(tile)
        for values in (np.log(bound_m), error_m**2)
    )
    return score.percentile(90), Tiles(np.exp(log_bound).round(9), np.sqrt(variance))
