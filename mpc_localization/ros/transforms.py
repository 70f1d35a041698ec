"""The TF topics, where ``tf2_msgs`` is installed."""

import functools
import importlib.util
from collections.abc import Callable, Mapping
from typing import Any

from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import Message, ros_type
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.refill import refill_transform

# Absolute, as in tf2_ros; the launch files remap them into the robot's namespace.
TF, TF_STATIC = f"/{topics.TF}", f"/{topics.TF_STATIC}"


@functools.cache
def _message_type(node: BaseNode) -> type | None:
    if importlib.util.find_spec("tf2_msgs"):
        return ros_type(topics.TYPES[topics.TF])
    node.get_logger().warning("tf2_msgs is not installed, so no transforms are read or published")
    return None


def listen_to_tf(
    node: BaseNode, callback: Callable[[Message, bool], None], can_wait: Callable[[], bool]
) -> None:
    """Call back with each ``TFMessage``, and with whether it is static."""
    if kind := _message_type(node):
        node.listen(
            kind,
            TF,
            lambda message: callback(message, False),
            10 * qos.DEPTH,
            eager=True,
            can_wait=can_wait,
        )
        node.listen_latched(kind, TF_STATIC, lambda message: callback(message, True), qos.DEPTH)


class Broadcaster:
    """Publishes transforms. A static one keeps its last message only."""

    def __init__(self, node: BaseNode, *, static: bool = False) -> None:
        topic, profile = (TF_STATIC, qos.latched()) if static else (TF, qos.DEPTH)
        kind = _message_type(node)
        self._publisher: Any = node.create_publisher(kind, topic, profile) if kind else None
        self._single: Message = kind and pack_tf([pack_transform(0.0, "", "", Transform())])

    def send(self, time_s: float, parent: str, child: str, transform: Transform) -> None:
        """Raises ``InputError`` rather than publish what is not finite."""
        if self._publisher:
            refill_transform(self._single.transforms[0], time_s, parent, child, transform)
            self._publisher.publish(self._single)

    def send_all(self, time_s: float, parent: str, children: Mapping[str, Transform]) -> None:
        """Several frames under one parent, in one message."""
        if self._publisher:
            stamped = [pack_transform(time_s, parent, *child) for child in children.items()]
            self._publisher.publish(pack_tf(stamped))
