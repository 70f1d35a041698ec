"""Paths, RSSI scans, plain ranges and TDoA as messages."""

from typing import Any

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry.anchor_ids import MAX_ANCHOR_ID, id_in_name, stored_text
from mpc_localization.io.limits import MAX_PATHS_PER_SNAPSHOT
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.cloud import numbers, pack_cloud, required, unpack_cloud
from mpc_localization.io.messages.common import (
    ANTENNA_FRAME,
    Factory,
    Message,
    finite,
    frame_name,
    pack_header,
    ros_message,
    stamp_of,
)
from mpc_localization.radio import NO_TRACK, Paths, Range, RssiScan, Tdoa
from mpc_localization.radio.paths import PATH_COLUMNS

_BSSID_BYTES = 6
_RANGE_LIMIT_M = 1000.0


def anchor_id(value: float) -> int:
    """An anchor's id from the number that a message holds."""
    if not (abs(value) <= MAX_ANCHOR_ID and float(value).is_integer()):
        raise InputError(f"the anchor must be a whole number, not {value}")
    return int(value)


def pack_paths(paths: Paths, frame_id: str = ANTENNA_FRAME, make: Factory = ros_message) -> Message:
    """The message for ``paths`` and ``tracks``: a point for each path, a field for each column.

    Every point repeats ``anchor``, ``path_count`` and ``bandwidth_hz``. With no paths there is
    still one point, to carry these, and its ``path_count`` is zero.
    """
    points = max(len(paths), 1)
    shared = {"anchor": paths.anchor, "path_count": len(paths), "bandwidth_hz": paths.bandwidth_hz}
    columns = {
        name: np.full(points, float(value)) for name, value in shared.items() if value is not None
    }
    for name, column in paths.columns().items():
        columns[name] = column.astype(float) if len(paths) else np.zeros(1)
    return pack_cloud(columns, paths.time_s, frame_id, make)


def unpack_paths(message: Message) -> Paths:
    """Only ``anchor`` and ``length_m`` are needed. NaN in another column means "not known"."""
    columns = unpack_cloud(message, MAX_PATHS_PER_SNAPSHOT)
    required(columns, "length_m")
    anchors = numbers(columns, "anchor")
    if not len(anchors):
        raise InputError(
            "the cloud names no anchor; for no paths, send one point with path_count 0"
        )
    anchor = anchor_id(anchors[0])
    if np.any(anchors != anchor):
        raise InputError("one message must hold the paths of one anchor")
    is_empty = "path_count" in columns and numbers(columns, "path_count")[0] == 0
    fields: dict[str, Any] = {
        name: numbers(columns, name)[: 0 if is_empty else None]
        for name in PATH_COLUMNS
        if name in columns
    }
    for name, column in fields.items():
        if np.isinf(column).any() or (name == "length_m" and np.isnan(column).any()):
            raise InputError(f"{name} is not finite")
    if "track" in fields:
        fields["track"] = np.where(
            np.abs(fields["track"]) <= MAX_ANCHOR_ID, fields["track"], NO_TRACK
        )
    if "bandwidth_hz" in columns:
        (bandwidth_hz,) = finite("bandwidth_hz", numbers(columns, "bandwidth_hz")[0])
        fields["bandwidth_hz"] = bandwidth_hz if bandwidth_hz > 0 else None
    return Paths(stamp_of(message), anchor, **fields)


def pack_scan(
    scan: RssiScan, frame_id: str = ANTENNA_FRAME, make: Factory = ros_message
) -> Message:
    """The message for ``rssi``: a point for each reading, with ``bssid`` as six bytes."""
    addresses = np.frombuffer(bytes.fromhex("".join(scan.bssids).replace(":", "")), np.uint8)
    columns: dict[str, Any] = {
        "bssid": addresses.reshape(-1, _BSSID_BYTES),
        "rssi_dbm": scan.rssi_dbm,
        "age_s": scan.age_s,
    }
    return pack_cloud(columns, scan.time_s, frame_id, make)


def unpack_scan(message: Message) -> RssiScan:
    """``age_s`` may be left out."""
    columns = unpack_cloud(message, MAX_PATHS_PER_SNAPSHOT)
    addresses, levels = required(columns, "bssid"), numbers(columns, "rssi_dbm")
    if addresses.shape[1] != _BSSID_BYTES or addresses.itemsize != 1:
        raise InputError("the field 'bssid' must be six UINT8 values")
    ages = numbers(columns, "age_s") if "age_s" in columns else np.zeros(len(levels))
    if not (np.isfinite(levels).all() and np.isfinite(ages).all()):
        raise InputError("rssi_dbm or age_s is not finite")
    return RssiScan(
        stamp_of(message), tuple(row.tobytes().hex() for row in addresses), levels, ages
    )


def pack_range(
    reading: Range, frame_prefix: str = "anchor_", make: Factory = ros_message
) -> Message:
    """The ``sensor_msgs/Range`` for ``ranges``, in the frame ``anchor_7`` or ``TAG/anchor_7``."""
    frame_id = f"{reading.tag}/{frame_prefix}{stored_text(reading.anchor)}".lstrip("/")
    return make(
        topics.TYPES[topics.RANGES],
        header=pack_header(reading.time_s, frame_id, make),
        field_of_view=2 * np.pi,
        min_range=min(0.0, float(reading.range_m)),
        max_range=max(_RANGE_LIMIT_M, float(reading.range_m)),
        range=float(reading.range_m),
    )


def unpack_range(message: Message, anchor: int | None = None) -> Range:
    """Without ``anchor``, it is the last id in the frame's name: ``anchor_7`` or ``DW1A2B``.

    What comes before a slash is then the tag, as in ``left/anchor_7``.
    """
    frame_id = message.header.frame_id
    tag = frame_name(frame_id).rpartition("/")[0] if anchor is None else ""
    if anchor is None and (anchor := id_in_name(frame_id)) is None:
        raise InputError(
            f"the range's frame {frame_id[:100]!r} must name its anchor, as 'anchor_7' does"
        )
    (range_m,) = finite("the range", message.range)
    low, high = message.min_range, message.max_range
    if low < high and not low <= range_m <= high:
        raise InputError("the range lies outside the message's min_range and max_range")
    return Range(stamp_of(message), anchor, range_m, tag)


def pack_tdoa(tdoa: Tdoa, frame_id: str = ANTENNA_FRAME, make: Factory = ros_message) -> Message:
    """The message for ``tdoa``: a point for each difference. Its frame is the tag, if named."""
    columns = {
        "anchor": np.array(tdoa.anchors, float),
        "reference": np.full(len(tdoa.anchors), float(tdoa.reference)),
        "difference_m": np.array(tdoa.differences_m, float),
    }
    return pack_cloud(columns, tdoa.time_s, tdoa.tag or frame_id, make)


def unpack_tdoa(message: Message) -> Tdoa:
    """The tag is the message's frame, unless that is ``antenna``."""
    columns = unpack_cloud(message, MAX_PATHS_PER_SNAPSHOT)
    references = set(map(anchor_id, numbers(columns, "reference").tolist()))
    if len(references) != 1:
        raise InputError("one message must hold the differences to one reference")
    anchors = tuple(map(anchor_id, numbers(columns, "anchor").tolist()))
    differences_m = tuple(finite("difference_m", *numbers(columns, "difference_m")))
    frame = frame_name(message.header.frame_id)
    return Tdoa(
        stamp_of(message),
        references.pop(),
        anchors,
        differences_m,
        frame * (frame != ANTENNA_FRAME),
    )
