"""A bag as a recording."""

import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError, errors_at
from mpc_localization.geometry import Site, Trajectory
from mpc_localization.io.anchor_labels import AnchorLabels, anchors_of, matcher_for, spelt_as_in
from mpc_localization.io.bags.frames import BagFrames
from mpc_localization.io.bags.library import deserialized
from mpc_localization.io.bags.ordering import StampedRows, reordered
from mpc_localization.io.bags.selection import (
    RADIO,
    BagOptions,
    anchors_by_topic,
    pattern_hint,
    select_topics,
)
from mpc_localization.io.bags.storage import Bag
from mpc_localization.io.kinds import KINDS, ODOMETRY, RANGES, Kind
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.anchor_topics import unpack_anchor_range
from mpc_localization.io.records import Records
from mpc_localization.io.rows import RowStore
from mpc_localization.io.site_file import parse_site
from mpc_localization.io.yaml_file import parse_yaml
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)

_TRUTH = ODOMETRY._replace(topic=topics.TRUTH)


class _Topics:
    """The messages of one kind, checked and put in order in one pass over the bag.

    Small measurements are kept as rows. Of a cloud, only the place is kept, to read it when used.
    """

    def __init__(self, bag: Bag, kind: Kind, chosen: list[str], anchors: dict[str, int]) -> None:
        self.chosen = chosen
        self.frames: dict[str, str] = {}  # of each topic's first message
        self._bag, self._kind, self._anchors = bag, kind, anchors
        self._keys = len(kind.keys)
        self._rows = StampedRows(self._keys + 1 if kind.is_cloud else len(kind.columns))
        self._labels = AnchorLabels()
        self._seen = 0
        self._refusal: InputError | None = None

    def __len__(self) -> int:
        return self._rows.count

    def take(self, topic: str, arrival_s: float, data: bytes) -> None:
        self._seen += 1
        try:
            message = deserialized(data, self._bag.types[topic])
            if topic in self._anchors:
                self.add(unpack_anchor_range(message, self._anchors[topic], arrival_s))
            else:
                self.add(self._kind.unpack(message))
        except InputError as error:
            place = f"{topic} message {self._seen}"
            self._refusal = self._refusal or InputError.at(self._bag.path, place, str(error))
        else:
            if hasattr(message, "header"):
                self.frames.setdefault(topic, message.header.frame_id)

    def add(self, item: Any) -> None:
        kind, labels = self._kind, self._labels
        ids = anchors_of(item)[:1]
        tag = [labels.tag_code(item.tag)] if "tag" in kind.keys else []
        if kind.is_cloud:
            self._rows.add((item.time_s, *ids, *tag, self._seen - 1))
        else:
            (row,) = kind.to_rows(item)
            self._rows.add((item.time_s, *map(labels.code, ids), *tag, *row[self._keys :]))

    def stream(self, site: Site | None) -> Stream[Any]:
        kind, rows = self._kind, self._ordered(site)
        if not kind.is_cloud:
            records = Records(rows, kind.columns, self._labels.anchor, self._labels.tags)
            return LazyStream(len(rows), lambda: kind.from_rows(records))

        def read() -> Iterator[Any]:
            return reordered(
                (data for *_, data in self._bag.messages(self.chosen)),
                (int(row[-1]) for row in rows.rows()),
                lambda data: kind.unpack(deserialized(data, kind.message)),
            )

        return spelt_as_in(site, LazyStream(len(rows), read))

    def trajectory(self) -> Trajectory:
        rows = self._ordered(None).whole()
        return Trajectory(rows[:, 0], rows[:, 1:])

    def _matched(self, site: Site | None, rows: RowStore) -> RowStore:
        plain = [topic for topic in self.chosen if topic not in self._anchors]
        if len(plain) > 1 and len(self._labels) == 1:
            cause = "all its topics of ranges have one frame, which must be the tag's"
            raise InputError.at(self._bag.path, None, cause + pattern_hint(self._bag.types))
        return self._labels.matched(
            rows, self._kind.keys, self._kind, matcher_for(site, self._bag.path)
        )

    def _ordered(self, site: Site | None) -> RowStore:
        """The rows, with a warning for what is left out."""
        path, name = self._bag.path, self._kind.topic
        match = functools.partial(self._matched, site) if len(self) and self._kind.anchors else None
        rows = self._rows.ordered(self._keys, match)
        if self._refusal:
            if not len(self) and self._kind.is_radio:
                needs_hint = self._kind is RANGES and not self._anchors
                raise InputError(f"{self._refusal}{pattern_hint(self._bag.types) * needs_hint}")
            log.warning("%s; %d message(s) are left out", self._refusal, self._seen - len(self))
        if repeats := len(self) - len(rows):
            log.warning(f"{path}: {repeats} '{name}' message(s) repeat a stamp and are left out")
        if self._rows.jump_s is not None:
            log.warning(
                f"{path}: the stamps of '{name}' jump back after {self._rows.jump_s:.1f} s; the "
                "parts are mixed by stamp, so cut the bag there"
            )
        return rows


def read_bag(path: Path, options: BagOptions, site: Site | None = None) -> dict[str, Any]:
    """The fields of a Recording; the bag's own site is read unless ``site`` takes its place."""
    bag = Bag(path)
    with errors_at(bag.path):
        chosen = select_topics(bag.types, options)
        anchors = anchors_by_topic(options.topics.get(topics.RANGES, ()), bag.types)
    frames = BagFrames(bag, chosen, options)
    found = {kind: _Topics(bag, kind, chosen[kind.topic], anchors) for kind in (*KINDS, _TRUTH)}
    if topics.ODOMETRY not in options.topics:  # as on the robot, TF goes before the topic
        for odometry in frames.odometry():
            found[ODOMETRY].add(odometry)
        if len(found[ODOMETRY]):
            found[ODOMETRY].chosen = []
        elif not chosen[topics.ODOMETRY]:
            _point_out_odometry(bag, chosen, options)
    site = site or _site(bag, chosen[topics.SITE])
    readers = {topic: each for each in found.values() for topic in each.chosen}
    for topic, arrival_s, data in bag.messages(readers):
        readers[topic].take(topic, arrival_s, data)
    streams = {kind.stream: found[kind].stream(site) for kind in KINDS}
    if not any(map(len, streams.values())):
        raise InputError.at(bag.path, None, _nothing_of_ours(bag))
    if not any(chosen.get(name) for name in RADIO) and (hint := pattern_hint(bag.types)):
        log.warning("%s: no radio's topic is read%s", bag.path, hint)
    clouds = [frame for kind in KINDS if kind.is_cloud for frame in found[kind].frames.values()]
    tags = [found[RANGES].frames[topic] for topic in anchors if topic in found[RANGES].frames]
    return {
        **streams,
        "truth": found[_TRUTH].trajectory() or None,
        "site": site,
        "antenna": frames.antenna(clouds, tags),
    }


def _point_out_odometry(bag: Bag, chosen: dict[str, list[str]], options: BagOptions) -> None:
    if options.odom_frame_id == options.base_frame_id:  # the way to say that there is none
        return
    kind = topics.TYPES[topics.ODOMETRY]
    if others := [
        topic
        for topic in bag.types
        if bag.types[topic] == kind
        and topic not in chosen[topics.TRUTH]
        and not topic.endswith(topics.RADIO_ODOMETRY)  # our own answer is no input
    ]:
        log.warning(
            "%s: no odometry is read; to use some, add --topic odom:=%s", bag.path, others[0]
        )
    elif chosen[topics.TF]:
        log.warning(
            "%s: no odometry is read: TF has no %s -> %s (see odom_frame_id and base_frame_id)",
            bag.path,
            options.odom_frame_id,
            options.base_frame_id,
        )


def _nothing_of_ours(bag: Bag) -> str:
    ours = ", ".join(kind.topic for kind in KINDS)
    listed = ", ".join(sorted(bag.types)[:30]) or "none"
    return (
        f"has none of the topics {ours} (it has: {listed}); name yours with --topic, "
        f"as in --topic ranges:=/uwb/range{pattern_hint(bag.types)}"
    )


def _site(bag: Bag, chosen: list[str]) -> Site | None:
    for topic, _, data in bag.messages(chosen):
        source = f"{bag.path}, {topic}"
        with errors_at(source):
            text = deserialized(data, bag.types[topic]).data
        return parse_site(parse_yaml(text, source))
    return None
