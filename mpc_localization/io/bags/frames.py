"""What a bag's TF tells: the odometry, and where the antenna sits."""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterator

from mpc_localization.errors import InputError, errors_at
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io.bags.library import deserialized
from mpc_localization.io.bags.selection import BagOptions
from mpc_localization.io.bags.storage import Bag
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.antenna_frame import AntennaFrame
from mpc_localization.io.messages.common import Message, frame_name, stamp_of
from mpc_localization.io.messages.mounting import antenna_of
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable

log = logging.getLogger(__name__)

_CAPACITY = 200
_MESSAGES_TO_FIND_ANTENNA = 1000


class BagFrames:
    """Plays a bag's transforms into a buffer, the static ones first."""

    def __init__(self, bag: Bag, chosen: dict[str, list[str]], options: BagOptions) -> None:
        self._bag = bag
        self._moving_topics = chosen[topics.TF]
        self._odom, self._base = options.odom_frame_id, options.base_frame_id
        self._antenna_frame_id = options.antenna_frame_id
        self._buffer = TransformBuffer(_CAPACITY)
        self._has_warned = False
        for _ in self._played(chosen[topics.TF_STATIC], static=True):
            pass

    def _played(self, chosen: list[str], *, static: bool = False) -> Iterator[Message]:
        for topic, _, data in self._bag.messages(chosen):
            try:
                message = deserialized(data, self._bag.types[topic])
            except InputError as error:
                refusals = [error]
            else:
                refusals = self._buffer.add_message(message, static=static)
                yield message
            if refusals and not self._has_warned:
                log.warning(
                    "%s, %s: %s; such transforms are left out", self._bag.path, topic, refusals[0]
                )
                self._has_warned = True

    def odometry(self) -> Iterator[Odometry]:
        """The base in the odometry frame, at each stamp of a transform between the two."""
        last_s = None
        for message in self._played(self._moving_topics):
            with contextlib.suppress(TransformUnavailable):
                links = self._buffer.moving_frames(self._odom, self._base)
                for stamped in message.transforms:
                    time_s = stamp_of(stamped)
                    if frame_name(stamped.child_frame_id) in links and time_s != last_s:
                        yield Odometry(
                            time_s, self._buffer.lookup(self._odom, self._base, time_s).planar()
                        )
                        last_s = time_s

    def corrections(self, map_frame: str) -> Iterator[tuple[float, Pose]]:
        """The odometry frame's pose in the map, with the time from which each one held.

        Localizers stamp it ahead, so that time is the odometry's when it came, where TF has that.
        """
        now_s = math.inf
        with contextlib.suppress(TransformUnavailable):
            yield -math.inf, self._buffer.lookup(map_frame, self._odom).planar()  # a static one
        for message in self._played(self._moving_topics):
            stamps = {frame_name(one.child_frame_id): stamp_of(one) for one in message.transforms}
            now_s = stamps.get(frame_name(self._base), now_s)
            with contextlib.suppress(TransformUnavailable):
                for frame in set(self._buffer.moving_frames(map_frame, self._odom)) & set(stamps):
                    pose = self._buffer.lookup(map_frame, self._odom).planar()
                    yield min(stamps[frame], now_s), pose

    def antenna(self, cloud_frames: list[str], range_frames: list[str]) -> AntennaSettings | None:
        """The antenna's pose on the base, if TF has it. The frames are the measurements' own."""

        def warn(sentence: str) -> None:
            log.warning("%s: %s", self._bag.path, sentence)

        choice = AntennaFrame(self._base, self._antenna_frame_id, warn)
        played = itertools.islice(self._played(self._moving_topics), _MESSAGES_TO_FIND_ANTENNA)
        for _ in itertools.chain([None], played):
            for frame_id in cloud_frames:
                choice.note_cloud(frame_id, self._buffer)
            for frame_id in range_frames:
                choice.note_range(frame_id, self._buffer)
            if frame := choice.find(self._buffer):
                return None if frame == frame_name(self._base) else self._mounting(frame)
        if doubt := choice.doubt(self._buffer):
            warn(doubt)
        return None

    def _mounting(self, frame: str) -> AntennaSettings:
        with errors_at(self._bag.path, f"frame {frame!r}"):
            return antenna_of(self._buffer.lookup(self._base, frame))
