"""A bag's messages in the order of their stamps, which is not the order of recording."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.io.rows import BLOCK_ROWS, RowStore

T = TypeVar("T")

_CLOCK_JUMP_S = 5.0
_WAITING_BYTES = 2**24


class StampedRows:
    """Collects rows of a stamp, anchors and more numbers from one kind of topic."""

    def __init__(self, width: int) -> None:
        self._store = RowStore(width)
        self._pending: list[Sequence[float]] = []
        self._recent: deque[float] = deque(maxlen=4)
        self.count = 0
        self.jump_s: float | None = None

    def add(self, row: Sequence[float]) -> None:
        """Take the next message's row."""
        self._pending.append(row)
        self.count += 1
        if len(self._pending) == BLOCK_ROWS:
            self._flush()
        self._recent.append(row[0])
        if len(self._recent) == 4:  # two stamps on each side, so that one stray is no jump
            *before, first, second = self._recent
            if max(first, second) < min(before) - _CLOCK_JUMP_S:
                self.jump_s = before[-1]

    def _flush(self) -> None:
        self._store.append(np.array(self._pending, float).reshape(-1, self._store.width))
        self._pending = []

    def ordered(self, keys: int, prepare: Callable[[RowStore], RowStore] | None = None) -> RowStore:
        """The rows by their first ``keys`` columns; of repeats the first, as on the robot."""
        self._flush()
        store = prepare(self._store) if prepare else self._store
        unique = RowStore(self._store.width)
        for block, starts in store.sorted(keys).group_starts(keys):
            unique.append(block[starts])
        return unique


def reordered(
    messages: Iterable[bytes], wanted: Iterable[int], unpack: Callable[[bytes], T]
) -> Iterator[T]:
    """The messages with the ``wanted`` numbers, in that order. Early ones wait on disk."""
    numbered = enumerate(messages)
    places: dict[int, tuple[int, int]] = {}
    with tempfile.SpooledTemporaryFile(_WAITING_BYTES) as waiting:
        for number in wanted:
            if number in places:
                offset, size = places.pop(number)
                waiting.seek(offset)
                data = waiting.read(size)
                if not places:
                    waiting.truncate(0)
            else:
                for arrived, data in numbered:
                    if arrived == number:
                        break
                    places[arrived] = waiting.seek(0, 2), len(data)
                    waiting.write(data)
                else:
                    raise InputError("the bag changed while it was read")
            yield unpack(data)
