"""A drive boiled down to one level for each access point and half metre."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.models.levels.access_points import is_possible
from mpc_localization.radio import RssiScan

_CELL_M = 0.5
_MOST_IN_CELL = 15
_MOST_CELLS = 150
_LONGEST_GAP_S = 2.0  # poses are not interpolated over more
_NEIGHBOURS = 5
_OUTLIER_MEDIANS = 5.0  # of the gaps to the neighbours' median: about three deviations


@dataclass(frozen=True, eq=False)
class Samples:
    """One access point's (M,) levels at (M, 3) antenna positions."""

    places: FloatArray
    level_dbm: FloatArray

    def __len__(self) -> int:
        return len(self.level_dbm)

    def apart_m(self) -> FloatArray:
        """(M, M) distances between the places."""
        return np.linalg.norm(self.places[:, None] - self.places, axis=-1)


def gather(
    scans: Iterable[RssiScan],
    trajectory: Trajectory,
    antenna: AntennaSettings,
    most: int = _MOST_CELLS,
    drops_outliers: bool = True,
) -> dict[str, Samples]:
    """Each BSSID's samples. Standing still adds no weight, and memory grows with area alone."""
    cells: dict[str, dict[tuple[int, int], list[tuple[float, ...]]]] = defaultdict(dict)
    times, poses = trajectory.time_s, trajectory.poses
    if len(times) < 2:
        return {}
    arm = complex(antenna.x, antenna.y)
    track = poses[:, 0] + 1j * poses[:, 1] + arm * np.exp(1j * poses[:, 2])
    for scan in scans:
        heard_s = scan.time_s - scan.age_s
        after = np.searchsorted(times, heard_s).clip(1, len(times) - 1)
        gap_s = times[after] - times[after - 1]
        shares = (heard_s - times[after - 1]) / np.maximum(gap_s, 1e-9)
        covered = (shares >= 0) & (shares <= 1) & (gap_s <= _LONGEST_GAP_S)
        for row in np.flatnonzero(covered):
            if is_possible(scan.rssi_dbm[row], scan.age_s[row]):
                start, end = track[after[row] - 1], track[after[row]]
                place = start + shares[row] * (end - start)
                key = int(place.real // _CELL_M), int(place.imag // _CELL_M)
                cell = cells[scan.bssids[row]].setdefault(key, [])
                if len(cell) < _MOST_IN_CELL:
                    cell.append((place.real, place.imag, antenna.z, scan.rssi_dbm[row]))
    return {
        bssid: _summarise(list(found.values()), most, drops_outliers)
        for bssid, found in sorted(cells.items())
    }


def _summarise(cells: list[list[tuple[float, ...]]], most: int, drops_outliers: bool) -> Samples:
    kept = np.linspace(0, len(cells) - 1, min(len(cells), most)).round().astype(int)
    medians = np.array([np.median(cells[row], axis=0) for row in kept])
    samples = Samples(medians[:, :3], medians[:, 3])
    if len(samples) <= _NEIGHBOURS or not drops_outliers:
        return samples
    nearest = np.argsort(samples.apart_m(), axis=1)[:, 1 : _NEIGHBOURS + 1]
    gaps = np.abs(samples.level_dbm - np.median(samples.level_dbm[nearest], axis=1))
    sound = gaps <= _OUTLIER_MEDIANS * max(float(np.median(gaps)), 1.0)
    return Samples(samples.places[sound], samples.level_dbm[sound])
