"""A network analyser's sweep."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.io.laboratory.sweeps import Fields, Sweep, missing_package
from mpc_localization.io.text import open_text, plain, quoted

_MOST_CHARACTERS = 2**28
_TWO_PORT_COLUMNS = 9


def read(path: Path, fields: Fields) -> Iterator[Sweep]:
    """From port 1 to each other port, unless ``response`` lists S-parameters."""
    with open_text(path) as file:
        text = plain(file.read(_MOST_CHARACTERS))
        if file.read(1):
            raise InputError(f"has over {_MOST_CHARACTERS:,} characters")
    text = re.sub(r"!.*", "", text)
    if not re.search(r"^\s*#", text, re.M):
        raise InputError("has no option line, such as '# GHz S RI R 50', to give its units")
    # Analysers write decimal commas under some languages.
    text = text.replace(",", "." if "." not in re.sub(r"[#\[].*", "", text) else " ")
    parsed = _parsed(text, path)
    if parsed.noise is not None and parsed.noise.shape[1] == _TWO_PORT_COLUMNS:
        parsed = _parsed(f"[Version] 2.0\n{text}", path)  # a falling frequency began a segment
    frequency_hz, s = parsed.get_sparameter_arrays()
    if len(frequency_hz):
        rx, tx = _ports(np.asarray(s), fields)
        response = np.moveaxis(s[:, rx][:, :, tx], 0, -1)
        yield Sweep(frequency_hz, response, fields.positions(), fields.anchor())


def _parsed(text: str, path: Path) -> Any:
    try:
        from skrf.io.touchstone import Touchstone  # never Network, which would try to unpickle
    except ImportError:
        raise missing_package("Touchstone files", "scikit-rf") from None
    stream = io.StringIO(text)
    stream.name = path.name
    try:
        return Touchstone(stream)
    except Exception as error:  # whatever its parser stumbles on
        cause = "is cut off, or not a Touchstone file with as many ports as its name says"
        raise InputError(f"{cause} ({quoted(str(error), 80)})") from None


def _ports(s: np.ndarray, fields: Fields) -> tuple[list[int], list[int]]:
    """The receiving and the sending ports, counting from 0."""
    count = s.shape[1]
    if text := fields.columns.get("response"):
        names = re.split(r"[\s,]+", text)
        found = [re.fullmatch(r"s(\d)(\d)|s(\d+)_(\d+)", name, re.I) for name in names]
        pairs = [[int(port) - 1 for port in match.groups() if port] for match in found if match]
        if len(pairs) < len(names) or not all(0 <= p < count for pair in pairs for p in pair):
            raise InputError(f"response {quoted(text)} is no list like S31,S41 for {count} ports")
        rx, tx = (list(dict.fromkeys(ports)) for ports in zip(*pairs, strict=True))
        if len(rx) * len(tx) != len(pairs):
            raise InputError(f"response {quoted(text)} must pair each sender with each receiver")
        return rx, tx
    # A parameter that was not measured is saved as a constant.
    is_measured = (s != s[:1]).any(axis=0)
    links = is_measured & ~np.eye(count, dtype=bool)
    chosen = next((mask for mask in (links, is_measured) if mask.any()), np.eye(count, k=-1) > 0)
    tx_port = int(chosen.any(axis=0).argmax())
    rx = np.flatnonzero(chosen[:, tx_port]).tolist() or [0]
    if count > 2 or (count == 2 and (rx, tx_port) != ([1], 0)):
        taken = ",".join(f"S{port + 1}{'_' * (count > 9)}{tx_port + 1}" for port in rx)
        fields.say(f"the response is {taken}; --column response:=S.. names others")
    return rx, [tx_port]
