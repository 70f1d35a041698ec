"""The short-term and long-term trackers of Mahler et al. (2017, sections III.B and V)."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.radio import NO_TRACK
from mpc_localization.tracking.features import GAIN, LENGTH, METRES_PER_NS
from mpc_localization.tracking.frame import Clock, Frame
from mpc_localization.tracking.settings import MahlerSettings

# A track starts from this many snapshots in a row.
STARTING_SNAPSHOTS = 3
# A recording without gaps is labelled in blocks of this many snapshots, so that memory stays flat.
BLOCK_SNAPSHOTS = 64


class _Peak(NamedTuple):
    frame: Frame
    row: int
    length_m: float
    gain_db: float


@dataclass(eq=False)
class _Segment:
    """A short-term track; the means and the rate of (33) are filled in when it is labelled."""

    peaks: list[_Peak]
    track: int = NO_TRACK
    time_s: float = np.nan
    length_m: float = np.nan
    gain_db: float = np.nan
    rate_mps: float = np.nan


class _Scan(NamedTuple):
    frame: Frame
    length_m: FloatArray
    gain_db: FloatArray
    free: BoolArray

    def peak(self, row: int) -> _Peak:
        return _Peak(self.frame, row, self.length_m[row], self.gain_db[row])


class MahlerFollower:
    """Links peaks by straight-line prediction within a set, and sets by two-way prediction.

    The paper follows each track to its end before it starts the next. Extending tracks in the
    order of their birth, snapshot by snapshot, gives the same links.
    """

    def __init__(self, settings: MahlerSettings, ids: Iterator[int]) -> None:
        self._settings = settings
        self._ids = ids
        self._clock = Clock()
        self._scans: deque[_Scan] = deque(maxlen=STARTING_SNAPSHOTS)
        self._frames: list[Frame] = []
        self._segments: list[_Segment] = []
        self._alive: list[_Segment] = []
        self._earlier_set: list[_Segment] = []

    def add(self, frame: Frame) -> None:
        """Extend the living tracks, then start new ones two snapshots back."""
        self._clock.tick(frame.time_s)
        if self._clock.after_gap:
            self.flush()
        gain_db = np.nan_to_num(frame.features[:, GAIN])
        scan = _Scan(frame, frame.features[:, LENGTH], gain_db, np.ones(len(gain_db), bool))
        self._scans.append(scan)
        self._frames.append(frame)
        self._alive = [segment for segment in self._alive if self._extend(segment, scan)]
        if len(self._scans) == STARTING_SNAPSHOTS:
            self._start_tracks(*self._scans)
        if len(self._frames) >= BLOCK_SNAPSHOTS:
            self._label(keep=STARTING_SNAPSHOTS - 1)

    def flush(self) -> None:
        """End the set."""
        if self._frames:
            self._label(keep=0)
            self._scans.clear()

    def _extend(self, segment: _Segment, scan: _Scan) -> bool:
        """(17) to (25): append the free peak nearest to the prediction, if one is in range."""
        before, last = segment.peaks[-2:]
        ahead = (scan.frame.time_s - last.frame.time_s) / (last.frame.time_s - before.frame.time_s)
        length_error = np.abs(
            scan.length_m - last.length_m - ahead * (last.length_m - before.length_m)
        )
        gain_error = np.abs(scan.gain_db - last.gain_db - ahead * (last.gain_db - before.gain_db))
        rows = np.flatnonzero(
            scan.free
            & (length_error <= self._settings.delay_tolerance_ns * METRES_PER_NS)
            & (gain_error <= self._settings.gain_tolerance_db)
        )
        if len(rows):
            row = rows[np.argmin(length_error[rows])]
            scan.free[row] = False
            segment.peaks.append(scan.peak(row))
        return len(rows) > 0

    def _start_tracks(self, first: _Scan, second: _Scan, third: _Scan) -> None:
        """(13) to (16): try each neighbour as a direction, for the strongest free peak first."""
        change = np.abs(second.length_m - first.length_m[:, None])
        near = (change <= self._settings.max_delay_change_ns * METRES_PER_NS) & (
            np.abs(second.gain_db - first.gain_db[:, None]) <= self._settings.gain_tolerance_db
        )
        starts = np.flatnonzero(first.free & (near & second.free).any(axis=1))
        for row in _sorted_by(starts, -first.gain_db):
            for neighbour in _sorted_by(np.flatnonzero(near[row] & second.free), change[row]):
                segment = _Segment([first.peak(row), second.peak(neighbour)])
                if self._extend(segment, third):
                    first.free[row] = second.free[neighbour] = False
                    self._segments.append(segment)
                    self._alive.append(segment)
                    break

    def _label(self, keep: int) -> None:
        """Write the tracks into all frames; the last ``keep`` frames and their tracks go on."""
        for segment in self._segments:
            _regress(segment)
        lasting = [each for each in self._segments if len(each.peaks) == len(self._frames)]
        self._link_sets(self._earlier_set, [each for each in lasting if each.track == NO_TRACK])
        self._earlier_set = [] if keep else lasting
        for segment in self._segments:
            if segment.track == NO_TRACK:
                segment.track = next(self._ids)
            for peak in segment.peaks:
                peak.frame.track[peak.row] = segment.track
                peak.frame.smoothed_length_m[peak.row] = peak.length_m
                peak.frame.length_rate_mps[peak.row] = segment.rate_mps
            segment.peaks = segment.peaks[-2:]
        finished = len(self._frames) - keep
        for frame in self._frames[:finished]:
            frame.done = True
        del self._frames[:finished]
        self._alive = self._alive if keep else []
        self._segments = list(self._alive)

    def _link_sets(self, earlier: list[_Segment], later: list[_Segment]) -> None:
        """(35) to (43): hand on the ids of full-lifetime tracks, strongest first."""
        settings = self._settings
        for old in sorted(earlier, key=lambda segment: -segment.gain_db):
            candidates = [
                (abs(old.length_m + old.rate_mps * (new.time_s - old.time_s) - new.length_m), index)
                for index, new in enumerate(later)
                if abs(new.length_m - old.length_m) <= settings.max_delay_change_ns * METRES_PER_NS
                and abs(new.gain_db - old.gain_db) <= settings.set_gain_change_db
            ]
            if not candidates:
                continue
            forward, index = min(candidates)
            new = later[index]
            backward = abs(new.length_m - new.rate_mps * (new.time_s - old.time_s) - old.length_m)
            if max(forward, backward) <= settings.set_delay_tolerance_ns * METRES_PER_NS:
                later.pop(index).track = old.track


def _sorted_by(rows: IntArray, key: FloatArray) -> IntArray:
    return rows[np.argsort(key[rows], kind="stable")]


def _regress(segment: _Segment) -> None:
    """(30): the straight line through a segment's lengths."""
    table = np.array([(peak.frame.time_s, peak.length_m, peak.gain_db) for peak in segment.peaks])
    segment.time_s, segment.length_m, segment.gain_db = table.mean(axis=0)
    elapsed_s = table[:, 0] - segment.time_s
    segment.rate_mps = elapsed_s @ (table[:, 1] - segment.length_m) / (elapsed_s @ elapsed_s)
