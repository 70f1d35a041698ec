"""Robust batch fits of several explanations at once, by Gauss-Newton with reweighting.

    range = (1 + scale) |antenna - anchor| + offset + the anchor's offset + error

SciPy's ``least_squares`` takes one problem at a time, and a loss that is even and of known scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.diagnosis import noise
from mpc_localization.localization.diagnosis.explanations import Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.tracks import ramps, track_of
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.window import Samples

_FIXED = 1e12  # the precision of an unknown that an explanation does not have
_DAMPING = 1e-2  # keeps a step finite along directions that the ranges do not see
_TINY_M = 1e-6
# The unknowns that follow the track's. Each anchor's offset comes last.
_SCALE, _OFFSET, _SHIFT_X, _SHIFT_Y, _HEIGHT = range(5)
_HEIGHTS = slice(_HEIGHT, _HEIGHT + 1 + TUNING.lift_knots)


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
        rest[:, _HEIGHT] = self._start_heights(explanations)
        jacobian = np.empty((*places.shape, unknowns.shape[1]))
        slopes = jacobian[..., count:]
        slopes[..., _OFFSET], slopes[..., _HEIGHTS.stop :] = 1, self._links
        diagonal = np.arange(unknowns.shape[1])
        # The anchor that an explanation frees starts far off, and must not be cast out for it.
        freed = shifted * np.array([[bool(e.unknowns)] for e in explanations])
        heights = np.arange(count + _HEIGHTS.start, count + _HEIGHTS.stop)
        before_m = np.full(places.shape, np.inf)

        for iteration in range(TUNING.iterations + 1):
            places, track_slopes = track.places(unknowns[:, :count])
            shift_m = rest[:, _SHIFT_X] + 1j * rest[:, _SHIFT_Y]
            across = places - beacons - shifted * shift_m[:, None]
            rise_m = rest[:, _HEIGHTS] @ self._height_basis.T - level_m
            distance_m = np.sqrt(across.real**2 + across.imag**2 + rise_m**2) + _TINY_M
            gain = 1 + rest[:, _SCALE, None]
            offset_m = rest[:, _OFFSET, None] + rest[:, _HEIGHTS.stop :] @ self._links.T
            error_m = self.samples.range_m - gain * distance_m - offset_m
            sigma_m = noise.robust_sigma(error_m, track.absorbed)
            settled = (np.abs(error_m - before_m) < TUNING.converged_sigmas * sigma_m).all()
            if settled or iteration == TUNING.iterations:
                break
            before_m = error_m
            towards = across.conj() * (gain / distance_m)
            jacobian[..., :count] = (towards[..., None] * track_slopes).real
            slopes[..., _SCALE] = distance_m
            slopes[..., _SHIFT_X] = -shifted * towards.real
            slopes[..., _SHIFT_Y] = shifted * towards.imag
            slopes[..., _HEIGHTS] = (gain * rise_m / distance_m)[..., None] * self._height_basis
            typical_m = (freed * np.abs(error_m)).sum(1) / np.maximum(freed.sum(1), 1)
            # Annealing: the ends of a track that is still bent must not be cast out either.
            early_m = error_m.std(1, keepdims=True) * TUNING.annealing**iteration
            wide_m = np.maximum(np.maximum(sigma_m, early_m), freed * typical_m[:, None])
            weights = noise.weights(error_m, wide_m)
            weighted = (jacobian * weights[..., None]).transpose(0, 2, 1)
            normal = weighted @ jacobian
            normal[:, diagonal, diagonal] += precision + _DAMPING
            # Near the anchors' level the slope in z vanishes, and curvature must bound the step.
            curvature = weights * np.abs(error_m) / distance_m
            normal[:, heights, heights] += curvature @ self._height_basis**2 / len(heights)
            gradient = weighted @ error_m[..., None] - (precision * (unknowns - mean))[..., None]
            unknowns += np.linalg.solve(normal, gradient)[..., 0]

        costs, sigmas_m = noise.profile_cost(error_m, track.absorbed)
        prior_costs = precision * (unknowns - mean) ** 2 / 2
        own_m = rest[:, _HEIGHTS.stop :] @ self._links.T
        excess_m = (shifted * own_m).sum(1) / np.maximum(shifted.sum(1), 1)
        return [
            Fit(
                explanation,
                float(costs[k] + prior_costs[k].sum()),
                float(prior_costs[k, count + _SCALE] + prior_costs[k, count + _OFFSET]),
                float(sigmas_m[k]),
                error_m[k],
                places[k],
                float(rest[k, _HEIGHT]),
                complex(shift_m[k]),
                float(excess_m[k]),
            )
            for k, explanation in enumerate(explanations)
        ]

    def _beacons(self, explanations: Sequence[Explanation]) -> tuple[ComplexArray, FloatArray]:
        layouts = np.array([each.layout(self.site, self.samples.anchors) for each in explanations])
        x, y, z = layouts[:, self.samples.link].transpose(2, 0, 1)
        return x + 1j * y, z

    def _members(self, anchors: Sequence[int | None]) -> FloatArray:
        """(K, N): one where a range belongs to the row's anchor."""
        chosen = [[anchor == heard for heard in self.samples.anchors] for anchor in anchors]
        return np.array(chosen, float)[:, self.samples.link]

    def _start_heights(self, explanations: Sequence[Explanation]) -> FloatArray:
        return np.array([self.height_m if e.height_m is None else e.height_m for e in explanations])

    def _priors(self, explanations: Sequence[Explanation]) -> tuple[FloatArray, FloatArray]:
        heard = self.samples.anchors
        mean = np.zeros((len(explanations), _HEIGHTS.stop + len(heard)))
        mean[:, _OFFSET], mean[:, _HEIGHT] = TUNING.offset_mean_m, self._start_heights(explanations)
        precision = np.full(mean.shape, _FIXED)
        precision[:, _SCALE], precision[:, _OFFSET] = TUNING.range_scale**-2, TUNING.offset_m**-2
        precision[:, _HEIGHTS.stop :] = TUNING.anchor_offset_m**-2
        for k, explanation in enumerate(explanations):
            if not explanation.unknowns:
                continue
            if explanation.cause is Cause.MOVED:
                precision[k, [_SHIFT_X, _SHIFT_Y]] = TUNING.moved_m**-2
            elif explanation.cause is Cause.HEIGHT:
                if explanation.unknowns > 1:
                    precision[k, _HEIGHTS] = TUNING.lift_m**-2
                mean[k, _HEIGHT], precision[k, _HEIGHT] = self.height_m, TUNING.height_m**-2
            else:
                blocked = _HEIGHTS.stop + heard.index(explanation.anchors[0])
                precision[k, blocked] = TUNING.moved_m**-2
        of_track = np.tile(self._track.precision, (len(explanations), 1))
        return np.hstack([0 * of_track, mean]), np.hstack([of_track, precision])
