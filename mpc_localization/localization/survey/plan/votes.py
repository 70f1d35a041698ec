"""Finding blunders in a site: numbers too far off for matching to pull them in.

This is Wilding's grid search for virtual anchors, run over the things that move them.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site, segments
from mpc_localization.localization.survey.adjustment.matching import (
    Measured,
    Pairs,
    candidates,
    strong_pairs,
)
from mpc_localization.localization.survey.adjustment.predictions import Predictions
from mpc_localization.localization.survey.adjustment.unknowns import OFFSET, SiteUnknowns, X, Y, Z

REACH_M = 0.8
_STEP_M = 0.01
_BLUR_STEPS, _BLUR_CELLS = 3, 0.1
_LEAST_SLOPE = 0.4  # a flatter ray says little on the move
_LEAST_RAYS = 20
_PEAKS_EACH = 2
_LEAST_MOVE_M = 0.05  # smaller errors are left to the adjustment
_SIGNIFICANCE = 5.0  # of a peak over the background, in deviations of a count
_ANCHOR_BEARINGS = 12


def suspected_blunders(
    site: Site, unknowns: SiteUnknowns, predicted: Predictions, measured: Measured
) -> list[FloatArray]:
    """For each wall, plane and anchor, the changes that would explain many strong paths."""
    pairs = strong_pairs(candidates(predicted, measured, 2 * REACH_M), predicted, measured)
    in_use = np.asarray(abs(predicted.by_site).sum(axis=0)).ravel() > 0
    blur = max(_BLUR_STEPS, round(_BLUR_CELLS * measured.resolution_m.max() / _STEP_M))
    changes = []
    for directions in _directions(site, unknowns, heights=not measured.is_coarse):
        if in_use[directions[0] != 0].any():
            peaks = [
                (votes, direction * move_m)
                for direction in directions
                for votes, move_m in _peaks(pairs, (predicted.by_site @ direction)[pairs.ray], blur)
            ]
            peaks.sort(key=lambda peak: -peak[0])
            changes += [change for _, change in peaks[:_PEAKS_EACH]]
    return changes


def _peaks(pairs: Pairs, slope: FloatArray, blur: int) -> list[tuple[float, float]]:
    """The votes and sizes of the likely moves, where each pair's ray grows by ``slope`` a metre."""
    steep = np.abs(slope) > _LEAST_SLOPE
    # A path that fits a ray which this move leaves alone is spoken for.
    taken = pairs.path[(slope == 0) & (np.abs(pairs.residual_m) < 2 * pairs.sigma_m)]
    voters = steep & ~np.isin(pairs.path, taken)
    if len(np.unique(pairs.ray[voters])) < _LEAST_RAYS:
        return []
    edges = np.arange(-REACH_M - _STEP_M / 2, REACH_M + _STEP_M, _STEP_M)
    moves_m = (edges[1:] + edges[:-1]) / 2
    counts = np.histogram(pairs.residual_m[voters] / slope[voters], edges)[0].astype(float)
    votes = gaussian_filter1d(counts, blur) * blur * np.sqrt(2 * np.pi)
    background, stays = float(np.median(votes)), np.abs(moves_m) < _LEAST_MOVE_M
    least = max(background + _SIGNIFICANCE * np.sqrt(background + 1), votes[stays].max() / 2)
    is_peak = (votes == maximum_filter1d(votes, 3 * blur)) & (votes > least) & ~stays
    return list(zip(votes[is_peak], moves_m[is_peak], strict=True))


def _directions(site: Site, unknowns: SiteUnknowns, heights: bool) -> Iterator[list[FloatArray]]:
    """The ways in which each thing may be wrong, as unit changes of the site's numbers."""

    def change(columns: ArrayLike, values: ArrayLike) -> FloatArray:
        direction = np.zeros(len(unknowns))
        direction[np.asarray(columns)] = values
        return direction

    starts = [unknowns.anchor(anchor.id) for anchor in site.anchors]
    alone = [start + OFFSET for start in starts]
    if heights:
        alone += [unknowns.floor, unknowns.ceiling, *(start + Z for start in starts)]
    for column in filter(unknowns.is_free, alone):
        yield [change(column, 1.0)]
    bearings = np.linspace(0, np.pi, _ANCHOR_BEARINGS, endpoint=False)
    for start in starts:
        yield [change([start + X, start + Y], [np.cos(b), np.sin(b)]) for b in bearings]
    for wall, line in zip(
        unknowns.wall_columns, segments.supporting_lines(site.walls), strict=True
    ):
        yield [change(wall, line[:2])]
