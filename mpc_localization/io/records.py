"""Measurements as rows of numbers, and back. A row has the columns of the kind's CSV file.

A BSSID is a 48-bit number, a tag is its place among ``Records.tags``, and NaN is an empty cell.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.io.rows import RowStore
from mpc_localization.radio import NO_TRACK, Paths, Range, RssiScan, Tdoa
from mpc_localization.radio.paths import PATH_COLUMNS

PATH_NAMES = ("time_s", "anchor", *PATH_COLUMNS, "bandwidth_hz")


class Records(NamedTuple):
    """Sorted rows, the names of the columns that are there, and the id for an anchor's number."""

    rows: RowStore
    names: Sequence[str]
    anchor: Callable[[float], int]
    tags: Sequence[str] = ()


def range_items(records: Records) -> Iterator[Range]:
    for block in records.rows.blocks():
        time_s, anchors, *coded, range_m = block.T.tolist()
        tags = [records.tags[int(code)] for code in coded[0]] if coded else itertools.repeat("")
        yield from map(Range, time_s, map(records.anchor, anchors), range_m, tags)


def tdoa_rows(item: Tdoa) -> list[tuple[float, ...]]:
    pairs = zip(item.anchors, item.differences_m, strict=True)
    return [(item.time_s, item.reference, np.nan, *pair) for pair in pairs]


def tdoa_items(records: Records) -> Iterator[Tdoa]:
    for rows in records.rows.groups(len(records.names) - 2):
        (time_s, *_), (reference, *_), *coded, anchors, differences_m = rows.T.tolist()
        ids, tag = (
            tuple(map(records.anchor, anchors)),
            records.tags[int(coded[0][0])] if coded else "",
        )
        yield Tdoa(time_s, records.anchor(reference), ids, tuple(differences_m), tag)


def paths_rows(paths: Paths) -> FloatArray:
    """One row a path; a snapshot with none keeps one row with an empty length."""
    rows = np.full((max(len(paths), 1), len(PATH_NAMES)), np.nan)
    rows[:, :2] = paths.time_s, paths.anchor
    rows[:, -1] = paths.bandwidth_hz or np.nan
    for name, column in paths.columns().items():
        values = np.where(column == NO_TRACK, np.nan, column) if name == "track" else column
        rows[: len(paths), PATH_NAMES.index(name)] = values
    return rows


def paths_items(records: Records) -> Iterator[Paths]:
    for rows in records.rows.groups(2):
        fields: dict[str, Any] = {}
        columns = np.ascontiguousarray(rows[~np.isnan(rows[:, 2]), 2:].T)
        is_blank = np.logical_and(np.isnan(columns).all(axis=1), columns.size > 0).tolist()
        for index, name in enumerate(records.names[2:]):
            if name == "bandwidth_hz":
                bandwidth_hz = float(rows[0, 2 + index])
                fields[name] = bandwidth_hz if bandwidth_hz > 0 else None
            elif name == "track":
                fields[name] = np.where(np.isnan(columns[index]), NO_TRACK, columns[index])
            elif not is_blank[index]:
                fields[name] = columns[index]
        yield Paths(float(rows[0, 0]), records.anchor(rows[0, 1]), **fields)


def scan_rows(scan: RssiScan) -> FloatArray:
    numbers = [int(bssid.replace(":", ""), 16) for bssid in scan.bssids]
    return np.column_stack([[scan.time_s] * len(numbers), numbers, scan.rssi_dbm, scan.age_s])


def scan_items(records: Records) -> Iterator[RssiScan]:
    for rows in records.rows.groups(1):
        bssids = tuple(f"{int(number):012x}" for number in rows[:, 1].tolist())
        age_s = np.nan_to_num(rows[:, 3]) if "age_s" in records.names else np.zeros(len(rows))
        yield RssiScan(float(rows[0, 0]), bssids, rows[:, 2], age_s)


def odometry_items(records: Records) -> Iterator[Odometry]:
    for block in records.rows.blocks():
        yield from map(Odometry, block[:, 0].tolist(), map(Pose, *block[:, 1:].T.tolist()))


def heading_items(records: Records) -> Iterator[Heading]:
    for time_s, yaw, *sigma in records.rows.rows():
        yield Heading(time_s, yaw, sigma[0] if sigma and sigma[0] > 0 else None)
