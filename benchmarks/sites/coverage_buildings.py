"""The ray-traced buildings, with odometry and with sites that state no materials. Places, ranks and
quarters are as [in random rooms](#coverage-in-random-rooms). Ranges to one anchor give no fix, and
so no row.

The second table has processor times in a made-up building of 2,000 walls and 13,000 m^2, with 50
anchors. The baseline asks the localizer's tracer for the rays at one place after another, and
computes no bound; it is timed for two anchors and 200 places, and scaled to all.
"""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.poses.localizer_runs import Case
from benchmarks.sites import coverage_runs as runs
from benchmarks.speed.building import office_building
from mpc_localization.geometry import RayTracer, Site
from mpc_localization.localization.coverage import Radio, find_floor, map_coverage, suggest_places
from mpc_localization.localization.settings import FilterSettings

TITLE = "Coverage in buildings"


def _traced() -> str:
    rows = []
    for folder in sorted(path for path in data_folder().glob("traced-*/*") if path.is_dir()):
        name, radio = f"{folder.parent.name}/{folder.name}", folder.name.replace("2ghz", "wideband")
        case = Case.recorded(name)
        coverage = runs.coverage_of(case, radio)
        if np.isfinite(coverage.bound_m).any():
            tiles = runs.located(case, coverage)[1]
            medians = [float(np.median(values)) for values in tiles]
            rows.append(
                [
                    name,
                    len(tiles.bound_m),
                    f"{tiles.correlation:.2f}",
                    tiles.quarters_text,
                    *medians,
                ]
            )
    header = ["recording", "places", "correlation", "error by quarter (m)", "median bound (m)"]
    return table([*header, "median error (m)"], rows)


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _baseline_s(site: Site) -> float:
    limits, places = FilterSettings(), np.insert(find_floor(site).places, 2, 0.0, axis=1)
    tracer = RayTracer(site, limits.max_order, limits.max_length_m, limits.max_passes)
    some = places[:: len(places) // 200]
    images_s = _seconds(lambda: [tracer.virtual_anchors(n) for n in (1, 2)])
    rays_s = _seconds(lambda: [tracer.trace(n, place) for n in (1, 2) for place in some])
    return (images_s + rays_s * len(places) / len(some)) * len(site.anchors) / 2


def run() -> str:
    traced, site = _traced(), office_building()
    bare = dataclasses.replace(site, anchors=())
    rows = [
        ["the map for 2 GHz", _seconds(lambda: map_coverage(site))],
        ["the map for ranges", _seconds(lambda: map_coverage(site, Radio("ranges")))],
        ["20 suggestions for 2 GHz", _seconds(lambda: suggest_places(bare, 20))],
        ["baseline", _baseline_s(site)],
    ]
    return f"{traced}\n\n{table(['work', 'time (s)'], rows)}"
