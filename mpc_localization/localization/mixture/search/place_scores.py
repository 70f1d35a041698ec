"""A quick log likelihood of one measurement at thousands of places."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor, VirtualAnchors
from mpc_localization.localization.mixture.channel.model import Channel, Hearing
from mpc_localization.localization.mixture.search.delays import OFFSET_RANGE_M

_SURVEY_POINTS, _MOST_RAYS = 150, 20
_MAX_BINS = 4000
_LOUD_DB = 6.0
_UNREACHED = 10.0  # against a place that no ray reaches, although paths were heard
_CROWDING_PER_M = 1.0  # unresolved neighbours of an echo, for each order and metre of resolution
_ORDERS = np.arange(4.0)
_ORDER_WEIGHT = np.array([1.0, 0.8, 0.5, 0.3])  # rays here may share a path, high orders most
_PLAN_VARIANCE = 0.03**2
_RANGE_SIGMA_M, _RANGE_SCALE_SIGMA, _RANGE_FLOOR = 0.3, 0.04, 1e-3


class Scored(NamedTuple):
    """(P,) log likelihoods under the known length offset, and under one that each place implies."""

    if_known: FloatArray
    if_implied: FloatArray
    implied_m: FloatArray


class PathScores:
    """Each ray finds its own best paths, by a table over length for each order of reflection."""

    def __init__(
        self, hearing: Hearing, channel: Channel, images: VirtualAnchors, height_m: float
    ) -> None:
        self._hearing, self._channel, self._images = hearing, channel, images
        self._height_m = height_m
        sounding = hearing.sounding
        self.anchor = images.anchor
        self.time_s = sounding.time_s
        lengths_m, gains_db = sounding.length_m - self.anchor.length_offset_m, sounding.gain_db
        # The very first path may be a false one.
        if gains_db is None:
            self._first_m, sure_m = lengths_m[0], lengths_m[:2][-1]
        else:
            self._first_m = lengths_m[gains_db >= gains_db.max() - _LOUD_DB][0]
            sure_m = lengths_m[gains_db.argmax()]
        self.reach_m = float(sure_m) - OFFSET_RANGE_M[0]

    def __call__(self, points: FloatArray, blur_m: float, offset_m: float) -> Scored:
        """Under ``offset_m``, and under the offset that makes the first loud path direct."""
        ids = self._useful_rays(points)
        at = np.column_stack([points, np.full(len(points), self._height_m)])
        lengths, orders = self._images.lengths(at, ids), np.minimum(self._images.order[ids], 3)
        weights = self._images.visible(points, ids) * _ORDER_WEIGHT[orders]
        unreached = _UNREACHED * ~weights.any(axis=1)
        table, bin_m = self._table(blur_m, float(lengths.max()) + 2 * OFFSET_RANGE_M[1])

        def score(rows: slice | IntArray, offsets: FloatArray | float) -> FloatArray:
            bins = ((lengths[rows] + offsets) / bin_m + 0.5).astype(int).clip(0, table.shape[1] - 1)
            return np.einsum("pk,pk->p", table[orders, bins], weights[rows]) - unreached[rows]

        implied_m = self._first_m - np.linalg.norm(at - self.anchor.position, axis=1)
        rows = np.flatnonzero((implied_m > OFFSET_RANGE_M[0]) & (implied_m < OFFSET_RANGE_M[1]))
        if_implied = np.full(len(points), -np.inf)
        if_implied[rows] = score(rows, implied_m[rows, None])
        return Scored(score(slice(None), offset_m), if_implied, implied_m)

    def _useful_rays(self, points: FloatArray) -> IntArray:
        sample = points[:: max(len(points) // _SURVEY_POINTS, 1)]
        middle = [[*sample.mean(axis=0), self._height_m]]
        worth = self._images.visible(sample).mean(axis=0) / 2.0**self._images.order
        worth /= self._images.lengths(middle)[0] + 1.0
        best = np.argsort(-worth, kind="stable")[:_MOST_RAYS]
        return best[: max(np.count_nonzero(worth[best]), 1)]

    def _table(self, blur_m: float, longest_m: float) -> tuple[FloatArray, float]:
        hearing, channel, sounding = self._hearing, self._channel, self._hearing.sounding
        variance = hearing.variance[0] + (
            blur_m**2 + _PLAN_VARIANCE + (hearing.resolution_m / 6) ** 2
        )
        bin_m = max(math.sqrt(variance.min()) / 2, longest_m / _MAX_BINS)
        lengths = np.arange(0.0, longest_m, bin_m) + self.anchor.length_offset_m
        squared = (sounding.length_m[:, None] - lengths) ** 2 / variance[:, None]
        kernel = np.exp(-0.5 * np.minimum(squared, 50.0)) / np.sqrt(2 * math.pi * variance)[:, None]
        # The facing is unknown here, so a ray may come from any side.
        shadows = channel.levels.shadow_db(np.radians([30.0, 90.0, 150.0]))[:, None, None]

        resolved = 1 / (1 + _CROWDING_PER_M * hearing.resolution_m * _ORDERS[:, None] ** 2)

        def detection(at_m: FloatArray) -> tuple[FloatArray, FloatArray]:
            gain = (
                channel.levels.open_gain_db(sounding.anchor, at_m, _ORDERS[:, None], 0.0) + shadows
            )
            margin = channel.margin_db(sounding, at_m, gain)
            return channel.detection.typical(margin) * resolved, gain

        due, gain = detection(sounding.length_m)
        fitness = np.einsum("somm->som", channel.fitness(hearing, gain)) / hearing.angle_span
        found = (due * fitness).mean(axis=0) @ kernel
        return np.log(1 - detection(lengths)[0].mean(axis=0) + found), bin_m


class RangeScores:
    """A ring about the anchor, wide enough for an offset and a scale that are not yet known."""

    def __init__(self, time_s: float, anchor: Anchor, range_m: float, height_m: float) -> None:
        self.time_s, self.anchor, self._height_m = time_s, anchor, height_m
        self._range_m = range_m - anchor.length_offset_m
        self._variance = _RANGE_SIGMA_M**2 + (_RANGE_SCALE_SIGMA * range_m) ** 2
        self.reach_m = max(self._range_m, 0.0) + 3 * math.sqrt(self._variance)

    def __call__(self, points: FloatArray, blur_m: float, offset_m: float) -> Scored:
        """No offset is implied, since the filter finds that of ranges by itself."""
        level = np.hypot(*(points - self.anchor.position[:2]).T)
        distance = np.hypot(level, self._height_m - self.anchor.position[2])
        squared = (self._range_m - offset_m - distance) ** 2 / (self._variance + blur_m**2)
        scores = np.logaddexp(-squared / 2, math.log(_RANGE_FLOOR))
        return Scored(scores, np.full(len(points), -np.inf), np.zeros(len(points)))
