"""The recent ranges, thinned so that each sample says something new."""

import math
import statistics
from collections import Counter, deque
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.diagnosis.tuning import TUNING

FIX_ANCHORS = 4  # two for the fix, one to show a fault, one more to tell which


_Row = tuple[float, float, float, float]  # a range, with x, y and the yaw, which is not wrapped


@dataclass(frozen=True, eq=False)
class Samples:
    """N ranges. ``link`` indexes ``anchors``, and ``cell`` counts the places along the drive.

    ``place`` is the (N, 2) dead-reckoned x and y, and ``None`` without odometry.
    """

    anchors: tuple[int, ...]
    link: IntArray
    cell: IntArray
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
        self._cells: deque[tuple[float, dict[int, _Row]]] = deque()  # the travel, and by anchor
        self._open: dict[int, list[_Row]] = {}
        self._opened = 0.0, Pose()
        self._yaw = 0.0
        self._parked_cells = self._counted = 0

    def add(self, time_s: float, anchor: int, range_m: float, pose: Pose | None) -> None:
        """Take a range; ``pose`` is given if and only if the window is ``with_odometry``."""
        since_s, start = self._opened
        if pose is None:
            pose = start
            if anchor in self._open or time_s - since_s >= TUNING.burst_s:
                self._end_burst()
        else:
            self._yaw += wrap_angle(pose.yaw - self._yaw)
            step_m = math.hypot(pose.x - start.x, pose.y - start.y)
            if self._open and (step_m >= TUNING.cell_m or time_s - since_s >= TUNING.cell_s):
                self._end_cell(step_m)
        if not self._open:
            self._opened = time_s, pose
        rows = self._open.setdefault(anchor, [])
        if len(rows) < TUNING.cell_readings:
            rows.append((range_m, pose.x, pose.y, self._yaw))

    def samples(self) -> Samples | None:
        """The ranges of the most heard anchors; ``None`` if they are too few to test."""
        cells = [cell for _, cell in self._cells]
        counts = Counter(chain.from_iterable(cells))
        common = counts.most_common(TUNING.window_anchors)
        kept = {anchor for anchor, count in common if count >= TUNING.least_cells}
        if len(kept) < len(counts):
            cells = [{key: row for key, row in cell.items() if key in kept} for cell in cells]
            cells = [one for one in cells if len(one) >= (1 if self.with_odometry else FIX_ANCHORS)]
        ids = list(chain.from_iterable(cells))
        heard = sorted(set(ids))
        if len(heard) < 3 or len(ids) < TUNING.least_samples:
            return None
        values = chain.from_iterable(chain.from_iterable(map(dict.values, cells)))
        rows = np.fromiter(values, float, 4 * len(ids)).reshape(-1, 4)
        link = np.fromiter(map({key: n for n, key in enumerate(heard)}.get, ids), np.int64)
        cell = np.arange(len(cells)).repeat(list(map(len, cells)))
        place = rows[:, 1:3] if self.with_odometry else None
        return Samples(tuple(heard), link, cell, rows[:, 0], place, rows[:, 3])

    def _end_cell(self, step_m: float) -> None:
        self._keep({anchor: _average(rows) for anchor, rows in self._open.items()}, step_m)
        self._open = {}
        if step_m > TUNING.gap_m:
            self._cells.clear()
            self._counted = 0

    def _end_burst(self) -> None:
        burst, self._open = {anchor: rows[0] for anchor, rows in self._open.items()}, {}
        if len(burst) < FIX_ANCHORS:
            return
        last = self._cells[-1][1] if self._cells else {}
        changes_m = [abs(row[0] - last[key][0]) for key, row in burst.items() if key in last]
        step_m = statistics.median(changes_m) if changes_m else TUNING.cell_m
        if step_m >= TUNING.cell_m:
            self._keep(burst, step_m)

    def _keep(self, cell: dict[int, _Row], step_m: float) -> None:
        before = self.travel_m // TUNING.cell_m
        self.travel_m += step_m
        self.added += len(cell)
        if self._parked_cells >= 2 and self._cells:
            # Standing still must not push the drive out of the window.
            self._counted -= min(len(self._cells.pop()[1]), TUNING.window_anchors)
        is_parked = self.travel_m // TUNING.cell_m == before
        self._parked_cells = self._parked_cells + 1 if is_parked else 0
        self._cells.append((self.travel_m, cell))
        self._counted += min(len(cell), TUNING.window_anchors)
        while len(self._cells) > 1 and self._is_overfull():
            self._counted -= min(len(self._cells.popleft()[1]), TUNING.window_anchors)

    def _is_overfull(self) -> bool:
        if not self.with_odometry:
            return len(self._cells) > TUNING.window_bursts
        length_m = self.travel_m - self._cells[0][0]
        return self._counted > TUNING.window_samples or length_m > TUNING.window_m


def _average(rows: list[_Row]) -> _Row:
    """The mean of one anchor's readings in a cell, without the wild ones."""
    if len(rows) == 1:
        return rows[0]
    rows.sort()
    middle = (len(rows) - 1) // 2
    apart_m = sorted([abs(row[0] - rows[middle][0]) for row in rows])
    reach_m = TUNING.cell_m + TUNING.inlier_sigmas * (apart_m[middle] + apart_m[~middle]) / 2
    kept = [row for row in rows if abs(row[0] - rows[middle][0]) <= reach_m]
    range_m, x, y, yaw = map(sum, zip(*kept, strict=True))
    return range_m / len(kept), x / len(kept), y / len(kept), yaw / len(kept)
