"""The site's access points as arrays, and which readings of a scan can be used."""

import logging
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import AccessPoint, Site
from mpc_localization.radio import RssiScan

log = logging.getLogger(__name__)

WEAKEST_DBM, STRONGEST_DBM = -125.0, 0.0  # both excluded; drivers write 0 or -127 for "none"
MAX_AGE_S = 30.0
SAME_PLACE_M = 0.3  # one device often sends under several BSSIDs
_LINE_WIDTH_SHARE = 0.05
_FLOOR_GAP_M = 2.0  # between the heights of access points, which parts two floors
_ABOVE_ANTENNA_M = 1.2  # where those of the robot's own floor are expected


@dataclass(frozen=True, eq=False)
class Readings:
    """Levels of different access points, named by their ``rows`` in :class:`AccessPoints`."""

    rows: IntArray
    level_dbm: FloatArray
    age_s: FloatArray

    def __len__(self) -> int:
        return len(self.rows)


def is_possible(level_dbm: float, age_s: float) -> bool:
    """Whether a card could have heard this level, recently."""
    return WEAKEST_DBM < level_dbm < STRONGEST_DBM and 0 <= age_s <= MAX_AGE_S


def on_one_line(points: FloatArray) -> bool:
    """Whether (N, 2) points leave a place and its mirror image all but alike."""
    if len(points) < 3:
        return True
    apart = points - points.sum(axis=0) / len(points)
    (xx, xy), (_, yy) = (apart.T @ apart / (len(points) - 1)).tolist()
    middle, half = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    return middle - half <= max(_LINE_WIDTH_SHARE**2 * (middle + half), (SAME_PLACE_M / 2) ** 2)


class AccessPoints:
    """One row for each BSSID that the site puts in one place.

    Attributes:
        devices: (N,) the first row that stands at the same place.
        copies: (N,) how many rows share that place, and so share their shadowing.
        first_rows: (D,) one row for each device.
        layout_warnings: what is wrong with the site's list.
        left_out: how many readings were not used, by cause.
    """

    def __init__(self, site: Site) -> None:
        points, conflicting = _listed_once(site.access_points)
        self.bssids = [point.bssid for point in points]
        self.positions = np.array([point.position for point in points], float).reshape(-1, 3)
        self.offsets_db = np.array([point.offset_db for point in points], float)
        self.devices = np.array([self._first_row_at(place) for place in self.positions], np.int64)
        self.copies = np.bincount(self.devices)[self.devices]
        self.left_out: Counter[str] = Counter()
        self.layout_warnings = [
            f"{name} is listed in two places and is not used" for name in conflicting
        ]
        self._rows = {bssid: row for row, bssid in enumerate(self.bssids)}
        self.first_rows = np.flatnonzero(np.bincount(self.devices))
        places = self.positions[self.first_rows, :2]
        self.is_ambiguous = on_one_line(places)
        if len(places) < 3:
            self.layout_warnings.append("the site has access points in fewer than three places")
        elif self.is_ambiguous:
            self.layout_warnings.append("the access points are collinear: both sides look alike")

    def __len__(self) -> int:
        return len(self.bssids)

    def require_some(self) -> None:
        """Refuse a site that leaves none to work from."""
        if not len(self):
            causes = "".join(f"; {warning}" for warning in self.layout_warnings[:-1])
            raise InputError(f"the site has no access points to work from{causes}")

    def screen(self, scan: RssiScan) -> Readings:
        """The scan without what is unknown or impossible; of repeats, the newest."""
        usable: dict[int, tuple[float, float]] = {}
        for bssid, level, age in zip(
            scan.bssids, scan.rssi_dbm.tolist(), scan.age_s.tolist(), strict=True
        ):
            row = self._rows.get(bssid)
            if row is None:
                self._leave_out("unknown", f"{bssid} is not among the site's access points")
            elif not is_possible(level, age):
                self._leave_out("impossible", f"{bssid} reads {level:g} dBm, {age:g} s old")
            elif row in usable:
                self._leave_out("repeated", f"{bssid} is repeated within one scan")
                usable[row] = min(usable[row], (age, level))
            else:
                usable[row] = age, level
        ages, levels = np.array(list(usable.values())).reshape(-1, 2).T
        return Readings(np.array(list(usable), np.int64), levels, ages)

    def gaps_m(self, rows: IntArray) -> FloatArray:
        """From each of these to its second neighbour among them, as devices often hang in pairs."""
        places = self.positions[rows, :2]
        apart_m = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)
        return apart_m[:, min(2, len(rows) - 1)]

    def floors(self, site: Site, antenna_m: float) -> tuple[IntArray, IntArray]:
        """For each row: its floor's index, and how many floors from the antenna's that is."""
        heights_m, usual_m = self.positions[:, 2].copy(), antenna_m + _ABOVE_ANTENNA_M
        if site.floor is not None and site.ceiling is not None:  # a high hall is one floor
            heights_m[(heights_m >= site.floor) & (heights_m <= site.ceiling)] = usual_m
        order, floors = np.argsort(heights_m), np.empty(len(self), np.int64)
        floors[order] = np.cumsum(np.diff(heights_m[order], prepend=heights_m.min()) > _FLOOR_GAP_M)
        return floors, np.abs(floors - floors[np.abs(heights_m - usual_m).argmin()])

    def _first_row_at(self, place: FloatArray) -> int:
        return int(np.argmax(np.linalg.norm(self.positions - place, axis=1) < SAME_PLACE_M))

    def _leave_out(self, cause: str, example: str) -> None:
        if not self.left_out[cause]:
            log.warning("%s; %s readings are left out", example, cause)
        self.left_out[cause] += 1


def _listed_once(listed: tuple[AccessPoint, ...]) -> tuple[list[AccessPoint], list[str]]:
    """Each BSSID's first entry, and apart from those the BSSIDs whose entries disagree."""
    first: dict[str, AccessPoint] = {}
    conflicting = set()
    for point in listed:
        earlier = first.setdefault(point.bssid, point)
        if np.linalg.norm(np.subtract(earlier.position, point.position)) >= SAME_PLACE_M:
            conflicting.add(point.bssid)
    return [point for bssid, point in first.items() if bssid not in conflicting], sorted(
        conflicting
    )
