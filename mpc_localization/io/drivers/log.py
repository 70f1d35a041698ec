"""A file of what a radio sent, as a recording."""

import dataclasses
import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.io.anchor_labels import matcher_for
from mpc_localization.io.drivers.clocks import RoundTimes, SteadyTimes
from mpc_localization.io.drivers.interface import (
    AUTO,
    BUILT_IN,
    Item,
    Reading,
    create_driver,
    finish,
)
from mpc_localization.io.drivers.log_file import raw_chunks, sent_chunks
from mpc_localization.io.drivers.rounds import Round, RoundReader
from mpc_localization.io.drivers.settings import RadioSettings
from mpc_localization.io.kinds import KIND_OF_TYPE
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)

KNOWN_LOGS = (
    "a DWM1001's lec or les, Qorvo's CLI, MaUWB's AT+RANGE, LinkTrack's frames, "
    "a TREK1000's mc, arduino-dw1000's examples, or $CIR and $RNG"
)
_CHUNKS_TO_RECOGNISE = 16  # a megabyte of banners, or of a tag out of reach


def is_radio_log(path: Path, *, is_unlikely: bool = False) -> bool:
    """Whether a built-in driver finds something of its own near the file's start."""
    if not path.is_file():
        return False
    chunks = 1 if is_unlikely else _CHUNKS_TO_RECOGNISE
    return any(True for _ in _items(AUTO, itertools.islice(sent_chunks(path), chunks)))


def _items(name: str, chunks: Iterator[bytes]) -> Iterator[Item]:
    driver = create_driver(name)
    for chunk in chunks:
        yield from driver.feed(chunk)
    yield from finish(driver)


class LogPass:
    """One reading of a log: its readings in time order, and an error for each damaged frame."""

    def __init__(self, path: Path, settings: RadioSettings) -> None:
        self._path, self._settings = path, settings
        self.rounds = RoundReader(settings)
        self._round_times = RoundTimes(settings.log_rate_hz)

    def __iter__(self) -> Iterator[Reading | InputError]:
        name, steady = self._settings.driver, SteadyTimes()
        chunks = sent_chunks if name in (AUTO, *BUILT_IN) else raw_chunks
        for item in _items(name, chunks(self._path)):
            if isinstance(item, InputError):
                yield item
            elif not isinstance(item, Round):
                yield dataclasses.replace(item, time_s=steady(item.time_s))
            elif self.rounds.is_ours(item):
                yield from self.rounds.readings(item, self._round_times(item))

    def notes(self) -> list[str]:
        """What was assumed so far."""
        notes = self.rounds.warnings() + self.rounds.advice()
        if assumed := self._round_times.assumed:
            notes.append(
                f"this {assumed.firmware} log has no clock, so its rounds are taken to come at "
                f"{1 / assumed.period_s:.3g} Hz; state another with --rate or radio.log_rate_hz"
            )
        return notes


def read_radio_log(
    path: Path, site: Site | None = None, settings: RadioSettings | None = None
) -> dict[str, Any]:
    """The log's streams under the names of a Recording's fields, and any site that it reports."""
    settings = settings or RadioSettings()
    first_pass = LogPass(path, settings)
    counts: Counter[str] = Counter()
    ids: dict[str, int] = {}
    first_fault = ""
    for item in first_pass:
        counts[_field(item)] += 1
        if isinstance(item, InputError):
            first_fault = first_fault or str(item)
        else:
            ids[str(item.anchor)] = item.anchor
    damaged = counts.pop("damaged", 0)
    if not counts:
        cause = first_fault or "no anchor answers in it"
        if others := first_pass.rounds.other_tags():
            cause = f"its tags are {', '.join(map(str, others))}, and radio.tag is {settings.tag}"
        raise InputError.at(path, None, f"holds no usable frame: {cause}")
    if damaged:
        log.warning("%s: left out %d frames; the first: %s", path, damaged, first_fault)
    for note in first_pass.notes():
        log.warning("%s: %s", path, note)
    matcher = matcher_for(site, path)
    anchors = dict(zip(ids, matcher.match_all(list(ids.values())), strict=True))

    def read(field: str) -> Iterator[Any]:
        items: Iterator[Any] = (x for x in LogPass(path, settings) if _field(x) == field)
        named = (dataclasses.replace(item, anchor=anchors[str(item.anchor)]) for item in items)
        for _, at_one_stamp in itertools.groupby(named, key=lambda item: item.time_s):
            yield from sorted(at_one_stamp, key=lambda item: item.anchor)

    def stream(field: str) -> Stream[Any]:
        return LazyStream(counts[field], lambda: read(field))

    site = site or first_pass.rounds.site(has_ended=True)
    return {**{field: stream(field) for field in counts}, "site": site}


def _field(item: Reading | InputError) -> str:
    if isinstance(item, InputError):
        return "damaged"
    return KIND_OF_TYPE[type(item)].stream
