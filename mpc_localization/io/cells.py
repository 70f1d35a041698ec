"""Lines and numbers of text tables, in the spellings that spreadsheets give them."""

import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TextIO

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.io.limits import MAX_LINE_CHARACTERS
from mpc_localization.io.stamps import stamp_s
from mpc_localization.io.text import plain, quoted

MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,}|([ ']\d{3})+(\.\d*)?)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,}|([ ']\d{3})+,\d*)"),
}
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def bounded_lines(file: TextIO, source: object) -> Iterator[str]:
    """The file's lines, with plain spaces and signs."""
    return itertools.chain.from_iterable(_blocks_of_lines(file, source))


def _blocks_of_lines(file: TextIO, source: object) -> Iterator[Iterable[str]]:
    """A short block holds no line that is too long, so most need no look at each line."""
    first = 1
    while text := file.read(MAX_LINE_CHARACTERS // 2):
        text += file.readline(MAX_LINE_CHARACTERS + 1)
        if len(text) <= MAX_LINE_CHARACTERS and "\0" not in text:
            yield io.StringIO(plain(text))
        else:
            yield _checked(enumerate(io.StringIO(text), first), source)
        first += text.count("\n")


def _checked(lines: Iterable[tuple[int, str]], source: object) -> Iterator[str]:
    for number, line in lines:
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError.at(source, number, f"longer than {MAX_LINE_CHARACTERS:,} characters")
        if "\0" in line:
            raise InputError.at(source, number, "holds zero bytes; the file is damaged or cut off")
        yield plain(line)


def bare(cell: str) -> str:
    """A cell without the marks by which spreadsheets keep it as text."""
    return cell.strip().removeprefix("=").strip("\"' ")


class NumberColumn:
    """Reads one column block by block; an empty cell is NaN.

    Either decimal mark will do, but not both in one column, where one must mean thousands.
    A column of seconds that ``takes_dates`` may hold dates and times of day.
    """

    def __init__(
        self, source: object, name: str, *, comma_is_likely: bool, takes_dates: bool = False
    ) -> None:
        self._takes_dates = takes_dates
        self._source = source
        self._name = name
        self._comma_is_likely = comma_is_likely
        self._marks: set[str] = set()

    def __call__(self, cells: Sequence[str], lines: Sequence[int]) -> FloatArray:
        joined = "".join(cells)
        if "," not in joined and "_" not in joined and "," not in self._marks:
            try:
                filled = cells if all(cells) else [cell or "nan" for cell in cells]
                numbers = np.fromiter(map(float, filled), float, len(cells))
            except ValueError:
                pass
            else:
                self._marks.update("." if "." in joined else "")
                return numbers
        return each_cell(self._number, cells, lines, self._source)

    def _number(self, cell: str) -> float:
        text = bare(cell)
        if text.lower() in MISSING:
            return math.nan
        if self._takes_dates and ":" in text:
            return stamp_s(text)
        mark = "," if "," in text else "." if "." in text else ""
        for decimal_mark, pattern in _GROUPED.items():
            if pattern.fullmatch(text):
                text, mark = re.sub(rf"[^-+\d{decimal_mark}]", "", text), decimal_mark
                break
        else:
            is_settled = self._comma_is_likely or "," in self._marks
            if not is_settled and _THOUSANDS_OR_DECIMAL.fullmatch(text):
                raise InputError(
                    f"{self._name} {quoted(text)} may hold a decimal comma or a thousands mark; "
                    "write numbers with a decimal point and no other mark"
                )
        try:
            number = float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            raise InputError(f"{self._name} must be a number, not {quoted(text)}") from None
        self._marks.update(mark)
        if len(self._marks) > 1:
            raise InputError(
                f"{self._name} mixes decimal points and commas at {quoted(bare(cell))}; "
                "use one of them, and no thousands marks"
            )
        return number


def each_cell(
    parse: Callable[[str], float], cells: Sequence[str], lines: Sequence[int], source: object
) -> FloatArray:
    """Parse cell by cell, so that an error can name its line."""
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = parse(cell)
        except InputError as error:
            raise InputError.at(source, lines[row], str(error)) from None
    return numbers
