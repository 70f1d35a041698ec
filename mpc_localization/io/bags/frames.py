"""What a bag's TF tells: the odometry, and where the antenna and the tags sit."""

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
from mpc_localization.io.messages.common import Message, frame_name, stamp_of
from mpc_localization.io.messages.mounting import SAME_PLACE_M, SAME_YAW_DEG, antenna_of, arm_of
from mpc_localization.io.messages.robot_frames import Layout, RobotFrames
from mpc_localization.io.messages.tf_buffer import TransformBuffer, TransformUnavailable
from mpc_localization.io.messages.transforms import Transform
from mpc_localization.io.tags import TagPlaces

log = logging.getLogger(__name__)

_CAPACITY = 200
_MESSAGES_TO_FIND_ANTENNA = 1000


class BagFrames:
    """Plays a bag's transforms into a buffer, the static ones first."""

    def __init__(self, bag: Bag, chosen: dict[str, list[str]], options: BagOptions) -> None:
        self._bag = bag
        self._moving_topics = chosen[topics.TF]
        self._odom, self._buffer = options.odom_frame_id, TransformBuffer(_CAPACITY)
        self.robot = RobotFrames(
            self._buffer, self._odom, options.base_frame_id, options.antenna_frame_id, self.warn
        )
        self._has_warned = self._has_played = False
        for _ in self._played(chosen[topics.TF_STATIC], static=True):
            pass

    def warn(self, sentence: str) -> None:
        """A warning that names the bag."""
        log.warning("%s: %s", self._bag.path, sentence)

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
        last_s, self._has_played = None, True
        for message in self._played(self._moving_topics):
            with contextlib.suppress(TransformUnavailable):
                base = self.robot.layout.base
                links = self._buffer.moving_frames(self._odom, base)
                for stamped in message.transforms:
                    time_s = stamp_of(stamped)
                    if frame_name(stamped.child_frame_id) in links and time_s != last_s:
                        yield Odometry(
                            time_s, self._buffer.lookup(self._odom, base, time_s).planar()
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
            now_s = stamps.get(self.robot.layout.base, now_s)
            with contextlib.suppress(TransformUnavailable):
                for frame in set(self._buffer.moving_frames(map_frame, self._odom)) & set(stamps):
                    pose = self._buffer.lookup(map_frame, self._odom).planar()
                    yield min(stamps[frame], now_s), pose

    def layout(self) -> Layout:
        """The robot's frames, once the measurements' own have been noted."""
        if not self._has_played:
            for _ in itertools.islice(self._played(self._moving_topics), _MESSAGES_TO_FIND_ANTENNA):
                pass
        return self.robot.layout

    def mountings(self, layout: Layout) -> tuple[AntennaSettings | None, TagPlaces]:
        """The antenna's first pose on the base, and the places of the tags.

        The antenna is among those, with an empty name, only if it moves.
        """
        frames = {"": layout.antenna, **(layout.tags or {})}
        frames = {tag: frame for tag, frame in frames.items() if frame not in ("", layout.base)}
        places, first, has_turned = TagPlaces(), None, False
        for tag, time_s, transform in self._poses(layout.base, frames):
            places.add(tag, time_s, arm_of(transform))
            if not tag:
                with errors_at(self._bag.path, f"frame {layout.antenna!r}"):
                    antenna = antenna_of(transform)
                first = first or antenna
                has_turned |= (
                    abs(math.remainder(antenna.yaw_deg - first.yaw_deg, 360)) > SAME_YAW_DEG
                )
        if has_turned:
            self.warn(f"{layout.antenna!r} turns on the base, but its first yaw is used for angles")
        arms = [arm for _, arm in places.samples.get("", ())]
        if "" not in (layout.tags or ()) and all(
            math.dist(arm, arms[0]) <= SAME_PLACE_M for arm in arms
        ):
            places.samples.pop("", None)
        return first, places

    def _poses(self, base: str, frames: dict[str, str]) -> Iterator[tuple[str, float, Transform]]:
        """Each tag's pose on the base: once if it is fixed, and else at each of its stamps."""
        links = {tag: self._buffer.moving_frames(base, frame) for tag, frame in frames.items()}
        for tag in frames:
            if not links[tag]:
                yield tag, 0.0, self._buffer.lookup(base, frames[tag])
        if not any(links.values()):
            return
        self._buffer.clear()
        for message in self._played(self._moving_topics):
            stamps = {frame_name(one.child_frame_id): stamp_of(one) for one in message.transforms}
            for tag, frame in frames.items():
                if moved := [stamps[link] for link in links[tag] if link in stamps]:
                    with contextlib.suppress(TransformUnavailable):
                        yield tag, max(moved), self._buffer.lookup(base, frame)
