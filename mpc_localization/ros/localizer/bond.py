"""The heartbeat by which Nav2's lifecycle manager knows that a server lives."""

import importlib.util
import threading
import time
import uuid

from mpc_localization.io.messages.common import pack_header, ros_type
from mpc_localization.ros import qos
from mpc_localization.ros.base import BaseNode

_PERIOD_S, _TIMEOUT_S = 0.1, 4.0  # Nav2's values


class Bond:
    """Beats in wall time from a thread of its own. Without the ``bond`` package it does nothing.

    The publisher exists from the start, so the manager has found it before its 2 s begin.
    """

    def __init__(self, node: BaseNode) -> None:
        self._name = node.get_name()
        self._publisher = None
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        if importlib.util.find_spec("bond"):
            self._kind = ros_type("bond/msg/Status")
            self._publisher = node.create_publisher(self._kind, "bond", qos.DEPTH)

    @property
    def is_available(self) -> bool:
        """Whether the ``bond`` package is installed."""
        return self._publisher is not None

    def start(self) -> None:
        """Form a new bond."""
        if self._publisher and not self._thread:
            self._stopping.clear()
            self._thread = threading.Thread(target=self._beat, daemon=True)
            self._thread.start()

    def stop(self) -> None:
        """Break the bond, and say so."""
        if self._thread:
            self._stopping.set()
            self._thread.join()
            self._thread = None

    def _beat(self) -> None:
        instance = str(uuid.uuid4())
        self._send(instance, active=True)
        while not self._stopping.wait(_PERIOD_S):
            self._send(instance, active=True)
        self._send(instance, active=False)

    def _send(self, instance: str, active: bool) -> None:
        assert self._publisher is not None
        if not self._publisher.get_subscription_count():
            return
        status = self._kind(
            header=pack_header(time.monotonic(), ""),
            id=self._name,
            instance_id=instance,
            active=active,
            heartbeat_timeout=_TIMEOUT_S,
            heartbeat_period=_PERIOD_S,
        )
        self._publisher.publish(status)
