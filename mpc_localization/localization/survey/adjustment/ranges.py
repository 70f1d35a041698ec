"""A drive's ranges, and what a whole drive adds to their model: errors that recur."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.batch.ranges import RangeFactor, Scene
from mpc_localization.localization.models.range_errors import (
    MEDIAN_SIGMAS,
    noise_sample,
)
from mpc_localization.localization.survey.adjustment.route import Route

NEIGHBOURS = 9  # readings in a row that tell whether their link is blocked
# The direct paths of a wide band are far finer than any ranging radio, so the least errors are too.
_LEAST_NOISE_M, _LEAST_BIAS_NOISES = 0.002, 0.5
_SPOT_M = 0.7  # a square of floor whose readings repeat their bias, and count as few
_PATCH_M = 3.0  # one over which the deviations allow for a common bias
_ABSORBED_BIAS = 1.5  # a bias over what the residuals keep of it
# An anchor's delay varies with the bearing by some centimetres. Left out, that passes for an
# anchor further off with a lesser offset. The first harmonic is the anchor's place itself.
_PATTERN_HARMONICS = 2, 3, 4
_PATTERN_SIGMA_M = 0.02  # of each one's cosine and sine
_PATTERN_SCATTERS = 0.3  # the most of that which the residuals leave room for
# UWB is timed by a crystal. A noisier radio often scales its ranges, and then the wheels rule.
_PRECISE_NOISE_M = 0.2
_CLOCK_SIGMA, _COARSE_SCALE_SIGMA = 0.002, 1.0
_LEVEL_BIAS_NOISES = 1.2  # a weaker signal reads longer, by about this over a typical range


@dataclass(frozen=True, eq=False)
class Readings:
    """M ranges, by anchor and then by time."""

    time_s: FloatArray
    anchor: IntArray
    range_m: FloatArray

    @classmethod
    def of(cls, rows: FloatArray) -> "Readings":
        """From (M, 3) stamps, ids and ranges in any order."""
        time_s, anchor, range_m = rows[np.lexsort([rows[:, 0], rows[:, 1]])].T
        return cls(time_s, anchor.astype(np.int64), range_m)

    def __len__(self) -> int:
        return len(self.time_s)

    def select(self, which: BoolArray | IntArray) -> "Readings":
        """Some of them, in the same order."""
        return Readings(self.time_s[which], self.anchor[which], self.range_m[which])

    def averaged(self, stamps: FloatArray) -> "Readings":
        """The mean of each anchor's between two stamps."""
        group = labels(self.anchor, np.searchsorted(stamps, self.time_s))
        sums = [np.bincount(group, one) for one in (self.time_s, self.anchor, self.range_m)]
        return Readings.of(np.column_stack(sums) / np.bincount(group)[:, None])

    def thinned(self, stamps: FloatArray, each: int, most: int) -> "Readings":
        """At random, ``each`` of an anchor between two stamps, and ``most`` in all."""
        lots = np.random.default_rng(0).random(len(self))
        group = labels(self.anchor, np.searchsorted(stamps, self.time_s))
        order = np.lexsort([lots, group])
        rank = np.empty(len(self))
        rank[order] = np.arange(len(self)) - np.searchsorted(group[order], group[order])
        kept = np.argsort(rank + lots)[: min(most, np.count_nonzero(rank < each))]
        return self.select(np.sort(kept))

    def noise_m(self) -> float:
        """The white noise, from each reading against the line through its neighbours."""
        spans, changes = np.diff(self.time_s), np.diff(self.range_m)
        rows = np.flatnonzero((self.anchor[2:] == self.anchor[:-2]) & (spans[1:] + spans[:-1] > 0))
        sizes = noise_sample(spans[rows], spans[rows + 1], changes[rows], changes[rows + 1])
        return _noise_m(sizes) if len(sizes) else _LEAST_NOISE_M


def _noise_m(sizes_m: FloatArray) -> float:
    return max(float(np.median(sizes_m)) / MEDIAN_SIGMAS, _LEAST_NOISE_M)


def labels(*keys: np.ndarray) -> IntArray:
    """Numbers from 0 for the rows' distinct combinations of keys."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        values, codes = np.unique(key, return_inverse=True)
        combined = combined * len(values) + codes
    return np.unique(combined, return_inverse=True)[1]


class Ranges(RangeFactor):
    """Readings on a route, and what the residuals have shown of their errors.

    Attributes:
        noise_m, bias_m: the deviations of white noise, and of errors that last.
        has_patterns: whether steps allow for the anchors' patterns, which no cost does.
    """

    neighbours = NEIGHBOURS

    def __init__(
        self, readings: Readings, route: Route, antenna: AntennaSettings, noise_m: float
    ) -> None:
        ids, link = np.unique(readings.anchor, return_inverse=True)
        super().__init__(ids, link, readings.range_m, route.stations(readings.time_s, antenna))
        self.readings, self.has_patterns = readings, False
        self._set_errors(noise_m, 0.0)
        spot = self._squares(route, _SPOT_M)
        self._repeats = np.bincount(spot)[spot]

    def of_anchors(self, ids: IntArray) -> "Ranges | None":
        """Those of some anchors, if there are any."""
        is_kept = np.isin(self.readings.anchor, ids)
        return self.select(is_kept) if is_kept.any() else None

    def select(self, rows: BoolArray) -> "Ranges":
        """Some of them."""
        some = copy.copy(self)
        some.readings, some.stations = self.readings.select(rows), self.stations.select(rows)
        some.range_m, some._repeats = self.range_m[rows], self._repeats[rows]
        some.ids, some.link = np.unique(some.readings.anchor, return_inverse=True)
        return some

    def shares(self, slack_m: float) -> FloatArray:
        """(M,) what each reading is worth, given that those near it repeat its bias."""
        lasting = self.bias_m**2 + slack_m**2
        return (self.noise_m**2 + lasting) / (self.noise_m**2 + self._repeats * lasting)

    def constrain(self, equations: Equations, state: Scene, slack_m: float) -> None:
        """Add the ranges, and the prior of their scale."""
        super().constrain(equations, state, slack_m)
        curvature = np.bincount(self.link, self.curvatures())
        heights, scale = state.anchor_columns(self.ids)[2], state.scale_column
        equations.add(np.zeros(len(heights)), np.maximum(curvature, 0.0), (heights, 1.0))
        equations.add_robust(-state.values[[scale]], self._scale_sigma(), (scale, 1.0))

    def bias_terms(self, equations: Equations) -> list[Term]:
        """Of each anchor's pattern."""
        if not self.has_patterns:
            return []
        sigma_m = min(_PATTERN_SIGMA_M, _PATTERN_SCATTERS * self.scatter_m)
        bearing = np.arctan2(self.slopes[1], self.slopes[0])
        waves = np.exp(1j * np.outer(_PATTERN_HARMONICS, bearing))
        return [
            (equations.declare(len(self.ids), sigma_m)[self.link], wave)
            for wave in (*waves.real, *waves.imag)
        ]

    def learn(self) -> None:
        """Noise is what changes from one residual to the next, and bias is the rest."""
        changes_m = np.diff(self.residual_m)[np.diff(self.link) == 0]
        noise_m = _noise_m(np.abs(changes_m) / math.sqrt(2)) if len(changes_m) else self.noise_m
        variance = np.average(self.residual_m**2, weights=self.clear + 1e-12)
        self._set_errors(noise_m, math.sqrt(max(variance - noise_m**2, 0.0)))

    def recurring_covariance(self, route: Route, covariance: FloatArray) -> FloatArray:
        """(K, K): what the biases of whole patches add, from the (size, K) covariance."""
        patch = self._squares(route, _PATCH_M)
        pulls = sparse.csr_matrix((self.rows.weight, (patch, np.arange(len(patch)))))
        influence = (pulls @ self.rows.jacobian(len(covariance))) @ covariance
        return (_ABSORBED_BIAS * self.bias_m) ** 2 * influence.T @ influence

    def _set_errors(self, noise_m: float, bias_m: float) -> None:
        self.noise_m, self.bias_m = (
            noise_m,
            max(bias_m, _LEAST_BIAS_NOISES * noise_m),
        )
        self.scatter_m = math.hypot(self.noise_m, self.bias_m)

    def _squares(self, route: Route, side_m: float) -> IntArray:
        """(M,) a number for each anchor and square of the floor."""
        return labels(self.link, *(route.antennas(self.stations)[:, :2] // side_m).T)

    def _scale_sigma(self) -> float:
        if self.noise_m >= _PRECISE_NOISE_M:
            return _COARSE_SCALE_SIGMA
        typical_m = max(float(np.median(self.range_m)), 1.0)
        return math.hypot(_CLOCK_SIGMA, _LEVEL_BIAS_NOISES * self.noise_m / typical_m)
