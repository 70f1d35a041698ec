"""Maps of known worlds, and a world for a known map, by means that wall extraction never uses."""

import numpy as np
from scipy import ndimage, spatial

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, Pose, Site, segments
from mpc_localization.geometry.segments import ring_walls
from mpc_localization.io.maps import OccupancyGrid
from mpc_localization.sim import Scenario, ScenarioSettings, World

BEAMS = 360
RANGE_SIGMA_M = 0.02
POSE_SIGMA_M = 0.01
YAW_SIGMA_RAD = np.radians(0.15)
OCCUPIED_SHARE = 0.1  # of the beams through a cell that must end in it, as in slam_toolbox

DEPOT_ANCHORS = (Anchor(1, (3.0, 12.5, 2.2)), Anchor(2, (12.0, 2.0, 2.2)))
DEPOT_ROUTE = np.array([[3.0, 3.0], [5.0, 8.0], [11.0, 9.5], [15.0, 9.0], [12.0, 5.0], [9.0, 2.0]])
DEPOT_CEILING_M = 6.0
_SMALLEST_BOX_M = 0.3
_SMALLEST_PALLET_M = 1.0


def laser_map(
    walls: FloatArray, places: FloatArray, seed: int, resolution_m: float = 0.05
) -> OccupancyGrid:
    """The grid that a noisy laser at (N, 2) roughly known places makes of the walls."""
    rng = np.random.default_rng(seed)
    corners = walls.reshape(-1, 2)
    low = corners.min(axis=0) - 0.5 - rng.uniform(0, resolution_m, 2)
    columns, rows = np.ceil((corners.max(axis=0) + 0.5 - low) / resolution_m).astype(int)
    reach_m = np.hypot(columns, rows) * resolution_m
    hits, visits = np.zeros(rows * columns), np.zeros(rows * columns)
    steps_m = np.arange(0, reach_m, resolution_m / 2)
    for place in places:
        angles = (np.arange(BEAMS) + rng.uniform()) * 2 * np.pi / BEAMS
        ends = place + reach_m * np.column_stack([np.cos(angles), np.sin(angles)])
        beams = np.hstack([np.tile(place, (BEAMS, 1)), ends])
        ranges = reach_m * np.nan_to_num(
            segments.crossing_shares(beams, walls), nan=np.inf, posinf=np.inf
        ).min(axis=1)
        angles, ranges = angles[np.isfinite(ranges)], ranges[np.isfinite(ranges)]
        ranges += rng.normal(0, RANGE_SIGMA_M, len(ranges))
        angles += rng.normal(0, YAW_SIGMA_RAD)
        start = place + rng.normal(0, POSE_SIGMA_M, 2) - low
        along = np.minimum(np.append(steps_m[steps_m < ranges.max()], np.inf), ranges[:, None])
        x, y = (
            start[0] + along * np.cos(angles)[:, None],
            start[1] + along * np.sin(angles)[:, None],
        )
        cells = (y / resolution_m).astype(int) * columns + (x / resolution_m).astype(int)
        visits += np.bincount(cells[np.diff(cells, prepend=-1) != 0], minlength=len(visits))
        hits += np.bincount(cells[:, -1], minlength=len(hits))
    seen, occupied = visits > 2, hits > OCCUPIED_SHARE * visits
    shape = rows, columns
    return OccupancyGrid(
        (seen & occupied).reshape(shape),
        (seen & ~occupied).reshape(shape),
        resolution_m,
        Pose(*low),
    )


def _smallest_box(points: FloatArray) -> FloatArray:
    hull = ring_walls(points[spatial.ConvexHull(points).vertices])
    frames = [np.array([[b, -a], [a, b]]) for a, b, _ in segments.supporting_lines(hull)]
    frame = min(frames, key=lambda frame: np.prod(np.ptp(points @ frame.T, axis=0)))
    (left, bottom), (right, top) = np.quantile(points @ frame.T, [0.03, 0.97], axis=0)
    return ring_walls(
        np.array([[left, bottom], [right, bottom], [right, top], [left, top]]) @ frame
    )


def depot_scenario(
    grid: OccupancyGrid, *, low_pallets: bool, seed: int, duration_s: float = 40.0
) -> Scenario:
    """A drive through a world that the depot's map could have come from.

    The hall is a true rectangle at the median of each side's cells. Each island of cells is its
    smallest box, or a scatterer if it is tiny. Low pallets reflect, but block nothing.
    """
    labels, count = ndimage.label(ndimage.binary_dilation(grid.occupied, iterations=2))
    labels *= grid.occupied
    islands = [
        grid.to_map(np.argwhere(labels == n + 1)[:, ::-1].astype(float)) for n in range(count)
    ]
    hall = islands.pop(int(np.argmax([len(island) for island in islands])))
    limits = []
    for axis in (0, 1):
        for end in (hall[:, axis].min(), hall[:, axis].max()):
            limits.append(np.median(hall[np.abs(hall[:, axis] - end) < 0.5, axis]))
    left, right, bottom, top = limits
    walls = [ring_walls(np.array([[left, bottom], [right, bottom], [right, top], [left, top]]))]
    furniture, scatterers = [np.zeros((0, 4))], []
    for island in islands:
        if np.ptp(island, axis=0).min() < _SMALLEST_BOX_M:
            scatterers.append([*island.mean(axis=0), 1.0])
        elif low_pallets and np.ptp(island, axis=0).max() > _SMALLEST_PALLET_M:
            furniture.append(_smallest_box(island))
        else:
            walls.append(_smallest_box(island))
    site = Site(np.vstack(walls), 0.0, DEPOT_CEILING_M, DEPOT_ANCHORS)
    values = {
        "seed": seed,
        "duration_s": duration_s,
        "antenna.z": 1.2,
        "sounder.tones": 512,
        "sounder.rate_hz": 5,
    }
    world = World(site, np.vstack(furniture), np.array(scatterers))
    return Scenario(world, DEPOT_ROUTE, ScenarioSettings.from_values(values))
