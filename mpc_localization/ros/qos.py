"""Quality of service: the profiles, and a subscription that hears every kind of publisher."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

DEPTH = 100
# rclpy gives each endpoint two handlers that only log, and its executor polls them at each message.
NO_EVENTS = PublisherEventCallbacks(use_default_callbacks=False)


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and kept for subscribers that come later."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TolerantSubscription:
    """Reliable until a best-effort publisher appears, and best effort from then on.

    Best effort alone would match both, but it loses large snapshots, whose fragments are then not
    sent again.
    """

    def __init__(
        self, node: Node, kind: type, topic: str, callback: Callable[[Any], None], depth: int
    ) -> None:
        self._node, self._arguments, self._depth = node, (kind, topic, callback), depth
        self._subscription: Any = None
        self.open()

    def open(self) -> None:
        """Listen, unless it does already."""
        if self._subscription is None:
            self._subscribe(ReliabilityPolicy.RELIABLE, self._on_mismatch)

    def close(self) -> None:
        """Stop listening."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _subscribe(self, reliability: ReliabilityPolicy, on_mismatch: Any = None) -> None:
        profile = QoSProfile(depth=self._depth, reliability=reliability)
        events = SubscriptionEventCallbacks(
            incompatible_qos=on_mismatch, use_default_callbacks=False
        )
        self._subscription = self._node.create_subscription(
            *self._arguments, profile, event_callbacks=events
        )

    def _on_mismatch(self, event: Any) -> None:
        if self._subscription is not None and event.last_policy_kind == QoSPolicyKind.RELIABILITY:
            self.close()
            self._subscribe(ReliabilityPolicy.BEST_EFFORT)
