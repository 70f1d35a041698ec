"""A control for chance: a wall must fit the echoes better than the same wall displaced.

Among many paths, any wall finds some that fit, and an adjustment then makes them fit well.
"""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.localization.survey.adjustment.matching import Measured, candidates
from mpc_localization.localization.survey.adjustment.predictions import Predictions

# Of the echoes' lengths. Nearer ones would find a wall's lining, or the cupboards along it.
_SHIFTS_M = np.append(0.0, np.outer([-1, 1], np.linspace(0.7, 2.5, 13)))
_WIDTH_RESOLUTIONS, _LEAST_WIDTH_M = 0.15, 0.08  # of a match
_STRONG_RANKS = 8.0  # over which a path's say falls to 1 / e: reverberation is weak
_SIGNIFICANT = 2.5  # deviations of the displaced scores
_PLAN_SIGNIFICANT = 2.25  # a plan is one test, where its walls are many
_LEAST_RAYS = 15  # with fewer, a wall or the plan is not judged


@dataclass(frozen=True, eq=False)
class Control:
    """By how many deviations the plan, and each of its (W,) walls, beats the displaced ones.

    NaN stands for too few rays to tell.
    """

    plan: float
    walls: FloatArray

    @property
    def is_chance(self) -> bool:
        """Whether the echoes fail to bear the plan out."""
        return self.plan < _PLAN_SIGNIFICANT

    @property
    def unsupported(self) -> BoolArray:
        """(W,) the same for each wall."""
        return np.nan_to_num(self.walls, nan=np.inf) < _SIGNIFICANT

    @property
    def supported(self) -> BoolArray:
        """(W,) whether each wall was judged, and is borne out."""
        return np.nan_to_num(self.walls) >= _SIGNIFICANT


def control(predicted: Predictions, measured: Measured, wall_count: int, order: int = 1) -> Control:
    """Judge by the rays that bounce so many times, and on walls alone."""
    cell_m = float(measured.resolution_m.max())
    width_m = max(_WIDTH_RESOLUTIONS * cell_m, _LEAST_WIDTH_M)
    pairs = candidates(predicted, measured, _SHIFTS_M.max() + 3 * width_m)
    is_judge = (predicted.order == order) & ((predicted.walls >= 0).sum(axis=1) == order)
    walls = np.sort(predicted.walls, axis=1)[:, -order:]
    # The direct path, and the floor's and the ceiling's, fit any plan and are spoken for.
    is_plain = (predicted.walls.max(axis=1, initial=-1) < 0)[pairs.ray]
    taken = pairs.path[is_plain & (np.abs(pairs.residual_m) < width_m)]
    pairs = pairs.select(is_judge[pairs.ray] & ~np.isin(pairs.path, taken))
    say = np.exp(-measured.rank[pairs.path] / _STRONG_RANKS)
    sigma_m = np.hypot(width_m, measured.sigma_m[pairs.path])
    fits = (say * np.exp(-0.5 * ((pairs.residual_m - m) / sigma_m) ** 2) for m in _SHIFTS_M)
    met = walls[pairs.ray].ravel()
    scores = np.array([np.bincount(met, fit.repeat(order), wall_count) for fit in fits])
    rays = np.bincount(walls[is_judge].ravel(), minlength=wall_count)
    leads, variances = scores[0] - scores[1:].mean(axis=0), scores[1:].var(axis=0)
    variances = np.maximum(variances, scores[1:].mean(axis=0) / 4 + 0.1)  # that of a count
    if rays.sum() < _LEAST_RAYS:
        return Control(np.nan, np.full(wall_count, np.nan))
    plan = float(leads.sum() / np.sqrt(variances[rays > 0].sum()))
    return Control(plan, np.where(rays >= _LEAST_RAYS, leads / np.sqrt(variances), np.nan))
