"""The DWM1001's PANS firmware, whose shell prints a round a line after ``lec`` or ``les``.

::

    DIST,2,AN0,0CA8,0.00,0.00,2.20,8.95,AN1,1151,10.00,0.00,2.20,4.50,POS,8.00,3.50,0.30,80
    0CA8[0.00,0.00,2.20]=8.95 1151[10.00,0.00,2.20]=4.50 le_us=3000 est[8.00,3.50,0.30,80]

Each anchor has its short address, its position and its range, in metres. At high rates the firmware
garbles lines, so each anchor is read by itself. The module's own position is not used.
"""

import math
import re
from collections.abc import Iterator

from mpc_localization.errors import InputError
from mpc_localization.geometry.anchor_ids import hex_id
from mpc_localization.io.drivers.lines import LineDriver
from mpc_localization.io.drivers.rounds import Link, Round

FIRMWARE = "DWM1001"
PROMPT = re.compile(rb"(?:dwm|leaps)>")
BANNER = re.compile(rb"Real Time Location|Copyright")  # of a shell that has just opened
_UPDATE_UNIT_S = 0.1  # and the quickest rate, at which a kit's tags run

_ID = r"(?:0x|DW)?([0-9A-F]{4})"
_POSITION = ", ?".join([r"(-?\d{1,7}(?:\.\d+)?|-?nan)"] * 3)
_RANGE = r"(-?\d{1,4}\.\d{2,6})(?=[\s,;\"'\\]|$)"  # with fewer decimals it is cut off
_CSV_LINK = re.compile(rf"AN\d+, ?{_ID}, ?{_POSITION}, ?{_RANGE}", re.I)
_TEXT_LINK = re.compile(rf"(?<![0-9A-F]){_ID}\[{_POSITION}\]={_RANGE}", re.I)
_CSV_START = re.compile(r"(?=DIST, ?\d)")
_POSITION_ALONE = re.compile(rf"(?<!,)\bPOS,(\d+,\w{{4}},)?{_POSITION},\d+\s")
_UPDATE_RATE = re.compile(r"upd_rate_norm=([1-9]\d{0,2})\s")  # as the command si prints it


class Dwm1001Driver(LineDriver):
    """Reads either form; while both are switched on, the copy of each round is passed over."""

    def __init__(self) -> None:
        super().__init__()
        self._period_s = _UPDATE_UNIT_S
        self._has_ranges = False
        self._last: tuple[re.Pattern[str], list[Link]] | None = None

    def rounds(self, line: str) -> Iterator[Round | InputError]:
        if not self._has_ranges and _POSITION_ALONE.search(line):
            yield InputError(
                "the DWM1001 prints only its position, as after lep; use lec on the tag"
            )
        if rate := _UPDATE_RATE.search(line):
            self._period_s = int(rate[1]) * _UPDATE_UNIT_S
        for part in _CSV_START.split(line):
            form = _TEXT_LINK if "]=" in part else _CSV_LINK
            entries = form.findall(part)
            if not entries and not _CSV_START.match(part):
                continue
            links = [link for entry in entries if (link := _link(*entry)).range_m > 0]
            if self._last and self._last[0] is not form and self._last[1] == links:
                self._last = None
                continue
            self._last, self._has_ranges = (form, links), True
            yield Round(FIRMWARE, links, period_s=self._period_s)


def _link(address: str, *numbers: str) -> Link:
    x, y, z, range_m = map(float, numbers)
    position = (x, y, z) if math.isfinite(x + y + z) else None
    return Link(hex_id(address.upper()), range_m, position=position)
