"""Simulated: the real localizer, from signals, in random furnished rooms. One route of 30 s is
driven among the suggested anchors, and among one or two layouts drawn at random on the walls.
Wi-Fi's rooms and routes are four times as large. The simulator's walls are opaque to UWB, and
`coverage` is not told so.

A place is a square of 1.5 m (Wi-Fi: 6 m) that a drive crossed, with its RMS error. Correlations are
Spearman's, between that error and the bound: over the places of all drives, and the mean of those
within each drive. The quarters are of the places, from the lowest bound to the highest. The error
of a layout is the 90% error of its drive, as a geometric mean over the rooms.

The second table parks a robot with no start pose for 2 s, at places that are marked as ambiguous
and at others. It counts those at which the localizer's best pose is over 1 m off.
"""

import dataclasses
import statistics

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.sites import coverage_runs as runs
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.coverage import Radio, find_floor, map_coverage

TITLE = "Coverage in random rooms"
_PARKED_ROOMS, _PARKED_EACH = 8, 2


def _random_rooms(name: str, kind: runs.Kind) -> list[list[object]]:
    results: dict[str, list[tuple[float, runs.Tiles]]] = {"yes": [], "no": []}
    for seed in range(kind.rooms):
        room, rng = runs.empty_room(kind, seed), np.random.default_rng(seed)
        sites = [runs.random_site(kind, room.world.site, rng) for _ in range(kind.layouts)]
        for site in (runs.suggested_site(kind, room), *sites):
            case = runs.drive(room, site)
            coverage = runs.coverage_of(case, kind.radio)
            results["yes"].append(runs.located(case, coverage, kind.scale))
            results["no"].append(runs.located(runs.without_odometry(case), coverage, kind.scale))
    rows = []
    for odometry, drives in results.items():
        errors_m = np.reshape([error_m for error_m, _ in drives], (kind.rooms, -1))
        suggested_m, random_m = errors_m[:, :1], errors_m[:, 1:]
        tiles = [one for _, one in drives]
        within = np.mean([one.correlation for one in tiles if np.ptp(one.bound_m)])
        ranks = [f"{runs.pooled(tiles).correlation:.2f}", f"{within:.2f}"]
        layouts = [statistics.geometric_mean(some.flat) for some in (suggested_m, random_m)]
        wins = f"{(suggested_m < random_m).sum()} of {random_m.size}"
        rows.append([name, odometry, *ranks, runs.pooled(tiles).quarters_text, *layouts, wins])
    return rows


def _parked(name: str, radio: str, like: str) -> list[object]:
    wrong: dict[bool, list[bool]] = {True: [], False: []}
    for seed in range(_PARKED_ROOMS):
        room = scenario(like, 2, seed, antenna__x=0, sounder__rate_hz=5)
        if radio == "ranges":
            room = room.with_values({"sounder.output": "range"})
        site, rng = room.site(), np.random.default_rng(seed)
        settings = LocalizerSettings.from_values(room.localizer_values(), strict=False)
        coverage = map_coverage(site, Radio(radio), settings, floor=find_floor(site).thinned(300))
        for is_marked, outcomes in wrong.items():
            places = coverage.floor.places
            places = places[(coverage.is_ambiguous == is_marked) & np.isfinite(coverage.bound_m)]
            for place in rng.permutation(places)[:_PARKED_EACH]:
                case = Case.simulated(dataclasses.replace(room, route=place[None]))
                outcomes.append(case.locate(from_start=False).score.error_m[-1] > 1.0)
    return [name, *(f"{sum(outcomes)} of {len(outcomes)}" for outcomes in wrong.values())]


def run() -> str:
    header = ["radio", "odometry", "correlation", "within a drive", "error by quarter (m)"]
    header += ["suggested (m)", "random (m)", "suggested wins"]
    rows = [row for name, kind in runs.KINDS.items() for row in _random_rooms(name, kind)]
    parked = [
        _parked("ranges, 2 anchors", "ranges", "uwb_chip"),
        _parked("500 MHz, 1 anchor", "chip", "one_anchor_500mhz"),
    ]
    parked_header = ["radio", "wrong where marked", "wrong elsewhere"]
    return "\n\n".join([table(header, rows), table(parked_header, parked)])
