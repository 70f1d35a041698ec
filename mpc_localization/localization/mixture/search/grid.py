"""Places worth a hypothesis, from the last measurement of each anchor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.mixture.search.place_scores import PathScores, RangeScores

Scores = PathScores | RangeScores

# Log odds against uncalibrated lengths. If one anchor's are, the others' probably are too.
OFFSET_DOUBT, _DOUBT_EACH = 2.0, 0.5
_GRID_POINTS = 2500
_REFINED_POINTS, _SUBDIVISION = 150, 3
_FINEST_M = 0.05
_MOST_PASSES = 3
_SPEED = 0.5  # m/s; an older measurement is blurred by the way gone since
_DEPTH = 12.0  # of the log likelihood, under the best place's
_GOLDEN = np.array([0.7548776662, 0.5698402910])  # shifts each grid into the gaps of the last ones


@dataclass(frozen=True, eq=False)
class Places:
    """(P, 2) points, best first, with their (P,) scores.

    ``guesses_m`` is (A, P): another length offset that fits a source far better there, else NaN.
    """

    points: FloatArray
    scores: FloatArray
    guesses_m: FloatArray

    def take(self, rows: IntArray) -> "Places":
        """Some of the places."""
        return Places(self.points[rows], self.scores[rows], self.guesses_m[:, rows])


@dataclass(frozen=True, eq=False)
class Search:
    """A grid over the ground that all anchors reach, refined about its best points.

    No path is shorter than the distance to its anchor, so the cost does not grow with the site.

    Attributes:
        offsets_m: each source's length offset as far as it is known.
        prior: the log prior of (P, 2) points.
        effort: share of the usual number of points.
    """

    sources: Sequence[Scores]
    offsets_m: Sequence[float]
    prior: Callable[[FloatArray], FloatArray]
    effort: float = 1.0

    def run(self, bounds: FloatArray | None, turn: int, spacing_m: float, count: int) -> Places:
        """At most ``count`` places ``spacing_m`` apart; each ``turn`` uses another grid."""
        low, high = self._box(bounds)
        cell_m = max(math.sqrt(np.prod(high - low) / (self.effort * _GRID_POINTS)), _FINEST_M)
        first = low + cell_m * ((turn * _GOLDEN) % 1 - 0.5)
        points = _grid(*(np.arange(first[axis], high[axis] + cell_m, cell_m) for axis in range(2)))
        places = self.score(points, cell_m)
        for _ in range(_MOST_PASSES):
            if cell_m < max(spacing_m / 3, 2 * _FINEST_M):
                break
            cell_m /= _SUBDIVISION
            steps = cell_m * (np.arange(_SUBDIVISION) - (_SUBDIVISION - 1) / 2)
            finer = places.points[: int(self.effort * _REFINED_POINTS), None] + _grid(steps, steps)
            places = self.score(finer.reshape(-1, 2), cell_m)
        return places.take(_peaks(places, spacing_m, count))

    def score(self, points: FloatArray, cell_m: float) -> Places:
        """Rank points that each stand for a square cell."""
        now_s = max(source.time_s for source in self.sources)
        scored = [
            source(points, math.hypot(cell_m / 3, _SPEED * (now_s - source.time_s)), offset_m)
            for source, offset_m in zip(self.sources, self.offsets_m, strict=True)
        ]
        if_known, if_implied, implied_m = np.array(scored).transpose(1, 0, 2)
        gains = np.maximum(if_implied - if_known - _DOUBT_EACH, 0.0)
        gain = np.maximum(gains.sum(axis=0) - OFFSET_DOUBT, 0.0)
        total = self.prior(points) + if_known.sum(axis=0) + gain
        guesses_m = np.where((gains > 0) & (gain > 0), implied_m, np.nan)
        return Places(points, total, guesses_m).take(np.argsort(-total, kind="stable"))

    def _box(self, bounds: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        boxes = [
            np.add(source.anchor.position[:2], [[-reach], [reach]])
            for source in sorted(self.sources, key=lambda source: source.reach_m)
            for reach in [max(source.reach_m, 0.5)]
        ]
        low, high = boxes[0]
        for box in boxes[1:] if bounds is None else [bounds, *boxes[1:]]:
            inner_low, inner_high = np.maximum(low, box[0]), np.minimum(high, box[1])
            if (inner_high - inner_low).min() > 0.5:  # else one of them is wrong
                low, high = inner_low, inner_high
        return low, high


def _grid(xs: FloatArray, ys: FloatArray) -> FloatArray:
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)


def _peaks(places: Places, spacing_m: float, count: int) -> IntArray:
    left = np.flatnonzero(places.scores >= places.scores[0] - _DEPTH)
    points = places.points[:, 0] + 1j * places.points[:, 1]
    peaks: list[int] = []
    while len(left) and len(peaks) < count:
        peaks.append(left[0])
        left = left[np.abs(points[left] - points[left[0]]) > spacing_m]
    return np.array(peaks)
