"""The kinds of measurement. Folders, bags, ``play`` and the nodes' topics all follow this table.

A new kind is a stream of ``Recording`` and a row here.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.io import messages, records
from mpc_localization.io.limits import MAX_PATHS_PER_SNAPSHOT
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import Message
from mpc_localization.recording import STREAM_TYPES, LazyStream, Motion, Stream


class Kind(NamedTuple):
    """How one stream of a ``Recording`` is sent and stored.

    Attributes:
        stream: the field of ``Recording``.
        topic: the default topic, on which ``pack`` and ``unpack`` give and take a ``message``.
        file: the name in a folder.
        anchors: the columns that hold an anchor's id. Measurements go in the first one's order.
        required: the CSV file's columns, in SI units.
        optional: the columns that it may have.
        to_rows: one measurement as rows of its ``columns``; ``from_rows`` is the way back.
        is_grouped: whether the rows that agree in the ``keys`` are one measurement.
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
    is_grouped: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that put measurements in order, and tell one from another."""
        return ("time_s", *self.anchors[:1], *["tag"] * self.is_tagged)

    @property
    def columns(self) -> tuple[str, ...]:
        """All that the CSV file can have, with the ``keys`` first as in a row."""
        return tuple(dict.fromkeys([*self.keys, *self.required, *self.optional]))

    @property
    def is_tagged(self) -> bool:
        """Whether a robot may have several tags that give it."""
        return "tag" in self.required + self.optional

    def items(self, rows: records.Records) -> Stream[Any]:
        """The measurements in these sorted rows."""
        count = len(rows.rows)
        if self.is_grouped:
            count, largest = rows.rows.group_sizes(len(set(rows.names) & set(self.keys)))
            if largest > MAX_PATHS_PER_SNAPSHOT:
                raise InputError(f"more than {MAX_PATHS_PER_SNAPSHOT:,} rows share one stamp")
        return LazyStream(count, lambda: self.from_rows(rows))

    @property
    def is_radio(self) -> bool:
        """Whether it says where the robot is, and not how it moves."""
        return not issubclass(STREAM_TYPES[self.stream][0], Motion)

    @property
    def is_cloud(self) -> bool:
        """Whether it is a cloud of any size, in the antenna's frame."""
        return self.message == topics.POINT_CLOUD and not self.is_tagged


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
    is_grouped=True,
)
RANGES = Kind(
    "ranges",
    topic=topics.RANGES,
    message=topics.TYPES[topics.RANGES],
    pack=messages.pack_range,
    unpack=messages.unpack_range,
    file="ranges.csv",
    anchors=("anchor",),
    required=("time_s", "anchor", "range_m"),
    optional=("tag",),
    to_rows=lambda item: [(item.time_s, item.anchor, np.nan, item.range_m)],
    from_rows=records.range_items,
)
TDOA = Kind(
    "tdoa",
    topic=topics.TDOA,
    message=topics.POINT_CLOUD,
    pack=messages.pack_tdoa,
    unpack=messages.unpack_tdoa,
    file="tdoa.csv",
    anchors=("reference", "anchor"),
    required=("time_s", "anchor", "reference", "difference_m"),
    optional=("tag",),
    to_rows=records.tdoa_rows,
    from_rows=records.tdoa_items,
    is_grouped=True,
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
    is_grouped=True,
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

# Of the site, and so no stream of a recording.
ANCHOR_RANGES = RANGES._replace(
    file="anchor_ranges.csv",
    anchors=("anchor", "other"),
    required=("anchor", "other", "range_m"),
    optional=(),
)

KINDS = (SNAPSHOTS, PATHS, RANGES, TDOA, RSSI, ODOMETRY, HEADINGS)

CSV_KINDS = tuple(kind for kind in KINDS if kind.required)
KIND_OF_TYPE = {each: kind for kind in KINDS for each in STREAM_TYPES[kind.stream]}
