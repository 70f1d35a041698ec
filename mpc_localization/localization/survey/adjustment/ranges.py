"""Plain ranges as equations of the adjustment."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import OFFSET, Z


@dataclass(frozen=True)
class RangeModel:
    """``range = (1 + scale) distance + offset + bias + noise``, or else the link is blocked."""

    least_noise_m: float = 0.002
    least_bias_noises: float = 0.4  # the antenna's pattern and the received power
    tail_degrees: float = 5.0  # of Student's t, for a clear link
    spot_m: float = 0.7  # a square of floor whose readings repeat their bias, and count as few
    patch_m: float = 3.0  # one over which the deviations allow for a common bias
    absorbed_bias: float = 1.5  # a bias over what the residuals keep of it
    # An anchor's delay varies with the bearing by some centimetres. Left out, that passes for an
    # anchor further off with a lesser offset. The first harmonic is the anchor's place itself.
    pattern_harmonics: tuple[int, ...] = (2, 3, 4)
    pattern_sigma_m: float = 0.02  # of each one's cosine and sine
    pattern_scatters: float = 0.3  # the most of that which the residuals leave room for
    blocked_share: float = 0.15  # prior
    blocked_limits: tuple[float, float] = (0.03, 0.9)  # of the share among a reading's neighbours
    neighbours: int = 9
    excess_m: float = 3.0  # median of what a blocked link adds
    excess_scatters: float = 4.0  # the least of that
    wild_per_m: float = 1e-4  # density of readings that mean nothing
    # UWB is timed by a crystal. A noisier radio often scales its ranges, and then the wheels rule.
    precise_noise_m: float = 0.2
    clock_sigma: float = 0.002
    level_bias_noises: float = (
        1.2  # a weaker signal reads longer, by about this over a typical range
    )
    coarse_scale_sigma: float = 1.0


MODEL = RangeModel()
_MAD_TO_SIGMA = 1.4826
_T_PEAK = math.gamma((MODEL.tail_degrees + 1) / 2) / (
    math.gamma(MODEL.tail_degrees / 2) * math.sqrt(MODEL.tail_degrees * math.pi)
)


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
        share = spans[rows] / (spans[rows] + spans[rows + 1])
        bends = (1 - share) * changes[rows] - share * changes[rows + 1]
        sizes = np.abs(bends) / np.sqrt(1 + share**2 + (1 - share) ** 2)
        typical = float(np.median(sizes)) if len(sizes) else 0.0
        return max(_MAD_TO_SIGMA * typical, MODEL.least_noise_m)


def labels(*keys: np.ndarray) -> IntArray:
    """Numbers from 0 for the rows' distinct combinations of keys."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        values, codes = np.unique(key, return_inverse=True)
        combined = combined * len(values) + codes
    return np.unique(combined, return_inverse=True)[1]


def densities(residual_m: FloatArray, sigma_m: float) -> tuple[FloatArray, FloatArray]:
    """Of each of (..., M) residuals in time order: that its link is clear, and that it is not.

    What blocks a link goes on doing so for a while, so a reading's prior is from its neighbours.
    """
    scores, tail = residual_m / sigma_m, MODEL.tail_degrees
    clear = _T_PEAK / sigma_m * (1 + scores**2 / tail) ** (-(tail + 1) / 2)
    excess_m = max(MODEL.excess_m, MODEL.excess_scatters * sigma_m)
    late = expit(2 * scores - 3) / excess_m / (1 + np.abs(residual_m) / excess_m) ** 2
    first = MODEL.blocked_share * late
    first /= first + (1 - MODEL.blocked_share) * clear + MODEL.wild_per_m
    blocked = uniform_filter1d(first, MODEL.neighbours).clip(*MODEL.blocked_limits)
    return (1 - blocked) * clear, blocked * late + MODEL.wild_per_m


def precisions(residual_m: FloatArray, sigma_m: float) -> FloatArray:
    """The factors on a clear reading's weight under Student's t."""
    return (MODEL.tail_degrees + 1) / (MODEL.tail_degrees + (residual_m / sigma_m) ** 2)


class Ranges:
    """Readings on a route, and what the residuals have shown of their errors.

    Attributes:
        noise_m, bias_m: the deviations of white noise, and of errors that last.
        clear: (M,) the probability that each link was clear.
        residual_m: (M,) at the last step.
        has_patterns: whether steps allow for the anchors' patterns, which no cost does.
    """

    def __init__(
        self, readings: Readings, route: Route, antenna: AntennaSettings, noise_m: float
    ) -> None:
        self.readings, self.stations = readings, route.stations(readings.time_s, antenna)
        self.noise_m, self.bias_m = noise_m, MODEL.least_bias_noises * noise_m
        self.clear = np.full(len(readings), 1 - MODEL.blocked_share)
        self.residual_m = np.zeros(len(readings))
        self.ids, self._anchor_row = np.unique(readings.anchor, return_inverse=True)
        spot = self._squares(route, MODEL.spot_m)
        self.repeats = np.bincount(spot)[spot]
        self.has_patterns, self._rows = False, np.zeros(0, np.int64)

    @property
    def scatter_m(self) -> float:
        """The deviation of noise and bias together."""
        return math.hypot(self.noise_m, self.bias_m)

    @property
    def is_precise(self) -> bool:
        """Whether the radio is a better ruler than the wheels."""
        return self.noise_m < MODEL.precise_noise_m

    def of_anchors(self, ids: IntArray) -> "Ranges | None":
        """Those of some anchors, if there are any."""
        is_kept = np.isin(self.readings.anchor, ids)
        return self.select(is_kept) if is_kept.any() else None

    def select(self, rows: BoolArray) -> "Ranges":
        """Some of them."""
        some = copy.copy(self)
        some.readings, some.stations = self.readings.select(rows), self.stations.select(rows)
        some.clear, some.repeats = self.clear[rows], self.repeats[rows]
        some.residual_m = self.residual_m[rows]
        some.ids, some._anchor_row = np.unique(some.readings.anchor, return_inverse=True)
        return some

    def shares(self, slack_m: float) -> FloatArray:
        """(M,) what each reading is worth, given that those near it repeat its bias."""
        lasting = self.bias_m**2 + slack_m**2
        return (self.noise_m**2 + lasting) / (self.noise_m**2 + self.repeats * lasting)

    def constrain(self, equations: Equations, state: State, slack_m: float) -> None:
        """Add the ranges, whose deviation is widened by ``slack_m`` for a state that is off."""
        unknowns, values = state.unknowns, state.values
        starts = np.array([unknowns.anchor(key) for key in self.ids.tolist()])
        start = starts[self._anchor_row]
        apart = values[start[:, None] + np.arange(3)] - state.route.antennas(self.stations)[:, :3]
        distance_m = np.maximum(np.linalg.norm(apart, axis=1), MODEL.least_noise_m)
        stretch = 1 + values[unknowns.scale]
        self.residual_m = self.readings.range_m - stretch * distance_m - values[start + OFFSET]
        sigma_m, shares = math.hypot(self.scatter_m, slack_m), self.shares(slack_m)
        clear, other = densities(self.residual_m, sigma_m)
        equations.cost -= float(shares @ np.log(clear + other))
        self.clear = clear / (clear + other)
        by_anchor = stretch * apart / distance_m[:, None]
        weight = shares * self.clear * precisions(self.residual_m, sigma_m) / sigma_m**2
        self._rows = equations.add(
            self.residual_m,
            weight,
            *((start + axis, by_anchor[:, axis]) for axis in range(3)),
            *((start + OFFSET, 1.0), (unknowns.scale, distance_m)),
            *state.route.terms(self.stations, -by_anchor[:, :2]),
            *(self._pattern_terms(equations, places(apart)) if self.has_patterns else ()),
        )
        # Level with the antenna, a height has no slope. Newton's curvature keeps it from swinging.
        curvature = -np.bincount(self._anchor_row, weight * self.residual_m / distance_m)
        equations.add(np.zeros(len(starts)), np.maximum(curvature, 0.0), (starts + Z, 1.0))
        equations.add_robust(-values[[unknowns.scale]], self._scale_sigma(), (unknowns.scale, 1.0))

    def learn(self) -> None:
        """Noise is what changes from one residual to the next, and bias is the rest."""
        if len(changes := np.diff(self.residual_m)[np.diff(self._anchor_row) == 0]):
            noise_m = _MAD_TO_SIGMA * float(np.median(np.abs(changes))) / math.sqrt(2)
            self.noise_m = max(noise_m, MODEL.least_noise_m)
        variance = np.average(self.residual_m**2, weights=self.clear * self._precisions() + 1e-12)
        surplus_m = math.sqrt(max(variance - self.noise_m**2, 0.0))
        self.bias_m = max(surplus_m, MODEL.least_bias_noises * self.noise_m)

    def recurring_covariance(
        self, equations: Equations, state: State, covariance: FloatArray
    ) -> FloatArray:
        """(K, K): what the biases of whole patches add, from the (size, K) covariance."""
        patch = self._squares(state.route, MODEL.patch_m)
        members = sparse.csr_matrix((np.ones(len(patch)), (patch, np.arange(len(patch)))))
        influence = (members @ equations.pulls(self._rows)) @ covariance
        return (MODEL.absorbed_bias * self.bias_m) ** 2 * influence.T @ influence

    def _pattern_terms(self, equations: Equations, bearings: ComplexArray) -> list[Term]:
        sigma_m = min(MODEL.pattern_sigma_m, MODEL.pattern_scatters * self.scatter_m)
        waves = np.exp(1j * np.outer(MODEL.pattern_harmonics, np.angle(bearings)))
        return [
            (equations.declare(len(self.ids), sigma_m)[self._anchor_row], wave)
            for wave in (*waves.real, *waves.imag)
        ]

    def _squares(self, route: Route, side_m: float) -> IntArray:
        """(M,) a number for each anchor and square of the floor."""
        return labels(self.readings.anchor, *(route.antennas(self.stations)[:, :2] // side_m).T)

    def _scale_sigma(self) -> float:
        if not self.is_precise:
            return MODEL.coarse_scale_sigma
        typical_m = max(float(np.median(self.readings.range_m)), 1.0)
        return math.hypot(MODEL.clock_sigma, MODEL.level_bias_noises * self.noise_m / typical_m)

    def _precisions(self) -> FloatArray:
        return precisions(self.residual_m, self.scatter_m)
