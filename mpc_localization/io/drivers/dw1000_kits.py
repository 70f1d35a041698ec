"""Two lines that most DW1000 boards print: the TREK1000's, and the arduino-dw1000 library's.

::

    mc 0f 00000663 000005a3 00000512 000004cb 095f c1 00024c24 t0:0
    from: 1A2B   Range: 6.92 m   RX power: -70.12 dBm

The first has a mask of the anchors that answered, their ranges in millimetres, a count, the round's
number, milliseconds and the tag, in hexadecimal. Its copies have up to eight ranges, or no clock.
"""

import math
import re
from collections.abc import Iterator

from mpc_localization.geometry.anchor_ids import hex_id
from mpc_localization.io.drivers.lines import LineDriver
from mpc_localization.io.drivers.rounds import Link, Round

_TREK = re.compile(
    r"\bmc ([0-9a-f]{2}) ((?:[0-9a-f]{8} ){4,8})[0-9a-f]{4} ([0-9a-f]{2}) ([0-9a-f]{1,8}) "
    r"[atl](\d{1,3}):\d",
    re.I,
)
_ARDUINO = re.compile(r"from: ?([0-9a-f]{1,4})\s+Range: ?(-?\d{1,4}\.\d+) ?m", re.I)
_LONGEST_MM = 2**31  # from here on the number is negative


class Trek1000Driver(LineDriver):
    """Reads the ranges whose bias the kit has corrected, and not the raw ones of ``mr``."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[str, tuple[int, str]] = {}

    def rounds(self, line: str) -> Iterator[Round]:
        for mask, ranges, number, clock, tag in _TREK.findall(line):
            links = [
                Link(anchor, range_mm / 1000)
                for anchor, range_mm in enumerate(int(each, 16) for each in ranges.split())
                if int(mask, 16) >> anchor & 1 and 0 < range_mm < _LONGEST_MM
            ]
            last_number, last_clock = self._last.get(tag, (int(number, 16), ""))
            self._last[tag] = int(number, 16), clock
            time_s = int(clock, 16) / 1000 if len(clock) == 8 and clock != last_clock else math.nan
            steps = (int(number, 16) - last_number) % 256 or 1
            yield Round("TREK1000", links, time_s, steps, tag=int(tag))


class ArduinoDriver(LineDriver):
    """A line is one anchor's answer, and a round ends when an anchor comes again."""

    def __init__(self) -> None:
        super().__init__()
        self._answered: set[int] = set()

    def rounds(self, line: str) -> Iterator[Round]:
        for address, range_m in _ARDUINO.findall(line):
            anchor = hex_id(address.upper().zfill(4))
            if is_new := anchor in self._answered or not self._answered:
                self._answered.clear()
            self._answered.add(anchor)
            links = [Link(anchor, float(range_m))] if float(range_m) > 0 else []
            yield Round("arduino-dw1000", links, steps=int(is_new))
