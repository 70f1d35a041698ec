"""The recent ranges, thinned so that each sample says something new."""

import math
import statistics
import struct
from collections import Counter, deque
from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.diagnosis.tuning import TUNING

FIX_ANCHORS = 4  # two for the fix, one to show a fault, one more to tell which


class _Sample(NamedTuple):
    time_s: float
    anchor: int
    range_m: float
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0  # not wrapped


_ROW = struct.Struct(f"{len(_Sample._fields)}d")


class _Cell(NamedTuple):
    """Its samples are kept as packed rows, so that the whole window is an array at once."""

    travel_m: float
    rows: bytes
    size: int


@dataclass(frozen=True, eq=False)
class Samples:
    """N ranges in time order. ``link`` indexes ``anchors``, and ``cell`` counts the places.

    ``place`` is the (N, 2) dead-reckoned x and y, and ``None`` without odometry.
    """

    anchors: tuple[int, ...]
    link: IntArray
    cell: IntArray
    time_s: FloatArray
    range_m: FloatArray
    place: FloatArray | None
    yaw_rad: FloatArray

    def __len__(self) -> int:
        return len(self.link)


class Window:
    """One stretch of track: averages over cells of travel or, without odometry, single bursts."""

    def __init__(self, with_odometry: bool) -> None:
        self.with_odometry = with_odometry
        self.added = 0
        self.travel_m = 0.0
        self._cells: deque[_Cell] = deque()
        self._ids: dict[float, int] = {}  # as the site spells them
        self._open: dict[int, list[_Sample]] = {}
        self._opened: _Sample | None = None
        self._yaw = 0.0
        self._parked_cells = self._counted = 0

    def add(self, time_s: float, anchor: int, range_m: float, pose: Pose | None) -> None:
        """Take a range; ``pose`` is given if and only if the window is ``with_odometry``."""
        if pose is None:
            sample = _Sample(time_s, anchor, range_m)
            self._end_burst(sample)
        else:
            self._yaw += wrap_angle(pose.yaw - self._yaw)
            sample = _Sample(time_s, anchor, range_m, pose.x, pose.y, self._yaw)
            self._end_cell(sample)
        self._ids[anchor] = anchor
        if not self._open:
            self._opened = sample
        readings = self._open.setdefault(anchor, [])
        if len(readings) < TUNING.cell_readings:
            readings.append(sample)

    def samples(self) -> Samples | None:
        """The ranges of the most heard anchors; ``None`` if they are too few to test."""
        packed = [cell.rows for cell in self._cells]
        rows = np.frombuffer(b"".join(packed)).reshape(-1, len(_Sample._fields))
        cell = np.arange(len(packed)).repeat([len(one) // _ROW.size for one in packed])
        counts = Counter(rows[:, 1].tolist())
        common = counts.most_common(TUNING.window_anchors)
        heard = sorted(anchor for anchor, count in common if count >= TUNING.least_places)
        if len(heard) < len(counts):
            is_kept = (rows[:, 1, None] == heard).any(axis=1)
            is_full = np.bincount(cell, is_kept) >= (1 if self.with_odometry else FIX_ANCHORS)
            is_kept &= is_full[cell]
            rows, cell = rows[is_kept], (is_full.cumsum() - 1)[cell[is_kept]]
            heard = sorted(set(rows[:, 1].tolist()))
        if len(heard) < 3 or len(rows) < TUNING.least_samples:
            return None
        time_s, anchor, range_m, x, y, yaw = rows.T.copy()
        anchors, link = tuple(self._ids[one] for one in heard), np.searchsorted(heard, anchor)
        place = np.column_stack([x, y]) if self.with_odometry else None
        return Samples(anchors, np.asarray(link), cell, time_s, range_m, place, yaw)

    def _end_cell(self, sample: _Sample) -> None:
        if self._opened is None:
            return
        step_m = math.hypot(sample.x - self._opened.x, sample.y - self._opened.y)
        if step_m < TUNING.cell_m and sample.time_s - self._opened.time_s < TUNING.cell_s:
            return
        cell = sorted(map(_average, self._open.values()))
        self._open = {}
        self._keep(cell, step_m)
        if step_m > TUNING.gap_m:
            self._cells.clear()
            self._counted = 0

    def _end_burst(self, sample: _Sample) -> None:
        if self._opened is None:
            return
        if sample.anchor not in self._open and sample.time_s - self._opened.time_s < TUNING.burst_s:
            return
        burst = [readings[0] for readings in self._open.values()]
        self._open = {}
        if len(burst) < FIX_ANCHORS:
            return
        before = _ROW.iter_unpack(self._cells[-1].rows if self._cells else b"")
        last_m = {anchor: range_m for _, anchor, range_m, *_ in before}
        changes = [abs(new.range_m - last_m[new.anchor]) for new in burst if new.anchor in last_m]
        step_m = statistics.median(changes) if changes else TUNING.cell_m
        if step_m >= TUNING.cell_m:
            self._keep(burst, step_m)

    def _keep(self, cell: list[_Sample], step_m: float) -> None:
        before = self.travel_m // TUNING.cell_m
        self.travel_m += step_m
        self.added += len(cell)
        if self._parked_cells >= 2 and self._cells:
            # Standing still must not push the drive out of the window.
            self._counted -= self._cells.pop().size
        self._parked_cells = (
            self._parked_cells + 1 if self.travel_m // TUNING.cell_m == before else 0
        )
        rows, size = b"".join(starmap(_ROW.pack, cell)), min(len(cell), TUNING.window_anchors)
        self._cells.append(_Cell(self.travel_m, rows, size))
        self._counted += size
        while len(self._cells) > 1 and self._overfull():
            self._counted -= self._cells.popleft().size

    def _overfull(self) -> bool:
        if not self.with_odometry:
            return len(self._cells) > TUNING.window_bursts
        length_m = self.travel_m - self._cells[0].travel_m
        return self._counted > TUNING.window_samples or length_m > TUNING.window_m


def _average(readings: list[_Sample]) -> _Sample:
    """The mean of one anchor's readings in a cell, without the wild ones."""
    if len(readings) == 1:
        return readings[0]
    middle_m = statistics.median_low(reading.range_m for reading in readings)
    spread_m = statistics.median(abs(reading.range_m - middle_m) for reading in readings)
    reach_m = TUNING.cell_m + TUNING.inlier_sigmas * spread_m
    kept = [reading for reading in readings if abs(reading.range_m - middle_m) <= reach_m]
    time_s, _, *rest = (sum(column) / len(kept) for column in zip(*kept, strict=True))
    return _Sample(time_s, readings[0].anchor, *rest)
