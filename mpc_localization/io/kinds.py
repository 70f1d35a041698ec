"""The kinds of measurement. Folders, bags, ``play`` and the nodes' topics all follow this table.

A new kind is a stream of ``Recording`` and a row here. For a dataclass of a stamp, anchors' ids and
numbers, that row is ``plain_kind("its_stream")``.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mpc_localization.io import messages, records
from mpc_localization.io.messages import readings, topics
from mpc_localization.io.messages.common import Message
from mpc_localization.recording import STREAM_TYPES, Motion


class Kind(NamedTuple):
    """How one stream of a ``Recording`` is sent and stored.

    Attributes:
        stream: the field of ``Recording``.
        topic: the default topic, on which ``pack`` and ``unpack`` give and take a ``message``.
        file: the name in a folder.
        anchors: the fields that hold an anchor's id. They are the columns after the stamp.
        required: the CSV file's columns, in SI units. Its rows are sorted by these.
        optional: the columns that it may have.
        to_rows: one measurement as rows of all those columns; ``from_rows`` is the way back.
        shared: how many leading columns the rows of one measurement share; 0 if it has one row.
    """

    stream: str
    topic: str
    message: str
    pack: Callable[..., Message]
    unpack: Callable[[Message], Any]
    file: str
    anchors: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    to_rows: Callable[[Any], Any] = lambda item: ()
    from_rows: Callable[[records.Records], Iterator[Any]] = lambda rows: iter(())
    shared: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        """All that the CSV file can have."""
        return (*self.required, *self.optional)

    @property
    def is_radio(self) -> bool:
        """Whether it says where the robot is, and not how it moves."""
        return not issubclass(STREAM_TYPES[self.stream][0], Motion)

    @property
    def is_cloud(self) -> bool:
        """A cloud is in the antenna's frame, and holds its anchors as numbers, not as text."""
        return self.message == topics.POINT_CLOUD


def plain_kind(stream: str) -> Kind:
    """For a dataclass of ``time_s``, anchors' ids (``int``) and numbers (``float``), in this order.

    Its fields are the columns of ``STREAM.csv``, and the fields of a cloud on the topic ``STREAM``.
    """
    (make,) = STREAM_TYPES[stream]
    names = tuple(field.name for field in dataclasses.fields(make))
    anchors = tuple(field.name for field in dataclasses.fields(make) if field.type is int)
    return Kind(
        stream,
        topic=stream,
        message=topics.POINT_CLOUD,
        pack=readings.pack_plain,
        unpack=functools.partial(readings.unpack_plain, make),
        file=f"{stream}.csv",
        anchors=anchors,
        required=names,
        to_rows=lambda item: [[getattr(item, name) for name in names]],
        from_rows=functools.partial(records.plain_items, make, len(anchors)),
    )


SNAPSHOTS = Kind(
    "snapshots",
    topic=topics.SNAPSHOTS,
    message=topics.POINT_CLOUD,
    pack=messages.pack_snapshot,
    unpack=messages.SnapshotUnpacker(),
    file="snapshots.npz",
    anchors=("anchor",),
)
PATHS = Kind(
    "paths",
    topic=topics.PATHS,
    message=topics.POINT_CLOUD,
    pack=messages.pack_paths,
    unpack=messages.unpack_paths,
    file="paths.csv",
    anchors=("anchor",),
    required=records.PATH_NAMES[:3],
    optional=records.PATH_NAMES[3:],
    to_rows=records.paths_rows,
    from_rows=records.paths_items,
    shared=2,
)
RANGES = plain_kind("ranges")._replace(
    message=topics.TYPES[topics.RANGES], pack=messages.pack_range, unpack=messages.unpack_range
)
RSSI = Kind(
    "rssi",
    topic=topics.RSSI,
    message=topics.POINT_CLOUD,
    pack=messages.pack_scan,
    unpack=messages.unpack_scan,
    file="rssi.csv",
    required=("time_s", "bssid", "rssi_dbm"),
    optional=("age_s",),
    to_rows=records.scan_rows,
    from_rows=records.scan_items,
    shared=1,
)
ODOMETRY = Kind(
    "odometry",
    topic=topics.ODOMETRY,
    message=topics.TYPES[topics.ODOMETRY],
    pack=messages.pack_odometry,
    unpack=messages.unpack_odometry,
    file="odometry.csv",
    required=("time_s", "x_m", "y_m", "yaw_rad"),
    to_rows=lambda item: [(item.time_s, *item.pose)],
    from_rows=records.odometry_items,
)
HEADINGS = Kind(
    "headings",
    topic=topics.HEADING,
    message=topics.TYPES[topics.HEADING],
    pack=messages.pack_heading,
    unpack=messages.unpack_heading,
    file="heading.csv",
    required=("time_s", "yaw_rad"),
    optional=("sigma_rad",),
    to_rows=lambda item: [(item.time_s, item.yaw_rad, item.sigma_rad or np.nan)],
    from_rows=records.heading_items,
)

KINDS = (SNAPSHOTS, PATHS, RANGES, RSSI, ODOMETRY, HEADINGS)

CSV_KINDS = tuple(kind for kind in KINDS if kind.required)
KIND_OF_TYPE = {each: kind for kind in KINDS for each in STREAM_TYPES[kind.stream]}
