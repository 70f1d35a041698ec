"""Which access points are being heard, and what to tell the user if too few are."""

import math

import numpy as np

from mpc_localization.geometry import Site
from mpc_localization.localization.models.levels.access_points import AccessPoints, Readings
from mpc_localization.radio import RssiScan

SILENCE_S = 20.0  # NetworkManager may scan as seldom as every 8 s


class Reception:
    """Screens scans against the site's ``table``, and keeps count."""

    def __init__(self, site: Site) -> None:
        self.table = AccessPoints(site)
        self._heard_s = np.full(len(self.table), -math.inf)
        self._enough_until_s = -math.inf

    def screen(self, scan: RssiScan) -> Readings:
        """The part of a scan that can be used."""
        readings = self.table.screen(scan)
        self._heard_s[self.table.devices[readings.rows]] = scan.time_s
        return readings

    def is_too_poor(self, time_s: float | None) -> bool:
        """Whether the access points that are heard cannot give one place."""
        if self.table.is_ambiguous or time_s is None or time_s <= self._enough_until_s:
            return self.table.is_ambiguous
        is_first = self._enough_until_s == -math.inf
        third_s = time_s if is_first else float(np.partition(self._heard_s, -3)[-3])
        self._enough_until_s = max(self._enough_until_s, third_s + SILENCE_S)
        return time_s > self._enough_until_s

    def warnings(self, time_s: float | None) -> list[str]:
        """What is wrong with the site's list, or with what is heard of it."""
        warnings, heard = list(self.table.layout_warnings), self._places_heard(time_s)
        if not heard and self.table.left_out["unknown"]:
            warnings.append("none of the access points being heard is in the site")
        elif not heard and self.is_too_poor(time_s):
            warnings.append(f"no access point was heard in the last {SILENCE_S:g} s")
        elif heard < 3 and self.is_too_poor(time_s) and not self.table.is_ambiguous:
            warnings.append("fewer than three access points are being heard")
        return warnings

    def tallies(self, time_s: float | None) -> dict[str, float]:
        """How many devices are heard, and how many readings were left out."""
        left_out = {f"{cause}_readings": float(n) for cause, n in self.table.left_out.items()}
        return {"access_points_heard": float(self._places_heard(time_s)), **left_out}

    def _places_heard(self, time_s: float | None) -> int:
        return int(np.count_nonzero(self._heard_s > (time_s or 0.0) - SILENCE_S))
