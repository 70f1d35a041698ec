"""A file of what a radio sent, as a recording."""

import codecs
import dataclasses
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.io.drivers.clocks import SteadyTimes
from mpc_localization.io.drivers.decawave import FRAME_START
from mpc_localization.io.drivers.interface import Reading, create_driver
from mpc_localization.radio import Range
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)

_CHUNK_BYTES = 65_536


def is_radio_log(path: Path) -> bool:
    """Whether a frame of the built-in driver begins near the file's start."""
    return path.is_file() and bool(FRAME_START.search(next(_chunks(path, text=True))))


def log_readings(path: Path, driver: str = "decawave") -> Iterator[Reading | InputError]:
    """The readings, with times that rise strictly, and an error for each damaged frame."""
    parser, steady = create_driver(driver), SteadyTimes()
    for chunk in _chunks(path, text=driver == "decawave"):
        for item in parser.feed(chunk):
            if isinstance(item, InputError):
                yield item
            else:
                yield dataclasses.replace(item, time_s=steady(item.time_s))


def read_radio_log(path: Path) -> dict[str, Stream[Any]]:
    """The log's streams, under the names of a Recording's fields."""
    counts: Counter[str] = Counter()
    first_fault = "it has none"
    for item in log_readings(path):
        if isinstance(item, InputError) and not counts["damaged"]:
            first_fault = str(item)
        counts[_field(item)] += 1
    if not counts["snapshots"] + counts["ranges"]:
        raise InputError.at(path, None, f"holds no usable frame: {first_fault}")
    if counts["damaged"]:
        log.warning("%s: left out %d frames; the first: %s", path, counts["damaged"], first_fault)

    def stream(field: str) -> Stream[Any]:
        return LazyStream(
            counts[field], lambda: (x for x in log_readings(path) if _field(x) == field)
        )

    return {field: stream(field) for field in ("snapshots", "ranges") if counts[field]}


def _field(item: Reading | InputError) -> str:
    if isinstance(item, InputError):
        return "damaged"
    return "ranges" if isinstance(item, Range) else "snapshots"


def _chunks(path: Path, *, text: bool) -> Iterator[bytes]:
    """The file in pieces. ``text`` undoes Windows' UTF-16, and ends the last line."""
    with path.open("rb") as file:
        chunk = file.read(_CHUNK_BYTES)
        wide = text and chunk.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        while chunk:
            yield chunk.replace(b"\0", b"") if wide else chunk
            chunk = file.read(_CHUNK_BYTES)
    if text:
        yield b"\n"
