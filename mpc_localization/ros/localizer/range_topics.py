"""Listening to a driver that has one topic of ranges for each anchor."""

import functools
from collections.abc import Callable

from mpc_localization.io.messages import anchor_topics, topics
from mpc_localization.io.messages.common import Message, ros_type
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode

_DISCOVER_EVERY_S = 0.2
_MOST_TOPICS = 256


class RangeTopics:
    """Finds the topics that fit a pattern as they appear, so the site need not be known yet."""

    def __init__(self, node: BaseNode, take: Callable[[int, Message], None]) -> None:
        self._node, self._take = node, take
        self.pattern = ""
        self._anchors: dict[str, int] = {}
        self._subscriptions: dict[str, qos.TolerantSubscription] = {}
        node.about_every(_DISCOVER_EVERY_S, self._discover)

    def follow(self, pattern: str) -> None:
        """Hear the topics of this pattern and no others; a relative one is in the namespace."""
        if pattern and not pattern.startswith("/"):
            pattern = f"{self._node.get_namespace().rstrip('/')}/{pattern}"
        self.pattern = pattern
        self._discover()

    def hint(self) -> str:
        """Advice for a node that hears nothing, if some driver's topics seem to be there."""
        found = self._node.get_topic_names_and_types()
        ranges = [name for name, kinds in found if topics.TYPES[topics.RANGES] in kinds]
        pattern = anchor_topics.likely_pattern(ranges)
        is_news = pattern not in ("", self.pattern) and not self._anchors
        return f"; is range_topics meant to be {pattern}?" if is_news else ""

    def _discover(self) -> None:
        found = self._node.get_topic_names_and_types() if self.pattern else []
        usable = [name for name, kinds in found if set(kinds) & set(anchor_topics.TYPES)]
        self._anchors = anchor_topics.anchor_topics(self.pattern, usable) if self.pattern else {}
        for topic in self._anchors.keys() - self._subscriptions.keys():
            if len(self._subscriptions) < _MOST_TOPICS:
                kinds = [
                    ros_type(name) for name in dict(found)[topic] if name in anchor_topics.TYPES
                ]
                take = functools.partial(self._take_from, topic)
                self._subscriptions[topic] = self._node.listen(kinds[0], topic, take)
        for topic, subscription in self._subscriptions.items():
            if topic in self._anchors:
                subscription.open()
            else:
                subscription.close()

    def _take_from(self, topic: str, message: Message) -> None:
        if topic in self._anchors:
            self._take(self._anchors[topic], message)
