"""A CSV file as checked, sorted rows of numbers."""

import csv
import functools
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.geometry.anchor_ids import MAX_ANCHOR_ID, id_in_name, parse_id
from mpc_localization.geometry.site import normal_bssid
from mpc_localization.io.anchor_labels import AnchorLabels, matcher_for
from mpc_localization.io.cells import MISSING, NumberColumn, bare, bounded_lines, each_cell
from mpc_localization.io.folder.csv_header import (
    HEADER_SEARCH_LINES,
    Header,
    Place,
    find_header,
    split,
)
from mpc_localization.io.folder.csv_mapping import ColumnMapping, Expansion, column_name
from mpc_localization.io.kinds import Kind
from mpc_localization.io.rows import BLOCK_ROWS, RowStore
from mpc_localization.io.tags import tag_name
from mpc_localization.io.text import PathLike, open_text
from mpc_localization.io.units import whole_nanoseconds

log = logging.getLogger(__name__)

_NUMBER_WITH_MARK = re.compile(r"[-+]?[0-9]*([.,][0-9]*([eE][-+]?[0-9]+)?|[eE][-+][0-9]+)")
_MAY_BE_EMPTY = "length_m"  # marks a snapshot with no paths
_BLOCK_CELLS = BLOCK_ROWS

ColumnReader = Callable[[Sequence[str], Sequence[int]], FloatArray]


class Table(NamedTuple):
    """``rows`` has one column for each of ``places``, in SI units; a BSSID is a 48-bit number."""

    source: PathLike
    kind: Kind
    places: dict[str, Place]
    rows: RowStore
    labels: AnchorLabels


def read_table(
    path: PathLike, kinds: Sequence[Kind], site: Site | None, mapping: ColumnMapping
) -> Table:
    """Read a file of one of these kinds. Rows that lack a required number are left out."""
    with open_text(path) as file:
        lines = bounded_lines(file, path)
        start = list(itertools.islice(lines, HEADER_SEARCH_LINES))
        header, kind = find_header(start, kinds, path, mapping)
        places = {name: place for name in kind.columns if (place := header.place(name))}
        table = Table(path, kind, places, RowStore(len(places)), AnchorLabels())
        _fill(table, header, itertools.chain(start[header.line :], lines))
    rows = table.rows
    if kind.anchors or "tag" in places:
        rows = table.labels.matched(rows, list(places), kind, matcher_for(site, path))
    return table._replace(rows=rows.sorted(len(places.keys() & {*kind.keys, *kind.required})))


def _fill(table: Table, header: Header, lines: Iterator[str]) -> None:
    readers = {name: _column_reader(table, name, header.delimiter) for name in table.places}
    rows = _data_rows(table, header, lines)
    skipped, first_skipped = 0, 0
    while block := list(itertools.islice(rows, 1 + _BLOCK_CELLS // len(header.names))):
        numbers, cells = zip(*block, strict=True)
        columns = {
            name: place.factor * readers[name]([row[place.position] for row in cells], numbers)
            for name, place in table.places.items()
        }
        if "time_s" in columns:
            columns["time_s"] = whole_nanoseconds(columns["time_s"])
        usable = np.ones(len(block), bool)
        for name, column in columns.items():
            if name == "track":
                _check_whole(table, name, column, numbers)
            if name in table.kind.required:
                usable &= ~np.isinf(column) if name == _MAY_BE_EMPTY else np.isfinite(column)
            column[np.isinf(column)] = np.nan
        if not usable.all():
            skipped += int(np.sum(~usable))
            first_skipped = first_skipped or numbers[usable.argmin()]
        table.rows.append(np.column_stack(list(columns.values()))[usable])
    if skipped:
        needed = ", ".join(table.kind.required)
        problem = InputError.at(
            table.source, first_skipped, f"{skipped} row(s) lack a finite value in {needed}"
        )
        if not len(table.rows):
            raise problem
        log.warning("%s; they are left out", problem)


def _check_whole(table: Table, name: str, column: FloatArray, lines: Sequence[int]) -> None:
    wrong = np.isfinite(column) & ((column != np.round(column)) | (np.abs(column) > MAX_ANCHOR_ID))
    if wrong.any():
        cause = f"{name} must be a whole number of at most 15 digits, not {column[wrong][0]:g}"
        raise InputError.at(table.source, lines[wrong.argmax()], cause)


@functools.lru_cache(maxsize=4096)
def _bssid_number(cell: str) -> float:
    return int(normal_bssid(bare(cell)).replace(":", ""), 16) if bare(cell) else np.nan


def _anchor_reader(table: Table) -> ColumnReader:
    @functools.lru_cache(maxsize=4096)
    def code(cell: str) -> float:
        if (text := bare(cell)).lower() in (*MISSING, "nan", "inf"):
            return math.nan
        if _NUMBER_WITH_MARK.fullmatch(text) and re.match(r"\W*[0-9]", text):  # as NumPy writes ids
            if not (number := float(text.replace(",", "."))).is_integer():
                raise InputError(f"anchor must be a whole number, not {text}")
            text = str(int(number))
        named = id_in_name(text) if re.match(r"/?[A-Za-z]", text) else None
        return table.labels.code(parse_id(text) if named is None else named)

    def read(cells: Sequence[str], lines: Sequence[int]) -> FloatArray:
        try:
            return np.array(list(map(code, cells)), float)
        except InputError:  # again, to find its line
            return each_cell(code, cells, lines, table.source)

    return read


def _column_reader(table: Table, name: str, delimiter: str) -> ColumnReader:
    if name in table.kind.anchors:
        return _anchor_reader(table)
    if name == "tag":
        spellings: dict[str, str] = {}

        @functools.lru_cache(maxsize=4096)
        def code(cell: str) -> float:
            tag = tag_name(bare(cell))
            return table.labels.tag_code(spellings.setdefault(tag.casefold(), tag))

        return lambda cells, lines: each_cell(code, cells, lines, table.source)
    if name == "bssid":
        return lambda cells, lines: each_cell(_bssid_number, cells, lines, table.source)
    written = table.places[name].written
    return NumberColumn(
        table.source, written, comma_is_likely=delimiter == ";", takes_dates=written == "time_s"
    )


def _data_rows(
    table: Table, header: Header, lines: Iterator[str]
) -> Iterable[tuple[int, list[str]]]:
    """Each row with its line, without comments, empty rows and repeats of the header."""
    reader = split(("\n" if line.startswith("#") else line for line in lines), header.delimiter)
    width = len(header.written)
    needed = min(width, 1 + max(table.places[name].position for name in table.kind.required))
    first = table.places[table.kind.required[0]].position
    try:
        for row in reader:
            line = header.line + reader.line_num
            if len(row) != width or not row[first][:1].isdigit():
                if not "".join(row).strip() or _repeats_header(row, header):
                    continue
                if len(row) < needed or "".join(row[width:]).strip():
                    raise InputError.at(table.source, line, _wrong_width(len(row), header))
                row += [""] * (width - len(row))
            if header.expand:
                yield from ((line, each) for each in _expanded(header.expand, row, table, line))
            else:
                yield line, row
    except csv.Error as error:
        line = header.line + reader.line_num
        raise InputError.at(
            table.source, line, f"not valid CSV ({error}); is a quote left open?"
        ) from None


def _expanded(expand: Expansion, row: list[str], table: Table, line: int) -> Iterable[list[str]]:
    try:
        return expand(row)
    except InputError as error:
        raise InputError.at(table.source, line, str(error)) from None


def _repeats_header(row: list[str], header: Header) -> bool:
    """Whether each cell is blank, or its column's name, or the unit in that name."""
    cells = [column_name(cell) for cell in row]
    return len(cells) == len(header.written) and all(
        cell in ("", name, name.rpartition("_")[2])
        for cell, name in zip(cells, header.written, strict=True)
    )


def _wrong_width(count: int, header: Header) -> str:
    cause = f"{count} value(s), but the header has {len(header.written)}"
    if count < len(header.written):
        return f"{cause}; is the file cut off, or is this line not data?"
    return f"{cause}; decimal commas need another delimiter" if header.delimiter == "," else cause
