"""Finding a CSV file's delimiter, header line and columns."""

import csv
import difflib
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from mpc_localization.errors import InputError, suggestion
from mpc_localization.io.folder.csv_mapping import QUATERNION, ColumnMapping, Expansion, column_name
from mpc_localization.io.kinds import ANCHOR_RANGES, CSV_KINDS, Kind
from mpc_localization.io.text import quoted
from mpc_localization.radio import SPEED_OF_LIGHT

log = logging.getLogger(__name__)

HEADER_SEARCH_LINES = 50
_MOST_NAMES = 100  # that are compared for likeness
_MAP_THEM = "map other names with --column OURS:=YOURS"
_DELIMITERS = ",;\t| "


class Place(NamedTuple):
    """Where a column stands, its name there, and the factor that brings it to SI units."""

    position: int
    written: str
    factor: float


class Header(NamedTuple):
    """A candidate for the header line. ``expand`` adds the cells of derived columns to a row."""

    line: int
    delimiter: str
    names: list[str]
    written: list[str]
    expand: Expansion | None = None

    def place(self, column: str) -> Place | None:
        """The column under its own name, or else in another unit."""
        for written, factor in _spellings(column).items():
            if written in self.names:
                return Place(self.names.index(written), written, factor)
        return None

    def found(self, kind: Kind) -> int:
        """How many required columns are here."""
        return sum(self.place(column) is not None for column in kind.required)


def _spellings(column: str) -> dict[str, float]:
    spellings = {column: 1.0}
    if column == "time_s":
        spellings |= {"time_ms": 1e-3, "time_us": 1e-6, "time_ns": 1e-9}
    if column == "tag":
        spellings |= {"tag_id": 1.0, "tagid": 1.0}
    if column.endswith("_m") and "length" not in column:
        spellings |= {f"{column[:-1]}cm": 1e-2, f"{column[:-1]}mm": 1e-3}
    if column.endswith("_rad"):
        spellings[column.removesuffix("_rad") + "_deg"] = math.pi / 180
    if column.startswith("length_"):
        delay = column.replace("length", "delay").removesuffix("_m")
        spellings |= {f"{delay}_s": SPEED_OF_LIGHT, f"{delay}_ns": 1e-9 * SPEED_OF_LIGHT}
    return spellings


def checked_mapping(columns: Mapping[str, str] | None) -> ColumnMapping:
    """The user's mapping, if all its keys are columns of ours."""
    known = [*QUATERNION, *(name for kind in (*CSV_KINDS, ANCHOR_RANGES) for name in _known(kind))]
    for ours in columns or {}:
        if column_name(ours) not in known:
            hint = suggestion(ours, known) or ", such as time_s, anchor or range_m"
            raise InputError(f"{quoted(ours)} is not one of our columns{hint}")
    return ColumnMapping(columns)


def split(lines: Iterator[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    """A CSV reader; with a space as the delimiter, any run of spaces is one."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(
    lines: Sequence[str], kinds: Sequence[Kind], source: object, mapping: ColumnMapping
) -> tuple[Header, Kind]:
    """The first line with all that one of ``kinds`` requires, and the best fitting kind."""
    candidates = []
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            if delimiter == " " and any(other in line for other in _DELIMITERS[:-1]):
                continue
            text = line.lstrip("# ") if line.startswith("#") else line
            written = [column_name(cell) for cell in next(split(iter([text]), delimiter), [])]
            names, expand = mapping.applied(written)
            header = Header(number, delimiter, names, written, expand)
            complete = [kind for kind in kinds if header.found(kind) == len(kind.required)]
            if complete:
                kind = max(complete, key=header.found)
                _refuse_near_miss(header, kind, kinds, source)
                _check_names(header, kind, source)
                return header, kind
            candidates += [(header, kind) for kind in kinds if any(names)]
    if not candidates:
        raise InputError.at(source, None, "is empty")
    if cause := mapping.absent([name for header, _ in candidates for name in header.written]):
        raise InputError.at(source, None, cause)
    raise _missing_columns(*max(candidates, key=lambda pair: _likeness(*pair)), kinds, source)


def _refuse_near_miss(header: Header, kind: Kind, kinds: Sequence[Kind], source: object) -> None:
    """Odometry with misspelt positions must not pass for a heading."""
    for larger in kinds:
        if set(larger.required) > set(kind.required) and any(
            header.place(column) or _misspelling(header, larger, column)
            for column in set(larger.required) - set(kind.required)
        ):
            raise _missing_columns(header, larger, kinds, source)


def _misspelling(header: Header, kind: Kind, column: str) -> str | None:
    known = _known(kind)
    strangers = [name for name in header.names[:_MOST_NAMES] if name not in known]
    return next(iter(difflib.get_close_matches(column, strangers, 1, cutoff=0.45)), None)


def _known(kind: Kind) -> list[str]:
    return [name for column in kind.columns for name in _spellings(column)]


def _likeness(header: Header, kind: Kind) -> int:
    alike = sum(
        bool(difflib.get_close_matches(name, header.names[:_MOST_NAMES], 1))
        for name in kind.required
    )
    return header.found(kind) + alike


def _missing_columns(
    header: Header, kind: Kind, kinds: Sequence[Kind], source: object
) -> InputError:
    if not _likeness(header, kind):
        wanted = "; ".join(f"{kind.file}: {', '.join(kind.required)}" for kind in kinds)
        return InputError.at(
            source, None, f"no header line names the columns ({wanted}); {_MAP_THEM}"
        )
    causes = []
    for column in kind.required:
        if header.place(column) is None:
            close = _misspelling(header, kind, column)
            hint = f" (did you mean '{column}' by {quoted(close)}?)" if close else ""
            causes.append(f"the column '{column}' is missing{hint}")
    return InputError.at(source, header.line, "; ".join([*causes, _MAP_THEM]))


def _check_names(header: Header, kind: Kind, source: object) -> None:
    known = _known(kind)
    absent = [
        name for column in kind.optional if not header.place(column) for name in _spellings(column)
    ]
    for name in header.names[:_MOST_NAMES]:
        if name in known:
            if header.names.count(name) > 1:
                raise InputError.at(source, header.line, f"the column '{name}' is there twice")
        elif close := difflib.get_close_matches(name, absent, 1, cutoff=0.7):
            log.warning(
                "%s: the column %s is not read (did you mean '%s'?)", source, quoted(name), close[0]
            )
