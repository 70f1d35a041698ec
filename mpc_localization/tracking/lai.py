"""Assignment tracking with iterative spline smoothing, after Lai et al. (2019, section IV)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.tracking.features import AOA_AZ, AOD_AZ, LENGTH, common_turn, difference
from mpc_localization.tracking.frame import Frame
from mpc_localization.tracking.settings import LaiSettings

POINTS_PER_PIECE = 6
REWEIGHTINGS = 4
# Tukey's bisquare gives no weight beyond 4.685 deviations, which is 6.95 median residuals.
BISQUARE_MEDIANS = 6.95
# Keeps a piece solvable when all of its points are outliers.
LEAST_WEIGHT = 1e-6

# A track: the (position, row) of each of its cursors.
Chain = list[tuple[int, int]]


class LaiFollower:
    """Alternates between matching consecutive positions and pulling cursors onto splines.

    As published, every cursor of the smaller of two positions is matched, however far away.
    """

    def __init__(self, settings: LaiSettings, ids: Iterator[int]) -> None:
        self._settings = settings
        self._ids = ids
        self._frames: list[Frame] = []

    def add(self, frame: Frame) -> None:
        """Keep the frame: the method works on all positions at once."""
        self._frames.append(frame)

    def flush(self) -> None:
        """Iterate (9) and (10) until the splines bear all the weight, and label the frames."""
        frames, self._frames = self._frames, []
        time_s = np.array([frame.time_s for frame in frames])
        points = _without_turns([frame.features for frame in frames])
        step = self._settings.learning_step
        chains: list[Chain] = []
        for rounds in range(1, math.ceil(1 / step) + 1):
            chains = [c for c in _chains(points) if len(c) >= self._settings.min_positions]
            for chain in chains:
                _pull_onto_spline(points, time_s, chain, min(rounds * step, 1.0))
        for chain in chains:
            track = next(self._ids)
            length_m = np.array([points[position][row, LENGTH] for position, row in chain])
            rate_mps = np.gradient(length_m, time_s[[position for position, _ in chain]])
            for (position, row), length, rate in zip(chain, length_m, rate_mps, strict=True):
                frames[position].track[row] = track
                frames[position].smoothed_length_m[row] = length
                frames[position].length_rate_mps[row] = rate
        for frame in frames:
            frame.done = True


def assignment_cost(earlier: FloatArray, later: FloatArray) -> FloatArray:
    """(7) and (8), as (M, N, 6) terms: each dimension's distances, scaled to span 0 to 1."""
    distance = np.nan_to_num(np.abs(difference(later[None, :], earlier[:, None])))
    distance -= distance.min(axis=(0, 1))
    span = distance.max(axis=(0, 1))
    return distance / np.where(span > 0, span, 1.0)


def _match(
    earlier: FloatArray, later: FloatArray, ignored: int | None = None
) -> tuple[IntArray, IntArray]:
    from scipy.optimize import linear_sum_assignment

    if not (len(earlier) and len(later)):
        return np.zeros(0, int), np.zeros(0, int)
    cost = assignment_cost(earlier, later)
    if ignored is not None:
        cost[..., ignored] = 0
    return linear_sum_assignment(cost.sum(axis=-1))


def _without_turns(points: list[FloatArray]) -> list[FloatArray]:
    """Copies whose arrival azimuths share one frame, as the paper's do through its known poses."""
    steady = [each.copy() for each in points]
    for earlier, later in itertools.pairwise(steady):
        old, new = _match(earlier, later, ignored=AOA_AZ)
        later[:, AOA_AZ] -= common_turn(difference(later[new], earlier[old])[:, AOA_AZ])
    return steady


def _chains(points: list[FloatArray]) -> list[Chain]:
    chains: list[Chain] = []
    ending_at: dict[int, Chain] = {}
    for position, (earlier, later) in enumerate(itertools.pairwise(points)):
        reaching = {}
        for old, new in zip(*_match(earlier, later), strict=True):
            if old not in ending_at:
                ending_at[old] = [(position, old)]
                chains.append(ending_at[old])
            reaching[new] = ending_at[old]
            reaching[new].append((position + 1, new))
        ending_at = reaching
    return chains


def _pull_onto_spline(
    points: list[FloatArray], time_s: FloatArray, chain: Chain, weight: float
) -> None:
    """(10), in place."""
    values = np.array([points[position][row] for position, row in chain])
    times = time_s[[position for position, _ in chain]]
    for dimension, column in enumerate(values.T):
        known = np.isfinite(column)
        if known.sum() > 2:
            series = np.unwrap(column[known]) if dimension in (AOA_AZ, AOD_AZ) else column[known]
            column[known] = (1 - weight) * series + weight * robust_spline(times[known], series)
    for (position, row), value in zip(chain, values, strict=True):
        points[position][row] = value


def robust_spline(time_s: FloatArray, values: FloatArray) -> FloatArray:
    """A linear spline's values at ``time_s``, fitted by least squares with bisquare weights."""
    from scipy.interpolate import splev, splrep

    count = len(values)
    pieces = max((count - 1) // POINTS_PER_PIECE, 1)
    knots = time_s[np.linspace(0, count - 1, pieces + 1).round().astype(int)][1:-1]
    weight = np.ones(count)
    for _ in range(REWEIGHTINGS):
        fitted = splev(time_s, splrep(time_s, values, np.sqrt(weight), k=1, t=knots))
        residual = np.abs(values - fitted)
        limit = BISQUARE_MEDIANS * np.median(residual)
        if limit == 0:
            break
        weight = np.maximum(1 - (residual / limit) ** 2, 0) ** 2 + LEAST_WEIGHT
    return fitted
