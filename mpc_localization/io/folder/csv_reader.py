"""The CSV files of a recording, as streams of measurements."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError, errors_at
from mpc_localization.geometry import Site
from mpc_localization.io.folder.csv_header import checked_mapping
from mpc_localization.io.folder.csv_table import Table, read_table
from mpc_localization.io.folder.tags_file import places_for
from mpc_localization.io.kinds import CSV_KINDS
from mpc_localization.io.records import Records
from mpc_localization.io.units import (
    angles_look_like_degrees,
    middle,
    sign_of_small_time_unit,
    yaw_looks_like_degrees,
)
from mpc_localization.recording import Stream

log = logging.getLogger(__name__)

_AZIMUTHS = ("aoa_az_rad", "aod_az_rad")
_LONGEST_USUAL_RANGE_M = 1000.0
_FASTEST_USUAL_SPEED_M_S = 80.0
_ROWS_TO_JUDGE_BY = 100


def read_csv(
    path: Path, site: Site | None = None, columns: Mapping[str, str] | None = None
) -> tuple[str, Stream[Any]]:
    """The field of a Recording that the file fills, told by its name or else its header."""
    named = [kind for kind in CSV_KINDS if kind.file == path.name.lower()]
    table = read_table(path, named or CSV_KINDS, site, checked_mapping(columns))
    check_units(table)
    kind, tags = table.kind, None
    if kind.is_tagged:
        table, tags = places_for(table)
    records = Records(table.rows, list(table.places), table.labels.anchor, table.labels.tags)
    with errors_at(path):
        stream = kind.items(records)
    return kind.stream, tags.fill(stream) if tags else stream


def check_units(table: Table) -> None:
    """Refuse a file whose numbers are plainly in another unit."""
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
    for name in columns.keys() & {"range_m", "difference_m"}:
        if (usual := middle(np.abs(columns[name]))) > _LONGEST_USUAL_RANGE_M:
            return (
                f"{name} is typically {usual:.0f}, which looks like millimetres; give metres, or "
                f"name the column {name}m"
            )
    if "x_m" in columns and len(columns["x_m"]) >= _ROWS_TO_JUDGE_BY:
        steps = np.hypot(np.diff(columns["x_m"]), np.diff(columns["y_m"]))
        if np.mean(steps > _FASTEST_USUAL_SPEED_M_S * np.diff(columns["time_s"])) > 0.6:
            return (
                f"x_m and y_m move at over {_FASTEST_USUAL_SPEED_M_S:g} m/s, which looks like "
                "millimetres or rounded stamps; give metres and exact seconds"
            )
    return sign_of_small_time_unit(columns["time_s"]) if "time_s" in columns else ""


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
