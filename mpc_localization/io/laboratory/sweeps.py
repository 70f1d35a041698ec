"""A measured sweep, and what the user or the file says of it."""

import dataclasses
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError, install_command, suggestion
from mpc_localization.geometry.anchor_ids import parse_id
from mpc_localization.io.text import open_text, plain, quoted

log = logging.getLogger(__name__)

_UNITS = {
    "hz": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
    "m": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "rad": {"rad": 1.0, "deg": np.pi / 180},
}
# Our names, and the variables that are taken for them unasked; a unit may follow.
_USUAL_NAMES = {
    "frequency_hz": r"f|freq(s|uency|uencies)?|f(req)?_?(vec|vector|axis)",
    "delay_s": r"tau|delays?|(tau|delay)_?(vec|vector|axis)",
    "tap_s": r"tap|delta_?tau|d_?tau",
    "carrier_hz": r"f_?[c0]|carrier(_?freq(uency)?)?|cent(er|re)_?freq(uency)?",
    "sample_rate_hz": r"f_?s|sampl(e|ing)_?rate",
    **{name: name.rsplit("_", 1)[0] for name in ("rx_positions_m", "tx_positions_m")},
    **dict.fromkeys(("time_s", "phase_rad", "response", "response_imag", "response_db"), ""),
    **dict.fromkeys(("response_real", "cir", "cir_real", "cir_imag", "anchor", "axes", "chip"), ""),
    **dict.fromkeys(("bandwidth_hz", "common_clock"), ""),
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PART = re.compile(r"(.+?)\(((?:\s*(?::|\d+|\d+:\d+|\d+:end)\s*,?)+)\)")
_MOST_LISTED = 20
_USUAL_CARRIER_HZ = 5.18e9


class Sweep(NamedTuple):
    """A response of shape (rx, tx, F), and the arrays' positions under their stored names."""

    frequency_hz: FloatArray
    response: ComplexArray
    positions: dict[str, FloatArray]
    anchor: int
    time_s: float | None = None
    common_clock: bool = True


def missing_package(kind: str, package: str) -> InputError:
    """For an extra that is not installed."""
    return InputError(f"{kind} need the package {package}: {install_command(package)}")


def _spellings(name: str) -> dict[str, float]:
    stem, _, unit = name.rpartition("_")
    return {f"{stem}_{other}": factor for other, factor in _UNITS.get(unit, {}).items()} or {
        name: 1.0
    }


@dataclasses.dataclass
class Fields:
    """``columns`` maps our names to a file's ``variables``, to numbers, or to a file of numbers."""

    columns: Mapping[str, str]
    said: set[str]
    variables: Mapping[str, NDArray[Any]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns = {ours.strip().lower(): text.strip() for ours, text in self.columns.items()}
        known = [spelling for name in _USUAL_NAMES for spelling in _spellings(name)]
        for ours in self.columns.keys() - known:
            hint = suggestion(ours, known) or ", such as response, frequency_hz, cir or delay_ns"
            raise InputError(f"{quoted(ours)} is not one of our names for a sweep{hint}")

    def say(self, assumption: str) -> None:
        """Warn once, however many files and passes there are."""
        if assumption not in self.said:
            self.said.add(assumption)
            log.warning("%s", assumption)

    def listing(self) -> str:
        """The variables and their shapes, for a message."""
        named = [f"{name} ({'x'.join(map(str, v.shape))})" for name, v in self.variables.items()]
        return f"the file has {', '.join(named[:_MOST_LISTED]) or 'no numeric variable'}"

    def get(self, name: str) -> NDArray[Any] | None:
        """The values in SI units: as the user maps them, or else under a usual name."""
        spellings = _spellings(name)
        for spelling, factor in spellings.items():
            if spelling in self.columns:
                return self._values(spelling) * factor
        units = _UNITS.get(name.rpartition("_")[2], {})
        pattern = f"({_USUAL_NAMES[name]})_?({'|'.join(units)})?"
        found = []
        for variable, values in self.variables.items():
            leaf = variable.rpartition(".")[2].lower()
            if leaf in spellings:
                return values * spellings[leaf]
            if (match := re.fullmatch(pattern, leaf)) and match[1]:
                found.append(values * units.get(match[match.re.groups], 1.0))
        return found[0] if found and all(np.array_equal(found[0], f) for f in found) else None

    def number(self, name: str) -> float | None:
        """As :meth:`get`, for one positive number."""
        if (values := self.get(name)) is None:
            return None
        if np.iscomplexobj(values) or np.ptp(values) or not values.min() > 0:
            raise InputError(f"{name} must be one positive number")
        return float(values.min())

    def in_hertz(self, name: str, values: Any) -> Any:
        """Radio frequencies, which are often saved in GHz or MHz without a word."""
        top = np.abs(values).max()
        if top >= 1e6:
            return values
        unit = "GHz" if top < 330 else "MHz"
        ours = name.replace("_hz", f"_{unit.lower()}")
        self.say(f"{name} ends at {top:g}, and is read as {unit}; --column {ours}:=... says so")
        return values * _UNITS["hz"][unit.lower()]

    def carrier_hz(self, bandwidth_hz: float) -> float:
        """For a file of baseband values. Lengths and gains do not depend on it."""
        if carrier_hz := self.number("carrier_hz"):
            return float(self.in_hertz("carrier_hz", carrier_hz))
        if self.positions():
            raise InputError("angles need the carrier: give --column carrier_hz:=NUMBER")
        assumed_hz = max(_USUAL_CARRIER_HZ, 30 * bandwidth_hz)
        self.say(
            f"the file names no carrier, so phases and Doppler shifts are for {assumed_hz / 1e9:g} "
            "GHz; give --column carrier_hz:=NUMBER"
        )
        return assumed_hz

    def positions(self) -> dict[str, FloatArray]:
        """(ports, 3) for each end that has them. One number a port is y, and two are x and y."""
        found = {}
        for name in ("rx_positions_m", "tx_positions_m"):
            if (values := self.get(name)) is not None:
                rows = np.atleast_2d(values.real.squeeze())
                rows = rows.T if rows.shape[1] > 3 or len(rows) == 1 else rows
                if rows.ndim != 2 or rows.shape[1] > 3:
                    raise InputError(f"{name} has the shape {values.shape}, not (ports, 3)")
                found[name] = np.pad(rows, [(0, 0), [(1, 1), (0, 1), (0, 0)][rows.shape[1] - 1]])
        return found

    def anchor(self, default: int = 1) -> int:
        """The transmitter's id."""
        return parse_id(self.columns["anchor"]) if "anchor" in self.columns else default

    def _values(self, ours: str) -> NDArray[Any]:
        text = self.columns[ours]
        name, index = match.groups() if (match := _PART.fullmatch(text)) else (text, "")
        name = name.strip("/").replace("/", ".")
        found = [v for v in self.variables if v == name] or [
            v for v in self.variables if f".{v}".lower().endswith(f".{name}".lower())
        ]
        if len(found) == 1:
            return _part(self.variables[found[0]], index, text)
        if Path(text).is_file():
            with open_text(text) as file:
                lines = [re.split(r"[\s,;]+", plain(line).strip(" \t\n,;")) for line in file]
        else:
            lines = [re.split(r"[\s,:]+", row.strip()) for row in text.strip("[]").split(";")]
        rows = [row for row in lines if all(re.fullmatch(_NUMBER, cell) for cell in row)]
        if len(set(map(len, rows))) != 1:
            hint = suggestion(name, self.variables)
            cause = f"is no variable{hint}, table of numbers or file of one; {self.listing()}"
            raise InputError(f"--column {ours}: {quoted(text)} {cause}")
        return np.array(rows, float)


def _part(values: NDArray[Any], index: str, text: str) -> NDArray[Any]:
    """As in MATLAB's ``S(2,1,:)``, counting from 1."""
    for axis, item in enumerate(index.replace(" ", "").split(",") if index else ()):
        size = values.shape[axis] if axis < values.ndim else 0
        ends = [size if end == "end" else int(end) for end in item.split(":") if end] or [1, size]
        if not 1 <= ends[0] <= ends[-1] <= size:
            raise InputError(f"{quoted(text)} is not within the variable's shape")
        values = values.take(range(ends[0] - 1, ends[-1]), axis)
    return values
