"""Which of an anchor's rays are worth expecting at a point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import RayTracer, VirtualAnchors
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.walls import Walls


@dataclass(frozen=True)
class RayChoice:
    """A ray's weakness is its length, doubled by each bounce and raised by the walls' losses."""

    most_rays: int = 28  # for each anchor; weaker ones are seldom detected
    weakest_through: float = 12.0  # times the best ray's, beyond which one through walls is lost
    edge_presence: float = 0.6  # of a ray that goes through other walls a step away


MODEL = RayChoice()
_AROUND_M = 0.25 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])


class Strongest(NamedTuple):
    """The rays at ``point``, strongest first, by their images and cells.

    ``presence`` is for every image: the share of the points around that see it in the same way.
    """

    point: FloatArray
    ids: list[int]
    cells: list[int]
    presence: FloatArray


def strongest_rays(
    tracer: RayTracer, walls: Walls, anchor_id: int, point: FloatArray, height_m: float
) -> Strongest:
    """Next to a wall, a small error may have put the point behind it; then one nearby is taken."""
    images, around = tracer.virtual_anchors(anchor_id), point + _AROUND_M
    cells, reach_m = images.cells_at(around), tracer.max_length_m
    count, at, ids, own_cells, presence = _choose(
        MODEL, images, walls, tracer.bodies[0], around, cells.T, height_m, reach_m, MODEL.most_rays
    )
    return Strongest(at, ids[:count].tolist(), own_cells[:count].tolist(), presence)


@compiled
def _choose(
    model: RayChoice,
    images: VirtualAnchors,
    walls: Walls,
    bodies: IntArray,
    around: FloatArray,
    cells: IntArray,
    height_m: float,
    reach_m: float,
    most: int,
) -> tuple[int, FloatArray, IntArray, IntArray, FloatArray]:
    """From the cell in which each of I images is seen at each of A points, (I, A)."""
    reached = (cells >= 0).any(axis=0)
    first = int(reached.argmax())
    point, passes = np.append(around[first], height_m), images.cell_passes[cells]
    is_alike = (passes == passes[:, first, None]).all(axis=2)
    presence = ((cells >= 0) * np.where(is_alike, 1.0, model.edge_presence)).sum(axis=1)
    length_m = images.lengths(point[None])[0]
    (ids,) = np.nonzero((cells[:, first] >= 0) & (length_m <= reach_m))
    bounced, passed = images.cell_walls[cells[ids, first]], passes[ids, first]
    met = walls.of(passed, np.append(bodies, -1)[bounced])
    weakness = length_m[ids] * 2.0 ** images.order[ids] * 10 ** (met.loss_db / 20) / met.open_share
    is_worth = met.open_share * weakness < model.weakest_through * weakness.min(initial=np.inf)
    is_worth |= (passed < 0).all(axis=1)
    by_strength = np.argsort(weakness.astype(np.float32), kind="stable")  # so that ties stay ties
    best = ids[by_strength[is_worth[by_strength]][:most]]
    chosen = np.zeros((2, most), np.int64)
    chosen[:, : len(best)] = best, cells[best, first]
    return len(best), point, chosen[0], chosen[1], presence / max(int(reached.sum()), 1)
