"""What drivers for lines of text share: cutting the lines, and a terminal program's additions."""

import abc
import dataclasses
import datetime
import math
import re
from collections.abc import Iterable

from mpc_localization.io.drivers.rounds import Round
from mpc_localization.io.text import plain

_LONGEST_LINE = 8192  # a FiRa round of eight anchors with all its fields takes 1,500
_LINE = re.compile(rb"[^\r\n]+[\r\n]")
_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\0")
# As minicom, Tera Term, the Arduino IDE, grabserial, ts and scripts stamp lines. Whole seconds are
# too coarse to use.
_CALENDAR_STAMP = re.compile(
    r"[\[(\s\"]*(?:(\d{4})[-/](\d\d)[-/](\d\d)[ T_])?(\d\d?):(\d\d):(\d\d)[.,:](\d{1,9})"
    r"(?: ?([AP])M\b)?(Z| ?[-+]\d\d:?\d\d(?!\d))?"
)
_SECONDS_STAMP = re.compile(r"\s*\[\s*(\d{1,10}\.\d+)[\] ]|\s*(\d{10}\.\d+)[\s,;:]")


class LineDriver(abc.ABC):
    """Gives :meth:`rounds` each line with its line end, which a log's last one may lack."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Round]:
        """The rounds on the lines that ``data`` completes."""
        text = self._unfinished + data
        end = max(text.rfind(b"\r"), text.rfind(b"\n")) + 1
        self._unfinished = text[end:][-_LONGEST_LINE:]
        return [each for line in _LINE.findall(text, 0, end) for each in self._parse(line)]

    def finish(self) -> list[Round]:
        """What is whole of the line in which a log ends."""
        line, self._unfinished = self._unfinished, b""
        return self._parse(line)

    @abc.abstractmethod
    def rounds(self, line: str) -> Iterable[Round]:
        """What one line reports. It may be cut at either end, or be anything else."""

    def _parse(self, raw: bytes) -> list[Round]:
        line = plain(_ESCAPES.sub("", raw[-_LONGEST_LINE:].decode("utf-8", "replace")))
        rounds = list(self.rounds(line))
        if rounds and math.isfinite(time_s := _terminal_stamp(line)):
            return [dataclasses.replace(each, time_s=time_s) for each in rounds]
        return rounds


def _terminal_stamp(line: str) -> float:
    if found := _SECONDS_STAMP.match(line):
        return float(found[1] or found[2])
    if not (found := _CALENDAR_STAMP.match(line)):
        return math.nan
    year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
    fraction_s = float(f"0.{found[7]}")
    if found[8]:
        hour = hour % 12 + 12 * (found[8] == "P")
    if not year:
        return 3600 * hour + 60 * minute + second + fraction_s
    try:
        zone = datetime.datetime.strptime(found[9].strip(), "%z").tzinfo if found[9] else None
        moment = datetime.datetime(year, month, day, hour, minute, second, tzinfo=zone)
        return moment.timestamp() + fraction_s
    except (ValueError, OverflowError):
        return math.nan
