"""A bag as a recording."""

import dataclasses
import functools
import logging
from collections.abc import Iterator, Mapping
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
    drivers_topics,
    pattern_hint,
    range_sources,
    select_topics,
)
from mpc_localization.io.bags.storage import Bag
from mpc_localization.io.kinds import KINDS, ODOMETRY, RANGES, TDOA, Kind
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.anchor_topics import Source
from mpc_localization.io.messages.poses import height_of, unpack_truth
from mpc_localization.io.messages.range_fields import RangeFields
from mpc_localization.io.messages.robot_frames import Layout, RobotFrames
from mpc_localization.io.records import Records
from mpc_localization.io.rows import RowStore
from mpc_localization.io.site_file import parse_site
from mpc_localization.io.yaml_file import parse_yaml
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)

_UNNAMED = Source()
_TRUTH = ODOMETRY._replace(
    topic=topics.TRUTH,
    optional=("z_m",),
    unpack=lambda message: (unpack_truth(message), height_of(message)),
    to_rows=lambda item: [(item[0][0], *item[0][1], item[1])],
)


class _Unpacker:
    """Makes measurements of a bag's messages, and tells ``robot`` of their frames."""

    def __init__(
        self, bag: Bag, robot: RobotFrames, sources: dict[str, Source], fields: RangeFields
    ) -> None:
        self.bag, self.sources, self._robot, self._fields = bag, sources, robot, fields

    def __call__(self, kind: Kind, topic: str, arrival_s: float, data: bytes) -> list[Any]:
        message, type_name = self.bag.message(topic, data), self.bag.types[topic]
        source = self.sources.get(topic, _UNNAMED)
        if type_name != TDOA.message and kind.is_tagged:
            readings, frame = self._fields.unpack(message, type_name, source, arrival_s)
            return [self._robot.tagged(each, frame, source.pattern) for each in readings]
        item = kind.unpack(message)
        if kind.is_cloud:
            self._robot.note_cloud(message.header.frame_id, bool(kind.anchors))
        return [self._robot.tagged(item, "", source.pattern) if kind.is_tagged else item]


class _Topics:
    """The messages of one kind, checked and put in order in one pass over the bag.

    Small measurements are kept as rows. Of a cloud, only the place is kept, to read it when used.
    """

    def __init__(self, unpack: _Unpacker, kind: Kind, chosen: list[str]) -> None:
        self.chosen, self._unpack, self._bag, self._kind = chosen, unpack, unpack.bag, kind
        self._is_cloud, self._is_tagged = kind.is_cloud, kind.is_tagged
        self._keys = len(kind.columns) - 1 if kind.is_tagged else len(kind.keys)
        self._rows = StampedRows(self._keys + 1 if kind.is_cloud else len(kind.columns))
        self._labels = AnchorLabels()
        self._seen = self._refused = 0
        self._refusal: InputError | None = None

    def __len__(self) -> int:
        return self._rows.count

    def take(self, topic: str, arrival_s: float, data: bytes) -> None:
        self._seen += 1
        try:
            for item in self._unpack(self._kind, topic, arrival_s, data):
                self.add(item)
        except InputError as error:
            place, self._refused = f"{topic} message {self._seen}", self._refused + 1
            self._refusal = self._refusal or InputError.at(self._bag.path, place, str(error))

    def add(self, item: Any) -> None:
        kind, code = self._kind, self._labels.code
        if self._is_cloud:
            self._rows.add((item.time_s, *anchors_of(item), self._seen - 1))
            return
        for row in kind.to_rows(item):
            if self._is_tagged:
                time_s, anchor, _, *others, length_m = row
                tag = self._labels.tag_code(item.tag)
                row = time_s, code(anchor), tag, *map(code, others), length_m
            self._rows.add(row)

    def stream(self, site: Site | None, layout: Layout) -> Stream[Any]:
        """Of several tags, those that can be used; a lone one goes without a name."""
        kind, rows, labels = self._kind, self._ordered(site), self._labels
        if not kind.is_cloud:
            frames = layout.tags or {}
            if layout.tags is not None and set(labels.tags) - set(frames):
                rows = labels.of_tags(rows, frames)
            tags = [tag if frames.get(tag) else "" for tag in labels.tags]
            return kind.items(Records(rows, kind.columns, labels.anchor, tags))

        def read() -> Iterator[Any]:
            return reordered(
                (data for *_, data in self._bag.messages(self.chosen)),
                (int(row[-1]) for row in rows.rows()),
                lambda data: kind.unpack(deserialized(data, kind.message)),
            )

        return spelt_as_in(site, LazyStream(len(rows), read))

    def trajectory(self) -> Trajectory:
        rows = self._ordered(None).whole()
        return Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4] if rows[:, 4].any() else None)

    def _matched(self, site: Site | None, rows: RowStore) -> RowStore:
        sources, types = self._unpack.sources, self._bag.types
        plain = [
            topic
            for topic in self.chosen
            if types[topic] == RANGES.message and sources.get(topic, _UNNAMED).anchor is None
        ]
        if len(plain) > 1 and len(self._labels) == 1:
            cause = "all its topics of ranges have one frame, which must be the tag's"
            raise InputError.at(self._bag.path, None, cause + pattern_hint(self._bag.types))
        return self._labels.matched(
            rows, self._kind.columns, self._kind, matcher_for(site, self._bag.path)
        )

    def _ordered(self, site: Site | None) -> RowStore:
        """The rows, with a warning for what is left out."""
        path, name = self._bag.path, self._kind.topic
        match = functools.partial(self._matched, site) if len(self._labels) else None
        rows = self._rows.ordered(self._keys, match)
        if self._refusal:
            if not len(self) and self._kind.is_radio:
                has_marks = any(each.anchor is not None for each in self._unpack.sources.values())
                needs_hint = self._kind is RANGES and not has_marks
                raise InputError(f"{self._refusal}{pattern_hint(self._bag.types) * needs_hint}")
            log.warning("%s; %d message(s) are left out", self._refusal, self._refused)
        if repeats := len(self) - len(rows):
            log.warning(f"{path}: {repeats} '{name}' message(s) repeat a stamp and are left out")
        if self._rows.jump_s is not None:
            log.warning(
                f"{path}: the stamps of '{name}' jump back after {self._rows.jump_s:.1f} s; the "
                "parts are mixed by stamp, so cut the bag there"
            )
        return rows


def read_bag(
    path: Path,
    options: BagOptions,
    site: Site | None = None,
    columns: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The fields of a Recording; the bag's own site is read unless ``site`` takes its place.

    ``columns`` names the fields of another driver's ranges.
    """
    bag, fields = Bag(path), RangeFields(columns or {})
    with errors_at(bag.path):
        chosen, sources = _chosen(bag, options, fields)
    frames = BagFrames(bag, chosen, options)
    unpack = _Unpacker(bag, frames.robot, sources, fields)
    found = {kind: _Topics(unpack, kind, chosen[kind.topic]) for kind in (*KINDS, _TRUTH)}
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
    layout = frames.layout()
    streams = {kind.stream: found[kind].stream(site, layout) for kind in KINDS}
    if layout.tags == {}:
        raise InputError.at(bag.path, None, layout.doubt)
    if layout.doubt:
        frames.warn(layout.doubt)
    if not any(map(len, streams.values())):
        raise InputError.at(bag.path, None, _nothing_of_ours(bag))
    if not any(chosen.get(name) for name in RADIO) and (hint := _hint(bag)):
        log.warning("%s: no radio's topic is read%s", bag.path, hint)
    antenna, places = frames.mountings(layout)
    has_frames = any((layout.tags or {}).values())
    for kind in KINDS:
        if (kind.is_tagged and has_frames) or (kind.is_radio and "" in places.samples):
            streams[kind.stream] = places.fill(streams[kind.stream])
    return {
        **streams,
        "truth": found[_TRUTH].trajectory() or None,
        "site": site,
        "antenna": antenna,
    }


def _chosen(
    bag: Bag, options: BagOptions, fields: RangeFields
) -> tuple[dict[str, list[str]], dict[str, Source]]:
    """The topics for each of our names, and what their names tell of ranges."""
    chosen, types = select_topics(bag.types, options), bag.types
    if not any(chosen.get(name) or name in options.topics for name in RADIO):
        home = (options.namespace or "").strip("/")
        own = [topic for topic in drivers_topics(types) if f"{topic.strip('/')}/".startswith(home)]
        if len(own) == 1 and fields.reads(types[own[0]]):
            options = dataclasses.replace(options, topics={**options.topics, RANGES.topic: own})
            chosen = select_topics(types, options)
    given = [name for kind in (RANGES, TDOA) for name in options.topics.get(kind.topic, ())]
    sources = range_sources(given, types)
    both = dict.fromkeys(chosen[RANGES.topic] + chosen[TDOA.topic])
    for topic in both:
        bag.store(topic)
    chosen[TDOA.topic] = [
        topic
        for topic in both
        if types[topic] == TDOA.message or (fields.is_tdoa and types[topic] != RANGES.message)
    ]
    chosen[RANGES.topic] = [topic for topic in both if topic not in chosen[TDOA.topic]]
    return chosen, sources


def _hint(bag: Bag) -> str:
    """Advice on the topics that may hold ranges."""
    if (hint := pattern_hint(bag.types)) or not (own := drivers_topics(bag.types)):
        return hint
    return (
        f"; for a driver's own type, try --topic ranges:={own[0]}, and if need be "
        "--column anchor:=FIELD --column range_m:=FIELD"
    )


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
        f"as in --topic ranges:=/uwb/range{_hint(bag)}"
    )


def _site(bag: Bag, chosen: list[str]) -> Site | None:
    for topic, _, data in bag.messages(chosen):
        source = f"{bag.path}, {topic}"
        with errors_at(source):
            text = deserialized(data, bag.types[topic]).data
        return parse_site(parse_yaml(text, source))
    return None
