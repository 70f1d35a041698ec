"""Robust batch fits of explanations to one window of ranges."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.batch.ranges import RangeFactor, Scene
from mpc_localization.localization.batch.solver import Factor, Problem
from mpc_localization.localization.diagnosis.explanations import Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.tracks import FreeTrack, OdometryTrack, ramps
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.window import Samples
from mpc_localization.localization.models import ranges
from mpc_localization.localization.models.range_errors import MEDIAN_SIGMAS, MODEL

_DAMPING = 1e-2  # keeps a step finite along directions that the ranges do not see


@dataclass(frozen=True, eq=False)
class Fit:
    """An explanation at its best. Costs are negative log densities; ``height_m`` is the latest."""

    explanation: Explanation
    samples: Samples
    cost: float
    calibration_cost: float
    sigma_m: float
    error_m: FloatArray
    track: FloatArray  # its unknowns
    antennas: FloatArray
    height_m: float
    shift_m: complex
    excess_m: float  # the own offset of the anchor that the explanation names

    @cached_property
    def correlation(self) -> float:
        """Of each residual with the same anchor's next: near zero if only noise is left."""
        order, reach_m = self.samples.link.argsort(kind="stable"), self._reach_m
        clipped = np.minimum(np.maximum(self.error_m[order], -reach_m), reach_m)
        is_pair = np.diff(self.samples.link[order]) == 0
        product = (clipped[1:] * is_pair) @ clipped[:-1] / np.count_nonzero(is_pair)
        return float(product / max(clipped @ clipped / len(order), sys.float_info.min))

    @cached_property
    def covers(self) -> bool:
        """Whether it accounts for most ranges, also among those of each anchor that it blames."""
        inlier, heard = np.abs(self.error_m) < self._reach_m, self.samples.anchors
        blamed = [heard.index(anchor) for anchor in self.explanation.anchors if anchor in heard]
        groups = [inlier, *(inlier[self.samples.link == link] for link in blamed)]
        if self.explanation.is_shuffle:  # it blames most anchors, and some of those are blocked
            groups = [self.error_m > -self._reach_m]
        return all(np.count_nonzero(one) >= TUNING.least_inliers * len(one) for one in groups)

    @property
    def is_gross(self) -> bool:
        """Whether the ranges miss as far as they would from the wrong anchors."""
        return bool(np.abs(self.error_m).mean() > TUNING.gross_share * self.samples.range_m.mean())

    @property
    def _reach_m(self) -> float:
        return TUNING.inlier_sigmas * self.sigma_m


class Fitter:
    """Fits explanations to one window of samples; ``height_m`` is the antenna's setting."""

    def __init__(self, site: Site, height_m: float, samples: Samples) -> None:
        self.site, self.height_m, self.samples = site, height_m, samples
        self.level_m = float(np.mean([site.anchor(key).position[2] for key in samples.anchors]))
        self.track: FreeTrack | OdometryTrack = (
            FreeTrack(samples.cell)
            if samples.place is None
            else OdometryTrack(samples.place, samples.yaw_rad)
        )

    def guess(self, explanation: Explanation) -> tuple[float, FloatArray]:
        """The misfit and the unknowns of a first track, which ignores an anchor under suspicion."""
        samples = self.samples
        anchors = explanation.layout(self.site, samples.anchors)[samples.link]
        height_m = explanation.start_height_m(self.height_m)
        return self.guess_among(anchors, height_m, 1.0 - self.suspected(explanation))

    def guess_among(
        self, anchors: FloatArray, height_m: float, weights: FloatArray
    ) -> tuple[float, FloatArray]:
        """The same for (N, 3) places of each range's anchor."""
        flat_m = np.sqrt(np.maximum(self.samples.range_m**2 - (height_m - anchors[:, 2]) ** 2, 0))
        return self.track.guess(anchors, flat_m, weights)

    def suspected(self, explanation: Explanation) -> FloatArray:
        """(N,) one for the ranges of an anchor whose place or offset the explanation frees."""
        is_freed = explanation.unknowns and explanation.anchors
        link = self.samples.anchors.index(explanation.anchors[0]) if is_freed else -1
        return (self.samples.link == link).astype(float)

    def fit(self, explanation: Explanation, track: FloatArray | None = None) -> Fit:
        """From the unknowns of some ``track``, or else from a first guess."""
        start = self.guess(explanation)[1] if track is None else track
        problem = _Setup(self, explanation, start)
        problem.settle(most_steps=TUNING.iterations)
        return problem.result()


class _Ranges(RangeFactor):
    """Their deviation is not known, so it follows the residuals, of which a fit zeroes some."""

    def __init__(self, samples: Samples, absorbed: int, suspected: FloatArray) -> None:
        super().__init__(np.arange(len(samples.anchors)), samples.link, samples.range_m, None)
        self._absorbed, self._suspected = absorbed, suspected
        self._suspect_share = suspected / max(suspected.sum(), 1)

    def sigmas_m(self, slack_m: float) -> FloatArray:
        """The suspect starts far off, and must not be cast out."""
        self.scatter_m, suspect_m = (
            self._robust_sigma_m(),
            self._suspect_share @ abs(self.residual_m),
        )
        return np.maximum(self.scatter_m, self._suspected * suspect_m)

    def cost(self, state: Scene) -> float:
        """By the restricted likelihood: the absorbed residuals do not reward a small deviation."""
        self.predict(state)
        # Where many links are blocked, the median overstates the deviation of the clear ones.
        sigma_m = self._robust_sigma_m()
        trials_m = sigma_m, max(sigma_m / 2, MODEL.least_noise_m)
        cost, self.scatter_m = min((self._cost_at(one), one) for one in trials_m)
        return cost

    def _cost_at(self, sigma_m: float) -> float:
        costs = ranges.weigh(self.residual_m, np.full(len(self.link), sigma_m), 1)[0]
        return float(costs.sum()) - self._absorbed * math.log(sigma_m)

    def _robust_sigma_m(self) -> float:
        sizes_m = np.abs(self.residual_m)
        sizes_m.partition(middle := min((len(sizes_m) + self._absorbed) // 2, len(sizes_m) - 1))
        return max(float(sizes_m[middle]) / MEDIAN_SIGMAS, MODEL.least_noise_m)


class _Setup(Problem):
    """One explanation's unknowns, of which an infinite precision fixes most.

    They are each anchor's x, y, z and offset, the scale, the offset that all anchors share, those
    of the track, and the antenna's height with the changes that a lift has made to it.
    """

    def __init__(self, fitter: Fitter, explanation: Explanation, track: FloatArray) -> None:
        self._fitter, self._explanation = fitter, explanation
        samples, cause = fitter.samples, explanation.cause if explanation.unknowns else None
        self._heights = np.ones((1, len(samples)))
        if cause is Cause.HEIGHT and explanation.unknowns > 1:
            lift = ramps(-samples.cell.astype(float), TUNING.lift_knots)  # back from now
            self._heights = np.vstack([self._heights, lift])
        self.scale_column = scale = 4 * len(samples.anchors)
        self._track = slice(scale + 2, height := scale + 2 + len(track))
        self._every = np.arange(height + len(self._heights))
        self._anchor_columns = self._every[:scale].reshape(4, -1)
        self._ranges = _Ranges(samples, fitter.track.absorbed, fitter.suspected(explanation))

        mean, precision = np.zeros(len(self._every)), np.full(len(self._every), np.inf)
        mean[self._anchor_columns[:3]] = explanation.layout(fitter.site, samples.anchors).T
        mean[height] = explanation.start_height_m(fitter.height_m)
        self.values = mean.copy()
        self.values[self._track] = track
        precision[self._anchor_columns[:3]] = explanation.tape_m**-2
        precision[self._anchor_columns[3]] = TUNING.anchor_offset_m**-2
        precision[scale : scale + 2] = (
            MODEL.scale_sigma**-2,
            (TUNING.offset_sigmas * MODEL.offset_sigma_m) ** -2,
        )
        precision[self._track], precision[height + 1 :] = fitter.track.precision, TUNING.lift_m**-2
        self._freed = self._anchor_columns[:, 0]
        if cause is Cause.HEIGHT:
            mean[height], precision[height] = fitter.height_m, TUNING.height_m**-2
        elif explanation.unknowns:
            self._freed = self._anchor_columns[:, samples.anchors.index(explanation.anchors[0])]
            precision[self._freed[:2] if cause else self._freed[3]] = TUNING.moved_m**-2
        self._is_offset = np.zeros(len(mean))
        self._is_offset[self._anchor_columns[3]] = 1.0
        self._mean, self._has_prior = mean, precision > 0
        self._precision = np.where(self._has_prior, precision, _DAMPING)
        self._frees_height, self._antennas = cause is Cause.HEIGHT, np.empty((len(samples), 3))

    def anchor_columns(self, ids: IntArray) -> IntArray:
        return self._anchor_columns

    def antennas(self, stations: None) -> FloatArray:
        self._fitter.track.place(self.values[self._track], self._antennas)
        self._antennas[:, 2] = self.values[self._track.stop :] @ self._heights
        return self._antennas

    def terms(self, stations: None, by_antenna: FloatArray) -> list[Term]:
        terms = [self._fitter.track.term(self._track.start, by_antenna)]
        if self._frees_height:
            terms.append((self._every[self._track.stop :, None], by_antenna[2] * self._heights))
        return terms

    def factors(self) -> list[Factor]:
        return [self._ranges]

    def prior(self, slack_m: float) -> Equations:
        equations, common = Equations(len(self.values)), (self.scale_column + 1, -self._is_offset)
        equations.add(self._residuals(), self._precision, (self._every, 1.0), common)
        return equations

    def move(self, equations: Equations, slack_m: float) -> bool:
        if self._frees_height:
            weights = np.maximum(self._heights**2 @ self._ranges.curvatures(), 0.0)
            equations.add(0 * weights, weights, (self._every[self._track.stop :], 1.0))
        self.values += equations.solve()
        # A lift trades with the calibration along a flat valley, where each step gains little.
        return equations.gain() < TUNING.converged_nats / len(self._heights)

    def result(self) -> Fit:
        cost, residuals = self._ranges.cost(self), self._residuals()
        prior_costs = np.where(self._precision < np.inf, self._precision, 0.0) * residuals**2 / 2
        x_m, y_m, _, excess_m = (-residuals[self._freed]).tolist()
        return Fit(
            self._explanation,
            self._fitter.samples,
            cost + float(prior_costs.sum()),
            float(prior_costs[self.scale_column] + prior_costs[self.scale_column + 1]),
            self._ranges.scatter_m,
            self._ranges.residual_m,
            self.values[self._track],
            self._antennas,
            float(self.values[self._track.stop]),
            complex(x_m, y_m),
            excess_m,
        )

    def _residuals(self) -> FloatArray:
        common_m = self.values[self.scale_column + 1]
        return (self._mean + common_m * self._is_offset - self.values) * self._has_prior
