"""``site.yaml``: the floor plan and the radios in it."""

import dataclasses
import logging
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import (
    AccessPoint,
    Anchor,
    LevelMap,
    PathLoss,
    Reflector,
    Site,
    WallMaterial,
)
from mpc_localization.geometry.anchor_ids import AnchorMatcher, in_one_base, parse_id, stored_text
from mpc_localization.geometry.site import Point, normal_bssid
from mpc_localization.io.atomic import atomic_path
from mpc_localization.io.limits import MAX_COORDINATE_M, MAX_WALLS
from mpc_localization.io.text import PathLike, quoted
from mpc_localization.io.units import METRES_PER_UNIT, sign_of_small_units
from mpc_localization.io.yaml_file import Entry, read_yaml

log = logging.getLogger(__name__)

VERSION = 3  # 2 added wall_materials, and 3 level_map
_MATERIAL_KEYS = ("pass_loss_db", "reflection_loss_db", "excess_length_m")
_NUMBERS = ("floor", "ceiling", "wall_sigma_m")
_LISTS = ("walls", "anchors", "access_points", "reflectors", "wall_materials")
_KEYS = ("version", "units", *_LISTS, *_NUMBERS, "path_loss", "level_map")
_MAP_NUMBERS = ("distance_m", "shadowing_db", "noise_db")
_MOST_MAP_SAMPLES = 1000  # of one BSSID
_MAP_LIMITS = 0.01, 1000.0  # of its numbers, in metres or decibels
_DECIMALS = 6


def read_site(path: PathLike) -> Site:
    """Read and check a site file."""
    return parse_site(read_yaml(path))


def parse_site(root: Entry) -> Site:
    """The site that a YAML tree describes."""
    if {"image", "resolution"} <= root.pairs().keys():
        raise root.error("this is a Nav2 map; make a site from it with 'mpc-localization walls'")
    top = root.mapping(optional=_KEYS)
    if not top:
        raise InputError.at(root.source, None, "is empty")
    if "version" in top and top["version"].number() not in range(1, VERSION + 1):
        raise top["version"].error(
            f"only versions 1 to {VERSION} are read; a newer release may read this"
        )
    scale = _scale(top["units"]) if "units" in top else 1.0
    lists = {key: top[key].items() if key in top else [] for key in _LISTS}
    fields: dict[str, Any] = {
        "walls": _walls(lists["walls"], scale),
        "anchors": _anchors(lists["anchors"], scale),
        "access_points": [_access_point(item, scale) for item in lists["access_points"]],
        "path_loss": _path_loss(top["path_loss"]) if "path_loss" in top else None,
        "level_map": _level_map(top["level_map"], scale) if "level_map" in top else None,
        "wall_sigma_m": _not_negative(top["wall_sigma_m"]) if "wall_sigma_m" in top else None,
        **{key: scale * top[key].number() for key in ("floor", "ceiling") if key in top},
    }
    if repeat := _first_repeat(lists["anchors"], fields["anchors"], "id"):
        raise repeat
    if repeat := _first_repeat(lists["access_points"], fields["access_points"], "bssid"):
        log.warning("%s", repeat)  # the localizers do without one that is in two places
    ids = [anchor.id for anchor in fields["anchors"]]
    fields["reflectors"] = [_reflector(item, scale, ids) for item in lists["reflectors"]]
    fields["wall_materials"] = [_material(item, scale) for item in lists["wall_materials"]]
    with root.find("ceiling").errors():
        site = Site(**fields)
    if "units" not in top and (sign := sign_of_small_units(site)):
        raise InputError.at(
            root.source,
            None,
            f"{sign}: is the site in millimetres or centimetres? Write it in metres, "
            "or add the line 'units: mm', 'units: cm' or 'units: m'",
        )
    for entry, material in zip(lists["wall_materials"], site.wall_materials, strict=True):
        if len(site.walls) and site.wall_at(material.at) is None:  # else they may come from a map
            log.warning("%s", entry.error("this material lies on no wall, and is not used"))
    return site


def _material(entry: Entry, scale: float) -> WallMaterial:
    fields = entry.mapping(["at"], _MATERIAL_KEYS)
    x, y = _coordinates(fields.pop("at"), scale, "x", "y")
    return WallMaterial((x, y), **{key: _not_negative(field) for key, field in fields.items()})


def _scale(entry: Entry) -> float:
    if (unit := entry.text().lower()) not in METRES_PER_UNIT:
        raise entry.error(f"units must be one of {', '.join(METRES_PER_UNIT)}, not {quoted(unit)}")
    return METRES_PER_UNIT[unit]


def _coordinates(entry: Entry, scale: float, *names: str) -> list[float]:
    metres = [scale * number for number in entry.numbers(*names)]
    if max(map(abs, metres)) > MAX_COORDINATE_M:
        raise entry.error(f"a coordinate lies beyond {MAX_COORDINATE_M:g} m")
    return metres


def _position(entry: Entry, scale: float) -> Point:
    x, y, z = _coordinates(entry, scale, "x", "y", "z")
    return x, y, z


def _optional(fields: dict[str, Entry], key: str) -> float:
    return fields[key].number() if key in fields else 0.0


def _not_negative(entry: Entry) -> float:
    if (number := entry.number()) < 0:
        raise entry.error(f"{entry.name} cannot be negative")
    return number


def _walls(entries: Sequence[Entry], scale: float) -> list[list[float]]:
    if len(entries) > MAX_WALLS:
        raise entries[MAX_WALLS].error(f"more than {MAX_WALLS:,} walls")
    walls = [_coordinates(entry, scale, "x1", "y1", "x2", "y2") for entry in entries]
    if points := [
        entry for entry, wall in zip(entries, walls, strict=True) if wall[:2] == wall[2:]
    ]:
        log.warning("%s", points[0].error(f"{len(points)} wall(s) of no length are left out"))
    return [wall for wall in walls if wall[:2] != wall[2:]]


def _first_repeat(
    entries: Sequence[Entry], radios: Sequence[object], key: str
) -> InputError | None:
    lines: dict[Hashable, int] = {}
    for entry, radio in zip(entries, radios, strict=True):
        if (name := getattr(radio, key)) in lines:
            return entry.error(f"{key} {name} is listed twice, first on line {lines[name]}")
        lines[name] = entry.line
    return None


def written_id(entry: Entry) -> int:
    """An anchor's id, in any of its spellings."""
    text = str(entry.integer()) if "." in entry.text() else entry.text()
    with entry.errors():
        return parse_id(text)


def listed_anchor(entry: Entry, site_ids: Sequence[int]) -> int:
    """The anchor that an entry refers to."""
    matcher = AnchorMatcher(site_ids, lambda sentence: log.warning("%s", entry.error(sentence)))
    return matcher(written_id(entry))


def _anchors(entries: Sequence[Entry], scale: float) -> list[Anchor]:
    anchors = [_anchor(entry, scale) for entry in entries]
    ids = in_one_base([anchor.id for anchor in anchors])
    return [dataclasses.replace(anchor, id=each) for anchor, each in zip(anchors, ids, strict=True)]


def _anchor(entry: Entry, scale: float) -> Anchor:
    fields = entry.mapping(["id", "position"], ["yaw_deg", "length_offset_m"])
    return Anchor(
        written_id(fields["id"]),
        _position(fields["position"], scale),
        math.radians(_optional(fields, "yaw_deg")),
        _optional(fields, "length_offset_m"),
    )


def _access_point(entry: Entry, scale: float) -> AccessPoint:
    fields = entry.mapping(["bssid", "position"], ["offset_db"])
    values = (
        fields["bssid"].text(),
        _position(fields["position"], scale),
        _optional(fields, "offset_db"),
    )
    with fields["bssid"].errors():
        return AccessPoint(*values)


def _reflector(entry: Entry, scale: float, anchor_ids: Sequence[int]) -> Reflector:
    fields = entry.mapping(["anchor", "position"], ["extra_length_m"])
    if (anchor := listed_anchor(fields["anchor"], anchor_ids)) not in anchor_ids:
        raise entry.error(f"this reflector belongs to anchor {anchor}, which is not in the site")
    return Reflector(
        anchor, _position(fields["position"], scale), _optional(fields, "extra_length_m")
    )


def _path_loss(entry: Entry) -> PathLoss:
    fields = entry.mapping(["level_dbm", "exponent", "shadowing_db"], ["wall_loss_db"])
    return PathLoss(
        fields["level_dbm"].number(),
        _not_negative(fields["exponent"]),
        _not_negative(fields["shadowing_db"]),
        _optional(fields, "wall_loss_db"),
    )


def _level_map(entry: Entry, scale: float) -> LevelMap | None:
    fields, samples = entry.mapping([*_MAP_NUMBERS, "residuals"]), {}
    low, high = _MAP_LIMITS
    for key in _MAP_NUMBERS:
        if not low <= fields[key].number() <= high:
            raise fields[key].error(f"{key} must be from {low:g} to {high:g}")
    for item in fields["residuals"].items():
        own = item.mapping(["bssid", "samples"])
        if len(entries := own["samples"].items()) > _MOST_MAP_SAMPLES:
            raise own["samples"].error(f"more than {_MOST_MAP_SAMPLES:,} samples of one BSSID")
        text = own["bssid"].text()
        with own["bssid"].errors():
            bssid = normal_bssid(text)
        if bssid in samples:
            raise own["bssid"].error(f"bssid {bssid} is in the level map twice")
        if entries:
            rows = [_coordinates(row, 1.0, "x", "y", "dB") for row in entries]
            samples[bssid] = np.array(rows) * (scale, scale, 1.0)
    distance_m, shadowing_db, noise_db = (fields[key].number() for key in _MAP_NUMBERS)
    return LevelMap(distance_m, shadowing_db, noise_db, samples) if samples else None


def _numbers(value: Any) -> str:
    """A number, or lists of them. Never 1e-05, which YAML 1.1 readers take for text."""
    if np.ndim(value):
        return f"[{', '.join(map(_numbers, value))}]"
    return np.format_float_positional(round(float(value), _DECIMALS) + 0.0, trim="0")  # no -0.0


def _flow(**fields: Any) -> str:
    """A mapping on one line, without what is ``None``. Text is written as it is."""
    texts = {
        k: v if isinstance(v, str) else _numbers(v) for k, v in fields.items() if v is not None
    }
    return "{" + ", ".join(f"{key}: {text}" for key, text in texts.items()) + "}"


def site_text(site: Site) -> str:
    """The site as YAML, one wall or radio a line, to the micrometre."""
    lines = [f"version: {VERSION}"]
    if sign_of_small_units(site):
        lines.append("units: m")
    numbers = {key: getattr(site, key) for key in _NUMBERS}
    lines += [f"{key}: {_numbers(value)}" for key, value in numbers.items() if value is not None]
    if site.path_loss is not None:
        lines.append(f"path_loss: {_flow(**vars(site.path_loss))}")
    lists = {
        "anchors": [
            _flow(
                id=stored_text(one.id),
                position=one.position,
                yaw_deg=math.degrees(one.yaw_rad) or None,
                length_offset_m=one.length_offset_m or None,
            )
            for one in site.anchors
        ],
        "access_points": [
            _flow(bssid=f"'{one.bssid}'", position=one.position, offset_db=one.offset_db or None)
            for one in site.access_points
        ],
        "reflectors": [
            _flow(
                anchor=stored_text(one.anchor),
                position=one.position,
                extra_length_m=one.extra_length_m or None,
            )
            for one in site.reflectors
        ],
        "wall_materials": [_flow(**vars(one)) for one in site.wall_materials],
        "walls": list(map(_numbers, site.walls)),
    }
    for key, items in lists.items():
        if items:
            lines += [f"{key}:", *(f"  - {item}" for item in items)]
    if (level_map := site.level_map) is not None:
        numbers = {key: getattr(level_map, key) for key in _MAP_NUMBERS}
        lines += ["level_map:", *(f"  {key}: {_numbers(value)}" for key, value in numbers.items())]
        lines.append("  residuals:")
        for bssid, rows in level_map.samples.items():
            lines.append("    - " + _flow(bssid=f"'{bssid}'", samples=rows))
    return "\n".join(lines) + "\n"


def write_site(site: Site, path: PathLike, comment: str = "") -> None:
    """Write a site file, with ``comment`` above it."""
    heading = "".join(f"# {_printable(line)}".rstrip() + "\n" for line in comment.splitlines())
    with atomic_path(path) as scratch:
        scratch.write_text(heading + site_text(site), encoding="utf-8")


def _printable(line: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in line)
