"""Robust batch fits of several explanations at once, by Gauss-Newton with reweighting.

    range = (1 + scale) |antenna - anchor| + offset + the anchor's offset + error

SciPy's ``least_squares`` takes one problem at a time, and a loss that is even and of known scale.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.diagnosis import noise
from mpc_localization.localization.diagnosis.explanations import Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.gauss_newton import (
    HEIGHT,
    OFFSET,
    SCALE,
    SHIFT_X,
    SHIFT_Y,
    Problem,
    improve,
)
from mpc_localization.localization.diagnosis.tracks import ramps, track_of
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.window import Samples

_HEIGHTS = slice(HEIGHT, HEIGHT + 1 + TUNING.lift_knots)


@dataclass(frozen=True, eq=False)
class Fit:
    """An explanation at its best. Costs are negative log densities; ``height_m`` is the latest."""

    explanation: Explanation
    cost: float
    calibration_cost: float
    sigma_m: float
    error_m: FloatArray
    places: ComplexArray
    height_m: float
    shift_m: complex
    excess_m: float  # the own offset of the anchor that the explanation names


class Adjustment:
    """Fits explanations to one window of samples."""

    def __init__(self, site: Site, height_m: float, samples: Samples) -> None:
        self.site, self.height_m, self.samples = site, height_m, samples
        self._track = track_of(samples)
        self.absorbed = self._track.absorbed
        self._links = np.eye(len(samples.anchors))[samples.link]
        lift = ramps(-samples.cell.astype(float), TUNING.lift_knots)  # back from now
        self._height_basis = np.column_stack([np.ones(len(samples)), lift])

    def guess(
        self, explanations: Sequence[Explanation], without: Sequence[int | None] | None = None
    ) -> tuple[ComplexArray, FloatArray]:
        """First places for each explanation, ignoring one anchor if asked, and their misfit."""
        beacons, level_m = self._beacons(explanations)
        rise_m = self._start_heights(explanations)[:, None] - level_m
        flat_m = np.sqrt(np.maximum(self.samples.range_m**2 - rise_m**2, 0))
        used = 1 - self._members(without or [None] * len(explanations))
        places = self._track.guess(beacons, flat_m, used)
        return places, np.abs(np.abs(places - beacons) - flat_m).mean(1)

    def fit(self, explanations: Sequence[Explanation], places: ComplexArray) -> list[Fit]:
        """Adjust each explanation, starting from its row of ``places``."""
        track, count = self._track, len(self._track.precision)
        beacons, level_m = self._beacons(explanations)
        shifted = self._members([e.anchors[0] if e.anchors else None for e in explanations])
        mean, precision = self._priors(explanations)
        unknowns = mean.copy()
        unknowns[:, :count] = track.through(places)
        rest = unknowns[:, count:]
        rest[:, HEIGHT] = self._start_heights(explanations)
        freed = shifted * np.array([[bool(e.unknowns)] for e in explanations])
        shared = self.samples.range_m, self._links, self._height_basis
        problem = Problem(
            *shared, beacons, level_m, shifted, freed, mean, precision, track.absorbed
        )
        error_m = np.full(places.shape, np.inf)
        for iteration in itertools.count():
            places, slopes = track.places(unknowns[:, :count])
            if not improve(problem, unknowns, places, slopes, error_m, iteration, TUNING):
                break

        costs, sigmas_m = noise.profile_cost(error_m, track.absorbed)
        prior_costs = np.where(precision < np.inf, precision, 0.0) * (unknowns - mean) ** 2 / 2
        own_m = rest[:, _HEIGHTS.stop :] @ self._links.T
        excess_m = (shifted * own_m).sum(1) / np.maximum(shifted.sum(1), 1)
        return [
            Fit(
                explanation,
                float(costs[k] + prior_costs[k].sum()),
                float(prior_costs[k, count + SCALE] + prior_costs[k, count + OFFSET]),
                float(sigmas_m[k]),
                error_m[k],
                places[k],
                float(rest[k, HEIGHT]),
                complex(rest[k, SHIFT_X], rest[k, SHIFT_Y]),
                float(excess_m[k]),
            )
            for k, explanation in enumerate(explanations)
        ]

    def _beacons(self, explanations: Sequence[Explanation]) -> tuple[ComplexArray, FloatArray]:
        layouts = np.array([each.layout(self.site, self.samples.anchors) for each in explanations])
        x, y, z = layouts.transpose(2, 0, 1)
        return (x + 1j * y).take(self.samples.link, 1), z.take(self.samples.link, 1)

    def _members(self, anchors: Sequence[int | None]) -> FloatArray:
        """(K, N): one where a range belongs to the row's anchor."""
        chosen = [[anchor == heard for heard in self.samples.anchors] for anchor in anchors]
        return np.array(chosen, float).take(self.samples.link, 1)

    def _start_heights(self, explanations: Sequence[Explanation]) -> FloatArray:
        return np.array([self.height_m if e.height_m is None else e.height_m for e in explanations])

    def _priors(self, explanations: Sequence[Explanation]) -> tuple[FloatArray, FloatArray]:
        heard = self.samples.anchors
        mean = np.zeros((len(explanations), _HEIGHTS.stop + len(heard)))
        mean[:, OFFSET], mean[:, HEIGHT] = TUNING.offset_mean_m, self._start_heights(explanations)
        precision = np.full(mean.shape, np.inf)
        precision[:, SCALE], precision[:, OFFSET] = TUNING.range_scale**-2, TUNING.offset_m**-2
        precision[:, _HEIGHTS.stop :] = TUNING.anchor_offset_m**-2
        for k, explanation in enumerate(explanations):
            if not explanation.unknowns:
                continue
            if explanation.cause is Cause.MOVED:
                precision[k, [SHIFT_X, SHIFT_Y]] = TUNING.moved_m**-2
            elif explanation.cause is Cause.HEIGHT:
                if explanation.unknowns > 1:
                    precision[k, _HEIGHTS] = TUNING.lift_m**-2
                mean[k, HEIGHT], precision[k, HEIGHT] = self.height_m, TUNING.height_m**-2
            else:
                blocked = _HEIGHTS.stop + heard.index(explanation.anchors[0])
                precision[k, blocked] = TUNING.moved_m**-2
        of_track = np.tile(self._track.precision, (len(explanations), 1))
        return np.hstack([0 * of_track, mean]), np.hstack([of_track, precision])
