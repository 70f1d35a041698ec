"""The recording that a command reads, with the topics, columns and logs of other programs."""

import argparse
import posixpath
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpc_localization.errors import InputError
from mpc_localization.io.bag_names import is_bag
from mpc_localization.io.drivers.settings import RadioSettings

if TYPE_CHECKING:
    from mpc_localization.io.bags import BagOptions

_ANY_RECORDING = "a folder, one of its files, a rosbag2, a radio's log, Touchstone, MATLAB or CSI"
_FRAME_SETTINGS = ("odom_frame_id", "base_frame_id", "antenna_frame_id")


def add_recording(parser: argparse.ArgumentParser, what: str = _ANY_RECORDING) -> None:
    """Add ``RECORDING``, ``--namespace``, ``--topic``, ``--column`` and ``--rate``."""
    parser.add_argument("recording", type=Path, help=what)
    group = parser.add_argument_group("recordings from other programs")
    group.add_argument("--namespace", metavar="NAME", help="the robot to read, of several in a bag")
    group.add_argument(
        "--topic",
        action="append",
        default=[],
        dest="topics",
        metavar="OURS:=YOURS",
        help="read a bag's topic as ours, such as odom:=/wheel/odom, or "
        "'ranges:=/uwb/n_{anchor}/distance' for a topic for each anchor; may be repeated",
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        dest="columns",
        metavar="OURS:=YOURS",
        help="read a column, field or variable as ours, such as range_mm:=dist or response:=H; "
        "may be repeated",
    )
    group.add_argument(
        "--rate", metavar="HZ", help="rounds a second, for a log or sweeps without time stamps"
    )


def source_options(
    arguments: argparse.Namespace, values: Mapping[str, object] | None = None
) -> dict[str, Any]:
    """For ``read_recording``, from those arguments and from the settings."""
    values = dict(values or {})
    if arguments.rate is not None:
        values["radio.log_rate_hz"] = arguments.rate
    columns = dict(_pairs("--column", arguments.columns, "range_m:=field.range"))
    if values.get("range_fields") and not columns and is_bag(arguments.recording):
        from mpc_localization.io.messages.range_fields import fields_in

        columns = fields_in(str(values["range_fields"]))
    return {
        "bag": bag_options(arguments, values),
        "radio": RadioSettings.from_values(values, strict=False),
        "columns": columns,
    }


def bag_options(
    arguments: argparse.Namespace, values: Mapping[str, object] | None = None
) -> "BagOptions | None":
    """The part of :func:`source_options` that is for bags."""
    frames = {name: str(value) for name, value in (values or {}).items() if name in _FRAME_SETTINGS}
    pattern = str((values or {}).get("range_topics", ""))
    if arguments.namespace is None and not (arguments.topics or frames or pattern):
        return None
    from mpc_localization.io.bags import BagOptions
    from mpc_localization.io.messages.anchor_topics import patterns_in

    topics: dict[str, list[str]] = {}
    for ours, yours in _pairs("--topic", arguments.topics, "odom:=/wheel/odom"):
        topics.setdefault(ours.strip("/"), []).extend([yours] if yours else [])
    if pattern:
        namespace = arguments.namespace or "/"
        topics.setdefault(
            "ranges", [posixpath.join(namespace, each) for each in patterns_in(pattern)]
        )
    return BagOptions(arguments.namespace, topics, **frames)


def _pairs(flag: str, texts: list[str], example: str) -> list[tuple[str, str]]:
    parts = [text.partition(":=") for text in texts]
    for ours, separator, _ in parts:
        if not separator:
            raise InputError(f"{flag} {ours}: write it as OURS:=YOURS, such as {example}")
    return [(ours, yours) for ours, _, yours in parts]
