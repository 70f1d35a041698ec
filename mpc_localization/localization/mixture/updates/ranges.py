"""The update by a plain range."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import RayTracer, Site
from mpc_localization.localization.mixture.hypotheses import Hypotheses
from mpc_localization.localization.mixture.parameters import Parameters, PerAnchor, Shared
from mpc_localization.radio import Range

_START_SIGMA_M, _LEAST_SIGMA_M, _MOST_SIGMA_M = 0.1, 0.02, 0.5
_MEMORY = 200.0
# A range is direct, a little late, or came round a corner: mean and deviation of the excess.
_EXCESS_M = np.array([0.0, 0.2, 1.0])
_EXCESS_VARIANCE = np.array([0.0, 0.2, 1.0]) ** 2
_SHARES_IN_SIGHT = np.array([0.93, 0.05, 0.02])
_SHARES_BEHIND_WALLS = np.array([0.2, 0.35, 0.45])
_WILD_SHARE, _WILD_SPAN_M = 0.02, 5.0


class RangeUpdate:
    """``range = (1 + scale) distance + offset + the anchor's offset + noise``, all estimated."""

    def __init__(self, site: Site, parameters: Parameters, height_m: float) -> None:
        self._anchors = {anchor.id: anchor for anchor in site.anchors}
        self._sight = RayTracer(site, 0) if len(site.walls) else None
        self._parameters, self._height_m = parameters, height_m
        self._variance, self._count = _START_SIGMA_M**2, 20.0

    @property
    def sigma_m(self) -> float:
        """The scatter of a direct range."""
        return math.sqrt(self._variance)

    def apply(self, hypotheses: Hypotheses, reading: Range, trust: FloatArray) -> FloatArray:
        """Update by the (B,) share ``trust`` of the information; returns the (B,) evidence."""
        anchor = self._anchors[reading.anchor]
        own = self._parameters.of_anchor(anchor.id, PerAnchor.RANGE_OFFSET)
        numbers = np.array([Shared.RANGE_SCALE, Shared.RANGE_OFFSET, own])
        scale, offset, own = self._parameters.slots(hypotheses, numbers).tolist()
        mean, covariance = hypotheses.mean, hypotheses.covariance
        away = mean[:, :2] - anchor.position[:2]
        distance = np.hypot(np.hypot(*away.T), max(abs(self._height_m - anchor.position[2]), 0.01))
        rows = np.zeros(mean.shape)
        rows[:, :2] = away * ((1 + mean[:, scale]) / distance)[:, None]
        rows[:, scale], rows[:, offset], rows[:, own] = distance, 1.0, 1.0
        expected = distance * (1 + mean[:, scale]) + mean[:, offset] + mean[:, own]
        residual = reading.range_m - anchor.length_offset_m - expected

        cross = (covariance @ rows[..., None])[..., 0]
        spread = (cross * rows).sum(axis=1)
        bending = ((covariance[:, 0, 0] + covariance[:, 1, 1]) / distance) ** 2 / 8
        variances = (spread + bending + self._variance)[:, None] + _EXCESS_VARIANCE
        slopes = (residual[:, None] - _EXCESS_M) / variances
        densities = np.exp(-0.5 * slopes**2 * variances) / np.sqrt(2 * math.pi * variances)
        weights = self._shares(anchor.id, mean[:, :2]) * densities * _WILD_SPAN_M
        likelihood = weights.sum(axis=1) + _WILD_SHARE
        weights /= likelihood[:, None]

        # The mean and variance of the mixture of Kalman updates.
        slope = (weights * slopes).sum(axis=1)
        curvature = (weights * (1 / variances - slopes**2)).sum(axis=1) + slope**2
        share = trust / np.maximum(1 - (1 - trust) * spread * curvature, trust)
        hypotheses.tilt(cross, share * slope, share * curvature)
        self._learn(float(trust[0] * weights[0, 0]), float(slopes[0, 0]), float(variances[0, 0]))
        return np.log(likelihood)

    def _shares(self, anchor_id: int, points: FloatArray) -> FloatArray:
        if self._sight is None:
            return _SHARES_IN_SIGHT
        in_sight = self._sight.virtual_anchors(anchor_id).visible(points, [0])
        return np.where(in_sight, _SHARES_IN_SIGHT, _SHARES_BEHIND_WALLS)

    def _learn(self, weight: float, slope: float, variance: float) -> None:
        self._count = min(self._count + weight, _MEMORY)
        surplus = self._variance * (slope**2 - 1 / variance)
        learnt = self._variance * math.exp(2 * weight * surplus / self._count)
        self._variance = min(max(learnt, _LEAST_SIGMA_M**2), _MOST_SIGMA_M**2)
