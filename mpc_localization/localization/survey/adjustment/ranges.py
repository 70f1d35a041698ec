"""A drive's ranges, and what a whole drive adds to their model: errors that recur."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.batch.ranges import RangeFactor, Scene
from mpc_localization.localization.models.range_errors import (
    MEDIAN_SIGMAS,
    MODEL,
    noise_sample,
)
from mpc_localization.localization.survey.adjustment.biases import Biases
from mpc_localization.localization.survey.adjustment.route import DELAY, Route
from mpc_localization.localization.survey.adjustment.state import State

NEIGHBOURS = 9  # readings in a row that tell whether their link is blocked
# The direct paths of a wide band are far finer than any ranging radio, so the least errors are too.
_LEAST_NOISE_M, _LEAST_BIAS_NOISES = 0.002, 0.5
_WILD_SCATTERS = 4.0
# An anchor's delay varies with the bearing by some centimetres. Left out, that passes for an
# anchor further off with a lesser offset. The first harmonic is the anchor's place itself.
_PATTERN_HARMONICS = 2, 3, 4
_PATTERN_SIGMA_M = 0.04  # of each one's cosine and sine
_PATTERN_BIASES = 0.7  # the most of that which the residuals leave room for
# UWB is timed by a crystal. A noisier radio often scales its ranges, and then the wheels rule.
_PRECISE_NOISE_M = 0.2
_CLOCK_SIGMA, _COARSE_SCALE_SIGMA = 0.002, 0.5
_LEVEL_M = 1.0  # over the antenna; a height further off has a slope, and needs no damping
_SAME_DELAY_S = 0.03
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
        noise_m: the deviation of white noise.
        has_patterns: whether steps allow for the anchors' patterns, which no cost does.
    """

    neighbours = NEIGHBOURS

    def __init__(
        self, readings: Readings, route: Route, antenna: AntennaSettings, noise_m: float
    ) -> None:
        ids, link = np.unique(readings.anchor, return_inverse=True)
        super().__init__(ids, link, readings.range_m, route.stations(readings.time_s, antenna))
        self.readings, self.has_patterns, self._antenna = readings, False, antenna
        self.noise_m, bias_m = noise_m, _LEAST_BIAS_NOISES * noise_m
        self.scatter_m = math.hypot(noise_m, bias_m)
        self._biases = Biases.first(link, route.antennas(self.stations), bias_m)
        self._scatters_m, self._pattern_m = np.full(len(link), self.scatter_m), 0.0

    def of_anchors(self, ids: IntArray) -> "Ranges | None":
        """Those of some anchors, if there are any."""
        is_kept = np.isin(self.readings.anchor, ids)
        return self.select(is_kept) if is_kept.any() else None

    def select(self, rows: BoolArray) -> "Ranges":
        """Some of them."""
        some = copy.copy(self)
        some.readings, some.stations = self.readings.select(rows), self.stations.select(rows)
        some.range_m, some._scatters_m = self.range_m[rows], self._scatters_m[rows]
        some._biases = Biases._make(np.asarray(part)[..., rows] for part in self._biases)
        some.ids, some.link = np.unique(some.readings.anchor, return_inverse=True)
        return some

    def shares(self, slack_m: float) -> FloatArray:
        """(M,) what each reading is worth, given that those near it repeat its bias."""
        variance = self.noise_m**2 + self._biases.lasting + self._biases.repeats * slack_m**2
        return np.minimum((self._scatters_m**2 + slack_m**2) / variance, 1.0)

    def sigmas_m(self, slack_m: float) -> FloatArray:
        """(M,) the deviations of clear links."""
        return np.hypot(self._scatters_m, slack_m)

    def constrain(self, equations: Equations, state: Scene, slack_m: float) -> None:
        """Add the ranges, and the prior of their scale."""
        assert isinstance(state, State)
        route = state.route
        if abs(route.radio_errors[DELAY] - self.stations.delay_s) > _SAME_DELAY_S:
            self.stations = route.stations(self.readings.time_s, self._antenna)
        super().constrain(equations, state, slack_m)
        is_level = np.exp(-((self.slopes[2] * self.slopes[3] / _LEVEL_M) ** 2))
        curvature = np.bincount(self.link, is_level * self.curvatures())
        heights, scale = state.anchor_columns(self.ids)[2], state.scale_column
        equations.add(np.zeros(len(heights)), np.maximum(curvature, 0.0), (heights, 1.0))
        # With nothing else to give a length, a heavy tail would let any small flaw set the scale.
        add = equations.add_robust if route.motion.start is None else equations.add_normal
        add(
            -state.values[[scale]], self._scale_sigma(not (slack_m or route.is_crude)), (scale, 1.0)
        )

    def bias_terms(self, equations: Equations) -> list[Term]:
        """Of each anchor's pattern."""
        if not self.has_patterns:
            return []
        bearing = np.arctan2(self.slopes[1], self.slopes[0])
        waves = np.exp(1j * np.outer(_PATTERN_HARMONICS, bearing))
        return [
            (equations.declare(len(self.ids), self._pattern_m)[self.link], wave)
            for wave in (*waves.real, *waves.imag)
        ]

    def learn(self, equations: Equations, route: Route) -> None:
        """Noise is what changes from one residual to the next, and bias is the rest."""
        link, residual_m = self.link, self.residual_m
        if len(changes_m := np.diff(residual_m)[np.diff(link) == 0]):
            self.noise_m = _noise_m(np.abs(changes_m) / math.sqrt(2))
        # No obstacle explains a range that is too short, so that one always counts.
        weight = np.maximum(self.clear, residual_m < 0) + 1e-12
        squares = np.minimum(residual_m**2, (_WILD_SCATTERS * self._scatters_m) ** 2)
        variances = np.bincount(link, weight * squares) / np.bincount(link, weight)
        least = (1 + _LEAST_BIAS_NOISES**2) * self.noise_m**2
        variances = np.maximum(variances, max(float(np.median(variances)), least))
        self.scatter_m, self._scatters_m = math.sqrt(variances.min()), np.sqrt(variances)[link]
        track, sizes_m = route.antennas(self.stations), (self.noise_m, self.scatter_m)
        self._biases, bias_m = self._biases.learnt(equations, self.rows, link, track, *sizes_m)
        self._pattern_m = min(_PATTERN_SIGMA_M, _PATTERN_BIASES * bias_m)

    def odd_ids(self) -> IntArray:
        """The anchors whose links err more than the others."""
        return np.unique(self.readings.anchor[self._biases.factor > 1])

    def recurring_covariance(self, route: Route, covariance: FloatArray) -> FloatArray:
        """(K, K): what the widest biases add, from the (size, K) covariance."""
        track = route.antennas(self.stations)
        return self._biases.covariance(self.rows, self.link, track, covariance)

    def _scale_sigma(self, wheels_rule: bool) -> float:
        """Wheels do not rule if they are crude, nor until the fit is near."""
        if self.noise_m >= _PRECISE_NOISE_M:
            return _COARSE_SCALE_SIGMA if wheels_rule else MODEL.scale_sigma
        typical_m = max(float(np.median(self.range_m)), 1.0)
        return math.hypot(_CLOCK_SIGMA, _LEVEL_BIAS_NOISES * self.noise_m / typical_m)
