"""Quality of service: the profiles, and a subscription that hears every kind of publisher."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

DEPTH = 100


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
        events = SubscriptionEventCallbacks(incompatible_qos=self._on_mismatch)
        self._reliable = node.create_subscription(*self._arguments, depth, event_callbacks=events)

    def _on_mismatch(self, event: Any) -> None:
        if self._reliable is not None and event.last_policy_kind == QoSPolicyKind.RELIABILITY:
            profile = QoSProfile(depth=self._depth, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._node.destroy_subscription(self._reliable)
            self._reliable = None
            self._node.create_subscription(*self._arguments, profile)
