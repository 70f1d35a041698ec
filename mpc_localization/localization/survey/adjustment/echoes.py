"""Paths as equations of the adjustment, matched anew with the site's rays at each step."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import RayTracer
from mpc_localization.localization.batch.equations import (
    Equations,
    Term,
)
from mpc_localization.localization.models.path_errors import MODEL
from mpc_localization.localization.models.paths import error_terms
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.survey.adjustment.matching import (
    Measured,
    Pairs,
    candidates,
    log_likelihood,
    match,
    reliability,
    turn_between,
)
from mpc_localization.localization.survey.adjustment.predictions import Predictions, predict
from mpc_localization.localization.survey.adjustment.readings import labels
from mpc_localization.localization.survey.adjustment.route import Route
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import YAW
from mpc_localization.radio import Paths

LEAST_MATCHES = 20
_HIGHEST_ORDER = 3
_MOST_PASSES = 2  # weaker rays add more false matches than true ones
_BIAS_CELLS, _LEAST_BIAS_M = 0.05, 1e-4  # of one image's lengths
_SURE_SHARE = 0.6  # of an image's matches, that chance does not account for
_MOST_BIASES = 300
_LEAST_BIAS_SHARE = 0.3  # its variance, over that which noise leaves of the image's mean length
_LEAST_SCALE = 0.02
_MOST_CORRELATION = 0.95
_MAD_TO_SIGMA = 1.4826


class Fit(NamedTuple):
    """The rays of one step, and their matches."""

    predicted: Predictions
    pairs: Pairs

    def bounces(self, wall_count: int) -> IntArray:
        """How many of the matches each wall has."""
        walls = self.predicted.walls[self.pairs.ray]
        return np.bincount(walls[walls >= 0], minlength=wall_count)


class Echoes:
    """The paths of some soundings on a route.

    Attributes:
        noise_m: of the direct paths' lengths.
        scale: of the stated deviations, as the residuals show it.
        max_order: by default one beyond the localizer's, lest those echoes pass for others.
        muted_walls: whose echoes are not to be matched.
        mutes_planes: whether the same holds for floor and ceiling.
        further_weight: of the echoes that bounce more than once.
        fit, reliability: those of the last step; see ``matching`` for the latter.
    """

    fit: Fit
    reliability: FloatArray

    def __init__(
        self, soundings: Sequence[Paths], route: Route, settings: LocalizerSettings, noise_m: float
    ) -> None:
        self.soundings, self.measured = soundings, Measured.of(soundings)
        self.anchor = np.array([sounding.anchor for sounding in soundings])
        stamps = np.array([sounding.time_s for sounding in soundings])
        self.stations = route.stations(stamps, settings.antenna)
        self.scale, self.settings, self.noise_m = 1.0, settings, noise_m
        self.further_weight, self.mutes_planes = 1.0, False
        self.muted_walls: list[int] = []
        self.max_order = min(settings.localizer.max_order + 1, _HIGHEST_ORDER)

    def antennas(self, state: State) -> FloatArray:
        """(S, 4): the antenna's x, y, z and yaw at each sounding."""
        return state.route.antennas(self.stations)

    def tracer(self, state: State, max_order: int | None = None) -> RayTracer:
        """For the site as it stands."""
        limits = self.settings.localizer
        order = self.max_order if max_order is None else max_order
        passes = min(limits.max_passes, _MOST_PASSES)
        site = state.site()
        if self.mutes_planes:
            site = dataclasses.replace(site, floor=None, ceiling=None)
        return RayTracer(site, order, limits.max_length_m, passes)

    def predict(self, state: State, max_order: int | None = None) -> Predictions:
        """The rays of the site and the route as they stand."""
        return predict(
            self.tracer(state, max_order),
            state.unknowns,
            state.values,
            self.anchor,
            self.antennas(state),
            math.radians(self.settings.field_of_view_deg),
            self.muted_walls,
        )

    def log_posterior(self, state: State) -> float:
        """For comparing one site with another."""
        predicted = self.predict(state, self.settings.localizer.max_order)
        pairs = match(predicted, self.measured, 1.0, 0.0)
        return log_likelihood(pairs) + state.unknowns.log_prior(state.values)

    def sure_walls(self, anchor_id: int) -> int:
        """How many walls gave this anchor an echo well above chance, at the last step."""
        predicted = self.fit.predicted
        is_sure = self.reliability[predicted.image] > _SURE_SHARE
        is_sure &= (predicted.anchor == anchor_id) & (predicted.order == 1)
        return len(np.setdiff1d(predicted.walls[is_sure], -1))

    def constrain(self, equations: Equations, state: State, slack_m: float) -> None:
        """Match, and add the lengths and angles; see ``match`` for ``slack_m``."""
        predicted = self.predict(state)
        near = candidates(predicted, self.measured)
        pairs = match(predicted, self.measured, self.scale, slack_m, near)
        if len(pairs.ray) < LEAST_MATCHES:
            raise InputError(
                f"only {len(pairs.ray)} paths fit the site: is it the right site, "
                "and is antenna.z set?"
            )
        self.fit = Fit(predicted, pairs)
        self.reliability = reliability(predicted, near, self.scale)
        self._add_lengths(equations, state, slack_m)
        self._add_angles(equations, state, slack_m)
        if not slack_m:
            spread = _MAD_TO_SIGMA * np.median(np.abs(pairs.residual_m / pairs.sigma_m))
            self.scale = max(float(spread), _LEAST_SCALE)

    def _add_lengths(self, equations: Equations, state: State, slack_m: float) -> None:
        predicted, pairs = self.fit
        variance = (self.scale * pairs.sigma_m) ** 2 + slack_m**2
        weight = error_terms(pairs.residual_m, variance)[0] * _independent_share(predicted, pairs)
        if not slack_m:
            weight *= self.reliability[predicted.image[pairs.ray]]
        weight *= np.where(predicted.order[pairs.ray] > 1, self.further_weight, 1.0)
        pairs, weight = pairs.select(weight > 0), weight[weight > 0]
        by_place = predicted.by_place[pairs.ray]
        weight, lasting = self._lasting_errors(equations, pairs.ray, weight)
        equations.add(
            pairs.residual_m,
            weight,
            lasting,
            *state.route.terms(self.stations.select(predicted.sounding[pairs.ray]), by_place),
            gradient=predicted.by_site[pairs.ray],
        )

    def _lasting_errors(
        self, equations: Equations, ray: IntArray, weight: FloatArray
    ) -> tuple[FloatArray, Term]:
        """Overlaps do not average out, so each image has a bias.

        For the many faint images that is no unknown, but a limit to what their paths weigh.
        """
        bias_m = _BIAS_CELLS * self.measured.resolution_m.max() + _LEAST_BIAS_M
        image = labels(self.fit.predicted.image[ray])
        total = np.bincount(image, weight)
        is_told = np.argsort(np.argsort(-total)) < _MOST_BIASES
        is_told = (is_told & (total * bias_m**2 > _LEAST_BIAS_SHARE))[image]
        own = labels(np.where(is_told, image, -1))
        weight = np.where(is_told, weight, weight / (1 + total[image] * bias_m**2))
        return weight, (equations.declare(own.max(initial=-1) + 1, bias_m)[own], 1.0 * is_told)

    def _add_angles(self, equations: Equations, state: State, slack_m: float) -> None:
        """Lengths fix the geometry far better than angles do, so these only turn the two ends."""
        predicted, pairs = self.fit
        sounding = predicted.sounding[pairs.ray]
        base_yaw = state.route.columns[self.stations.pose] + 2
        anchor_yaw = np.array([state.unknowns.anchor(key) + YAW for key in self.anchor.tolist()])
        for seen, expected, column in (
            (self.measured.aoa_rad, predicted.aoa_rad, base_yaw[sounding]),
            (self.measured.aod_rad, predicted.aod_rad, anchor_yaw[sounding]),
        ):
            residual = turn_between(seen[pairs.path], expected[pairs.ray])
            known = np.isfinite(residual)
            variance = np.full(known.sum(), MODEL.unstated_sigma_rad**2 + slack_m**2)
            weight = error_terms(residual[known], variance)[0]
            equations.add(residual[known], weight, (column[known], -1.0))


def _independent_share(predicted: Predictions, pairs: Pairs) -> float:
    """What a residual is worth, given how much it repeats the same ray's last one."""
    image = predicted.image[pairs.ray]
    order = np.lexsort([pairs.ray, image])
    scores = (pairs.residual_m / pairs.sigma_m)[order]
    follows = np.diff(image[order]) == 0
    repeated = scores[1:][follows] @ scores[:-1][follows] / max(scores @ scores, 1e-12)
    correlation = min(max(float(repeated), 0.0), _MOST_CORRELATION)
    return (1 - correlation) / (1 + correlation)
