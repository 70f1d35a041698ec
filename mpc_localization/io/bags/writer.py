"""Writing a bag, message by message."""

import contextlib
import heapq
import itertools
import os
import posixpath
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Site
from mpc_localization.io import messages
from mpc_localization.io.atomic import explained
from mpc_localization.io.bag_names import METADATA_FILE, STORAGES, is_bag_name, storage_files
from mpc_localization.io.bags.library import bag_message, typestore
from mpc_localization.io.bags.selection import absolute
from mpc_localization.io.bags.storage import plain_name
from mpc_localization.io.kinds import KIND_OF_TYPE
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import BASE_FRAME, Message, nanoseconds
from mpc_localization.io.messages.mounting import RecordedMountings
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.io.site_file import site_text
from mpc_localization.io.text import PathLike
from mpc_localization.io.tum import StampedPose, stamped_poses
from mpc_localization.radio import (
    Snapshot,
)
from mpc_localization.recording import Measurement, Recording

if TYPE_CHECKING:
    from mpc_localization.localization import PoseEstimate

_LATCHED = (topics.POSE, topics.SITE, topics.MAP, topics.TF_STATIC)
_FORMAT_VERSION: Final = 8  # the last whose QoS Humble can parse


class BagWriter:
    """A context manager; the bag appears when the block succeeds, and replaces an earlier one.

    ``NAME.mcap`` and ``NAME.db3`` are single files. Any other name is a folder with
    ``metadata.yaml``, whose ``storage`` is ``mcap`` or ``sqlite3``.
    """

    def __init__(self, path: PathLike, storage: str = "mcap", namespace: str = "") -> None:
        typestore()
        self._path = Path(path)
        self._is_file = is_bag_name(self._path)
        self._storage = STORAGES.get(self._path.suffix, storage)
        self._namespace = absolute(namespace)
        self._connections: dict[str, Any] = {}
        if self._storage not in STORAGES.values():
            raise InputError(
                f"a bag's storage is {' or '.join(STORAGES.values())}, not {storage!r}"
            )
        if self._path.exists() and not (
            self._path.is_file() if self._is_file else _holds_only_a_bag(self._path)
        ):
            raise InputError.at(
                path, None, "is there already and is not a bag; choose another name"
            )

    def __enter__(self) -> "BagWriter":
        from rosbags.rosbag2 import StoragePlugin, Writer

        with self._explained(), contextlib.ExitStack() as stack:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._scratch = Path(
                stack.enter_context(
                    tempfile.TemporaryDirectory(prefix=".partial-", dir=self._path.parent)
                )
            )
            stack.push(self._publish)
            plugin = StoragePlugin[self._storage.upper()]
            writer = Writer(
                stack.enter_context(plain_name(self._scratch)) / "bag",
                version=_FORMAT_VERSION,
                storage_plugin=plugin,
            )
            self._writer = stack.enter_context(writer)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        with self._explained():
            self._stack.__exit__(*failure)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with explained(self._path):
                yield
        except sqlite3.Error as error:
            raise InputError.at(self._path, None, f"cannot be written: {error}") from error

    def _publish(self, failure: type | None, *_: object) -> None:
        if failure is not None:
            return
        written = self._scratch / "bag"
        if self._is_file:
            os.replace(storage_files(written)[0], self._path)
            return
        if self._path.exists():
            os.replace(self._path, self._scratch / "earlier")
        os.replace(written, self._path)

    def write(
        self,
        item: "Measurement | Snapshot | PoseEstimate | StampedPose",
        topic: str | None = None,
    ) -> None:
        """Write a measurement or a pose, on its usual topic unless another is named."""
        if isinstance(item, tuple):
            message = messages.pack_pose(*item[:2], make=bag_message, z_m=sum(item[2:]))
            self.write_message(topic or topics.POSE, message, item[0])
        elif kind := KIND_OF_TYPE.get(type(item)):
            self.write_message(topic or kind.topic, kind.pack(item, make=bag_message), item.time_s)
        else:
            estimate: Any = item
            message = messages.pack_pose(
                item.time_s,
                estimate.pose,
                estimate.covariance,
                make=bag_message,
                z_m=estimate.z_m,
                z_variance=estimate.z_variance,
            )
            self.write_message(topic or topics.POSE, message, item.time_s)

    def write_truth(self, time_s: float, pose: Pose, z_m: float = 0.0) -> None:
        """Write a true pose."""
        self.write_message(
            topics.TRUTH, messages.pack_truth(time_s, pose, make=bag_message, z_m=z_m), time_s
        )

    def write_site(self, site: Site, time_s: float = 0.0) -> None:
        """Write the site file's text; give the first measurement's time, where playback starts."""
        self.write_message(
            topics.SITE, bag_message(topics.TYPES[topics.SITE], data=site_text(site)), time_s
        )

    def write_frames(self, frames: Mapping[str, Transform], time_s: float, topic: str) -> None:
        """Write the poses of some frames on the base, if there are any."""
        stamped = [
            pack_transform(time_s, BASE_FRAME, *each, bag_message) for each in frames.items()
        ]
        if stamped:
            self.write_message(f"/{topic}", pack_tf(stamped, bag_message), time_s)

    def write_message(self, topic: str, message: Message, time_s: float) -> None:
        """Write a message that ``bag_message`` made."""
        type_name = message.__msgtype__
        self.write_serialized(
            topic, type_name, typestore().serialize_cdr(message, type_name), time_s
        )

    def write_serialized(self, topic: str, type_name: str, data: bytes, time_s: float) -> None:
        """Write a standard message's CDR bytes, as rclpy's raw subscriptions give them."""
        topic = posixpath.join(self._namespace, topic)
        try:
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(
                    topic, type_name, typestore=typestore(), offered_qos_profiles=[_qos(topic)]
                )
            self._writer.write(self._connections[topic], nanoseconds(time_s), data)
        except (OSError, sqlite3.Error):
            with self._explained():  # entered only now, as it costs a tenth of a write
                raise


def _holds_only_a_bag(folder: Path) -> bool:
    return folder.is_dir() and set(folder.iterdir()) <= {
        folder / METADATA_FILE,
        *storage_files(folder),
    }


def _qos(topic: str) -> Any:
    from rosbags import interfaces as rosbags

    is_latched = posixpath.basename(topic) in _LATCHED
    unlimited = rosbags.QosTime(0, 0)
    return rosbags.Qos(
        history=rosbags.QosHistory.KEEP_LAST,
        depth=1 if is_latched else 10,
        reliability=rosbags.QosReliability.RELIABLE,
        durability=rosbags.QosDurability["TRANSIENT_LOCAL" if is_latched else "VOLATILE"],
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=rosbags.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )


def write_bag(recording: Recording, writer: BagWriter) -> None:
    """Write every stream in time order, and the site, the truth and the mountings."""
    mountings = RecordedMountings(recording)
    streams = reversed(recording.streams().values())  # at one stamp, motion first
    stamped = [((item.time_s, item) for item in stream) for stream in streams]
    truth = stamped_poses(recording.truth) if recording.truth else ()
    merged: Iterator[Any] = iter(heapq.merge(*stamped, truth, key=lambda pair: pair[0]))
    first = list(itertools.islice(merged, 1))
    start_s = first[0][0] if first else 0.0
    if recording.site is not None:
        writer.write_site(recording.site, start_s)
    writer.write_frames(mountings.fixed, start_s, topics.TF_STATIC)
    for time_s, item, *z_m in itertools.chain(first, merged):
        if isinstance(item, Pose):
            writer.write_truth(time_s, item, *z_m)
        else:
            writer.write_frames(mountings.moving(item), time_s, topics.TF)
            writer.write(item)
