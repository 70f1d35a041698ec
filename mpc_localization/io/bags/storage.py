"""A bag's files: opening them, and naming what is wrong with them."""

import contextlib
import logging
import shutil
import sqlite3
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.io.atomic import explained
from mpc_localization.io.bag_names import METADATA_FILE, STORAGES, storage_files
from mpc_localization.io.bags.definitions import store_for
from mpc_localization.io.bags.library import deserialized, typestore
from mpc_localization.io.limits import MAX_MESSAGE_BYTES
from mpc_localization.io.yaml_file import read_yaml

log = logging.getLogger(__name__)

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_SQLITE_MAGIC = b"SQLite format 3\0"
_MAX_CHUNK_BYTES = 2 * MAX_MESSAGE_BYTES


@contextlib.contextmanager
def plain_name(path: Path) -> Iterator[Path]:
    """The path, or a link to it where SQLite would take its name for parts of a URI."""
    if not set("?#%") & set(str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "bag" + (path.suffix if path.is_file() else ""))
        link.symlink_to(path.resolve())
        yield link


def _check_whole(file: Path) -> None:
    size = file.stat().st_size
    with file.open("rb") as stream:
        start = stream.read(100)
        stream.seek(max(size - len(_MCAP_MAGIC), 0))
        end = stream.read()
    magic = {".mcap": _MCAP_MAGIC, ".db3": _SQLITE_MAGIC}.get(file.suffix)
    if magic is None:
        return
    if not magic.startswith(start[: len(magic)]):
        raise InputError.at(file, None, f"is not a rosbag2 in the {STORAGES[file.suffix]} format")
    if file.suffix == ".mcap" and (end != magic or size < 2 * len(magic)):
        raise InputError.at(
            file, None, "is cut off: it has no end mark; 'mcap recover' saves the rest"
        )
    page_bytes, pages = int.from_bytes(start[16:18], "big"), int.from_bytes(start[28:32], "big")
    if file.suffix == ".db3" and size < max(pages * page_bytes, 100):
        raise InputError.at(
            file,
            None,
            f"is cut off after {size:,} bytes; copy it again, or try sqlite3's '.recover'",
        )


def _journal(file: Path) -> Path | None:
    """SQLite's write-ahead log, in which a recorder that was killed leaves its last messages."""
    journal = file.with_name(f"{file.name}-wal")
    return journal if journal.is_file() and journal.stat().st_size else None


def _in_order_of_recording(file: Path) -> tuple[int, str]:
    """``run_9.db3`` comes before ``run_10.db3``."""
    return len(file.name), file.name


def _storages(reader: Any) -> list[Any]:
    return getattr(reader.storage, "storages", [reader.storage])


def _stored_connections(reader: Any) -> list[Any]:
    """As the files have them. Asked by the metadata's, rosbags drops a topic whose QoS differs."""
    return [each for storage in _storages(reader) for each in storage.connections]


def _counted(connections: list[Any]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for each in connections:
        counts[each.topic] += each.msgcount
    return counts


class Bag:
    """A folder, with or without ``metadata.yaml``, or one ``.mcap`` or ``.db3`` file.

    ``types`` gives the type of each topic that has messages.
    """

    def __init__(self, path: Path) -> None:
        typestore()
        self.path = path.parent if path.name == METADATA_FILE else path
        files = storage_files(self.path) if self.path.is_dir() else [self.path]
        is_listed = (self.path / METADATA_FILE).is_file() and not any(map(_journal, files))
        files = [self._with_journal(file) for file in files]
        for file in files:
            _check_whole(file)
        if is_listed:
            read_yaml(self.path / METADATA_FILE)  # bounds its size before rosbags loads it
        self._parts = [self.path] if is_listed else sorted(files, key=_in_order_of_recording)
        self.types: dict[str, str] = {}
        self._definitions: dict[str, str] = {}
        self._stores: dict[str, Any] = {}
        self._counts: Counter[str] = Counter()
        for part in self._parts:
            with self._opened(part) as reader:
                stored = _stored_connections(reader)
                self._counts += _counted(stored)
                listed = [*reader.connections, *sorted(stored, key=lambda each: each.msgcount)]
                self.types |= {each.topic: each.msgtype for each in listed if each.msgcount}
                self._definitions |= {each.msgtype: each.msgdef.data for each in stored}
                self._check_chunks(reader)
                if is_listed:
                    self._check_metadata(reader)

    def store(self, topic: str) -> Any:
        """The types that this topic's messages need."""
        if (name := self.types[topic]) not in self._stores:
            self._stores[name] = store_for(name, self._definitions.get(name, ""))
        return self._stores[name]

    def message(self, topic: str, data: bytes) -> Any:
        """One of this topic, from its CDR bytes."""
        return deserialized(data, self.types[topic], self.store(topic))

    def _with_journal(self, file: Path) -> Path:
        """The file, or a copy with its journal worked in. The user's files stay as they are."""
        if not (journal := _journal(file)):
            return file
        folder = tempfile.mkdtemp()
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        with explained(folder, only_if_full=True):
            for each in file, journal:
                shutil.copyfile(each, Path(folder, each.name))
        try:
            with contextlib.closing(sqlite3.connect(copy := Path(folder, file.name))) as database:
                database.execute("PRAGMA journal_mode=DELETE")
        except sqlite3.Error as error:
            raise InputError.at(journal, None, f"cannot be recovered: {error}") from None
        return copy

    def _check_metadata(self, reader: Any) -> None:
        for topic, promised in _counted(reader.connections).items():
            if self._counts[topic] < promised:
                log.warning(
                    "%s: %s counts %d messages on %s, but the bag's files hold %d",
                    self.path,
                    METADATA_FILE,
                    promised,
                    topic,
                    self._counts[topic],
                )
        listed = {Path(storage.path).name.removesuffix(".zstd") for storage in _storages(reader)}
        for file in storage_files(self.path):
            if file.name.removesuffix(".zstd") not in listed:
                log.warning(
                    "%s is not listed in %s, and is not read; run 'ros2 bag reindex'",
                    file,
                    METADATA_FILE,
                )

    def _check_chunks(self, reader: Any) -> None:
        for storage in _storages(reader):
            for chunk in getattr(storage, "chunks", []):
                if chunk.uncompressed_size > _MAX_CHUNK_BYTES:
                    cause = f"a chunk expands past the limit of {_MAX_CHUNK_BYTES >> 20} MB"
                    raise InputError.at(self.path, None, cause)

    @contextlib.contextmanager
    def _opened(self, part: Path) -> Iterator[Any]:
        from rosbags.rosbag2 import Reader

        try:
            with plain_name(part) as path, Reader(path) as reader:
                yield reader
        except InputError:
            raise
        except Exception as error:  # each storage and each compression has errors of its own
            cause = f"is cut off or damaged ({str(error)[:300] or type(error).__name__})"
            raise InputError.at(self.path, None, cause) from None

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, bytes]]:
        """Topic, time of arrival and CDR bytes of each message on these topics, as recorded."""
        read: Counter[str] = Counter()
        if not topics:
            return
        for part in self._parts:
            with self._opened(part) as reader:
                wanted = [
                    each
                    for each in _stored_connections(reader)
                    if each.topic in topics and each.msgtype == self.types[each.topic]
                ]
                for connection, nanoseconds, data in reader.messages(wanted) if wanted else ():
                    read[connection.topic] += 1
                    yield connection.topic, nanoseconds / 1e9, data
        for topic in topics:
            if read[topic] < self._counts[topic]:
                log.warning(
                    "%s: of %d messages on %s, only %d could be read as %s",
                    self.path,
                    self._counts[topic],
                    topic,
                    read[topic],
                    self.types[topic],
                )
                self._counts[topic] = read[topic]  # told once
