"""Listening to another driver's topics of ranges, whatever their type."""

import functools
import posixpath
from collections.abc import Callable

from mpc_localization.io.messages import anchor_topics, topics
from mpc_localization.io.messages.anchor_topics import Source
from mpc_localization.io.messages.common import Message, ros_type
from mpc_localization.io.messages.range_fields import RangeFields, fields_in, known_fields
from mpc_localization.radio import Range, Tdoa
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode

_DISCOVER_EVERY_S = 0.2
_MOST_TOPICS = 256


class RangeTopics:
    """Finds the topics that fit a pattern as they appear, so the site need not be known yet."""

    def __init__(
        self, node: BaseNode, take: Callable[[Range | Tdoa, str, str, Message], None]
    ) -> None:
        """``take`` gets each reading, its frame, its pattern and its message."""
        self._node, self._take = node, take
        self.patterns: list[str] = []
        self._fields = RangeFields({})
        self._sources: dict[str, Source] = {}
        self._subscriptions: dict[str, qos.TolerantSubscription] = {}
        self._lacking = ""
        node.about_every(_DISCOVER_EVERY_S, self._discover)

    def follow(self, patterns: str, fields: str) -> None:
        """Hear the topics of these patterns and no others; a relative one is in the namespace."""
        home, self._fields = self._node.get_namespace(), RangeFields(fields_in(fields))
        self.patterns = [posixpath.join(home, each) for each in anchor_topics.patterns_in(patterns)]
        self._sources, self._lacking = {}, ""
        self._open_and_close()

    def hint(self) -> str:
        """Advice for a node that hears nothing, if some driver's topics seem to be there."""
        if self._lacking or self._sources:
            return self._lacking
        found = {name: kinds[0] for name, kinds in self._node.get_topic_names_and_types()}
        known = [
            name for name, kind in found.items() if known_fields(kind) and "std_msgs" not in kind
        ]
        standard = [name for name, kind in found.items() if kind == topics.TYPES[topics.RANGES]]
        pattern = anchor_topics.likely_pattern(standard + known) or min(known, default="")
        is_news = pattern and pattern not in self.patterns
        return f"; is range_topics meant to be {pattern}?" if is_news else ""

    def _discover(self) -> None:
        if not self.patterns:
            return
        found = dict(self._node.get_topic_names_and_types())
        self._sources = {}
        for pattern in self.patterns:
            self._sources |= anchor_topics.sources(pattern, found)
        for topic in self._sources.keys() - self._subscriptions.keys():
            if len(self._subscriptions) < _MOST_TOPICS:
                self._subscribe(topic, found[topic][0])
        self._open_and_close()

    def _subscribe(self, topic: str, type_name: str) -> None:
        try:
            kind = ros_type(type_name)
        except (ImportError, AttributeError):
            self._lacking = f"; {topic} carries {type_name}: source the workspace that has it"
            return
        take = functools.partial(self._take_from, topic, type_name)
        self._subscriptions[topic] = self._node.listen(kind, topic, take)

    def _open_and_close(self) -> None:
        for topic, subscription in self._subscriptions.items():
            if topic in self._sources:
                subscription.open()
            else:
                subscription.close()

    def _take_from(self, topic: str, type_name: str, message: Message) -> None:
        if source := self._sources.get(topic):
            readings, frame = self._fields.unpack(message, type_name, source, self._node.now_s())
            for reading in readings:
                self._take(reading, frame, source.pattern, message)
