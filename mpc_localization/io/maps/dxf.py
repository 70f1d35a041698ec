"""Walls from a DXF drawing. Needs the ``dxf`` extra."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import (
    InputError,
    MpcLocalizationError,
    errors_at,
    install_command,
    suggestion,
)
from mpc_localization.geometry import Site
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.io.limits import MAX_COORDINATE_M, MAX_DXF_BYTES, MAX_DXF_ENTITIES, MAX_WALLS
from mpc_localization.io.maps.tidy import merge_collinear
from mpc_localization.io.text import PathLike, existing_file
from mpc_localization.io.units import METRES_PER_UNIT, sign_of_small_units
from mpc_localization.io.wall_settings import WallSettings

_INSUNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m"}
_WALL_LAYER = re.compile(r"wall|wand|wände|mauer|\bmurs?\b|muro|pared|parede|墙|壁", re.IGNORECASE)
_MADE_OF_LINES = ("LWPOLYLINE", "POLYLINE", "MLINE")
_MAX_NESTING = 20
_SAME_LINE_M = 0.005
_SMALLEST_SITE_M = 1.0


def read_dxf_walls(
    path: PathLike, settings: WallSettings, units: str | None = None, layers: Sequence[str] = ()
) -> tuple[FloatArray, list[str]]:
    """(W, 4) walls in metres from the straight lines in model space, and the layers used.

    ``layers`` are patterns such as ``A-WALL*``. With none, the layers named for walls are taken,
    or else all that are shown. ``units`` takes the place of the drawing's own.
    """
    file = existing_file(path)
    drawing = _load(file)
    unit = units or _INSUNITS.get(drawing.header.get("$INSUNITS", 0))
    if unit is None:
        raise InputError.at(
            file, None, f"does not state its unit; give --units {'|'.join(METRES_PER_UNIT)}"
        )
    with errors_at(file):
        lines = _lines_by_layer(drawing)
        chosen = _chosen_layers(list(lines), layers, drawing)
        drawn = METRES_PER_UNIT[unit] * np.array(
            [line for name in chosen for line in lines[name]]
        ).reshape(-1, 4)
        _check(drawn, None if units else unit)
    drawn = np.unique(drawn[segment_lengths(drawn) > _SAME_LINE_M], axis=0)
    walls = merge_collinear(drawn, _SAME_LINE_M, settings.max_gap_m).round(4)
    walls = walls[np.argsort(-segment_lengths(walls), kind="stable")]
    return walls[segment_lengths(walls) >= settings.min_length_m], chosen


def _load(file: Path) -> Any:
    if file.stat().st_size > MAX_DXF_BYTES:
        raise InputError.at(
            file,
            None,
            f"is past the limit of {MAX_DXF_BYTES >> 20} MB; export the wall layers alone",
        )
    try:
        import ezdxf
    except ImportError:
        raise MpcLocalizationError(
            f"DXF needs the ezdxf package: {install_command('ezdxf')}"
        ) from None
    try:
        return ezdxf.readfile(file)
    except (OSError, ezdxf.DXFError, ValueError, LookupError, StopIteration) as error:
        raise InputError.at(
            file, None, f"is not a whole DXF file ({error or 'it ends early'})"
        ) from None


def _lines_by_layer(drawing: Any) -> dict[str, list[list[float]]]:
    lines = defaultdict(list)
    if _expanded_size(drawing.modelspace(), {}, 0) > MAX_DXF_ENTITIES:
        raise InputError(f"has over {MAX_DXF_ENTITIES:,} entities, with its blocks expanded")
    for layer, line in _lines(drawing.modelspace(), "0"):
        lines[layer].append([line.dxf.start.x, line.dxf.start.y, line.dxf.end.x, line.dxf.end.y])
    return lines


def _expanded_size(entities: Iterable[Any], sizes: dict[str, int], depth: int) -> int:
    if depth > _MAX_NESTING:
        raise InputError(f"its blocks are nested more than {_MAX_NESTING} deep, or hold themselves")
    total = 0
    for entity in entities:
        if entity.dxftype() == "INSERT":
            if (name := entity.dxf.name) not in sizes:
                sizes[name] = 1 + _expanded_size(entity.block() or (), sizes, depth + 1)
            total += entity.mcount * sizes[name]
        else:
            total += len(entity) if entity.dxftype() in _MADE_OF_LINES else 1
    return total


def _lines(entities: Iterable[Any], outer_layer: str) -> Iterator[tuple[str, Any]]:
    """Each LINE with its layer; in a block, layer 0 means that of the block's reference."""
    for entity in entities:
        kind = entity.dxftype()
        if kind not in ("LINE", "INSERT", *_MADE_OF_LINES):
            continue
        layer = outer_layer if entity.dxf.layer == "0" else entity.dxf.layer
        if kind == "LINE":
            yield layer, entity
        elif kind != "INSERT":
            yield from _lines(entity.virtual_entities(), layer)
        elif entity.block() is not None:
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _lines(copy.virtual_entities(), layer)


def _chosen_layers(names: list[str], patterns: Sequence[str], drawing: Any) -> list[str]:
    chosen = []
    for pattern in patterns:
        matches = [
            name
            for name in names
            if name.lower() == pattern.lower() or fnmatch.fnmatchcase(name.lower(), pattern.lower())
        ]
        if not matches:
            hint = (
                suggestion(pattern, [name.lower() for name in names])
                or f" (there are: {sorted(names)[:30]})"
            )
            raise InputError(f"no layer with straight lines matches {pattern!r}{hint}")
        chosen += matches
    hidden = {
        layer.dxf.name.lower() for layer in drawing.layers if layer.is_off() or layer.is_frozen()
    }
    shown = [name for name in names if name.lower() not in hidden]
    return sorted({*chosen} or {*filter(_WALL_LAYER.search, shown)} or shown)


def _check(lines: FloatArray, stated_unit: str | None) -> None:
    if not np.all(np.abs(lines) <= MAX_COORDINATE_M):
        raise InputError(f"a line is not finite, or lies beyond {MAX_COORDINATE_M:g} m")
    if len(lines) > MAX_WALLS:
        raise InputError(f"has over {MAX_WALLS:,} lines; name the wall layers with --layer")
    if stated_unit and len(lines):
        size_m = np.ptp(lines.reshape(-1, 2), axis=0).max()
        if size_m < _SMALLEST_SITE_M or sign_of_small_units(Site(lines)):
            raise InputError(
                f"states the unit '{stated_unit}', which makes it {size_m:g} m across; give the "
                "true one with --units"
            )
