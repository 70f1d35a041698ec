"""The rosbags library: loading it, and making its messages."""

import functools
import importlib.metadata
import re
import struct
from typing import Any

import numpy as np

from mpc_localization.errors import InputError, MpcLocalizationError, install_command
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import Message

_OLDEST_VERSION = 0, 11  # the first that reads a storage file by itself


def _check_version() -> None:
    try:
        version = importlib.metadata.version("rosbags")
    except importlib.metadata.PackageNotFoundError:
        return
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_VERSION:
        wanted = ".".join(map(str, _OLDEST_VERSION))
        command = install_command(f"rosbags>={wanted}")
        raise MpcLocalizationError(f"bags need rosbags {wanted} or later, not {version}: {command}")


@functools.cache
def typestore() -> Any:
    """The standard message types. Of those that we use, only Range differs between releases."""
    _check_version()
    try:
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise MpcLocalizationError(
            f"bags need the rosbags package: {install_command('rosbags')}"
        ) from None
    return get_typestore(Stores.ROS2_JAZZY)


@functools.cache
def _defaults(type_name: str) -> dict[str, Any]:
    return {name: _default(*kind) for name, kind in typestore().fielddefs[type_name][1]}


def _default(node: Any, detail: Any) -> Any:
    if node.name == "NAME":
        return bag_message(detail)
    if node.name == "BASE":
        return "" if detail[0] == "string" else 0
    (_, element), size = detail
    if isinstance(element, str) or element[0] == "string":
        return []
    return np.zeros(size if node.name == "ARRAY" else 0, element[0])


def bag_message(type_name: str, /, **fields: Any) -> Message:
    """The factory of messages for rosbags."""
    return typestore().types[type_name](**{**_defaults(type_name), **fields})


def deserialized(data: bytes, type_name: str, store: Any = None) -> Message:
    """A message from its CDR bytes; ``store`` has its type, if that is not a standard one."""
    from rosbags.serde import SerdeError

    # Up to Humble, a Range ends before its float32 variance.
    endings = (b"", bytes(4)) if type_name == topics.TYPES[topics.RANGES] else (b"",)
    for ending in endings:
        try:
            return (store or typestore()).deserialize_cdr(bytes(data) + ending, type_name)
        except (SerdeError, struct.error, ValueError, AssertionError):
            continue
    raise InputError(f"it is not a valid {type_name}")
