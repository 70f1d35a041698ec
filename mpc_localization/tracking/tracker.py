"""The tracker: checks snapshots, hands each anchor's to a method, and keeps them in order."""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import BoolArray, IntArray
from mpc_localization.errors import InputError, SettingError
from mpc_localization.radio import NO_TRACK, SPEED_OF_LIGHT, ImpulseResponse, Paths, Snapshot
from mpc_localization.tracking.clustering import find_clusters
from mpc_localization.tracking.frame import Follower, Frame
from mpc_localization.tracking.kalman import KalmanFollower
from mpc_localization.tracking.lai import LaiFollower
from mpc_localization.tracking.mahler import MahlerFollower
from mpc_localization.tracking.offsets import OffsetFinder
from mpc_localization.tracking.settings import TrackerSettings

# Work and memory grow with the square of a snapshot's paths.
MAX_PATHS = 1000
# An anchor that falls silent holds up no more than this many snapshots of the others.
MAX_WAITING = 1024
MAX_WAITING_LIVE = 128
# In the mode "auto", cursors alone are tracked while this share of recent paths is diffuse.
CLUSTERED_SHARE = 0.45
SHARE_MEMORY = 0.95


@dataclass
class _Link:
    follower: Follower
    last_s: float = -math.inf
    recent_paths: float = 0.0
    recent_diffuse: float = 0.0
    offsets: OffsetFinder = field(default_factory=OffsetFinder)


class Tracker:
    """Gives paths their ``track``, ``smoothed_length_m`` and ``length_rate_mps`` columns.

    Ids are never used twice, across all anchors. A track is only believed after a few snapshots,
    so each snapshot is held back until its labels are final. A ``live`` tracker does not wait
    where the method allows, and leaves the first paths of each track unlabelled instead.
    """

    def __init__(self, settings: TrackerSettings | None = None, *, live: bool = False) -> None:
        self._settings = settings or TrackerSettings()
        self._live = live
        if live and self._settings.method == "lai":
            raise SettingError("tracker.method lai needs the whole recording: it cannot run live")
        self._ids = itertools.count()
        self._links: dict[int, _Link] = {}
        self._waiting: deque[tuple[Paths, IntArray, Frame]] = deque()

    def update(self, paths: Paths) -> list[Paths]:
        """Take one snapshot's paths; return the snapshots that are finished, in the order given.

        A snapshot that cannot be used raises ``InputError`` and leaves the tracks as they were.
        """
        link = self._checked_link(paths)
        repeated = paths.time_s == link.last_s
        cursor = self._cursors(paths, link)
        # A cursor may fall into a stronger cluster for a moment; the default method finds it there.
        offered = cursor | (self._settings.method == "kalman")
        rows = np.flatnonzero(offered & np.isfinite(paths.length_m))
        own = paths if len(rows) == len(paths) else paths.select(rows)
        frame = Frame(own, cursor[rows], link.offsets.offset_m(own) if own.is_relative else 0.0)
        self._waiting.append((paths, rows, frame))
        if repeated:
            frame.done = True
        else:
            link.last_s = paths.time_s
            link.follower.add(frame)
        limit = MAX_WAITING_LIVE if self._live else MAX_WAITING
        if len(self._waiting) > limit and self._settings.method != "lai":
            self._links[self._waiting[0][0].anchor].follower.flush()
        return self._finished()

    def flush(self) -> list[Paths]:
        """Finish and return every snapshot that is held back."""
        for link in self._links.values():
            link.follower.flush()
        return self._finished()

    def reset(self) -> None:
        """Forget the time, all tracks and all snapshots that are held back."""
        self._links.clear()
        self._waiting.clear()

    def _checked_link(self, paths: Paths) -> _Link:
        place = f"anchor {paths.anchor} at {paths.time_s} s"
        if not math.isfinite(paths.time_s):
            raise InputError(f"{place}: the time is not finite")
        if len(paths) > MAX_PATHS:
            raise InputError(f"{place}: {len(paths)} paths, but at most {MAX_PATHS} are tracked")
        if paths.anchor not in self._links:
            self._links[paths.anchor] = _Link(self._new_follower())
        link = self._links[paths.anchor]
        if paths.time_s < link.last_s:
            raise InputError(f"{place}: earlier than the snapshot before, at {link.last_s} s")
        return link

    def _new_follower(self) -> Follower:
        if self._settings.method == "mahler":
            return MahlerFollower(self._settings.mahler, self._ids)
        if self._settings.method == "lai":
            return LaiFollower(self._settings.lai, self._ids)
        return KalmanFollower(self._settings, self._ids, live=self._live)

    def _cursors(self, paths: Paths, link: _Link) -> BoolArray:
        mode = self._settings.cluster.mode
        if mode != "never" and (paths.aoa_az_rad is not None or paths.aod_az_rad is not None):
            untracked = dataclasses.replace(paths, track=None)
            cursor = find_clusters(untracked, self._settings.cluster) == np.arange(len(paths))
            link.recent_paths = SHARE_MEMORY * link.recent_paths + len(paths)
            link.recent_diffuse = SHARE_MEMORY * link.recent_diffuse + np.sum(~cursor)
            if mode == "always" or link.recent_diffuse > CLUSTERED_SHARE * link.recent_paths:
                return cursor
        return np.ones(len(paths), bool)

    def _finished(self) -> list[Paths]:
        finished = []
        while self._waiting and self._waiting[0][2].done:
            finished.append(self._labelled(*self._waiting.popleft()))
        return finished

    def _labelled(self, paths: Paths, rows: IntArray, frame: Frame) -> Paths:
        track = np.full(len(paths), NO_TRACK)
        track[rows] = frame.track
        smoothed_m, rate_mps = columns = np.empty((2, len(paths)))
        columns[:, rows] = frame.smoothed_length_m + frame.offset_m, frame.length_rate_mps
        columns[:, track == NO_TRACK] = np.nan
        doppler_hz = paths.doppler_hz
        if doppler_hz is None and self._settings.carrier_hz:
            doppler_hz = -rate_mps / SPEED_OF_LIGHT * self._settings.carrier_hz  # Mahler's (31)
        added = {"smoothed_length_m": smoothed_m, "length_rate_mps": rate_mps, "track": track}
        return Paths(**{**vars(paths), **added, "doppler_hz": doppler_hz})


def track_paths(
    snapshots: Iterable[Paths], settings: TrackerSettings | None = None
) -> Iterator[Paths]:
    """Run a :class:`Tracker` over a stream. Memory stays flat, except with the method ``lai``."""
    tracker = Tracker(settings)
    for paths in snapshots:
        yield from tracker.update(paths)
    yield from tracker.flush()


def with_carrier_of(snapshots: Iterable[Snapshot], settings: TrackerSettings) -> TrackerSettings:
    """The settings with the first snapshot's carrier, unless they name one."""
    first = None if settings.carrier_hz else next(iter(snapshots), None)
    if first is None:
        return settings
    radio = first if isinstance(first, ImpulseResponse) else first.aperture
    return dataclasses.replace(settings, carrier_hz=radio.carrier_hz)
