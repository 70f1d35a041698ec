"""Simulated: the real localizer, from signals, in random furnished rooms. One route of 30 s is
driven among the suggested anchors, and among two layouts drawn at random on the walls. Each is
driven three times, with new noise, odometry, shadowing and errors of the plan. Wi-Fi's rooms and
routes are four times as large. The simulator's walls are opaque to UWB, which `coverage` is not
told.

A place is a square of 1.5 m (Wi-Fi: 6 m) that a route crossed, with its RMS error over the drives.
Correlations are Spearman's, between that error and the bound: over the places of all layouts, and
the mean of those within each. "Drive to drive" is that between the errors of two drives, which
share their turns and furniture too. The quarters are of the places, from the lowest bound to the
highest. The error of a layout is the geometric mean of its drives' 90% errors.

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
_DRIVES = 3
_PARKED_ROOMS, _PARKED_EACH = 8, 2


def _random_rooms(name: str, kind: runs.Kind) -> list[list[object]]:
    results: dict[str, list[list[tuple[float, runs.Tiles]]]] = {"yes": [], "no": []}
    for seed in range(kind.rooms):
        room, rng = runs.empty_room(kind, seed), np.random.default_rng(seed)
        sites = [runs.random_site(kind, room.world.site, rng) for _ in range(kind.layouts)]
        for site in (runs.suggested_site(kind, room), *sites):
            cases = runs.drives(room, site, _DRIVES)
            coverage = runs.coverage_of(cases[0], kind.radio)
            for odometry, some in (("yes", cases), ("no", map(runs.without_odometry, cases))):
                results[odometry].append([runs.located(one, coverage, kind.scale) for one in some])
    return [[name, odometry, *_summary(kind, layouts)] for odometry, layouts in results.items()]


def _summary(kind: runs.Kind, layouts: list[list[tuple[float, runs.Tiles]]]) -> list[object]:
    errors_m = [statistics.geometric_mean(error_m for error_m, _ in one) for one in layouts]
    suggested_m, random_m = np.hsplit(np.reshape(errors_m, (kind.rooms, -1)), [1])
    tiles = [runs.averaged([some for _, some in one]) for one in layouts]
    within = np.mean([one.correlation for one in tiles if np.ptp(one.bound_m)])
    repeated = runs.pooled([runs.Tiles(one[0][1].error_m, one[1][1].error_m) for one in layouts])
    return [
        *(f"{rho:.2f}" for rho in (runs.pooled(tiles).correlation, within, repeated.correlation)),
        runs.pooled(tiles).quarters_text,
        *(statistics.geometric_mean(some.flat) for some in (suggested_m, random_m)),
        f"{(suggested_m < random_m).sum()} of {random_m.size}",
    ]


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
    header = ["radio", "odometry", "correlation", "within a layout", "drive to drive"]
    header += ["error by quarter (m)", "suggested (m)", "random (m)", "suggested wins"]
    rows = [row for name, kind in runs.KINDS.items() for row in _random_rooms(name, kind)]
    parked = [
        _parked("ranges, 2 anchors", "ranges", "uwb_chip"),
        _parked("500 MHz, 1 anchor", "chip", "one_anchor_500mhz"),
    ]
    parked_header = ["radio", "wrong where marked", "wrong elsewhere"]
    return "\n\n".join([table(header, rows), table(parked_header, parked)])
