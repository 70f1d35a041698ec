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

_LINE = re.compile(r"(.*)\[([^\]]*)\](.*)")
_NAMES = ("mac", "rssi", "channel", "local_timestamp", "bandwidth", "secondary_channel")
# Where no header names them: their places, by the number of cells from CSI_DATA to the values.
_PLACES = {25: (2, 3, 16, 18, 7, 17), 24: (2, 3, 16, 18, 7, 17), 14: (2, 3, 8, 9)}
_LEGACY, _WIDE = np.r_[-26:0, 1:27], np.r_[-58:-1, 2:59]


def read(path: Path, fields: Fields) -> Iterator[Sweep]:
    """The legacy training field, or the HT one of a 40 MHz frame. The sender is the anchor."""
    clock, last, header = wifi.microsecond_clock(), (0, ""), list[str]()
    with open_text(path) as file:
        while line := plain(file.readline(MAX_LINE_CHARACTERS)):
            if "local_timestamp" in line:
                header = _cells(line.lower())
            elif "CSI_DATA" in line:
                try:
                    before, data, after = _LINE.findall(line)[0]
                    mac, *numbers = _named(before, after, header)
                    rssi_dbm, channel, stamp, is_wide, side = [
                        *(int(float(n)) for n in numbers),
                        0,
                        0,
                    ][:5]
                    pairs = np.array(re.split(r"[\s,;]+", data.strip()), int).reshape(-1, 2)
                    index, values = _tones(pairs @ [1j, 1], bool(is_wide and side))
                    sender = parse_id(mac)
                except (LookupError, ValueError, OverflowError):  # serial lines drop characters
                    fields.say(f"{path}: CSI_DATA lines that are cut off or garbled are left out")
                    continue
                if (stamp, data) != last:  # the parts of an aggregated frame repeat it
                    last, centre_hz = (stamp, data), wifi.channel_hz(channel)
                    centre_hz += (10e6 if side == 1 else -10e6) if index is _WIDE else 0
                    offset_hz, response = wifi.on_lattice(index, wifi.at_level(values, rssi_dbm))
                    tones, anchor = centre_hz + offset_hz, fields.anchor(sender)
                    yield Sweep(tones, response[None, None], {}, anchor, clock(stamp), False)


def _cells(text: str) -> list[str]:
    delimiter = max(",;\t", key=text.count)
    return [cell.strip('" \n') for cell in text.split(delimiter)]


def _named(before: str, after: str, header: list[str]) -> list[str]:
    """The cells under ``_NAMES``, from the text on either side of the values."""
    if len(cells := _cells(before + after)) == len(header):
        return [cells[header.index(name)] for name in _NAMES if name in header]
    cells = _cells(before[before.index("CSI_DATA") :])[:-1]
    return [cells[place] for place in _PLACES[len(cells)]]


def _tones(values: ComplexArray, is_wide: bool) -> tuple[IntArray, ComplexArray]:
    if is_wide and len(values) >= 192:
        return _WIDE, wifi.without_seam(_WIDE, values[64:192][_WIDE], 0)
    if len(values) in (53, 57):  # newer chips leave out the guard tones
        return _LEGACY, values[_LEGACY + len(values) // 2]
    # The order depends on the chip and on the secondary channel; the guard tones show it.
    edge, middle = np.abs(values[np.r_[60:64]]).mean(), np.abs(values[28:37]).mean()
    if not min(edge, middle) < np.abs(values[:64]).mean() / 3:
        raise ValueError("there are no guard tones")
    if edge < middle:
        return _LEGACY, values[_LEGACY + 32]
    index = _LEGACY[_LEGACY != 1]  # the first word is not CSI
    return index, values[:64][index]
