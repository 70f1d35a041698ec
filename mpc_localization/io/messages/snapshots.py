"""Snapshots as a ``sensor_msgs/PointCloud2`` of one point, whose fields are arrays.

The fields are the arrays of ``snapshots.npz`` for one snapshot, so each message describes its
sounder in full. An array is flattened in C order. One of several axes has its shape in the field
``NAME_shape``, and a complex one is ``NAME_iq``, with real and imaginary parts in turn.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.errors import InputError
from mpc_localization.io.limits import MAX_SNAPSHOT_VALUES, MAX_SOUNDER_BYTES, MAX_SOUNDERS
from mpc_localization.io.messages.cloud import Columns, pack_cloud, required, unpack_cloud
from mpc_localization.io.messages.common import (
    ANTENNA_FRAME,
    Factory,
    Message,
    finite,
    ros_message,
    stamp_of,
)
from mpc_localization.io.messages.readings import anchor_id
from mpc_localization.io.sounder import (
    CHIP_FIELDS,
    FIRST_PATH_FIELDS,
    check_chip,
    checked_aperture,
    same_fields,
    snapshot_arrays,
)
from mpc_localization.radio import Aperture, ImpulseResponse, Snapshot, TransferFunction
from mpc_localization.radio.aperture import APERTURE_FIELDS

_COMPLEX = "_iq"
_SHAPE = "_shape"
_MAX_AXES = 8


def pack_snapshot(
    snapshot: Snapshot, frame_id: str = ANTENNA_FRAME, make: Factory = ros_message
) -> Message:
    """The message for ``snapshots``; ``frame_id`` is the receiving antenna's frame."""
    sounder, own = snapshot_arrays(snapshot)
    arrays = {"anchor": float(snapshot.anchor), **sounder, **own}
    return pack_cloud(_flattened(arrays), snapshot.time_s, frame_id, make)


def _flattened(arrays: Mapping[str, Any]) -> Columns:
    columns = {}
    for name, given in arrays.items():
        values = np.asarray(given)
        if values.ndim > 1 or values.shape == (1,):
            columns[name + _SHAPE] = np.array([values.shape], np.uint32)
        flat = np.ascontiguousarray(values).reshape(1, values.size)
        if np.iscomplexobj(flat):
            columns[name + _COMPLEX] = flat.view(flat.real.dtype)
        else:
            columns[name] = flat
    return columns


def _restored(columns: Columns) -> Columns:
    """The inverse of :func:`_flattened`."""
    arrays = {}
    for field, column in columns.items():
        if field.endswith(_SHAPE):
            continue
        name = field.removesuffix(_COMPLEX)
        values = column[0].astype(float) if name == field else _paired(field, column[0])
        if name + _SHAPE in columns:
            arrays[name] = _shaped(name, values, columns[name + _SHAPE][0])
        else:
            arrays[name] = values.squeeze()
    return arrays


def _paired(field: str, parts: NDArray[Any]) -> NDArray[Any]:
    if len(parts) % 2 or len(parts) > 2 * MAX_SNAPSHOT_VALUES:
        raise InputError(
            f"{field} must hold at most {MAX_SNAPSHOT_VALUES:,} pairs, not {len(parts):,} numbers"
        )
    return parts.astype(float).view(complex)


def _shaped(name: str, values: NDArray[Any], sizes: NDArray[Any]) -> NDArray[Any]:
    shape = sizes[:_MAX_AXES].tolist()
    is_shape = len(sizes) <= _MAX_AXES and all(size > 0 and size % 1 == 0 for size in shape)
    if not is_shape or math.prod(shape) != len(values):
        raise InputError(f"{name} has {len(values)} values, which do not fill the shape {shape}")
    return values.reshape([int(size) for size in shape])


class SnapshotUnpacker:
    """Call it with each message. Snapshots of one sounder get one ``Aperture`` object."""

    def __init__(self) -> None:
        self._known: deque[tuple[Columns, tuple[int, ...], Aperture]] = deque(maxlen=MAX_SOUNDERS)

    def __call__(self, message: Message) -> Snapshot:
        if not message.width * message.height:
            raise InputError("the snapshot's cloud is empty; it must have one point")
        arrays = _restored(unpack_cloud(message, max_points=1))
        anchor = anchor_id(_scalar(arrays, "anchor"))
        signal = "cir" if "cir" in arrays else "response"
        if signal not in arrays or not np.iscomplexobj(values := arrays.pop(signal)):
            raise InputError(
                "the cloud is not a snapshot: it lacks the field 'response_iq' or 'cir_iq'"
            )
        known = values[~np.isnan(values)] if signal == "response" else values  # missing tones
        if not known.size or not np.isfinite(known).all():
            raise InputError(f"the snapshot's {signal} is empty or not finite")
        if signal == "cir":
            scalars = [_scalar(arrays, name) for name in (*CHIP_FIELDS, *FIRST_PATH_FIELDS)]
            check_chip(*scalars[: len(CHIP_FIELDS)])
            return ImpulseResponse(stamp_of(message), anchor, values.ravel(), *scalars)
        if values.ndim not in (1, 3):
            raise InputError(f"response must have the shape (rx, tx, F), not {values.shape}")
        response = values.reshape((1, 1, *values.shape)[-3:])
        sounder = {name: arrays[name] for name in APERTURE_FIELDS if name in arrays}
        return TransferFunction(
            stamp_of(message), anchor, response, self._aperture(sounder, response.shape)
        )

    def _aperture(self, fields: Columns, shape: tuple[int, ...]) -> Aperture:
        for known, known_shape, aperture in self._known:
            if shape == known_shape and same_fields(fields, known):
                return aperture
        aperture = checked_aperture(fields, shape)
        self._known.appendleft((fields, shape, aperture))
        while len(self._known) > 1 and self._held_bytes() > MAX_SOUNDER_BYTES:
            self._known.pop()
        return aperture

    def _held_bytes(self) -> int:
        return sum(values.nbytes for fields, _, _ in self._known for values in fields.values())


def _scalar(arrays: Mapping[str, NDArray[Any]], name: str) -> float:
    if (value := required(arrays, name)).size != 1 or np.iscomplexobj(value):
        raise InputError(f"the field '{name}' must hold one real number")
    return finite(name, value.item())[0]
