"""What an estimator needs to know of a sounder: its tones and its arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import FloatArray


@dataclass(frozen=True, eq=False)
class Aperture:
    """Absolute tone frequencies (F,) and, with arrays, port positions (ports, 3).

    Snapshots of one sounder share one object, so that work which depends on it alone can be kept.
    """

    frequency_hz: FloatArray
    rx_positions_m: FloatArray | None = None
    tx_positions_m: FloatArray | None = None

    @property
    def carrier_hz(self) -> float:
        """The centre of the band."""
        return float(np.mean(self.frequency_hz))

    @property
    def bandwidth_hz(self) -> float:
        """The number of tones times their mean spacing."""
        count = len(self.frequency_hz)
        return float(np.ptp(self.frequency_hz)) * count / max(count - 1, 1)

    def to_fields(self) -> dict[str, NDArray[Any]]:
        """Plain numeric arrays under their ``snapshots.npz`` names, for files and messages."""
        return {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_fields(cls, fields: Mapping[str, NDArray[Any]]) -> "Aperture":
        """The inverse of :meth:`to_fields`; other names are passed over."""
        return cls(
            fields["frequency_hz"], fields.get("rx_positions_m"), fields.get("tx_positions_m")
        )
