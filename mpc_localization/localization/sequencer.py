"""Puts live measurements into the order in which a recording would give them."""

import bisect
import collections
import enum
import math
from typing import NamedTuple

from mpc_localization.geometry import Heading, Odometry
from mpc_localization.radio import RssiScan
from mpc_localization.recording import Measurement, OrderKey, order_key

MAX_AHEAD_S = 1.0  # of the clock; room for two hosts that are not quite in step
JUMP_S = 1.0  # a step back in time of more than this may be a new start

_SILENT_AFTER_S = 2.0
_BACKWARD_COUNT, _BACKWARD_S = 3, 0.5  # of old stamps in a row, on every stream, make a new start
_DISORDER_MEMORY = 200  # messages
_GAP_MEMORY = 32
_GAP_SHARE = 0.8  # of a stream's shortest recent gap: no stamp is expected sooner than that

_BEFORE_ALL: OrderKey = (-math.inf, 0, 0, "")


class Verdict(enum.Enum):
    """What became of a measurement; the values of the dropped ones say why."""

    QUEUED = "queued"
    RESTARTED = "time went back, so all that came before is forgotten"
    LATE = "later ones had been used already (see reorder_window_s)"
    REPEATED = "it repeats an earlier one"
    UNSTAMPED = "its stamp is zero"
    FUTURE = "its stamp lies ahead of the clock"


class _Waiting(NamedTuple):
    key: OrderKey
    deadline_s: float
    measurement: Measurement


class _Stream:
    """What the past of one kind of measurement says about its future."""

    def __init__(self, now_s: float, window_s: float) -> None:
        self.heard_s = now_s
        self.backward, self.backward_since_s = 0, now_s
        self._window_s = window_s
        self._trusted_from_s = now_s + 2 * window_s
        self._newest = _BEFORE_ALL
        self._gaps: collections.deque[float] = collections.deque(maxlen=_GAP_MEMORY)
        self._disorder_s: float | None = None
        self._in_order = 0

    def note(self, key: OrderKey) -> None:
        behind_s = self._newest[0] - key[0]
        if key > self._newest:
            if -math.inf < behind_s < 0:
                self._gaps.append(-behind_s)
            self._newest = key
            self._in_order += 1
            if self._in_order > _DISORDER_MEMORY:
                self._disorder_s = None
        elif behind_s <= self._window_s:
            self._disorder_s, self._in_order = max(self._disorder_s or 0.0, behind_s), 0

    def has_passed(self, time_s: float, now_s: float, *, by_its_rhythm: bool) -> bool:
        """Whether nothing more is expected with a stamp up to ``time_s``."""
        if now_s < self._trusted_from_s:
            return False
        if self._disorder_s is not None:
            return self._newest[0] - 2 * self._disorder_s > time_s
        quiet_s = _GAP_SHARE * min(self._gaps, default=0.0) if by_its_rhythm else 0.0
        return self._newest[0] + quiet_s >= time_s


class Sequencer:
    """Holds each measurement for ``window_s`` at most, and gives them out by ``order_key``.

    A radio measurement leaves as soon as the other streams have passed its stamp. So it waits
    for its odometry, and waits longer only while some stream arrives shuffled. Odometry and
    headings leave with the radio measurement behind them, or when their window ends.

    ``now_s`` is the clock that the stamps come from. Stamps far behind it do no harm.
    """

    def __init__(self, window_s: float = 0.5, capacity: int = 2000) -> None:
        self._window_s, self._capacity = window_s, capacity
        self.reset()

    def __len__(self) -> int:
        return len(self._waiting)

    def reset(self) -> None:
        """Forget what waits, and what time it is."""
        self._waiting: list[_Waiting] = []
        self._streams: dict[type, _Stream] = {}
        self._seen: collections.OrderedDict[OrderKey, None] = collections.OrderedDict()
        self._released = _BEFORE_ALL
        self._now_s = -math.inf

    def add(self, measurement: Measurement, now_s: float) -> Verdict:
        """Queue or drop one measurement. After ``RESTARTED``, the caller starts afresh too."""
        if not measurement.time_s > 0:
            return Verdict.UNSTAMPED
        if measurement.time_s > now_s + MAX_AHEAD_S:
            return Verdict.FUTURE
        restarted = self._went_back(measurement, now_s)
        if restarted:
            self.reset()
        self._now_s = now_s
        key = order_key(measurement)
        stream = self._stream(measurement, now_s)
        if key in self._seen:
            return Verdict.REPEATED
        stream.note(key)
        if key < self._released:
            return Verdict.LATE
        self._seen[key] = None
        if len(self._seen) > 2 * self._capacity:
            self._seen.popitem(last=False)
        deadline_s = max(now_s, measurement.time_s) + self._window_s
        bisect.insort(self._waiting, _Waiting(key, deadline_s, measurement), key=lambda w: w.key)
        return Verdict.RESTARTED if restarted else Verdict.QUEUED

    def release(self, now_s: float) -> list[Measurement]:
        """The measurements whose turn has come. Call after each ``add``, and now and then."""
        count = len(self._waiting)
        excess = max(count - self._capacity, 0)
        while count > excess and not self._is_due(self._waiting[count - 1], now_s):
            count -= 1
        if count:  # the rest of that stamp goes along, since a stamp gets one pose
            last_s = self._waiting[count - 1].key[0]
            count = bisect.bisect_right(self._waiting, last_s, key=lambda waiting: waiting.key[0])
        leaving, self._waiting = self._waiting[:count], self._waiting[count:]
        if leaving:
            self._released = leaving[-1].key
        return [waiting.measurement for waiting in leaving]

    def _stream(self, measurement: Measurement, now_s: float) -> _Stream:
        if (kind := type(measurement)) not in self._streams:
            self._streams[kind] = _Stream(now_s, self._window_s)
        self._streams[kind].heard_s = now_s
        return self._streams[kind]

    def _live(self, now_s: float) -> dict[type, _Stream]:
        since_s = now_s - self._window_s - _SILENT_AFTER_S
        return {kind: stream for kind, stream in self._streams.items() if stream.heard_s > since_s}

    def _went_back(self, measurement: Measurement, now_s: float) -> bool:
        """The clock has jumped, or all streams keep sending old stamps, as a looped bag does."""
        if now_s < self._now_s - JUMP_S:
            return True
        stream = self._stream(measurement, now_s)
        if measurement.time_s >= self._released[0] - JUMP_S:
            stream.backward = 0
            return False
        if not stream.backward:
            stream.backward_since_s = now_s
        stream.backward += 1
        return all(
            other.backward >= _BACKWARD_COUNT and now_s - other.backward_since_s >= _BACKWARD_S
            for other in self._live(now_s).values()
        )

    def _is_due(self, waiting: _Waiting, now_s: float) -> bool:
        if waiting.deadline_s <= now_s:
            return True
        own = type(waiting.measurement)
        if own in (Odometry, Heading):
            return False
        return all(
            stream.has_passed(waiting.key[0], now_s, by_its_rhythm=kind not in (own, Odometry))
            for kind, stream in self._live(now_s).items()
            if kind is own or kind is not RssiScan  # scans are too rare to wait for
        )
