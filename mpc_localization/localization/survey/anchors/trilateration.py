"""Where one anchor may stand, from its ranges along a route that is taken as right."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.batch.ranges import RangeFactor
from mpc_localization.localization.batch.solver import Factor, Problem
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.ranges import NEIGHBOURS, Ranges
from mpc_localization.localization.survey.adjustment.state import State

_MOST_READINGS = 100
_PAIRS = 20  # of readings, each of whose circles cross in two candidates
_REFINED = 3
_SURE_SHARES = 0.85, 0.5
_STEPS = 6
_DAMPING_M = 3.0  # about the longest step


@dataclass(frozen=True, eq=False)
class Circles:
    """M ranges of one anchor from (M, 3) ``antennas``, each worth its ``share``.

    ``known`` holds the anchor's height and offset, and the ranges' error of scale.
    """

    antennas: FloatArray
    range_m: FloatArray
    shares: FloatArray
    known: FloatArray
    sigma_m: float
    neighbours: int = NEIGHBOURS

    @classmethod
    def of(cls, state: State, ranges: Ranges, anchor_id: int, slack_m: float) -> "Circles":
        """With the anchor's height and offset as they stand."""
        own = np.flatnonzero(ranges.readings.anchor == anchor_id)
        stride = math.ceil(len(own) / _MOST_READINGS)
        rows, columns = own[::stride], state.anchor_columns(np.array([anchor_id]))
        return cls(
            state.antennas(ranges.stations.select(rows)),
            ranges.plain_m(state, rows, slack_m),
            np.minimum(ranges.shares(slack_m)[rows] * stride, 1.0),
            state.values[[*columns[2:, 0], state.scale_column]],
            math.hypot(ranges.scatter_m, slack_m),
        )

    @property
    def centres(self) -> ComplexArray:
        """(M,) the antenna's places."""
        return places(self.antennas)

    def costs(self, candidates: ComplexArray) -> FloatArray:
        """The negative log likelihood of each of (C,) places."""
        trial = _Candidates(self, candidates)
        return trial.ranges.evaluate(trial, 0.0)[0].reshape(-1, len(self.shares)) @ self.shares

    def is_sure(self, place: complex) -> bool:
        """Whether nearly all ranges fit it, and under half its mirror image: no search can win."""
        trial = _Candidates(self, np.append(place, mirrored(np.array([place]), self.centres)))
        clear = trial.ranges.evaluate(trial, 0.0)[1].reshape(2, -1).mean(axis=1)
        return bool(clear[0] > _SURE_SHARES[0] and clear[1] < _SURE_SHARES[1])

    def best_places(self) -> ComplexArray:
        """Local optima, the best first, from random pairs of circles (RANSAC)."""
        rows = np.random.default_rng(0).integers(len(self.range_m), size=(2, _PAIRS))
        height_m, offset_m, scale = self.known
        squared = ((self.range_m - offset_m) / (1 + scale)) ** 2
        radius_m = np.sqrt(np.maximum(squared - (height_m - self.antennas[:, 2]) ** 2, 0.0))
        (first, second), (near_m, far_m) = self.centres[rows], radius_m[rows]
        baseline_m = np.maximum(np.abs(second - first), 1e-6)
        along_m = np.clip(
            (near_m**2 - far_m**2 + baseline_m**2) / (2 * baseline_m), -near_m, near_m
        )
        across = np.outer([1j, -1j], np.sqrt(near_m**2 - along_m**2))
        crossings = (first + (along_m + across) * np.exp(1j * np.angle(second - first))).ravel()
        best = crossings[np.argsort(self.costs(crossings))[:_REFINED]]
        refined = self.refined(np.append(best, mirrored(best[:2], self.centres)))
        return refined[np.argsort(self.costs(refined))]

    def refined(self, candidates: ComplexArray) -> ComplexArray:
        """Each after some steps of reweighted least squares."""
        trial = _Candidates(self, candidates)
        trial.settle(most_steps=_STEPS)
        return places(trial.values[3:].reshape(-1, 2))


class _Candidates(Problem):
    """C places as so many anchors, each with all ranges; the ``known`` values come first."""

    scale_column = 2

    def __init__(self, circles: Circles, candidates: ComplexArray) -> None:
        count, antennas = len(candidates), np.tile(circles.antennas, (len(candidates), 1))
        self.values = np.append(circles.known, candidates.view(float))
        link = np.arange(count).repeat(len(circles.range_m))
        self.ranges = RangeFactor(np.arange(count), link, np.tile(circles.range_m, count), antennas)
        self.ranges.scatter_m, self.ranges.neighbours = circles.sigma_m, circles.neighbours
        self.ranges.share = np.tile(circles.shares, count)

    def anchor_columns(self, ids: IntArray) -> IntArray:
        return np.array([3 + 2 * ids, 4 + 2 * ids, 0 * ids, 0 * ids + 1])

    def antennas(self, stations: FloatArray) -> FloatArray:
        return stations

    def terms(self, stations: FloatArray, by_antenna: FloatArray) -> list[Term]:
        return []

    def factors(self) -> list[Factor]:
        return [self.ranges]

    def prior(self, slack_m: float) -> Equations:
        equations, every = Equations(len(self.values)), np.arange(len(self.values))
        equations.add(0 * self.values, np.where(every < 3, np.inf, _DAMPING_M**-2), (every, 1.0))
        return equations

    def move(self, equations: Equations, slack_m: float) -> bool:
        self.values += equations.solve()
        return equations.gain() < 0.1


def main_axis(points: ComplexArray) -> tuple[complex, complex]:
    """The centre and the unit direction of the line that fits some places best."""
    centre = points.mean()
    return centre, np.exp(0.5j * np.angle(np.sum((points - centre) ** 2)))


def mirrored(candidates: ComplexArray, points: ComplexArray) -> ComplexArray:
    """Places mirrored in the line that fits ``points`` best."""
    centre, direction = main_axis(points)
    return centre + np.conj(candidates - centre) * direction**2
