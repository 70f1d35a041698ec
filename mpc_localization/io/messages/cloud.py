"""``sensor_msgs/PointCloud2`` as a table with named fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.errors import InputError, suggestion
from mpc_localization.io.limits import MAX_MESSAGE_BYTES
from mpc_localization.io.messages.common import Factory, Message, pack_header
from mpc_localization.io.messages.topics import POINT_CLOUD

# PointField's datatype constants.
_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"], 1))
_DATATYPES = {np.dtype(code): number for number, code in _TYPES.items() if number <= 8}
_MAX_FIELDS = 256
_ALIGNMENT = 8

Columns = dict[str, NDArray[Any]]


def portable(values: NDArray[Any]) -> NDArray[Any]:
    """Real values in a type that every ROS 2 release has a PointField for."""
    if values.dtype in _DATATYPES:
        return values
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    is_small = values.dtype.kind in "iu" and np.all(np.abs(values) < 2**31)
    return values.astype(np.int32 if is_small else float)


def pack_cloud(
    columns: Mapping[str, NDArray[Any]], time_s: float, frame_id: str, make: Factory
) -> Message:
    """One point for each row; a column is (points,) or (points, count)."""
    points = len(next(iter(columns.values())))
    fields, parts, step = [], [], 0
    for name, column in columns.items():
        values = portable(column if column.ndim == 2 else column[:, None])
        part = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).view(np.uint8)
        fields.append(
            make(
                "sensor_msgs/msg/PointField",
                name=name,
                offset=step,
                datatype=_DATATYPES[values.dtype],
                count=values.shape[1],
            )
        )
        parts.append((step, part))
        step += -(-part.shape[1] // _ALIGNMENT) * _ALIGNMENT
    data = np.zeros((points, step), np.uint8)
    for offset, part in parts:
        data[:, offset : offset + part.shape[1]] = part
    return make(
        POINT_CLOUD,
        header=pack_header(time_s, frame_id, make),
        height=1,
        width=points,
        fields=fields,
        is_bigendian=False,
        point_step=step,
        row_step=points * step,
        data=data.ravel(),
        is_dense=False,
    )


def unpack_cloud(message: Message, max_points: int) -> Columns:
    """Each field as a (points, count) view of the message, of any type, padding and byte order."""
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    row_step = int(message.row_step) if height > 1 else width * step
    data = np.frombuffer(message.data, np.uint8)
    if height * width > max_points:
        raise InputError(f"the cloud has {height * width:,} points; the limit is {max_points:,}")
    if len(data) > MAX_MESSAGE_BYTES or len(message.fields) > _MAX_FIELDS:
        raise InputError(
            f"the cloud is past the limit of {MAX_MESSAGE_BYTES >> 20} MB or {_MAX_FIELDS} fields"
        )
    if len(data) < height * row_step or row_step < width * step:
        raise InputError(
            f"the cloud has {len(data)} bytes, too few for its {height * width} points"
        )
    points = data[: height * row_step].reshape(height, row_step)[:, : width * step]
    points = points.reshape(height * width, step)
    columns: Columns = {}
    used = 0
    for field in message.fields:
        if field.datatype not in _TYPES:
            raise InputError(f"the field {field.name!r} has the unknown datatype {field.datatype}")
        dtype = np.dtype((">" if message.is_bigendian else "<") + _TYPES[field.datatype])
        size = int(field.count) * dtype.itemsize
        used += size
        if max(int(field.offset) + size, used) > step:
            raise InputError(f"the field {field.name!r} does not fit the point_step of {step}")
        part = points[:, field.offset : field.offset + size]
        columns[field.name] = np.ascontiguousarray(part).view(dtype)
    return columns


def required(columns: Mapping[str, NDArray[Any]], name: str) -> NDArray[Any]:
    """The field of this name."""
    if name not in columns:
        raise InputError(
            "the cloud lacks the field "
            f"'{name}'{suggestion(name, columns).replace('did you mean', 'misspelt as')}"
        )
    return columns[name]


def numbers(columns: Mapping[str, NDArray[Any]], name: str) -> NDArray[np.float64]:
    """A field with one number a point, as a (points,) copy."""
    if (column := required(columns, name)).shape[1] != 1:
        raise InputError(f"the field '{name}' must have a count of 1, not {column.shape[1]}")
    return column[:, 0].astype(float)
