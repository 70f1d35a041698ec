"""A recording, sorted by kind and cut down to what an adjustment needs."""

import dataclasses
import logging
import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Trajectory
from mpc_localization.localization.checks import fault_of
from mpc_localization.localization.survey.adjustment.motion import (
    chained,
    places,
    spaced_stamps,
    steps_between,
)
from mpc_localization.localization.survey.adjustment.readings import COLUMNS, NO_ARM, Readings
from mpc_localization.radio import Paths, Range, RssiScan, Tdoa
from mpc_localization.radio.readings import LeverArm
from mpc_localization.recording import Measurement, order_key

log = logging.getLogger(__name__)

MAX_MEASUREMENTS = 5_000_000
MAX_PATHS_AND_SCANS = 500_000
_SOUNDINGS_AN_ANCHOR, _MOST_SOUNDINGS = 250, (1500, 5000)  # more add time, and little else
_SPOT_M, _A_SPOT = 0.1, 8  # of an anchor's soundings within that much travel
_DIRECT_DB = 20.0  # a first path that is further below the strongest may be a sidelobe or noise
_DIRECT_NEIGHBOURS, _EARLY_M = 7, 0.4  # one so far before their median may be clutter
_SAME_ARM_M = 0.05
_JUMP_M, _FASTEST_M_S = 0.3, 10.0  # odometry that moves further has been reset


@dataclass(frozen=True, eq=False)
class Drive:
    """The measurements of one drive, each kind in time order, and the anchors' ``ids``."""

    ids: list[int]
    odometry: Trajectory
    headings: Trajectory
    ranges: Readings
    paths: list[Paths]
    scans: list[RssiScan]
    mounting: LeverArm | None = None

    @classmethod
    def of(cls, measurements: Iterable[Measurement]) -> "Drive":
        """Collect them; one that the localizer would refuse is left out with a warning."""
        wheels, headings, ranges = array("d"), array("d"), array("d")
        paths: list[Paths] = []
        scans: list[RssiScan] = []
        tags: dict[str, int] = {}
        tdoa_tags: dict[str, int] = {}
        ids: set[int] = set()  # as they were written, which an array would lose
        faults = 0
        for count, item in enumerate(measurements):
            if (
                max(count, len(ranges) // COLUMNS) >= MAX_MEASUREMENTS
                or len(paths) + len(scans) >= MAX_PATHS_AND_SCANS
            ):
                raise InputError(
                    f"a drive may hold {MAX_MEASUREMENTS:,} measurements, of which "
                    f"{MAX_PATHS_AND_SCANS:,} may be snapshots or scans: cut the recording"
                )
            if isinstance(item, Paths) and item.is_relative:
                raise InputError(f"at {item.time_s:.3f} s: {fault_of(item)}")
            if fault_of(item) or not np.isfinite(item.time_s):
                faults += 1
            elif isinstance(item, Odometry):
                wheels.extend((item.time_s, *item.pose))
            elif isinstance(item, Heading):
                headings.extend((item.time_s, 0.0, 0.0, item.yaw_rad))
            elif isinstance(item, Range):
                ids.add(item.anchor)
                tag = tags.setdefault(item.tag, len(tags))
                ranges.extend((item.time_s, item.anchor, item.range_m, tag, 0))
                ranges.extend(item.mounting or NO_ARM)
            elif isinstance(item, Tdoa):
                ids.update(item.anchors, [item.reference])
                tag = tdoa_tags.setdefault(item.tag, -1 - len(tdoa_tags))
                lengths_m = dict(zip(item.anchors, item.differences_m, strict=True))
                for link in (lengths_m | {item.reference: 0.0}).items():
                    ranges.extend((item.time_s, *link, tag, count + 1, *(item.mounting or NO_ARM)))
            elif isinstance(item, Paths):
                paths.append(item)
            elif isinstance(item, RssiScan):
                scans.append(item)
        if faults:
            log.warning("%d measurement(s) are not finite or out of range: left out", faults)
        if not (ranges or paths or scans):
            raise InputError(
                "the recording holds no radio data: no snapshots, paths, ranges, TDoA or RSSI"
            )
        readings = _placed(_placed(Readings.of(np.reshape(ranges, (-1, COLUMNS))), tags), tdoa_tags)
        own = [one.mounting for one in paths if one.mounting]
        arm = _usual_arm(own or readings.arm[~np.isnan(readings.arm[:, 0])])
        if arm and own and np.ptp(own, axis=0).max() > _SAME_ARM_M:
            log.warning("only the paths from x %g, y %g, z %g m on the base are used", *arm)
            paths = [one for one in paths if math.dist(one.mounting or arm, arm) < _SAME_ARM_M]
        heard = set(np.unique(readings.anchor).tolist())
        return cls(
            sorted({key for key in ids if key in heard} | {one.anchor for one in paths}),
            _without_resets(_trajectory(wheels)),
            _trajectory(headings),
            readings,
            sorted(paths, key=order_key),
            sorted(scans, key=order_key),
            arm,
        )

    def of_anchors(self, ids: list[int]) -> "Drive":
        """Without what came from any others."""
        return dataclasses.replace(
            self,
            ids=[key for key in self.ids if key in ids],
            ranges=self.ranges.select(np.isin(self.ranges.anchor, ids)),
            paths=[paths for paths in self.paths if paths.anchor in ids],
        )

    def radio_stamps(self) -> FloatArray:
        """Those of all ranges, paths and scans."""
        others = [paths.time_s for paths in self.paths] + [scan.time_s for scan in self.scans]
        return np.append(self.ranges.time_s, others)

    def soundings(self, route: Trajectory) -> list[Paths]:
        """Paths along a route; of too many a random share, in which parking counts little."""
        stamps = np.array([paths.time_s for paths in self.paths])
        rows = np.flatnonzero(route.covers(stamps))
        anchor = np.array([self.paths[row].anchor for row in rows], np.int64)
        numbered = Readings.of(np.column_stack([stamps[rows], anchor, rows]))
        most = np.clip(_SOUNDINGS_AN_ANCHOR * len(np.unique(anchor)), *_MOST_SOUNDINGS)
        kept = numbered.thinned(spaced_stamps(route, _SPOT_M, MAX_MEASUREMENTS), _A_SPOT, most)
        return [self.paths[row] for row in np.sort(kept.range_m).astype(int)]

    def distances(self) -> Readings:
        """The ranges, and the direct paths of the anchors that give none."""
        ranged = set(self.ranges.anchor.tolist())
        direct = direct_lengths(
            [one for one in self.paths if len(one) and one.anchor not in ranged]
        )
        return Readings.of(self.ranges.rows(), direct)

    def measurements(self) -> list[Measurement]:
        """All of them again, for a localizer."""
        wheels, headings = self.odometry, self.headings
        items: list[Measurement] = [*self.paths, *self.scans]
        rounds: dict[float, list[Range]] = {}
        for time_s, key, range_m, tag, round_, x, y, z in self.ranges.rows().tolist():
            one = Range(time_s, int(key), range_m, str(tag), None if math.isnan(x) else (x, y, z))
            rounds.setdefault(round_, []).append(one)
        items += rounds.pop(0, [])
        for first, *rest in (links for links in rounds.values() if len(links) > 1):
            keys, lengths_m = zip(
                *((o.anchor, o.range_m - first.range_m) for o in rest), strict=True
            )
            items.append(
                Tdoa(first.time_s, first.anchor, keys, lengths_m, first.tag, first.mounting)
            )
        items += map(Odometry, wheels.time_s.tolist(), map(Pose._make, wheels.poses.tolist()))
        items += map(Heading, headings.time_s.tolist(), headings.poses[:, 2].tolist())
        return sorted(items, key=order_key)


def _placed(readings: Readings, tags: dict[str, int]) -> Readings:
    """Of several tags, without those whose place on the base is unknown."""
    if len(tags) < 2:
        return readings
    is_lost = np.isin(readings.tag, list(tags.values())) & np.isnan(readings.arm[:, 0])
    kept = readings.select(~is_lost)
    lost = [repr(name) for name, tag in tags.items() if tag not in kept.tag]
    cause = f"tag(s) {', '.join(lost)} have no place on the base: give tags.csv, or TF"
    if len(lost) == len(tags):
        raise InputError(cause)
    if lost:
        log.warning("%s. They are left out", cause)
    ranging = np.unique(kept.tag[kept.tag >= 0])
    return dataclasses.replace(kept, tag=np.minimum(kept.tag, np.searchsorted(ranging, kept.tag)))


def _usual_arm(arms: Any) -> LeverArm | None:
    """Echoes and levels have one antenna: of several tags or a mast's places, the most heard."""
    if not len(arms):
        return None
    places_m, counts = np.unique(np.round(arms, 3), axis=0, return_counts=True)
    x, y, z = places_m[counts.argmax()].tolist()
    return x, y, z


def direct_row(paths: Paths) -> int:
    """The shortest of the paths that are not faint."""
    gain_db = np.zeros(len(paths)) if paths.gain_db is None else np.nan_to_num(paths.gain_db)
    return int(np.where(gain_db > gain_db.max() - _DIRECT_DB, paths.length_m, np.inf).argmin())


def direct_lengths(soundings: list[Paths]) -> FloatArray:
    """(S, 3) stamps, ids and lengths. Neighbours tell a false path before the direct one."""
    rows = [(one.time_s, one.anchor, one.length_m[direct_row(one)]) for one in soundings]
    table = np.reshape(rows, (-1, 3))
    for key in np.unique(table[:, 1]):
        own = np.flatnonzero(table[:, 1] == key)
        usual_m = median_filter(table[own, 2], _DIRECT_NEIGHBOURS, mode="mirror")
        for row in np.flatnonzero(table[own, 2] < usual_m - _EARLY_M):
            length_m = soundings[own[row]].length_m
            apart_m = np.abs(length_m - usual_m[row])
            if apart_m.min() < _EARLY_M:
                table[own[row], 2] = length_m[apart_m.argmin()]
    return table


def _trajectory(numbers: "array[float]") -> Trajectory:
    rows = np.reshape(numbers, (-1, 4))
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return Trajectory(rows[:, 0], rows[:, 1:])


def _without_resets(odometry: Trajectory) -> Trajectory:
    steps = steps_between(odometry.poses[:-1], odometry.poses[1:])
    is_reset = np.abs(places(steps)) > _JUMP_M + _FASTEST_M_S * np.diff(odometry.time_s)
    if not is_reset.any():
        return odometry
    steps[is_reset] = 0.0
    return Trajectory(odometry.time_s, chained(odometry.poses[0], steps))
