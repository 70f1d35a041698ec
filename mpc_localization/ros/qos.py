"""Quality of service: the profiles, and a subscription that hears every kind of publisher."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy

from mpc_localization.ros.executor import Patient

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

DEPTH = 100
_DESERTED_S = 2.0  # without publisher or message; the next publisher may be of another kind
# rclpy gives each endpoint two handlers that only log, and an executor polls them at each message.
NO_EVENTS = PublisherEventCallbacks(use_default_callbacks=False)


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and kept for subscribers that come later."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TolerantSubscription:
    """Subscribes once there is a publisher, with that publisher's reliability and type.

    Best effort alone would match all, but it loses first messages and large snapshots. A reliable
    subscription that is there too soon makes a best-effort publisher warn of incompatible QoS.
    An ``eager`` one is there from the start all the same, for requests that are sent only once.
    Of publishers of several ``kinds`` the newest is heard, since DDS allows one type a topic.
    While ``can_wait()``, its messages are read only when the node is awake for something else.
    """

    def __init__(
        self,
        node: Node,
        kinds: Sequence[type],
        topic: str,
        callback: Callable[[Any], None],
        depth: int,
        eager: bool = False,
        can_wait: Callable[[], bool] | None = None,
    ) -> None:
        self._node, self._topic, self._callback = node, topic, callback
        self._group = Patient(can_wait) if can_wait else None
        self._resolved = node.resolve_topic_name(topic)  # counting knows no remapping
        self._kinds = {_type_name(kind): kind for kind in kinds}
        self._kind, self._depth, self._is_eager = _type_name(kinds[0]), depth, eager
        self._subscription: Any = None
        self._known: set[bytes] = set()
        self._alive_s = time.monotonic()
        self.open()

    def open(self) -> None:
        """Listen, unless it does already."""
        self._is_open = True
        self.review()

    def close(self) -> None:
        """Stop listening."""
        self._is_open = False
        self._unsubscribe()

    def review(self) -> None:
        """Follow the publishers that have come and gone. Call it often."""
        if not self._is_open:
            return
        if self._is_eager or self._node.count_publishers(self._resolved):
            self._alive_s = time.monotonic()
            if self._subscription is None or len(self._kinds) > 1:
                self._match_publishers()
        elif time.monotonic() - self._alive_s > _DESERTED_S:
            self._unsubscribe()

    def _match_publishers(self) -> None:
        found = self._node.get_publishers_info_by_topic(self._topic)
        newcomers = [one.topic_type for one in found if bytes(one.endpoint_gid) not in self._known]
        self._known = {bytes(one.endpoint_gid) for one in found}
        for foreign in set(newcomers) - self._kinds.keys():
            wanted = " or ".join(self._kinds)
            self._node.get_logger().warning(f"{self._topic} carries {foreign}, and not {wanted}")
        present = [one.topic_type for one in found]
        choices = [*newcomers, *([self._kind] if self._kind in present else present)]
        kind = next((name for name in choices if name in self._kinds), self._kind)
        if kind != self._kind:
            self._kind = kind
            self._unsubscribe()
        offered = {one.qos_profile.reliability for one in found if one.topic_type == kind}
        if self._subscription is None and (offered or self._is_eager):
            self._subscribe(is_reliable=ReliabilityPolicy.BEST_EFFORT not in offered)

    def _subscribe(self, is_reliable: bool) -> None:
        reliability = ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT
        events = SubscriptionEventCallbacks(
            incompatible_qos=self._on_mismatch if is_reliable else None, use_default_callbacks=False
        )
        self._subscription = self._node.create_subscription(
            self._kinds[self._kind],
            self._topic,
            self._take,
            QoSProfile(depth=self._depth, reliability=reliability),
            callback_group=self._group,
            event_callbacks=events,
        )
        self._alive_s = time.monotonic()

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _take(self, message: Any) -> None:
        self._alive_s = time.monotonic()
        self._callback(message)

    def _on_mismatch(self, event: Any) -> None:
        """A best-effort publisher has joined reliable ones."""
        if self._subscription is not None and event.last_policy_kind == QoSPolicyKind.RELIABILITY:
            self._unsubscribe()
            self._subscribe(is_reliable=False)


def _type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
