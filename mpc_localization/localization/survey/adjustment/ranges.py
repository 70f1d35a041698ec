"""A drive's ranges, and what a whole drive adds to their model: errors that recur."""

import copy
import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.batch.ranges import RangeFactor, Scene
from mpc_localization.localization.models.range_errors import MODEL
from mpc_localization.localization.survey.adjustment.biases import Biases
from mpc_localization.localization.survey.adjustment.readings import Readings, median_noise_m
from mpc_localization.localization.survey.adjustment.route import DELAY, Route
from mpc_localization.localization.survey.adjustment.state import State

NEIGHBOURS = 9  # readings in a row that tell whether their link is blocked
_LEAST_BIAS_NOISES = 0.5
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
CLIMB_M = 0.3  # heights that differ by less count as one
_LEVEL_BIAS_NOISES = 1.2  # a weaker signal reads longer, by about this over a typical range


class Ranges(RangeFactor):
    """Readings on a route, and what the residuals have shown of their errors.

    Attributes:
        noise_m: the deviation of white noise.
        has_patterns: whether steps allow for the anchors' patterns, which no cost does.
        height_terms: columns and slopes of any unknowns that are declared for the antenna's height.
    """

    neighbours = NEIGHBOURS
    height_terms: tuple[tuple[IntArray, FloatArray], ...] = ()

    def __init__(
        self, readings: Readings, route: Route, antenna: AntennaSettings, noise_m: float
    ) -> None:
        ids, link = np.unique(readings.anchor, return_inverse=True)
        stations = route.stations(readings.time_s, antenna, readings.arms(antenna))
        super().__init__(ids, link, readings.range_m, stations)
        self.rounds = readings.rounds()
        self.readings, self.has_patterns, self._antenna = readings, False, antenna
        self.noise_m, bias_m = noise_m, _LEAST_BIAS_NOISES * noise_m
        self.scatter_m = math.hypot(noise_m, bias_m)
        self._biases = Biases.first(link, route.antennas(self.stations), bias_m)
        self._scatters_m, self._pattern_m = np.full(len(link), self.scatter_m), 0.0

    def of_anchors(self, ids: IntArray) -> "Ranges | None":
        """Those of some anchors, if there are any."""
        is_kept = np.isin(self.readings.anchor, ids)
        return self.select(is_kept) if is_kept.any() else None

    def select(self, rows: BoolArray | IntArray) -> "Ranges":
        """Some of them."""
        some = copy.copy(self)
        some.readings, some.stations = self.readings.select(rows), self.stations.select(rows)
        some.range_m, some._scatters_m = self.range_m[rows], self._scatters_m[rows]
        some._biases = Biases._make(np.asarray(part)[..., rows] for part in self._biases)
        some.ids, some.link = np.unique(some.readings.anchor, return_inverse=True)
        some.rounds = some.readings.rounds()
        return some

    def heights_m(self) -> tuple[float, bool]:
        """The antennas' mean height, and whether they differ enough to tell above from below."""
        rise_m = self.stations.rise_m
        return self.stations.height_m + float(rise_m.mean()), bool(np.ptp(rise_m) > CLIMB_M)

    def plain_m(self, state: State, rows: IntArray, slack_m: float) -> FloatArray:
        """One anchor's ranges less the offsets of tags, and of rounds as the others show them."""
        range_m = (self.range_m - self._tags_m(state))[rows]
        if self.rounds is None:
            return range_m
        own, offsets_m = self.rounds[rows], np.zeros(self.rounds.max() + 1)
        is_other = np.isin(self.rounds, own[own > 0]) & (self.link != self.link[rows[0]])
        if is_other.any():
            others = self.select(is_other)
            others.evaluate(state, slack_m)
            offsets_m[self.rounds[is_other]] = others.offsets_m[others.rounds]
        return range_m - offsets_m[own]

    def predict(self, state: Scene) -> None:
        """With each tag's own offset."""
        assert isinstance(state, State)
        super().predict(state)
        self.residual_m -= self._tags_m(state)
        self._tag_columns = state.unknowns.tag_columns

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
            arms = self.readings.arms(self._antenna)
            self.stations = route.stations(self.readings.time_s, self._antenna, arms)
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
        """Of each tag's offset, the height, and each anchor's pattern."""
        tags, columns = self.readings.tag, self._tag_columns
        terms: list[Term] = [(columns[tags.clip(0)], tags >= 0)] if len(columns) else []
        terms += [(column, slope * self.slopes[2]) for column, slope in self.height_terms]
        if not self.has_patterns:
            return terms
        bearing = np.arctan2(self.slopes[1], self.slopes[0])
        waves = np.exp(1j * np.outer(_PATTERN_HARMONICS, bearing))
        return terms + [
            (equations.declare(len(self.ids), self._pattern_m)[self.link], wave)
            for wave in (*waves.real, *waves.imag)
        ]

    def learn(self, equations: Equations, route: Route) -> None:
        """Noise is what changes from one residual to the next, and bias is the rest."""
        link, residual_m = self.link, self.residual_m
        if self.rounds is not None:  # the offset has taken one reading's worth from each
            sizes = np.bincount(self.rounds)[self.rounds].clip(2)
            residual_m = residual_m * np.sqrt(sizes / (sizes - (self.rounds > 0)))
        if len(changes_m := np.diff(residual_m)[self.readings.is_same_link()]):
            self.noise_m = median_noise_m(np.abs(changes_m) / math.sqrt(2))
        # No obstacle explains a range that is too short, so that one always counts.
        weight = np.maximum(self.clear, residual_m < 0) + 1e-12
        squares = np.minimum(residual_m**2, (_WILD_SCATTERS * self._scatters_m) ** 2)
        variances = np.bincount(link, weight * squares) / np.bincount(link, weight)
        least = (1 + _LEAST_BIAS_NOISES**2) * self.noise_m**2
        variances = np.maximum(variances, max(float(np.median(variances)), least))
        self.scatter_m, self._scatters_m = math.sqrt(variances.min()), np.sqrt(variances)[link]
        track, sizes_m = route.antennas(self.stations), (self.noise_m, self.scatter_m)
        self._biases, bias_m = self._biases.learnt(equations, self, track, *sizes_m)
        self._pattern_m = min(_PATTERN_SIGMA_M, _PATTERN_BIASES * bias_m)

    def odd_ids(self) -> IntArray:
        """The anchors whose links err more than the others."""
        return np.unique(self.readings.anchor[self._biases.factor > 1])

    def recurring_covariance(self, route: Route, covariance: FloatArray) -> FloatArray:
        """(K, K): what the widest biases add, from the (size, K) covariance."""
        track = route.antennas(self.stations)
        return self._biases.covariance(self.rows, self.link, track, covariance)

    def _tags_m(self, state: State) -> FloatArray | float:
        tags, columns = self.readings.tag, state.unknowns.tag_columns
        return state.values[columns][tags.clip(0)] * (tags >= 0) if len(columns) else 0.0

    def _scale_sigma(self, wheels_rule: bool) -> float:
        """Wheels do not rule if they are crude, nor until the fit is near."""
        if self.noise_m >= _PRECISE_NOISE_M:
            return _COARSE_SCALE_SIGMA if wheels_rule else MODEL.scale_sigma
        lengths_m = self.range_m if self.rounds is None else self.slopes[3]
        typical_m = max(float(np.median(lengths_m)), 1.0)
        return math.hypot(_CLOCK_SIGMA, _LEVEL_BIAS_NOISES * self.noise_m / typical_m)
