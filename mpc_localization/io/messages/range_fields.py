"""Ranges and TDoA from messages of any type, by the names of their fields.

A name such as ``nodes.dis`` goes through arrays, and gives a value for each element.
"""

import array
import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mpc_localization.errors import InputError, SettingError, suggestion
from mpc_localization.geometry.anchor_ids import id_in_name
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.anchor_topics import Source
from mpc_localization.io.messages.common import Message, stamp_of
from mpc_localization.io.messages.readings import anchor_id, unpack_range
from mpc_localization.io.text import quoted
from mpc_localization.radio import Range, Tdoa

_LENGTHS = {
    f"{name}_{unit}": metres
    for name in ("range", "difference")
    for unit, metres in (("m", 1.0), ("cm", 1e-2), ("mm", 1e-3))
}
_NAMES = ("anchor", "reference", "tag", *_LENGTHS)
_NO_ANSWER = 0, -1
# By the type's name. Ports to ROS 2 rename the packages, and spell the fields in snake case.
_LINKTRACK_NODES = {"anchor": "nodes.id", "range_m": "nodes.dis", "tag": "id", "role": "nodes.role"}
_KNOWN = {
    r"std_msgs/msg/Float(32|64)(MultiArray)?": {"range_m": "data"},
    r".*/Linktrack(Nodeframe[235]|AoaNodeframe0)": _LINKTRACK_NODES,
    r".*/LinktrackTagframe0": {"range_m": "dis_arr", "tag": "id"},
    r".*/LinktrackAnchorframe0": {"range_m": "nodes.dis_arr", "tag": "nodes.id"},
    r".*/LinktrackNodeframe4": {
        "anchor": "tags.anchors.id",
        "range_m": "tags.anchors.dis",
        "tag": "tags.id",
    },
    r".*dwm1001.*/Anchor": {"anchor": "id", "range_m": "distance_from_tag"},
    r".*dwm1001.*/UWBMeas": {"anchor": "measurements.id", "range_m": "measurements.dist"},
    r"pozyx.*/DeviceRange": {"range_mm": "distance"},
    r"gtec_msgs/msg/(DW|UWB|Generic)?Ranging": {
        "anchor": "anchor_id",
        "range_mm": "range",
        "tag": "tag_id",
    },
}

_Index = tuple[int, ...]


@functools.lru_cache(maxsize=256)
def known_fields(type_name: str) -> dict[str, str]:
    """Those of a driver's message that we know; else none."""
    return next((each for name, each in _KNOWN.items() if re.fullmatch(name, type_name)), {})


def fields_in(text: str) -> dict[str, str]:
    """From ``anchor:=id range_mm:=distance``, parted by commas or spaces."""
    pairs = [re.split(":?=|:", pair, maxsplit=1) for pair in text.replace(",", " ").split()]
    if any(len(pair) < 2 for pair in pairs):
        raise SettingError("write range_fields as 'anchor:=FIELD range_m:=FIELD'")
    return dict(pairs)


class RangeFields:
    """``given`` maps our columns to fields. Without it, standard and known types are read."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = {ours.strip().lower(): theirs.strip() for ours, theirs in given.items()}
        for ours in self._given.keys() - set(_NAMES):
            hint = suggestion(ours, _NAMES) or f"; those are {', '.join(_NAMES)}"
            raise SettingError(f"{quoted(ours)} is not ours to take from a message{hint}")
        lengths = self._given.keys() & _LENGTHS
        self.is_tdoa = any(name.startswith("difference") for name in lengths)
        if given and (len(lengths) != 1 or self.is_tdoa != ("reference" in self._given)):
            raise SettingError("name one field as range_m, or two as difference_m and reference")

    def reads(self, type_name: str) -> bool:
        """Whether it can try a message of this type."""
        return bool(self._given or known_fields(type_name)) or _is_standard(type_name)

    def unpack(
        self, message: Message, type_name: str, source: Source, arrival_s: float
    ) -> tuple[list[Range | Tdoa], str]:
        """The readings, and the message's frame unless that names the anchor.

        A message without a stamp is dated as it arrives.
        """
        if _is_standard(type_name):
            one = unpack_range(message, source.anchor)
            if not one.time_s or source.tag:
                one = Range(one.time_s or arrival_s, one.anchor, one.range_m, source.tag or one.tag)
            if source.anchor is None:
                return [one], ""
            return [] if one.range_m in _NO_ANSWER else [one], message.header.frame_id
        has_header = hasattr(getattr(message, "header", None), "stamp")
        frame = message.header.frame_id if has_header else ""
        time_s = (stamp_of(message) if has_header else 0.0) or arrival_s
        if not (fields := self._given or known_fields(type_name)):
            raise InputError(
                f"it is a {type_name}; say which of its fields ({', '.join(_names(message))}) hold "
                "anchor and range_m, with range_fields or --column"
            )
        (length,) = fields.keys() & _LENGTHS
        found = {ours: dict(_values(message, path.split("."))) for ours, path in fields.items()}
        rounds: dict[tuple[str, int | None], dict[int, float]] = {}
        for index, value in found.pop(length).items():
            cells = {ours: _beside(index, values, fields[ours]) for ours, values in found.items()}
            if not isinstance(value, int | float):
                raise InputError(f"the field {quoted(fields[length])} is not a number")
            if not math.isfinite(value) or (value in _NO_ANSWER and not self.is_tdoa):
                continue
            if cells.get("role") and cells["role"] == message.role:  # LinkTrack's other tags
                continue
            anchor = cells.get("anchor", index[-1] if index else source.anchor)
            if anchor is None:
                anchor, frame = frame, ""
            reference = _id(cells["reference"]) if self.is_tdoa else None
            key = source.tag or str(cells.get("tag", "")), reference
            rounds.setdefault(key, {})[_id(anchor)] = value * _LENGTHS[length]
        readings: list[Range | Tdoa] = []
        for (tag, reference), links in rounds.items():
            if reference is None:
                readings += [Range(time_s, *link, tag) for link in links.items()]
            elif others := {key: links[key] for key in sorted(links) if key != reference}:
                readings.append(Tdoa(time_s, reference, (*others,), (*others.values(),), tag))
        return readings, frame


def _is_standard(type_name: str) -> bool:
    return type_name == topics.TYPES[topics.RANGES]


def _id(value: Any) -> int:
    if isinstance(value, int | float):
        return value if isinstance(value, int) and abs(value) < 2**53 else anchor_id(value)
    if (anchor := id_in_name(value)) is None:
        raise InputError(
            f"{quoted(value)} names no anchor: name that field, or put {{anchor}} in the topic"
        )
    return anchor


def _names(kind: Any) -> list[str]:
    """The fields of a message of rclpy or of rosbags."""
    names = getattr(kind, "_fields_and_field_types", getattr(kind, "__dataclass_fields__", ()))
    return [name for name in names if name[0] != "_" and not name.isupper()]


@functools.lru_cache(maxsize=256)
def _spelt(kind: Any, wanted: str) -> str:
    for name in _names(kind):
        if name.replace("_", "").lower() == wanted.replace("_", "").lower():
            return name
    raise InputError(f"there is no field {quoted(wanted)} among: {', '.join(_names(kind))}")


def _values(item: Any, path: list[str], index: _Index = ()) -> Iterator[tuple[_Index, Any]]:
    """Each value at the end of the path, with its places in the arrays on the way."""
    if isinstance(item, np.ndarray | array.array):
        item = item.tolist()
    if isinstance(item, list):
        for place, element in enumerate(item):
            yield from _values(element, path, (*index, place))
    elif path:
        yield from _values(getattr(item, _spelt(item.__class__, path[0])), path[1:], index)
    elif isinstance(item, int | float | str):
        yield index, item
    else:
        raise InputError(f"a field is a message; name one of its own: {', '.join(_names(item))}")


def _beside(index: _Index, values: dict[_Index, Any], name: str) -> Any:
    """The value in the same element, or else in one that holds it."""
    for depth in range(len(index), -1, -1):
        if index[:depth] in values:
            return values[index[:depth]]
    raise InputError(f"the field {quoted(name)} does not have a value for each length")
