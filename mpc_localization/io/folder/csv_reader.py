"""The CSV files of a recording, as streams of measurements."""

import functools
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Site
from mpc_localization.io.folder.csv_header import Layout, checked_mapping
from mpc_localization.io.folder.csv_table import Table, read_table
from mpc_localization.io.limits import MAX_PATHS_PER_SNAPSHOT
from mpc_localization.io.units import (
    angles_look_like_degrees,
    middle,
    sign_of_small_time_unit,
    yaw_looks_like_degrees,
)
from mpc_localization.radio import NO_TRACK, Paths, Range, RssiScan
from mpc_localization.radio.paths import PATH_COLUMNS
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)

# Under the names of a Recording's fields.
LAYOUTS = {
    "paths": Layout(
        "paths.csv", ("time_s", "anchor", "length_m"), (*PATH_COLUMNS[1:], "bandwidth_hz")
    ),
    "ranges": Layout("ranges.csv", ("time_s", "anchor", "range_m")),
    "rssi": Layout("rssi.csv", ("time_s", "bssid", "rssi_dbm"), ("age_s",)),
    "odometry": Layout("odometry.csv", ("time_s", "x_m", "y_m", "yaw_rad")),
    "headings": Layout("heading.csv", ("time_s", "yaw_rad"), ("sigma_rad",)),
}
_AZIMUTHS = ("aoa_az_rad", "aod_az_rad")
_LONGEST_USUAL_RANGE_M = 1000.0
_FASTEST_USUAL_SPEED_M_S = 80.0
_ROWS_TO_JUDGE_BY = 100


def read_csv(
    path: Path, site: Site | None = None, columns: Mapping[str, str] | None = None
) -> tuple[str, Stream[Any]]:
    """The field of a Recording that the file fills, told by its name or else its header."""
    named = [layout for layout in LAYOUTS.values() if layout.name == path.name.lower()]
    layouts = list(LAYOUTS.values())
    table = read_table(path, named or layouts, site, checked_mapping(columns, layouts))
    kind = next(kind for kind, layout in LAYOUTS.items() if layout is table.layout)
    _check_units(table)
    count = len(table.rows)
    if kind in _GROUP_KEYS:
        count, largest = table.rows.group_sizes(_GROUP_KEYS[kind])
        if largest > MAX_PATHS_PER_SNAPSHOT:
            raise InputError.at(
                path, None, f"more than {MAX_PATHS_PER_SNAPSHOT:,} rows share one stamp"
            )
    return kind, LazyStream(count, functools.partial(_ITEMS[kind], table))


def _paths(table: Table) -> Iterator[Paths]:
    names = list(table.places)[2:]
    for rows in table.rows.groups(_GROUP_KEYS["paths"]):
        fields: dict[str, Any] = {}
        columns = np.ascontiguousarray(rows[~np.isnan(rows[:, 2]), 2:].T)
        is_blank = np.logical_and(np.isnan(columns).all(axis=1), columns.size > 0).tolist()
        for index, name in enumerate(names):
            if name == "bandwidth_hz":
                bandwidth_hz = float(rows[0, 2 + index])
                fields[name] = bandwidth_hz if bandwidth_hz > 0 else None
            elif name == "track":
                fields[name] = np.where(np.isnan(columns[index]), NO_TRACK, columns[index])
            elif not is_blank[index]:
                fields[name] = columns[index]
        yield Paths(float(rows[0, 0]), table.labels.anchor(rows[0, 1]), **fields)


def _ranges(table: Table) -> Iterator[Range]:
    for time_s, anchor, range_m in table.rows.rows():
        yield Range(time_s, table.labels.anchor(anchor), range_m)


def _scans(table: Table) -> Iterator[RssiScan]:
    for rows in table.rows.groups(_GROUP_KEYS["rssi"]):
        bssids = tuple(f"{int(number):012x}" for number in rows[:, 1])
        age_s = np.nan_to_num(rows[:, 3]) if "age_s" in table.places else np.zeros(len(rows))
        yield RssiScan(float(rows[0, 0]), bssids, rows[:, 2], age_s)


def _odometry(table: Table) -> Iterator[Odometry]:
    return (Odometry(time_s, Pose(x, y, yaw)) for time_s, x, y, yaw in table.rows.rows())


def _headings(table: Table) -> Iterator[Heading]:
    for time_s, yaw, *sigma in table.rows.rows():
        yield Heading(time_s, yaw, sigma[0] if sigma and sigma[0] > 0 else None)


_GROUP_KEYS = {"paths": 2, "rssi": 1}
_ITEMS: dict[str, Callable[[Table], Iterator[Any]]] = {
    "paths": _paths,
    "ranges": _ranges,
    "rssi": _scans,
    "odometry": _odometry,
    "headings": _headings,
}


def _check_units(table: Table) -> None:
    for number, block in enumerate(table.rows.blocks()):
        columns = dict(zip(table.places, block.T, strict=True))
        if number == 0:
            _warn_of_radians(table, columns)
        elif len(block) < _ROWS_TO_JUDGE_BY:
            return
        if cause := _wrong_angle_unit(table, columns, number == 0) or _wrong_scale(columns):
            raise InputError.at(table.source, None, cause)


def _wrong_angle_unit(table: Table, columns: dict[str, FloatArray], is_start: bool) -> str:
    for name, values in columns.items():
        if name == "yaw_rad":
            xy = np.column_stack([columns["x_m"], columns["y_m"]]) if "x_m" in columns else None
            is_wrong = yaw_looks_like_degrees(columns["time_s"], values, xy)
            # A heading may count whole turns as it goes, but it starts within one.
            is_wrong |= is_start and xy is None and angles_look_like_degrees(values[:1])
        else:
            is_wrong = name.endswith(("_az_rad", "_el_rad")) and angles_look_like_degrees(values)
        if is_wrong and table.places[name].written == name:
            return (
                f"{name} reaches {np.nanmax(np.abs(values)):.4g}, which looks like degrees: "
                f"name the column {name.removesuffix('_rad')}_deg, or give radians within one turn"
            )
    return ""


def _wrong_scale(columns: dict[str, FloatArray]) -> str:
    if "range_m" in columns and (usual := middle(columns["range_m"])) > _LONGEST_USUAL_RANGE_M:
        return (
            f"range_m is typically {usual:.0f}, which looks like millimetres; give metres, or name "
            "the column range_mm"
        )
    if "x_m" in columns and len(columns["x_m"]) >= _ROWS_TO_JUDGE_BY:
        steps = np.hypot(np.diff(columns["x_m"]), np.diff(columns["y_m"]))
        if np.mean(steps > _FASTEST_USUAL_SPEED_M_S * np.diff(columns["time_s"])) > 0.6:
            return (
                f"x_m and y_m move at over {_FASTEST_USUAL_SPEED_M_S:g} m/s, which looks like "
                "millimetres or rounded stamps; give metres and exact seconds"
            )
    return sign_of_small_time_unit(columns["time_s"])


def _warn_of_radians(table: Table, columns: dict[str, FloatArray]) -> None:
    for name in _AZIMUTHS:
        if name in columns and (written := table.places[name].written) != name:
            degrees = np.degrees(columns[name][np.isfinite(columns[name])])
            if len(degrees) >= _ROWS_TO_JUDGE_BY and 2 < np.abs(degrees).max() <= 2 * math.pi:
                log.warning(
                    "%s: %s stays within 2 pi; if these are radians, name it %s",
                    table.source,
                    written,
                    name,
                )
