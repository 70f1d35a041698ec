"""Places worth a hypothesis, from the latest measurements alone."""

import abc
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.localization.filter.hypotheses import Hypotheses

PlaceScore = Callable[[FloatArray, float], FloatArray]

_GRID_POINTS = 2500
_REFINED_POINTS, _SUBDIVISION, _MOST_PASSES = 150, 3, 3
_FINEST_M = 0.05
_DEPTH = 12.0  # of the log likelihood under the best place's, beyond which a place is left out
_PLAUSIBLE = 4.0  # the same, for the ground that the places must cover between them
_WALL_MARGIN_M = 0.5
_GOLDEN = 0.7548776662, 0.5698402910  # shifts each grid into the gaps of the last ones


class PlaceModel(abc.ABC):
    """A quick log likelihood of one sensor's latest measurements, at thousands of places.

    Attributes:
        box: ``[[x_min, y_min], [x_max, y_max]]`` of the ground worth searching.
        spacing_m: how far apart places may lie for the filter to close the gap.
        count: how many places to take.
        floor: the score under which a place is hopeless.
        log_odds: what earlier measurements add to the odds of being elsewhere.
        margins: by how much a place must outscore the best hypothesis to become its rival, while
            that is unconfirmed, confirmed, and beyond doubt.
        is_conclusive: whether the score is all that the measurements say of a place. It then
            weighs the new hypothesis, and the places are spread over all the ground that fits.
            If not, it only proposes places, and the sensor's update weighs them.
    """

    box: FloatArray
    spacing_m: float
    count: int
    floor: float = -math.inf
    log_odds: float = 0.0
    margins: tuple[float, float, float]
    is_conclusive: bool

    @abc.abstractmethod
    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        """(P,) for (P, 2) points that each stand for a square cell."""

    def most_lead(self, point: Sequence[float], cell_m: float) -> float:
        """A bound on how far any place outscores this one, in cells up to this size."""
        return math.inf

    def prepare(self, seeds: Hypotheses) -> None:  # noqa: B027
        """Set what the score assumed of each new hypothesis, besides its place."""


@dataclass(frozen=True, eq=False)
class Places:
    """(P, 2) points with their (P,) scores, best first, found in cells of ``cell_m``."""

    points: FloatArray
    scores: FloatArray
    cell_m: float
    spacing_m: float


def first_cell_m(model: PlaceModel, effort: float) -> float:
    """Of the grid before it is refined."""
    (left, bottom), (right, top) = model.box.tolist()
    return max(math.sqrt((right - left) * (top - bottom) / (effort * _GRID_POINTS)), _FINEST_M)


def find_places(model: PlaceModel, score: PlaceScore, turn: int, effort: float) -> Places:
    """A grid, refined about its best points. Each ``turn`` uses another grid."""
    ((left, bottom), (right, top)), spacing_m = model.box.tolist(), model.spacing_m
    cell_m = first_cell_m(model, effort)
    shift_x, shift_y = (cell_m * ((turn * step) % 1 - 0.5) for step in _GOLDEN)
    points = _grid(
        np.arange(left + shift_x, right + cell_m, cell_m),
        np.arange(bottom + shift_y, top + cell_m, cell_m),
    )
    scores = score(points, cell_m)
    if model.is_conclusive:
        plausible = np.count_nonzero(scores > scores[scores.argmax()] - _PLAUSIBLE)
        spacing_m = max(spacing_m, cell_m * math.sqrt(plausible / model.count))
    for _ in range(_MOST_PASSES):
        if cell_m < max(spacing_m / 3, 2 * _FINEST_M):
            break
        cell_m /= _SUBDIVISION
        steps = cell_m * (np.arange(_SUBDIVISION) - (_SUBDIVISION - 1) / 2)
        best = _best_rows(scores, int(effort * _REFINED_POINTS))
        points = (points[best, None] + _grid(steps, steps)).reshape(-1, 2)
        scores = score(points, cell_m)
    peaks = _peaks(points, scores, spacing_m, model.count)
    return Places(points[peaks], scores[peaks], cell_m, spacing_m)


def box_in_reach(site: Site, reaches: Iterable[tuple[float, int]]) -> FloatArray:
    """The box within the walls, and within each ``(distance, anchor id)``.

    No path is shorter than the distance to its anchor, so the cost does not grow with the site.
    """
    boxes = []
    for reach_m, anchor_id in sorted(reaches):
        (x, y, _), half_m = site.anchor(anchor_id).position, max(reach_m, 0.5)
        boxes.append([x - half_m, y - half_m, x + half_m, y + half_m])
    box = boxes[0]
    for other in (*(walled.ravel().tolist() for walled in walled_box(site)), *boxes[1:]):
        inner = [*map(max, box[:2], other[:2]), *map(min, box[2:], other[2:])]
        if min(inner[2] - inner[0], inner[3] - inner[1]) > 0.5:  # else one of them is wrong
            box = inner
    return np.array(box, float).reshape(2, 2)


def walled_box(site: Site) -> list[FloatArray]:
    """The box about the walls, if they surround the anchors; a few loose walls bound nothing."""
    if len(site.walls) < 4:
        return []
    corners = site.walls.reshape(-1, 2)
    box = np.array([corners.min(axis=0) - _WALL_MARGIN_M, corners.max(axis=0) + _WALL_MARGIN_M])
    anchors = np.array([anchor.position[:2] for anchor in site.anchors])
    return [box] if ((anchors > box[0]) & (anchors < box[1])).all() else []


def _grid(xs: FloatArray, ys: FloatArray) -> FloatArray:
    return (xs + 1j * ys[:, None]).view(float).reshape(-1, 2)


def _best_rows(scores: FloatArray, count: int) -> IntArray:
    """The start of a stable sort from the best down, without sorting the rest."""
    costs, last = -scores, min(count, len(scores)) - 1
    rows = np.flatnonzero(~(costs > np.partition(costs, last)[last]))
    return rows[np.argsort(costs[rows], kind="stable")[:count]]


def _peaks(points: FloatArray, scores: FloatArray, spacing_m: float, most: int) -> list[int]:
    """The rows of the best points, of which each is the best within its spacing."""
    left = np.flatnonzero(scores >= np.fmax.reduce(scores) - _DEPTH)
    left = left[np.argsort(-scores[left], kind="stable")]
    places, peaks = points.view(complex)[:, 0], list[int]()
    while len(left) and len(peaks) < most:
        peaks.append(left.item(0))
        left = left[np.abs(places[left] - places[peaks[-1]]) > spacing_m]
    return peaks
