"""Arguments for bags whose topics are not under our names."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from mpc_localization.errors import InputError

if TYPE_CHECKING:
    from mpc_localization.io.bags import BagOptions

_FRAME_SETTINGS = ("odom_frame_id", "base_frame_id")


def add_bag_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--namespace`` and ``--topic``."""
    parser.add_argument(
        "--namespace", metavar="NAME", help="the robot to read, of several in a bag"
    )
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        dest="topics",
        metavar="OURS:=YOURS",
        help="read a bag's topic as ours, such as odom:=/wheel/odom; may be repeated",
    )


def bag_options(
    arguments: argparse.Namespace, values: Mapping[str, object] | None = None
) -> "BagOptions | None":
    """For ``read_recording``, from those arguments and the frame names among the settings."""
    frames = {name: str(value) for name, value in (values or {}).items() if name in _FRAME_SETTINGS}
    if arguments.namespace is None and not arguments.topics and not frames:
        return None
    from mpc_localization.io.bags import BagOptions

    topics: dict[str, list[str]] = {}
    for text in arguments.topics:
        ours, separator, yours = text.partition(":=")
        if not separator:
            raise InputError(f"--topic {text}: write it as OURS:=YOURS, such as odom:=/wheel/odom")
        topics.setdefault(ours.strip("/"), []).extend([yours] if yours else [])
    return BagOptions(arguments.namespace, topics, **frames)
