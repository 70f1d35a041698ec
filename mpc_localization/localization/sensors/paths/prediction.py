"""Which rays a hypothesis expects; their lengths, angles, gains and chances of detection."""

from collections.abc import Sequence
from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import IntArray
from mpc_localization.compiled import (
    Flag,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Real,
    Vector,
    Void,
    exp,
    fabs,
    floor,
    inf,
    log,
    log10,
    sqrt,
)
from mpc_localization.geometry import VirtualAnchors
from mpc_localization.localization.filter.gaussian import wrapped
from mpc_localization.localization.models import path_errors, wall_losses
from mpc_localization.localization.models.paths import interpolate, merge, predict
from mpc_localization.localization.models.wall_losses import WallLosses
from mpc_localization.localization.sensors.paths.records import Detections, Link, RayFacts, RayList

MOST_RAYS = 29  # for each anchor; weaker ones are seldom detected
_WEAKEST_THROUGH = 40.0  # times the best ray's weakness, beyond which one through walls is lost
_AROUND_M = 0.25 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
_EDGE_PRESENCE = 0.6  # of a ray that goes through other walls a step away
# Radio passes thin walls, and a map's walls may be knee high: a blocked direct path may be there.
_BLOCKED_PRESENCE = 0.15
# Of a plan's rays, that furniture leaves. Which ones is learnt only under a confirmed pose; until
# the first, the right pose would lose to any that expects few rays.
_UNHIDDEN_SHARE = 0.6
_PRIOR_HITS = 3.0  # what a typical ray is worth against one ray's own record


@cython.cclass
class Expected:
    """The path that each of ``count`` rays should give, merged with its neighbours.

    The arrays have room for more rays, and are filled anew for each hypothesis.

    Attributes:
        rows, presence: as in ``RayList``.
        value: (K, D); the length comes first. NaN for an angle that is not known.
        jacobian: (K, D, N).
        variance: of the length, were the state known and the radio exact.
        due: the probability that a typical ray like it is among the paths.
        detection: the same, corrected by its own record.
        margin_db: how far above the floor it should be.
        own_share: of the ray in its path's power.
        open_share: the probability that no wall on its way is opaque.
        off_axis_rad: between its arrival and the antenna's facing.
        direct_m, direct_jacobian: what the direct path would measure, seen or not.
    """

    def __init__(self, most: Index, quantities: Index, size: Index) -> None:
        self.count, self.direct_m, self.rows = most, 0.0, np.zeros(most, np.int64)
        self.value, self.jacobian = np.zeros((most, quantities)), np.zeros((most, quantities, size))
        self.variance, self.detection, self.gain_db, self.gain_variance = np.zeros((4, most))
        self.presence, self.due, self.margin_db = np.zeros((3, most))
        self.own_share, self.open_share, self.off_axis_rad = np.zeros((3, most))
        self.direct_jacobian = np.zeros(size)


@cython.cclass
class Predictor:
    """Joins the plan's rays and the channel model, and leaves the result in ``expected``."""

    def __init__(self, channel: Any, most: Index) -> None:
        self._passing: WallLosses = channel.walls.passing
        self._reflecting: WallLosses = channel.walls.reflecting
        self._terms, self._curve = channel.levels.terms, channel.curve  # which are learnt in place
        self._pattern_db, self._knots_rad = channel.levels.pattern_db, channel.levels.knots_rad
        self._margins_db, self._slopes = path_errors.MARGINS_DB, np.zeros((5, 5))
        self._image, self._values, self._met, self._anchor = np.zeros((4, 5))
        self._weights, self._peaks = np.empty((most, most)), np.empty((4, most))
        self.expected = Expected(most, 0, 0)
        self._facts: object = None
        self._observed: object = None

    def prepare(
        self, facts: RayFacts, link: Link, channel: Any, detections: Detections, size: Index
    ) -> None:
        """For one snapshot, and a state of this size."""
        sounding, anchor, most = detections.sounding, link.anchor, len(self._weights)
        if facts is not self._facts:
            self._facts, self._images, self._by_error = facts, facts.image, facts.jacobian
            self._bounced, self._passed, self._bounces = facts.bounced, facts.passed, facts.bounces
            self._course_variance, self._record = facts.variance, facts.record
        if sounding.quantities != self._observed or size != self.expected.jacobian.shape[2]:
            self._observed, self._quantities = sounding.quantities, np.array(sounding.quantities)
            self.expected = Expected(most, len(sounding.quantities), size)
            self._length_jacobian = np.empty((most, size))
        self._height, self._yaw = link.height, link.yaw
        self._place, self._scales, self._offsets = link.place, link.scales, link.offsets
        self._anchor[0], self._anchor[1], self._anchor[2] = anchor.position
        self._anchor_rad, self._offset_m = anchor.yaw_rad, anchor.length_offset_m
        self._height_m, self._mount_rad = link.mounting.height_m, link.mounting.yaw_rad
        self._measured_m, self._floor_db = sounding.length_m, detections.floor_db
        self._power_db, self._is_chip = channel.levels.power_db(anchor.id), sounding.is_chip
        self._scatter_db = channel.levels.scatter_db
        self._merging_m = path_errors.MODEL.merging * detections.resolution_m
        # A chip merges many rays, of which some or other will arrive.
        self._unhidden = 1.0 if self._is_chip or channel.has_records else _UNHIDDEN_SHARE

    def take(self, rays: RayList, slots: IntArray) -> None:
        """The rays to predict from now on, and the slots of their errors."""
        self.expected.rows, self.expected.presence = rays.rows, rays.presence
        self.expected.count, self._slots = len(self.expected.rows), slots

    @cython.ccall
    def predict(self, mean: Vector, is_oriented: Flag, is_confirmed: Flag) -> Void:
        """The antenna's pattern counts only if the hypothesis ``is_oriented``."""
        self._linearise(mean)
        self._find_gains(is_oriented)
        self._merge()
        self._find_chances(1.0 if is_confirmed else self._unhidden)

    @cython.cfunc
    def _shift_of_all(self, mean: Vector, nearest_m: float) -> Real:
        """What the radios add to all lengths: a chip times its paths from its two-way range.

        Leaves its Jacobian in every ray's row, and that of the direct path in its place.
        """
        out: Expected = self.expected
        x: float = mean[0] - self._anchor[0] - mean[self._place[0]]
        y: float = mean[1] - self._anchor[1] - mean[self._place[1]]
        range_m: float = sqrt(
            x * x + y * y + max(fabs(self._height_m - self._anchor[2]), nearest_m) ** 2
        )
        for j in range(len(mean)):
            out.direct_jacobian[j] = 0.0
        shift_m: float = self._offset_m
        scale: float = 0.0
        for i in range(len(self._offsets)):
            shift_m += mean[self._offsets[i]]
            out.direct_jacobian[self._offsets[i]] = 1.0
        for i in range(len(self._scales)):
            scale += mean[self._scales[i]]
            out.direct_jacobian[self._scales[i]] = range_m
        out.direct_jacobian[0], out.direct_jacobian[1] = scale * x / range_m, scale * y / range_m
        for i in range(2):
            out.direct_jacobian[self._place[i]] = -out.direct_jacobian[i]
        for k in range(out.count):
            for j in range(len(mean)):
                out.jacobian[k, 0, j] = out.direct_jacobian[j]
            for d in range(1, len(self._quantities)):
                for j in range(len(mean)):
                    out.jacobian[k, d, j] = 0.0
        out.direct_jacobian[0] += x / range_m
        out.direct_jacobian[1] += y / range_m
        for i in range(2):
            out.direct_jacobian[self._place[i]] = -out.direct_jacobian[i]
        out.direct_m = (1 + scale) * range_m + shift_m
        return out.direct_m - range_m

    @cython.cfunc
    def _linearise(self, mean: Vector) -> Void:
        """What each ray would measure from its image, as the estimated walls place that."""
        out: Expected = self.expected
        nearest_m: float = path_errors.UNDIRECTED_M
        flat_m: float = path_errors.NEAREST_M
        shift_m: float = self._shift_of_all(mean, nearest_m)
        has_angles: Flag = len(self._quantities) > 1
        for k in range(out.count):
            row: Index = out.rows[k]
            for i in range(5):
                moved: float = self._images[row, i]
                for q in range(self._slots.shape[1]):
                    moved += self._by_error[row, i, q] * mean[self._slots[k, q]]
                self._image[i] = moved
            self._image[0] -= mean[0]
            self._image[1] -= mean[1]
            self._image[2] -= self._height_m + mean[self._height]
            walls: Index = self._bounces[row, 0]
            levels: Index = self._bounces[row, 1]
            predict(self._image, walls, levels, nearest_m, has_angles, self._values, self._slopes)
            out.gain_db[k] = self._power_db - 20 * log10(max(self._values[0], flat_m))
            self._values[0] += shift_m
            self._values[1] -= mean[2] + self._mount_rad
            self._values[3] -= mean[self._yaw] + self._anchor_rad
            out.off_axis_rad[k] = fabs(wrapped(self._values[1]))
            for d in range(len(self._quantities)):
                which: Index = self._quantities[d]
                out.value[k, d] = self._values[which]
                out.jacobian[k, d, 0] -= self._slopes[which, 0]
                out.jacobian[k, d, 1] -= self._slopes[which, 1]
                out.jacobian[k, d, self._height] -= self._slopes[which, 2]
                if which == 1 or which == 3:  # the azimuths, of arrival and of departure
                    out.jacobian[k, d, 2 if which == 1 else self._yaw] = -1.0
                for q in range(self._slots.shape[1]):
                    slope: float = 0.0
                    for i in range(5):
                        slope += self._slopes[which, i] * self._by_error[row, i, q]
                    out.jacobian[k, d, self._slots[k, q]] += slope

    @cython.cfunc
    def _find_gains(self, is_oriented: Flag) -> Void:
        """Take bounces, walls and the antenna's pattern off the gains in free space."""
        out: Expected = self.expected
        loudest_db: float = -inf
        restored_db: float = 0.0
        for k in range(out.count):
            row: Index = out.rows[k]
            self._met[0], self._met[1], self._met[2] = 0.0, self._scatter_db**2, 1.0
            for column in range(self._passed.shape[1]):
                self._passing.add(self._passed[row, column], self._met)
            for column in range(self._bounced.shape[1]):
                self._reflecting.add(self._bounced[row, column], self._met)
            out.gain_variance[k], out.open_share[k] = self._met[1], self._met[2]
            out.gain_db[k] += self._terms[0] + self._terms[1] * self._bounces[row, 0]
            out.gain_db[k] += self._terms[2] * self._bounces[row, 1] - self._met[0]
            if out.gain_db[k] > loudest_db and out.presence[k] * out.open_share[k] > 0.5:
                loudest_db, restored_db = out.gain_db[k], self._met[0]
            elif k == 0:
                restored_db = self._met[0]
        for k in range(out.count):
            if self._is_chip:  # the loudest ray sets the chip's gain
                out.gain_db[k] += restored_db
            if is_oriented:
                out.gain_db[k] += interpolate(
                    self._knots_rad, self._pattern_db, out.off_axis_rad[k]
                )

    @cython.cfunc
    def _merge(self) -> Void:
        """Rays that are too close to tell apart give one peak, which moves with them all."""
        out: Expected = self.expected
        values: Matrix = out.value[: out.count]
        merge(values, out.gain_db, out.open_share, self._merging_m, self._weights, self._peaks)
        size: Index = out.jacobian.shape[2]
        for k in range(out.count):
            for j in range(size):
                self._length_jacobian[k, j] = out.jacobian[k, 0, j]
        for k in range(out.count):
            out.value[k, 0], out.gain_db[k] = self._peaks[0, k], self._peaks[2, k]
            out.variance[k] = self._peaks[1, k] + self._course_variance[out.rows[k]]
            out.own_share[k] = self._peaks[3, k]
            for other in range(out.count):
                weight: float = self._weights[k, other]
                if weight > 0.003 and other != k:
                    for j in range(size):
                        apart: float = self._length_jacobian[other, j] - self._length_jacobian[k, j]
                        out.jacobian[k, 0, j] += weight * apart

    @cython.cfunc
    def _find_chances(self, unhidden: float) -> Void:
        """The floor is what the measured paths around each ray reveal. No ray is certain."""
        out: Expected = self.expected
        hits: float = _PRIOR_HITS
        for k in range(out.count):
            floor_db: float = interpolate(self._measured_m, self._floor_db, out.value[k, 0])
            out.margin_db[k] = out.gain_db[k] - floor_db
            out.due[k] = interpolate(self._margins_db, self._curve, out.margin_db[k]) * unhidden
            out.due[k] *= out.own_share[k] * out.presence[k] * out.open_share[k]
            record: float = (self._record[out.rows[k], 0] + hits) / (
                self._record[out.rows[k], 1] + hits
            )
            out.detection[k] = min(out.due[k] * record, 0.95)


def strongest_rays(
    images: VirtualAnchors,
    walls: wall_losses.Walls,
    bodies: Indices,
    point: Sequence[float],
    reach_m: float,
) -> tuple[list[tuple[int, int]], list[float], int]:
    """The image and the cell of each ray worth expecting, its presence, and which is the direct.

    A ray's weakness is its length, doubled by each bounce and raised by the walls' losses. A
    direct ray that is not worth expecting comes last, in the cell -1.
    """
    points = _AROUND_M + point
    around: Matrix = points
    cells: IndexMatrix = np.ascontiguousarray(images.cells_at(points).T)
    passed: IndexMatrix = images.cell_passes
    bounced: IndexMatrix = images.cell_walls
    positions: Matrix = images.positions
    extra_m: Vector = images.extra_length_m
    order: Indices = images.order
    passing: WallLosses = walls.passing
    reflecting: WallLosses = walls.reflecting
    # Next to a wall, a small error may have put the point behind it; then one nearby is taken.
    at: Index = 0
    reached: Index = 0
    for a in range(len(around) - 1, -1, -1):
        for i in range(len(cells)):
            if cells[i, a] >= 0:
                at, reached = a, reached + 1
                break
    met: Vector = np.empty(3)
    ranked = []
    for i in range(len(cells)):
        cell: Index = cells[i, at]
        squared: float = (positions[i, 0] - around[at, 0]) ** 2 + (
            positions[i, 1] - around[at, 1]
        ) ** 2
        length_m: float = sqrt(squared + (positions[i, 2] - around[at, 2]) ** 2) + extra_m[i]
        if cell < 0 or length_m > reach_m:
            continue
        met[0], met[1], met[2] = 0.0, 0.0, 1.0
        for column in range(passed.shape[1]):
            passing.add(passed[cell, column], met)
        for column in range(bounced.shape[1]):
            if bounced[cell, column] >= 0:
                reflecting.add(bodies[bounced[cell, column]], met)
        if_open: float = length_m * (1 << order[i]) * exp(met[0] * log(10.0) / 20)
        is_through: Flag = passed.shape[1] > 0 and passed[cell, 0] >= 0
        ranked.append(
            (floor(1e6 * if_open / met[2]) / 1e6, i, if_open * is_through)
        )  # ties stay ties
    ranked.sort()
    chosen = [ray for _, ray, through in ranked if through < _WEAKEST_THROUGH * ranked[0][0]]
    del chosen[MOST_RAYS - 1 :]
    seen, presence, edge = [], [], _EDGE_PRESENCE
    for ray in chosen:
        seen.append((ray, cells[cython.cast(Index, ray), at]))
        presence.append(_presence(cells, ray, at, passed, edge) / reached)
    if 0 in chosen:
        return seen, presence, chosen.index(0)
    blocked: float = _presence(cells, 0, at, passed, edge) / max(reached, 1)
    return [*seen, (0, -1)], [*presence, max(blocked, _BLOCKED_PRESENCE)], len(seen)


@cython.cfunc
def _presence(cells: IndexMatrix, i: Index, at: Index, passed: IndexMatrix, edge: float) -> Real:
    """How many of the points see an image; one that does so through other walls counts less."""
    total: float = 0.0
    for a in range(cells.shape[1]):
        if cells[i, a] >= 0:
            is_alike: Flag = cells[i, at] >= 0
            for column in range(passed.shape[1]):
                is_alike = is_alike and passed[cells[i, a], column] == passed[cells[i, at], column]
            total += 1.0 if is_alike else edge
    return total
