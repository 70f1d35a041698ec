"""A quick log likelihood of one measurement at thousands of places."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import RayTracer, VirtualAnchors
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.search import PlaceModel, box_in_reach
from mpc_localization.localization.models.path_errors import detection_probability
from mpc_localization.localization.models.paths import gain_densities
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.delays import OFFSET_RANGE_M, Delays, guess_share
from mpc_localization.localization.sensors.paths.records import Detections

_SURVEY_POINTS, _MOST_RAYS = 150, 20  # on which the rays worth scoring are picked
_MAX_BINS = 4000  # of the table over length
_BOUNCE_DB = 7.0
_LOUD_DB = 6.0  # under the loudest path, within which one may be the direct one
_CROWDING_PER_M = 1.0  # unresolved neighbours of an echo, for each order and metre of resolution
_ORDERS = np.arange(4.0)
_ORDER_WEIGHT = np.array([1.0, 0.8, 0.5, 0.3])  # rays here may share a path, high orders most
_PLAN_VARIANCE = 0.03**2  # of a length, from a plan that is 2 cm off
_DOUBT_EACH = 0.5  # of a further anchor's lengths: if one is uncalibrated, most are
_SPEED = 0.5  # m/s; an older snapshot is blurred by the way gone since
_HOPELESS_SCORE = -6.0  # for each anchor
_PLACES, _PLACES_WITH_ANGLES = 32, 80  # angles are not scored, so more places must be tried
_SPACING_M, _SPACING_WITH_ANGLES_M = 0.25, 0.6  # from which association still finds the rays
_SPACING_RESOLUTIONS = 0.6  # the same at a low bandwidth


class Scored(NamedTuple):
    """(P,) log likelihoods under the known length offset, and under one that each place implies."""

    if_known: FloatArray
    if_implied: FloatArray
    implied_m: FloatArray


class PathScores:
    """Each ray finds its own best paths, by a table over length for each order of reflection."""

    def __init__(
        self, detections: Detections, channel: Channel, images: VirtualAnchors, mounting: Mounting
    ) -> None:
        self._detections, self._channel, self._images = detections, channel, images
        self._height_m = mounting.height_m
        # The last row is for no cell.
        loss_db, _, open_share = channel.walls.passing.of(images.cell_passes)
        self._cell_bounces = np.append(np.rint(loss_db / _BOUNCE_DB), 0).astype(int)
        self._cell_open = np.append(open_share, 0.0)
        sounding = detections.sounding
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
        lengths, cells = self._images.lengths(at, ids), self._images.cells_at(points, ids)
        orders = np.minimum(self._orders(ids, cells), 3)
        weights = self._weights(ids, cells)
        # The facing is unknown here, so a ray may come from any side.
        shadows_db = self._channel.levels.shadow_db(np.radians([30.0, 90.0, 150.0]))
        table, bin_m = self._table(blur_m, float(lengths.max()) + 2 * OFFSET_RANGE_M[1], shadows_db)

        def score(rows: slice | IntArray, offsets: FloatArray | float) -> FloatArray:
            bins = ((lengths[rows] + offsets) / bin_m + 0.5).astype(int).clip(0, table.shape[1] - 1)
            return np.einsum("pk,pk->p", table[orders[rows], bins], weights[rows])

        implied_m = self._first_m - np.linalg.norm(at - self.anchor.position, axis=1)
        rows = np.flatnonzero((implied_m > OFFSET_RANGE_M[0]) & (implied_m < OFFSET_RANGE_M[1]))
        if_implied = np.full(len(points), -np.inf)
        if_implied[rows] = score(rows, implied_m[rows, None])
        return Scored(score(slice(None), offset_m), if_implied, implied_m)

    def _weights(self, ids: IntArray, cells: IntArray) -> FloatArray:
        """(P, K). A wall on the way weakens a ray, but its path counts as much as in the open."""
        return self._cell_open[cells] * _ORDER_WEIGHT[np.minimum(self._images.order[ids], 3)]

    def _orders(self, ids: IntArray, cells: IntArray) -> IntArray:
        """(P, K) bounces, with the walls passed counted as so many more."""
        orders = self._images.order[ids] + self._cell_bounces[cells]
        if self._detections.sounding.is_chip:  # the loudest ray sets the chip's gain
            orders -= np.where(self._cell_open[cells] > 0.5, orders, 3).min(axis=1, keepdims=True)
        return orders.clip(0)

    def _useful_rays(self, points: FloatArray) -> IntArray:
        sample = points[:: max(len(points) // _SURVEY_POINTS, 1)]
        middle = [[*sample.mean(axis=0), self._height_m]]
        cells = self._images.cells_at(sample)
        worth = (self._cell_open / 2.0**self._cell_bounces)[cells].mean(axis=0)
        worth /= 2.0**self._images.order
        worth /= self._images.lengths(middle)[0] + 1.0
        best = np.argsort(-worth, kind="stable")[:_MOST_RAYS]
        return best[: max(np.count_nonzero(worth[best]), 1)]

    def _table(
        self, blur_m: float, longest_m: float, shadows_db: FloatArray
    ) -> tuple[FloatArray, float]:
        detections, channel, sounding = self._detections, self._channel, self._detections.sounding
        variance = detections.variance[0] + (
            blur_m**2 + _PLAN_VARIANCE + (detections.resolution_m / 6) ** 2
        )
        bin_m = max(math.sqrt(variance.min()) / 2, longest_m / _MAX_BINS)
        lengths = np.arange(0.0, longest_m, bin_m) + self.anchor.length_offset_m
        squared = (sounding.length_m[:, None] - lengths) ** 2 / variance[:, None]
        kernel = np.exp(-0.5 * np.minimum(squared, 50.0)) / np.sqrt(2 * math.pi * variance)[:, None]
        shadows = shadows_db[:, None, None] + channel.levels.power_db(sounding.anchor)
        resolved = 1 / (1 + _CROWDING_PER_M * detections.resolution_m * _ORDERS[:, None] ** 2)

        def detection(at_m: FloatArray) -> tuple[FloatArray, FloatArray]:
            gain = channel.levels.open_gain_db(at_m, _ORDERS[:, None]) + shadows
            margin = gain - np.interp(at_m, sounding.length_m, detections.floor_db)
            return detection_probability(margin, channel.curve) * resolved, gain

        due, gain = detection(sounding.length_m)
        fitness = 1 / detections.clutter
        if sounding.gain_db is not None:
            fitness = fitness * gain_densities(
                sounding.gain_db - gain, channel.levels.scatter_db**2
            )
        found = (due * fitness).mean(axis=0) @ kernel
        return np.log(1 - detection(lengths)[0].mean(axis=0) + found), bin_m


class PathPlaces(PlaceModel):
    """The latest snapshots of a few anchors, each under its known offset or a far better one."""

    margins = -math.inf, -math.inf, -1.0
    is_conclusive = False

    def __init__(
        self,
        snapshots: list[Detections],
        channel: Channel,
        tracer: RayTracer,
        delays: Delays,
        mounting: Mounting,
    ) -> None:
        self._delays = delays
        self._guessed: list[tuple[FloatArray, FloatArray]] = []  # points, and (A, P) offsets
        self._sources = [
            PathScores(
                detections, channel, tracer.virtual_anchors(detections.sounding.anchor), mounting
            )
            for detections in snapshots
        ]
        self.box = box_in_reach(tracer.site, [(s.reach_m, s.anchor.id) for s in self._sources])
        self.floor = _HOPELESS_SCORE * len(snapshots)
        if any(detections.sounding.has_angles for detections in snapshots):
            self.spacing_m, self.count = _SPACING_WITH_ANGLES_M, _PLACES_WITH_ANGLES
        else:
            resolution_m = min(detections.resolution_m for detections in snapshots)
            self.spacing_m, self.count = (
                max(_SPACING_M, _SPACING_RESOLUTIONS * resolution_m),
                _PLACES,
            )
        self._offset_doubt = -math.log(guess_share(self.spacing_m))

    def score(self, points: FloatArray, cell_m: float) -> FloatArray:
        """Also notes the offsets that it assumed, for :meth:`prepare`."""
        now_s = max(source.time_s for source in self._sources)
        scored = [
            source(
                points,
                math.hypot(cell_m / 3, _SPEED * (now_s - source.time_s)),
                self._delays.known_m(source.anchor.id),
            )
            for source in self._sources
        ]
        if_known, if_implied, implied_m = np.array(scored).transpose(1, 0, 2)
        gains = np.maximum(if_implied - if_known - _DOUBT_EACH, 0.0)
        gain = np.maximum(gains.sum(axis=0) - self._offset_doubt, 0.0)
        guesses_m = np.where((gains > 0) & (gain > 0), implied_m, np.nan)
        self._guessed.append((points[gain > 0], guesses_m[:, gain > 0]))
        return if_known.sum(axis=0) + gain

    def prepare(self, seeds: Hypotheses) -> None:
        """Give each the offsets under which its place was found."""
        guesses_m = np.full((len(self._sources), len(seeds)), np.nan)
        x, y = seeds.mean[:, :2].T[..., None]
        for points, offsets_m in self._guessed:
            rows, columns = np.nonzero((x == points[:, 0]) & (y == points[:, 1]))
            guesses_m[:, rows] = offsets_m[:, columns]
        by_anchor = {s.anchor.id: own for s, own in zip(self._sources, guesses_m, strict=True)}
        self._delays.seed(seeds, by_anchor, self.spacing_m / 2)
        seeds.discount(np.where(np.isfinite(guesses_m).any(axis=0), -self._offset_doubt, 0.0))
