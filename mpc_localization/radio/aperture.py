"""What an estimator needs to know of a sounder: its tones, its arrays and its switching."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.radio.antenna_array import AntennaArray, Pattern
from mpc_localization.radio.checks import real_array
from mpc_localization.radio.eadf import Eadf
from mpc_localization.radio.elements import Beams

_ENDS = ("rx", "tx")
APERTURE_FIELDS = (
    "frequency_hz",
    "common_clock",
    *(f"{end}_{name}" for name in ("positions_m", "times_s", "beams", "eadf") for end in _ENDS),
)


@dataclass(frozen=True, eq=False)
class Aperture:
    """Absolute tone frequencies (F,) and, with arrays, port positions (ports, 3).

    A switched sounder measures the pair (r, t) at ``rx_times_s[r] + tx_times_s[t]`` after the
    snapshot's stamp. Ports without a pattern are isotropic and vertically polarised. Without a
    ``common_clock``, each snapshot has an unknown delay and phase of its own, as Wi-Fi CSI has.

    Snapshots of one sounder share one object, so that work which depends on it alone can be kept.
    """

    frequency_hz: FloatArray
    rx_positions_m: FloatArray | None = None
    tx_positions_m: FloatArray | None = None
    _: dataclasses.KW_ONLY
    rx_pattern: Pattern | None = None
    tx_pattern: Pattern | None = None
    rx_times_s: FloatArray | None = None
    tx_times_s: FloatArray | None = None
    common_clock: bool = True

    def __post_init__(self) -> None:
        tones = real_array("frequency_hz", self.frequency_hz, "tones")
        if tones.min() <= 0:
            raise InputError("frequency_hz must be absolute, not an offset from the carrier")
        if not np.diff(np.sort(tones)).all():
            raise InputError("frequency_hz holds the same tone twice")
        object.__setattr__(self, "frequency_hz", tones)
        for end in _ENDS:
            self._check_end(end)

    def _check_end(self, end: str) -> None:
        names = f"{end}_positions_m", f"{end}_pattern", f"{end}_times_s"
        positions, pattern, times = (getattr(self, name) for name in names)
        if positions is None:
            if pattern is not None or times is not None:
                raise InputError(f"a pattern or port times need {names[0]} as well")
            return
        positions = real_array(names[0], positions, "ports", 3)
        object.__setattr__(self, names[0], positions)
        if pattern is not None and len(pattern) != len(positions):
            raise InputError(
                f"the {end} pattern has {len(pattern)} ports, but {names[0]} has {len(positions)}"
            )
        if times is not None:
            object.__setattr__(self, names[2], real_array(names[2], times, len(positions)))

    @classmethod
    def of_arrays(
        cls,
        frequency_hz: FloatArray,
        rx: AntennaArray | None = None,
        tx: AntennaArray | None = None,
        *,
        dwell_s: float = 0.0,
    ) -> "Aperture":
        """A sounder that stays ``dwell_s`` on each pair, or measures all at once if that is 0.

        It steps through every rx port for each tx port; the stamp is the middle of the sweep.
        """
        parts: dict[str, Any] = {}
        step_s = dwell_s
        for end, array in zip(_ENDS, (rx, tx), strict=True):
            if array is not None:
                parts[f"{end}_positions_m"], parts[f"{end}_pattern"] = (
                    array.positions_m,
                    array.pattern,
                )
                if dwell_s:
                    parts[f"{end}_times_s"] = step_s * (
                        np.arange(len(array)) - (len(array) - 1) / 2
                    )
                step_s *= len(array)
        return cls(frequency_hz, **parts)

    @functools.cached_property
    def carrier_hz(self) -> float:
        """The centre of the band."""
        return float(np.mean(self.frequency_hz))

    @functools.cached_property
    def bandwidth_hz(self) -> float:
        """The number of tones times their mean spacing."""
        count = len(self.frequency_hz)
        return float(np.ptp(self.frequency_hz)) * count / max(count - 1, 1)

    @functools.cached_property
    def rx(self) -> AntennaArray:
        """The receiving array; one isotropic port where none is described."""
        return _array(self.rx_positions_m, self.rx_pattern)

    @functools.cached_property
    def tx(self) -> AntennaArray:
        """The transmitting array; one isotropic port where none is described."""
        return _array(self.tx_positions_m, self.tx_pattern)

    def port_times_s(self) -> tuple[FloatArray, FloatArray]:
        """The rx and tx port times, zero where none are given."""
        return (
            np.zeros(len(self.rx)) if self.rx_times_s is None else self.rx_times_s,
            np.zeros(len(self.tx)) if self.tx_times_s is None else self.tx_times_s,
        )

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise unless a response of this shape, (rx, tx, F), can come from this sounder."""
        if len(shape) != 3 or 0 in shape:
            raise InputError(f"response has shape {shape}, not (rx ports, tx ports, tones)")
        for name, size in zip(
            ("rx_positions_m", "tx_positions_m", "frequency_hz"), shape, strict=True
        ):
            described = getattr(self, name)
            if described is not None and len(described) != size:
                raise InputError(
                    f"response has shape {shape} (rx ports, tx ports, tones), "
                    f"but {name} has {len(described)} entries"
                )

    def to_fields(self) -> dict[str, NDArray[Any]]:
        """Plain real arrays under their ``snapshots.npz`` names, for files and messages."""
        fields = {}
        for name in (field.name for field in dataclasses.fields(self)):
            value = getattr(self, name)
            if isinstance(value, Beams):
                fields[name.replace("pattern", "beams")] = value.table
            elif isinstance(value, Eadf):
                parts = value.coefficients.real, value.coefficients.imag
                fields[name.replace("pattern", "eadf")] = np.stack(parts, axis=-1)
            elif name == "common_clock":
                fields |= {} if value else {name: np.zeros(())}
            elif value is not None:
                fields[name] = value
        return fields

    @classmethod
    def from_fields(cls, fields: Mapping[str, NDArray[Any]]) -> "Aperture":
        """The inverse of :meth:`to_fields`; other names are passed over."""
        if "frequency_hz" not in fields:
            raise InputError("frequency_hz is missing")
        return cls(
            fields["frequency_hz"],
            fields.get("rx_positions_m"),
            fields.get("tx_positions_m"),
            rx_pattern=_read_pattern(fields, "rx"),
            tx_pattern=_read_pattern(fields, "tx"),
            rx_times_s=fields.get("rx_times_s"),
            tx_times_s=fields.get("tx_times_s"),
            common_clock=bool(np.all(fields.get("common_clock", True))),
        )


def _array(positions_m: FloatArray | None, pattern: Pattern | None) -> AntennaArray:
    return AntennaArray(np.zeros((1, 3)) if positions_m is None else positions_m, pattern)


def _read_pattern(fields: Mapping[str, NDArray[Any]], end: str) -> Pattern | None:
    beams, eadf = fields.get(f"{end}_beams"), fields.get(f"{end}_eadf")
    if beams is not None and eadf is not None:
        raise InputError(f"give {end}_beams or {end}_eadf, not both")
    try:
        if eadf is not None:
            parts = real_array("eadf", eadf, "ports", 2, "M", "N", 2)
            return Eadf(parts[..., 0] + 1j * parts[..., 1])
        return None if beams is None else Beams(beams)
    except InputError as error:
        raise InputError(f"{end}_{error}") from None
