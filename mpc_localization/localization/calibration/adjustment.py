"""Fitting the site and the route to the paths together, matching anew at each step."""

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import RayTracer, Site
from mpc_localization.localization.calibration.equations import Equations, cauchy_weights
from mpc_localization.localization.calibration.matching import (
    Measured,
    Pairs,
    log_likelihood,
    match,
    reliability,
    turn_between,
)
from mpc_localization.localization.calibration.predictions import Predictions, Sounding, predict
from mpc_localization.localization.calibration.route import Route
from mpc_localization.localization.calibration.unknowns import YAW, SiteUnknowns
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.radio import Range

LEAST_MATCHES = 20
_HIGHEST_ORDER = 3
_MOST_PASSES = 2  # weaker rays add more false matches than true ones
_PRIOR_WIDENING_PER_M = 100.0  # while gates are slack, the site's numbers move freely
_PERSISTENT_ERROR = 0.05  # of one image's lengths, in resolution cells: overlaps do not average out
_LEAST_PERSISTENT_ERROR_M = 1e-4
_ANGLE_SIGMA_RAD = math.radians(2)
_LEAST_SCALE = 0.02
_MOST_CORRELATION = 0.95
_MAD_TO_SIGMA = 1.4826


class Adjustment:
    """The state of the fit: ``values`` of the site's numbers, and the ``route``."""

    def __init__(
        self,
        unknowns: SiteUnknowns,
        values: FloatArray,
        route: Route,
        soundings: Sequence[Sounding],
        settings: LocalizerSettings,
    ) -> None:
        self.unknowns, self.values, self.route = unknowns, values.copy(), route
        self.soundings, self.measured = soundings, Measured.of(soundings)
        self.scale = 1.0  # of the stated deviations, as the residuals show it
        self.muted_walls: list[int] = []  # whose echoes are not to be matched
        self._settings = settings
        self._pose = np.searchsorted(route.time_s, [sounding.time_s for sounding in soundings])

    def site(self) -> Site:
        """The site as it stands; the reflectors are left out, since they are fitted apart."""
        return dataclasses.replace(self.unknowns.site(self.values), reflectors=())

    def antennas(self) -> FloatArray:
        """(S, 4): the antenna's x, y, z and yaw at each sounding."""
        antenna, base = self._settings.antenna, self.route.poses[self._pose]
        heights, yaws = np.full(len(base), antenna.z), base[:, 2] + antenna.mounting.yaw
        return np.column_stack([base[:, :2] + self._lever_arms(), heights, yaws])

    def copy(self) -> "Adjustment":
        """One to try something on."""
        twin = copy.copy(self)
        twin.values, twin.route = self.values.copy(), copy.deepcopy(self.route)
        return twin

    def tracer(self, max_order: int | None = None) -> RayTracer:
        """By default one order beyond the localizer's, lest those echoes pass for others."""
        limits = self._settings.localizer
        order = min(limits.max_order + 1, _HIGHEST_ORDER) if max_order is None else max_order
        if all(isinstance(sounding, Range) for sounding in self.soundings):
            return RayTracer(self.site(), 0, limits.max_length_m)
        passes = min(limits.max_passes, _MOST_PASSES)
        return RayTracer(self.site(), order, limits.max_length_m, passes)

    def predict(self, max_order: int | None = None) -> Predictions:
        """The rays of the site and the route as they stand."""
        tracer, view_rad = self.tracer(max_order), math.radians(self._settings.field_of_view_deg)
        return predict(
            tracer, self.unknowns, self.soundings, self.antennas(), view_rad, self.muted_walls
        )

    def merit(self) -> float:
        """The log-posterior as things stand, for comparing one state with another."""
        pairs = match(self.predict(self._settings.localizer.max_order), self.measured, 1.0, 0.0)
        return log_likelihood(pairs) + self.unknowns.log_prior(self.values)

    def step(self, slack_m: float = 0.0) -> "Fit":
        """Match and take one Gauss-Newton step; see ``match`` for the arguments."""
        predicted = self.predict()
        pairs = match(predicted, self.measured, self.scale, slack_m)
        if len(pairs.ray) < LEAST_MATCHES:
            raise InputError(
                f"only {len(pairs.ray)} paths fit the site: is it the right site, "
                "and is antenna.z set?"
            )
        equations = self._equations(predicted, pairs, slack_m)
        step = equations.solve()
        self.values += step[: len(self.values)]
        self.route.move(step)
        if not slack_m:
            spread = _MAD_TO_SIGMA * np.median(np.abs(pairs.residual_m / pairs.sigma_m))
            self.scale = max(float(spread), _LEAST_SCALE)
        return Fit(predicted, pairs, equations)

    def _lever_arms(self) -> FloatArray:
        antenna, yaw = self._settings.antenna, self.route.poses[self._pose, 2]
        cos, sin = np.cos(yaw), np.sin(yaw)
        return np.column_stack(
            [cos * antenna.x - sin * antenna.y, sin * antenna.x + cos * antenna.y]
        )

    def _equations(self, predicted: Predictions, pairs: Pairs, slack_m: float) -> Equations:
        unknowns, count = self.unknowns, len(pairs.ray)
        image, first_bias = predicted.image[pairs.ray], len(unknowns) + self.route.size
        biases = first_bias + np.arange(predicted.image.max() + 1)
        equations = Equations(biases[-1] + 1)
        bias_m = _PERSISTENT_ERROR * self.measured.resolution_m.max() + _LEAST_PERSISTENT_ERROR_M
        equations.add_terms(np.zeros(len(biases)), bias_m**-2, (biases, 1.0))
        self.route.constrain(equations)
        prior = unknowns.prior_weights(self.values) / (1 + _PRIOR_WIDENING_PER_M * slack_m) ** 2
        equations.add_terms(unknowns.drawn - self.values, prior, (np.arange(len(unknowns)), 1.0))

        sounding = predicted.sounding[pairs.ray]
        pose = self.route.columns[self._pose[sounding]]
        (by_x, by_y), (arm_x, arm_y) = (
            -predicted.arrival[pairs.ray, :2].T,
            self._lever_arms()[sounding].T,
        )
        by_yaw = by_y * arm_x - by_x * arm_y
        gradient = equations.rows(
            count, (pose, by_x), (pose + 1, by_y), (pose + 2, by_yaw), (biases[image], 1.0)
        )
        gradient += sparse.hstack(
            [
                predicted.by_site[pairs.ray],
                sparse.csr_matrix((count, self.route.size + len(biases))),
            ]
        )
        sigma = np.hypot(self.scale * pairs.sigma_m, slack_m)
        weight = cauchy_weights(pairs.residual_m, sigma) * _independent_share(predicted, pairs)
        if not slack_m:
            weight *= reliability(predicted, self.measured, self.scale)[image]
        equations.add(pairs.residual_m, weight, gradient)

        # Lengths fix the geometry far better than angles do, so these only turn the two ends.
        anchor_yaw = np.array([unknowns.anchor(s.anchor) + YAW for s in self.soundings])[sounding]
        for seen, expected, column in (
            (self.measured.aoa_rad, predicted.aoa_rad, pose + 2),
            (self.measured.aod_rad, predicted.aod_rad, anchor_yaw),
        ):
            residual = turn_between(seen[pairs.path], expected[pairs.ray])
            known = np.isfinite(residual)
            weight = cauchy_weights(residual[known], math.hypot(_ANGLE_SIGMA_RAD, slack_m))
            equations.add_terms(residual[known], weight, (column[known], -1.0))
        return equations


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """One step of an adjustment."""

    predicted: Predictions
    pairs: Pairs
    equations: Equations


def _independent_share(predicted: Predictions, pairs: Pairs) -> float:
    """What a residual is worth, given how much it repeats the same ray's last one."""
    image = predicted.image[pairs.ray]
    order = np.lexsort([pairs.ray, image])
    scores = (pairs.residual_m / pairs.sigma_m)[order]
    follows = np.diff(image[order]) == 0
    repeated = scores[1:][follows] @ scores[:-1][follows] / max(scores @ scores, 1e-12)
    correlation = min(max(float(repeated), 0.0), _MOST_CORRELATION)
    return (1 - correlation) / (1 + correlation)
