"""What drivers for lines of text share: cutting the lines, and a terminal program's additions."""

import abc
import contextlib
import dataclasses
import math
import re
from collections.abc import Iterable

from mpc_localization.errors import InputError
from mpc_localization.io.drivers.rounds import Round
from mpc_localization.io.stamps import stamp_s
from mpc_localization.io.text import plain

_LONGEST_LINE = 8192  # a FiRa round of eight anchors with all its fields takes 1,500
_LINE = re.compile(rb"[^\r\n]+[\r\n]")
_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\0")
_PRINTED_END = re.compile(r"\\[rn]|'$")  # where Python has printed the bytes
# As minicom, Tera Term, the Arduino IDE, grabserial, ts and scripts stamp lines. Whole seconds are
# too coarse to use.
_CALENDAR_STAMP = re.compile(
    r"[\[(\s\"]*([\w ,./-]{0,30}?)(\d\d?:\d\d:\d\d[.,:]\d{1,9}(?: ?[AaPp][Mm]\b)?"
    r"(?:Z|(?: ?(?:UTC|GMT))?(?: ?[-+]\d\d:?\d\d(?!\d))?)(?: \d{4}(?=[\])]))?)"
)
_SECONDS_STAMP = re.compile(r"\s*\[\s*(\d{1,10}\.\d+)[\] ]|\s*(\d{10}\.\d+)[\s,;:]")


class LineDriver(abc.ABC):
    """Gives :meth:`rounds` each line with its line end, which a log's last one may lack."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Round | InputError]:
        """The rounds on the lines that ``data`` completes."""
        text = self._unfinished + data
        end = max(text.rfind(b"\r"), text.rfind(b"\n")) + 1
        self._unfinished = text[end:][-_LONGEST_LINE:]
        return [each for line in _LINE.findall(text, 0, end) for each in self._parse(line)]

    def finish(self) -> list[Round | InputError]:
        """What is whole of the line in which a log ends."""
        line, self._unfinished = self._unfinished, b""
        return self._parse(line)

    @abc.abstractmethod
    def rounds(self, line: str) -> Iterable[Round | InputError]:
        """What one line reports. It may be cut at either end, or be anything else."""

    def _parse(self, raw: bytes) -> list[Round | InputError]:
        line = plain(_ESCAPES.sub("", raw[-_LONGEST_LINE:].decode("utf-8", "replace")))
        if "b'" in line:
            line = _PRINTED_END.sub("\n", line.rstrip()).replace("\\t", "\t")
        rounds = list(self.rounds(line))
        if rounds and math.isfinite(time_s := _terminal_stamp(line)):
            return [
                dataclasses.replace(each, time_s=time_s) if isinstance(each, Round) else each
                for each in rounds
            ]
        return rounds


def _terminal_stamp(line: str) -> float:
    if found := _SECONDS_STAMP.match(line):
        return float(found[1] or found[2])
    if found := _CALENDAR_STAMP.match(line):
        for text in found[1] + found[2], found[2]:  # the time of day will do, if the date does not
            with contextlib.suppress(InputError):
                return stamp_s(text)
    return math.nan
