"""Walls are found with default settings. *On cells* is the share of wall length within 2 cells of
an occupied cell; *covered* is the share of occupied cells beside a free one that lie within 2
cells of a wall. The baseline traces the outline of the occupied cells, simplifies it by
Douglas-Peucker at 1.5 cells, and keeps the pieces of 0.5 m or more. Willow's walls are fainter
than its own threshold, so it is shown again at the threshold that `walls` advises.

The drives are simulated at 2 GHz with two anchors and odometry, from the true start pose. No
signal comes from the extracted walls. In the random rooms, a simulated laser (2 cm noise, 5 cm
cells) first maps the true room. The depot's world is a true rectangle with a box for each island
of cells; its pallets are either of full height, or too low to block the radio, which the map
cannot tell. The same signals are also run on the world's own walls.
"""

import dataclasses
import logging
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import PICTURES, data_folder, table
from benchmarks.tracks.mapping import depot_scenario, laser_map
from mpc_localization import pipeline
from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, Site, Trajectory, segments
from mpc_localization.geometry.segments import ring_walls
from mpc_localization.io import read_scenario
from mpc_localization.io.maps import OccupancyGrid, find_walls, read_map
from mpc_localization.io.maps.agreement import agreement
from mpc_localization.io.maps.grid import placed
from mpc_localization.io.pictures import save_figure
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.plots.walls import draw_grid_beneath, walls_figure
from mpc_localization.sim import Scenario, random_scenario, simulate

TITLE = "Walls from maps"

SEEDS = range(3)


def _simplified(points: FloatArray, tolerance: float) -> Iterator[FloatArray]:
    spans = [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        chord = np.concatenate([points[first], points[last]])
        distances = segments.distances_to(points[first : last + 1], chord[None])[:, 0]
        if distances.max() <= tolerance:
            yield chord
        else:
            corner = first + int(distances.argmax())
            spans += [(first, corner), (corner, last)]


def outline_walls(grid: OccupancyGrid) -> FloatArray:
    """The baseline."""
    contours = Figure().subplots().contour(np.pad(grid.occupied, 1).astype(float), [0.5])
    outlines = contours.allsegs[0]
    pieces = np.array([piece for line in outlines for piece in _simplified(line - 1, 1.5)])
    walls = grid.to_map(pieces.reshape(-1, 2, 2)).reshape(-1, 4)
    return walls[segments.segment_lengths(walls) >= 0.5]


def _figures(grid: OccupancyGrid, walls: FloatArray) -> list[object]:
    fit, lengths = agreement(grid, walls), segments.segment_lengths(walls)
    return [len(walls), f"{lengths.mean():.2f}", f"{fit.on_cells:.1%}", f"{fit.covered:.1%}"]


def position_errors(scenario: Scenario, plans: Sequence[FloatArray]) -> list[FloatArray]:
    """The errors of one drive, localized on each of several sets of walls."""
    recording = simulate(scenario)
    measurements, truth = list(pipeline.with_paths(recording)), recording.truth
    settings = LocalizerSettings.from_values(scenario.localizer_values(), strict=False)
    errors = []
    for walls in plans:
        localizer = create_localizer(
            dataclasses.replace(scenario.world.site, walls=walls), settings
        )
        localizer.set_pose(Pose(*truth.poses[0]))
        found = Trajectory.from_stamped(
            (each.time_s, each.pose) for each in pipeline.locate(measurements, localizer)
        )
        errors.append(np.linalg.norm((found.poses - truth.at(found.time_s))[:, :2], axis=1))
    return errors


def mapped_room(seed: int) -> tuple[Scenario, OccupancyGrid]:
    """A drive in a random room, and the laser's map of that room."""
    scenario = random_scenario(
        read_scenario("two_anchors_2ghz").with_values({"duration_s": 20, "sounder.rate_hz": 5}),
        seed,
    )
    places = np.vstack(
        [np.linspace(a, b, 5) for a, b in zip(scenario.route, scenario.route[1:], strict=False)]
    )
    return scenario, laser_map(scenario.world.site.walls, places, seed)


def distances_from(walls: FloatArray, true_walls: FloatArray) -> FloatArray:
    """How far points every 5 cm along the walls lie from the true ones."""
    counts = np.ceil(segments.segment_lengths(walls) / 0.05).astype(int)
    points = [
        np.linspace(wall[:2], wall[2:], count) for wall, count in zip(walls, counts, strict=True)
    ]
    return segments.distances_to(np.vstack(points), true_walls).min(axis=1)


def _drive_row(name: str, drives: Sequence[tuple[Scenario, OccupancyGrid]]) -> list[object]:
    runs = [
        position_errors(scenario, [find_walls(grid), scenario.world.site.walls])
        for scenario, grid in drives
    ]
    cells = [
        " / ".join(f"{value:.3f}" for value in np.percentile(np.concatenate(errors), [50, 90, 100]))
        for errors in zip(*runs, strict=True)
    ]
    return [name, *cells]


def _placement() -> str:
    rooms = [mapped_room(seed) for seed in range(10)]
    rows = []
    for name, method in (("ours", find_walls), ("baseline", outline_walls)):
        found = [(method(grid), scenario.world.site.walls) for scenario, grid in rooms]
        off_m = np.concatenate([distances_from(*pair) for pair in found])
        counts = np.sum([[len(walls), len(true)] for walls, true in found], axis=0)
        rows.append([name, *counts, *np.percentile(off_m, [50, 95])])
    return table(
        ["10 laser-mapped rooms", "walls", "true walls", "off, median (m)", "off, 95% (m)"], rows
    )


def run() -> str:
    logging.disable(logging.WARNING)
    files = {file.parent.name: file for file in sorted(data_folder().glob("maps/*/*.yaml"))}
    grids = {name: read_map(file) for name, file in files.items()}
    grids["willow at 0.25"] = read_map(files["willow"], occupied_thresh=0.25)
    logging.disable(logging.NOTSET)
    rows = []
    for name, grid in grids.items():
        pairs = zip(
            _figures(grid, find_walls(grid)), _figures(grid, outline_walls(grid)), strict=True
        )
        rows.append([name, *(f"{ours} ({baseline})" for ours, baseline in pairs)])
    depot = grids["nav2_depot"]
    drives = [
        _drive_row("random rooms", [mapped_room(seed) for seed in SEEDS]),
        *(
            _drive_row(
                f"depot, {name} pallets",
                [(depot_scenario(depot, low_pallets=low, seed=seed), depot) for seed in SEEDS],
            )
            for name, low in (("tall", False), ("low", True))
        ),
    ]
    _draw()
    return "\n\n".join(
        [
            table(
                ["map: ours (baseline)", "walls", "mean length (m)", "on cells", "covered"],
                rows,
            ),
            _placement(),
            table(
                [
                    f"{len(SEEDS)} drives each; median / 90% / worst error (m)",
                    "extracted walls",
                    "true walls",
                ],
                drives,
            ),
        ]
    )


def _draw() -> None:
    room = ring_walls(np.array([[0, 0], [12, 0], [12, 4.5], [7.5, 4.5], [7, 8], [0, 7.2]]))
    cabinet = ring_walls(np.array([[3.0, 3.0], [4.6, 3.0], [4.6, 3.8], [3.0, 3.8]]))
    post = ring_walls(np.array([[9.0, 2.0], [9.15, 2.0], [9.15, 2.15], [9.0, 2.15]]))
    true_walls = np.vstack([room, cabinet, post, [[7.5, 4.5, 7.5, 2.8]]])
    places = ring_walls(np.array([[1.5, 1.5], [11, 1], [11, 3.5], [6, 1.5], [6, 6], [1.5, 5.5]]))
    places = np.vstack([np.linspace(leg[:2], leg[2:], 5) for leg in places])
    slant = Pose(yaw=-0.25)
    grid = laser_map(
        placed(true_walls.reshape(-1, 2), slant).reshape(-1, 4), placed(places, slant), 1
    )
    walls = find_walls(grid)
    figure = walls_figure(Site(walls), f"a simulated laser map: {len(walls)} walls")
    draw_grid_beneath(
        figure,
        grid.occupied,
        grid.free,
        grid.resolution_m,
        grid.origin,
        agreement(grid, walls).missed,
    )
    save_figure(figure, PICTURES / "walls.png", dpi=70)
