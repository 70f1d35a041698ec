"""Which measured path is which predicted ray."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.models.path_errors import MODEL, length_sigma_m, spreading_db
from mpc_localization.localization.models.paths import error_terms
from mpc_localization.localization.survey.adjustment.predictions import Predictions
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

GATE = 3.5  # in deviations
_LEAST_SIGMA_M = 0.003
_SPARE_STRONG_PATHS = 2
_COST_OF_A_BOUNCE = 1.0  # in squared deviations: of two rays that fit, the plainer is likelier
_NEIGHBOURHOOD_M = 1.0
_COARSE_CELL_M = 0.4
_ANGLE_GATE_RAD = math.radians(12)  # wide, since the yaws are among the unknowns


@dataclass(frozen=True, eq=False)
class Measured:
    """The M paths of all soundings; angles are NaN where there are none."""

    starts: IntArray
    sounding: IntArray
    length_m: FloatArray
    sigma_m: FloatArray
    aoa_rad: FloatArray
    aod_rad: FloatArray
    gain_db: FloatArray
    rank: IntArray  # within its sounding, the strongest for its length first
    resolution_m: FloatArray  # for each sounding; zero where paths never merge

    @classmethod
    def of(cls, soundings: Sequence[Paths]) -> "Measured":
        """Put the soundings' paths end to end."""
        tables, resolutions = [], []
        for sounding in soundings:
            columns = sounding.columns()
            resolution_m = SPEED_OF_LIGHT / sounding.bandwidth_hz if sounding.bandwidth_hz else 0.0
            if resolution_m and "snr_db" in columns and "length_sigma_m" not in columns:
                columns["length_sigma_m"] = length_sigma_m(columns["snr_db"], resolution_m)
            missing = np.full(len(columns["length_m"]), np.nan)
            names = "length_m", "length_sigma_m", "aoa_az_rad", "aod_az_rad", "gain_db"
            table = np.column_stack([columns.get(name, missing) for name in names])
            tables.append(table[np.isfinite(table[:, 0])])
            resolutions.append(0.0 if "aoa_az_rad" in columns else resolution_m)
        counts = [len(table) for table in tables]
        length, sigma, aoa, aod, gain_db = np.concatenate(tables).T
        sigma = np.hypot(
            np.where(np.isfinite(sigma), sigma, MODEL.unstated_sigma_m), _LEAST_SIGMA_M
        )
        starts, sounding_of = np.cumsum([0, *counts]), np.repeat(np.arange(len(counts)), counts)
        loss_db = -np.nan_to_num(gain_db) - spreading_db(length)
        loss_db = np.where(np.isfinite(gain_db), loss_db, length)
        rank = np.argsort(np.lexsort([loss_db, sounding_of])) - starts[sounding_of]
        return cls(
            starts, sounding_of, length, sigma, aoa, aod, gain_db, rank, np.array(resolutions)
        )

    @property
    def is_coarse(self) -> bool:
        """Whether the echoes of floor and ceiling mostly merge with the direct path."""
        return bool(self.resolution_m.max() > _COARSE_CELL_M)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Rays and paths that may be the same; ``residual_m`` is measured less predicted."""

    ray: IntArray
    path: IntArray
    residual_m: FloatArray
    sigma_m: FloatArray

    def select(self, which: IntArray | BoolArray) -> "Pairs":
        """Some of the pairs."""
        return Pairs(self.ray[which], self.path[which], self.residual_m[which], self.sigma_m[which])


def strong_pairs(pairs: Pairs, predicted: Predictions, measured: Measured) -> Pairs:
    """Those of a direct or once reflected ray with a path strong enough to be one."""
    is_plain = predicted.order <= 1
    plain = np.bincount(predicted.sounding[is_plain], minlength=len(measured.starts))
    is_strong = measured.rank < plain[measured.sounding] + _SPARE_STRONG_PATHS
    return pairs.select(is_plain[pairs.ray] & is_strong[pairs.path])


def candidates(
    predicted: Predictions, measured: Measured, within_m: float = _NEIGHBOURHOOD_M
) -> Pairs:
    """Every pair within this length whose angles do not rule it out, by rising ray."""
    span_m = float(np.abs(measured.length_m).max(initial=0.0) + predicted.length_m.max(initial=0.0))
    keys, expected = (
        2 * (span_m + within_m) * some.sounding + some.length_m for some in (measured, predicted)
    )
    order = np.argsort(keys, kind="stable")
    first, last = (np.searchsorted(keys[order], expected + side * within_m) for side in (-1, 1))
    ray = np.repeat(np.arange(len(first)), last - first)
    path = order[np.arange(len(ray)) + (last - np.cumsum(last - first))[ray]]
    residual = measured.length_m[path] - predicted.length_m[ray]
    fits = ~(_angle_errors(predicted, measured, ray, path) > _ANGLE_GATE_RAD)
    ray, path, residual = ray[fits], path[fits], residual[fits]
    excess = MODEL.excess_sigma_m * (predicted.passes >= 0).sum(axis=1)
    sigma = np.sqrt(
        measured.sigma_m[path] ** 2 + (_merging_sigma(predicted, measured) ** 2 + excess**2)[ray]
    )
    return Pairs(ray, path, residual, sigma)


def match(
    predicted: Predictions,
    measured: Measured,
    scale: float,
    slack_m: float,
    near: Pairs | None = None,
) -> Pairs:
    """One-to-one pairs, the best first, from among the ``near`` ones if those are at hand.

    Deviations are ``scale`` times the stated ones, widened by ``slack_m`` for a site that is
    still off.
    """
    pairs = near or candidates(predicted, measured)
    scores = (pairs.residual_m / np.hypot(scale * pairs.sigma_m, slack_m)) ** 2
    angles = np.nan_to_num(_angle_errors(predicted, measured, pairs.ray, pairs.path))
    gains = GATE**2 - scores - (angles / _ANGLE_GATE_RAD * GATE) ** 2 / 2
    meetings = predicted.order + (predicted.passes >= 0).sum(axis=1)
    gains -= _COST_OF_A_BOUNCE * meetings[pairs.ray]
    good = np.flatnonzero(gains > 0)
    good, chosen = good[np.argsort(-gains[good])], [good[:0]]
    while len(good):  # a pair that is the best of both its ray and its path rules out their others
        sides = pairs.ray[good], pairs.path[good]
        is_best = (
            np.bincount(
                np.concatenate([np.unique(side, return_index=True)[1] for side in sides]),
                minlength=len(good),
            )
            == 2
        )
        chosen.append(good[is_best])
        good = good[~(np.isin(sides[0], sides[0][is_best]) | np.isin(sides[1], sides[1][is_best]))]
    return pairs.select(np.sort(np.concatenate(chosen)))


def reliability(predicted: Predictions, pairs: Pairs, scale: float) -> FloatArray:
    """For each image, the share of its close ``candidates`` that chance does not account for.

    An image that is too weak to be heard still finds some path nearby in most soundings.
    """
    width_m = np.minimum(1.5 * scale * pairs.sigma_m, _NEIGHBOURHOOD_M / 2)
    is_close = np.abs(pairs.residual_m) < width_m
    image, count = predicted.image[pairs.ray], predicted.image.max() + 1
    close = np.bincount(image, is_close, count)
    chance = np.bincount(image, ~is_close * width_m / (_NEIGHBOURHOOD_M - width_m), count)
    return np.clip(1 - (chance + 1) / np.maximum(close, 1), 0.0, 1.0)


def log_likelihood(pairs: Pairs) -> float:
    """How much better these pairs explain their paths than clutter of one path a metre does."""
    return float(np.log1p(error_terms(pairs.residual_m, pairs.sigma_m**2)[1]).sum())


def turn_between(seen: FloatArray, expected: FloatArray) -> FloatArray:
    """The wrapped difference of angles, NaN where either is missing."""
    with np.errstate(invalid="ignore"):  # NumPy 1.21 warns of the remainder of a NaN
        return wrap_angle(seen - expected)


def _angle_errors(
    predicted: Predictions, measured: Measured, ray: IntArray, path: IntArray
) -> FloatArray:
    """The larger of the two azimuth errors; NaN without angles."""
    if np.isnan(measured.aoa_rad).all() and np.isnan(measured.aod_rad).all():
        return np.full(len(ray), np.nan)
    return np.fmax(
        np.abs(turn_between(measured.aoa_rad[path], predicted.aoa_rad[ray])),
        np.abs(turn_between(measured.aod_rad[path], predicted.aod_rad[ray])),
    )


def _merging_sigma(predicted: Predictions, measured: Measured) -> FloatArray:
    """A ray within a resolution cell of another is measured somewhere between the two."""
    by_length = np.lexsort([predicted.length_m, predicted.sounding])
    sounding = predicted.sounding[by_length]
    gaps = np.diff(predicted.length_m[by_length])
    merges = (np.diff(sounding) == 0) & (gaps < measured.resolution_m[sounding[1:]])
    variance = np.where(merges, (gaps / 2) ** 2, 0.0)
    sigma = np.zeros(len(sounding))
    sigma[by_length] = np.sqrt(np.append(variance, 0.0) + np.append(0.0, variance))
    return sigma
