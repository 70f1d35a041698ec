"""Tables of numbers of any length in flat memory: spilled to disk, and sorted there."""

import contextlib
import heapq
import itertools
import operator
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError

BLOCK_ROWS = 4096
_MEMORY_BYTES = 2**18
_MERGE_ROWS = 32  # read ahead in each sorted run
_MERGE_RUNS = 256  # merged at a time


def _discard(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing tries a failed write again
        file.close()


class RowStore:
    """Rows of ``width`` floats, which several passes may read at once."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._count = 0
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def __len__(self) -> int:
        return self._count

    def append(self, rows: FloatArray) -> None:
        """Add (N, width) rows."""
        with self._lock:
            try:
                self._file.seek(8 * self.width * self._count)
                self._file.write(np.asarray(rows, float).tobytes())
                self._file.flush()
            except OSError as error:
                cause = f"a temporary file cannot be written: {error.strerror}; see TMPDIR"
                raise InputError.at(tempfile.gettempdir(), None, cause) from error
            self._count += len(rows)

    def blocks(self, span: range | None = None, size: int = BLOCK_ROWS) -> Iterator[FloatArray]:
        """The rows, or those in ``span``, ``size`` at a time."""
        span = range(self._count) if span is None else span
        for first in span[::size]:
            with self._lock:
                self._file.seek(8 * self.width * first)
                data = self._file.read(8 * self.width * min(size, span.stop - first))
            yield np.frombuffer(data, float).reshape(-1, self.width).copy()

    def rows(self, span: range | None = None, size: int = BLOCK_ROWS) -> Iterator[list[float]]:
        """The rows one by one."""
        for block in self.blocks(span, size):
            yield from block.tolist()

    def whole(self) -> FloatArray:
        """All rows in memory."""
        rows = np.empty((self._count, self.width))
        for number, block in enumerate(self.blocks()):
            rows[number * BLOCK_ROWS :][: len(block)] = block
        return rows

    def sorted(self, keys: int) -> "RowStore":
        """The rows in the order of their first ``keys`` columns; ties keep their order."""
        store, runs = self._sorted_runs(keys)
        while len(runs) > 1:
            store, runs = store._merged(runs, keys)
        return store

    def _sorted_runs(self, keys: int) -> tuple["RowStore", list[range]]:
        store = RowStore(self.width)
        starts: list[int] = []
        last: list[float] = []
        for block in self._blocks_between_stamps():
            block = block[np.lexsort(block[:, :keys].T[::-1])]
            if not starts or block[0, :keys].tolist() < last:
                starts.append(len(store))
            last = block[-1, :keys].tolist()
            store.append(block)
        return store, [range(*ends) for ends in itertools.pairwise([*starts, len(store)])]

    def _blocks_between_stamps(self) -> Iterator[FloatArray]:
        """Blocks cut where the first column changes, so that a file in time order is one run."""
        held = np.zeros((0, self.width))
        for block in self.blocks():
            block = np.vstack([held, block])
            changes = np.flatnonzero(np.diff(block[:, 0]))
            cut = changes[-1] + 1 if len(changes) else len(block)
            yield block[:cut]
            held = block[cut:]
        if len(held):
            yield held

    def _merged(self, runs: list[range], keys: int) -> tuple["RowStore", list[range]]:
        store = RowStore(self.width)
        longer = []
        for first in range(0, len(runs), _MERGE_RUNS):
            batch = runs[first : first + _MERGE_RUNS]
            readers = [self.rows(run, _MERGE_ROWS) for run in batch]
            merged = heapq.merge(*readers, key=operator.itemgetter(slice(keys)))
            while block := list(itertools.islice(merged, BLOCK_ROWS)):
                store.append(np.array(block))
            longer.append(range(batch[0].start, batch[-1].stop))
        return store, longer

    def group_sizes(self, keys: int) -> tuple[int, int]:
        """How many groups :meth:`groups` gives, and the rows of the largest."""
        count = largest = open_rows = 0
        for block, starts in self.group_starts(keys):
            sizes = np.diff([-open_rows, *starts, len(block)])
            count, largest, open_rows = count + len(starts), max(largest, sizes.max()), sizes[-1]
        return count, int(largest)

    def groups(self, keys: int) -> Iterator[FloatArray]:
        """Each run of rows that agree in their first ``keys`` columns."""
        held: list[FloatArray] = []
        for block, starts in self.group_starts(keys):
            cuts = [0, *starts]
            for first, stop in itertools.pairwise(cuts):
                rows = np.vstack([*held, block[first:stop]]) if held else block[first:stop].copy()
                held = []
                if len(rows):
                    yield rows
            held.append(block[cuts[-1] :])
        if held:
            yield np.vstack(held)

    def group_starts(self, keys: int) -> Iterator[tuple[FloatArray, list[int]]]:
        """Each block, with the rows at which a new group starts."""
        last = np.full(keys, np.nan)
        for block in self.blocks():
            differs = block[:, :keys] != np.vstack([last, block[:-1, :keys]])
            yield block, np.flatnonzero(differs.any(axis=1)).tolist()
            last = block[-1, :keys]
