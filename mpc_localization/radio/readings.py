"""What radios report when they keep the signal to themselves."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.site import normal_bssid


@dataclass(frozen=True)
class Range:
    """A plain two-way range from the antenna to an anchor."""

    time_s: float
    anchor: int
    range_m: float


@dataclass(frozen=True, eq=False)
class RssiScan:
    """The levels heard at one time, one for each BSSID."""

    time_s: float
    bssids: tuple[str, ...]
    rssi_dbm: FloatArray

    def __post_init__(self) -> None:
        object.__setattr__(self, "bssids", tuple(normal_bssid(text) for text in self.bssids))
        object.__setattr__(self, "rssi_dbm", np.asarray(self.rssi_dbm, float))
        if self.rssi_dbm.shape != (len(self.bssids),):
            raise InputError(f"{self.rssi_dbm.size} levels for {len(self.bssids)} BSSIDs")
