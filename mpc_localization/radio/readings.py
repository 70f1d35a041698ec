"""What radios report when they keep the signal to themselves."""

from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.site import normal_bssid

LeverArm = tuple[float, float, float]


@dataclass(frozen=True)
class Range:
    """A plain two-way range from a tag to an anchor.

    ``mounting`` is where that tag sits on the base at the stamp. Without it, the tag is the
    antenna of the settings.
    """

    time_s: float
    anchor: int
    range_m: float
    tag: str = ""
    mounting: LeverArm | None = None


@dataclass(frozen=True)
class Tdoa:
    """One round's lengths to ``anchors``, each less the length to ``reference``.

    The differences share the reference's error. ``tag`` and ``mounting`` are as for a range.
    """

    time_s: float
    reference: int
    anchors: tuple[int, ...]
    differences_m: tuple[float, ...]
    tag: str = ""
    mounting: LeverArm | None = None

    def __post_init__(self) -> None:
        if len(self.anchors) != len(self.differences_m) or not len(self.anchors):
            raise InputError(
                f"{len(self.differences_m)} differences for {len(self.anchors)} anchors"
            )


@dataclass(frozen=True, eq=False)
class RssiScan:
    """The levels reported at one time, one for each BSSID.

    A scan takes seconds and is stamped when it ends, so that it arrives in order with odometry.
    ``age_s`` says how long before the stamp each level was heard; it is zero if left out.
    ``mounting`` is as for a range.
    """

    time_s: float
    bssids: tuple[str, ...]
    rssi_dbm: FloatArray
    age_s: FloatArray = field(default_factory=lambda: np.zeros(0))
    mounting: LeverArm | None = None

    def __post_init__(self) -> None:
        count = len(self.bssids)
        ages = np.asarray(self.age_s, float)
        object.__setattr__(self, "bssids", tuple(normal_bssid(text) for text in self.bssids))
        object.__setattr__(self, "rssi_dbm", np.asarray(self.rssi_dbm, float))
        object.__setattr__(self, "age_s", ages if ages.size else np.zeros(count))
        for name, values in ("levels", self.rssi_dbm), ("ages", self.age_s):
            if values.shape != (count,):
                raise InputError(f"{values.size} {name} for {count} BSSIDs")
