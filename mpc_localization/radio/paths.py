"""The multipath components found in one snapshot."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.radio.readings import LeverArm

NO_TRACK = -1
VAGUE_LENGTH_SIGMA_M, VAGUE_ANGLE_SIGMA_RAD = 1.0, math.pi


@dataclass(frozen=True, eq=False)
class Paths:
    """P paths from one anchor at one time; P may be zero.

    Each array is (P,) and is a column of ``paths.csv`` under the same name. A column is ``None``
    where the radio cannot observe it, and NaN where only some paths lack it. ``gain_db`` may have
    an unknown offset. ``snr_db`` is taken after the matched filter, against noise plus dense
    multipath. AoA points from the antenna back along the ray, in the antenna's frame; AoD points
    along the departing ray, in the anchor's frame. ``bandwidth_hz`` tells how close two paths can
    lie before they merge. Dual-polarised arrays add a weight for each pair of polarisations, the
    transmitted one first (``vh``: sent vertical, received horizontal); ``gain_db`` is then their
    total power. ``doppler_hz`` is positive while a path shortens. Where the radios share no clock,
    lengths are relative to one of the paths, and ``clock_offset_m`` is what was taken off them.
    ``mounting`` is as for a range.
    """

    time_s: float
    anchor: int
    length_m: FloatArray
    _: dataclasses.KW_ONLY
    gain_db: FloatArray | None = None
    phase_rad: FloatArray | None = None
    snr_db: FloatArray | None = None
    aoa_az_rad: FloatArray | None = None
    aoa_el_rad: FloatArray | None = None
    aod_az_rad: FloatArray | None = None
    aod_el_rad: FloatArray | None = None
    doppler_hz: FloatArray | None = None
    length_sigma_m: FloatArray | None = None
    aoa_az_sigma_rad: FloatArray | None = None
    aoa_el_sigma_rad: FloatArray | None = None
    aod_az_sigma_rad: FloatArray | None = None
    aod_el_sigma_rad: FloatArray | None = None
    doppler_sigma_hz: FloatArray | None = None
    smoothed_length_m: FloatArray | None = None
    length_rate_mps: FloatArray | None = None
    gain_vv_db: FloatArray | None = None
    phase_vv_rad: FloatArray | None = None
    gain_vh_db: FloatArray | None = None
    phase_vh_rad: FloatArray | None = None
    gain_hv_db: FloatArray | None = None
    phase_hv_rad: FloatArray | None = None
    gain_hh_db: FloatArray | None = None
    phase_hh_rad: FloatArray | None = None
    clock_offset_m: FloatArray | None = None
    track: IntArray | None = None
    bandwidth_hz: float | None = None
    mounting: LeverArm | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        shape = (np.size(self.length_m),)
        for name, column in self.columns().items():
            array = fields[name] = np.asarray(column, np.int64 if name == "track" else float)
            if array.shape != shape:
                raise InputError(f"{name} has shape {array.shape}, but there are {shape[0]} paths")

    def __len__(self) -> int:
        return len(self.length_m)

    def columns(self) -> dict[str, NDArray[Any]]:
        """The per-path columns that are present, in the order of ``PATH_COLUMNS``."""
        fields = vars(self)
        return {name: fields[name] for name in PATH_COLUMNS if fields[name] is not None}

    @property
    def is_relative(self) -> bool:
        """Whether only the differences between its lengths mean anything."""
        return self.clock_offset_m is not None and not np.isnan(self.clock_offset_m).all()

    @property
    def is_vague(self) -> bool:
        """Whether its own deviations say that neither length nor azimuth is known to any use."""
        lengths, azimuths = self.length_sigma_m, self.aoa_az_sigma_rad
        if lengths is None or azimuths is None or not len(self):
            return False
        return bool(
            lengths.min() >= VAGUE_LENGTH_SIGMA_M and azimuths.min() >= VAGUE_ANGLE_SIGMA_RAD
        )

    def select(self, which: ArrayLike) -> "Paths":
        """The paths picked by a mask or by indices."""
        index = np.asarray(which)
        if not index.size:
            index = np.zeros(0, int)
        picked: dict[str, Any] = {name: column[index] for name, column in self.columns().items()}
        if index.ndim != 1:
            return dataclasses.replace(self, **picked)
        return replace_unchecked(self, **picked)


def replace_unchecked(paths: Paths, **changes: Any) -> Paths:
    """A quick ``dataclasses.replace``, for columns that have the right type and length."""
    changed = object.__new__(type(paths))
    vars(changed).update(vars(paths), **changes)
    return changed


PATH_COLUMNS = tuple(
    field.name
    for field in dataclasses.fields(Paths)
    if field.name not in ("time_s", "anchor", "bandwidth_hz", "mounting")
)
