"""The ``CSI_DATA`` lines of ESP32-CSI-Tool and of Espressif's esp-csi."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpc_localization.arraytypes import ComplexArray, IntArray
from mpc_localization.geometry.anchor_ids import parse_id
from mpc_localization.io.laboratory import wifi
from mpc_localization.io.laboratory.sweeps import Fields, Sweep
from mpc_localization.io.limits import MAX_LINE_CHARACTERS
from mpc_localization.io.text import open_text, plain

_LINE = re.compile(r"CSI_DATA(\W[^\[]*)\[([^\]]*)\]")
# By the number of cells before the values: where the width, channel, side and stamp stand.
_LAYOUTS = {24: (6, 15, 16, 17), 23: (6, 15, 16, 17), 13: (None, 7, None, 8)}
_LEGACY, _WIDE = np.r_[-26:0, 1:27], np.r_[-58:-1, 2:59]


def read(path: Path, fields: Fields) -> Iterator[Sweep]:
    """The legacy training field, or the HT one of a 40 MHz frame. The sender is the anchor."""
    clock, last = wifi.microsecond_clock(), ""
    with open_text(path) as file:
        while line := plain(file.readline(MAX_LINE_CHARACTERS)):
            if "CSI_DATA" not in line or "[" not in line:
                continue
            try:
                head, data = _LINE.findall(line)[0]
                cells = [cell.strip('" ') for cell in re.split(r"[,;\t]", head)[1:-1]]
                places = _LAYOUTS[len(cells)]
                is_wide, channel, side, stamp = (int(cells[at]) if at else 0 for at in places)
                anchor, rssi_dbm = parse_id(cells[1]), int(cells[2])
                pairs = np.array(re.split(r"[\s,;]+", data.strip()), int).reshape(-1, 2)
                index, values = _tones(pairs @ [1j, 1], bool(is_wide and side))
            except (LookupError, ValueError):  # serial lines drop characters
                fields.say(f"{path}: CSI_DATA lines that are cut off or garbled are left out")
                continue
            if data != last:  # the parts of an aggregated frame repeat it
                last = data
                centre_hz = wifi.channel_hz(channel)
                centre_hz += (10e6 if side == 1 else -10e6) if index is _WIDE else 0
                offset_hz, response = wifi.on_lattice(index, wifi.at_level(values, rssi_dbm))
                tones, anchor = centre_hz + offset_hz, fields.anchor(anchor)
                yield Sweep(tones, response[None, None], {}, anchor, clock(stamp), False)


def _tones(values: ComplexArray, is_wide: bool) -> tuple[IntArray, ComplexArray]:
    if is_wide and len(values) >= 192:
        return _WIDE, wifi.without_seam(_WIDE, values[64:192][_WIDE], 0)
    if len(values) in (53, 57):  # newer chips leave out the guard tones
        return _LEGACY, values[_LEGACY + len(values) // 2]
    # The order depends on the chip and on the secondary channel; the guard tones show it.
    if np.abs(values[np.r_[60:64]]).sum() < np.abs(values[28:37]).sum() * 4 / 9:
        return _LEGACY, values[_LEGACY + 32]
    index = _LEGACY[_LEGACY != 1]  # the first word is not CSI
    return index, values[:64][index]
