"""What the tracking methods share: a snapshot that waits for its labels, and the clock."""

import statistics
from collections import deque
from typing import Protocol

import numpy as np

from mpc_localization.arraytypes import BoolArray
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.radio.paths import replace_unchecked
from mpc_localization.tracking.features import features

# An interval this many times the usual one separates two sets; one lost snapshot does not.
GAP_RATIO = 2.5
REMEMBERED_INTERVALS = 15


class Frame:
    """The paths of one snapshot that are up for tracking, and what a method has made of them.

    Only a path that is marked in ``cursor`` may start a track. All lengths lose ``offset_m``.
    """

    def __init__(self, paths: Paths, cursor: BoolArray, offset_m: float = 0.0) -> None:
        if offset_m:
            paths = replace_unchecked(paths, length_m=paths.length_m - offset_m)
        self.paths, self.offset_m = paths, offset_m
        self.cursor = cursor
        self.time_s = paths.time_s
        self.features = features(paths)
        self.track = np.full(len(paths), NO_TRACK)
        self.smoothed_length_m, self.length_rate_mps = np.zeros((2, len(paths)))
        self.done = False


class Follower(Protocol):
    """One method on one anchor's frames, whose times strictly rise."""

    def add(self, frame: Frame) -> None:
        """Take the next frame, and mark those as done whose labels are now final."""
        ...

    def flush(self) -> None:
        """Label every frame that is still waiting, as well as can be done now."""
        ...


class Clock:
    """Learns the usual interval between snapshots, and sees the gaps between sets of them."""

    def __init__(self) -> None:
        self.interval_s = 0.0
        self.usual_s = 0.0
        self._last_s: float | None = None
        self._intervals: deque[float] = deque(maxlen=REMEMBERED_INTERVALS)

    def tick(self, time_s: float) -> None:
        """Go on to the next snapshot."""
        if self._last_s is not None:
            self.interval_s = time_s - self._last_s
            self._intervals.append(self.interval_s)
            self.usual_s = statistics.median_low(self._intervals)
        self._last_s = time_s

    @property
    def after_gap(self) -> bool:
        """Whether this snapshot starts a new set."""
        return self.interval_s > GAP_RATIO * self.usual_s
