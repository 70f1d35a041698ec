"""What every node of the package has: settings, tolerant inputs and diagnostics."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher

from mpc_localization.errors import InputError
from mpc_localization.ros import parameters, qos
from mpc_localization.ros.diagnostics import Health, Problems
from mpc_localization.ros.executor import TICK_S, Seldom
from mpc_localization.ros.settings import DiagnosticsSettings
from mpc_localization.settings import Settings

S = TypeVar("S", bound=Settings)

DIAGNOSTICS = "/diagnostics"
PEERS = "peers"
_GREETS_FOR_S = 2.0


@dataclass
class _Chore:
    period_s: float
    callback: Callable[[], None]
    due_s: float = 0.0


class BaseNode(Node):
    """Subclasses override :meth:`health` and :meth:`close` where they have something to add."""

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._given = parameters.take_overrides(self)
        self.problems = Problems(lambda sentence: self.get_logger().warning(sentence))
        self.finished = False  # set it to end the process, with status 0
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._chores: list[_Chore] = []
        self._greets_until_s = 0.0
        self._diagnostics: Publisher | None = None
        self._listeners: list[qos.TolerantSubscription] = []
        self._ready_peers: list[str] = []
        self.diagnostics_period_s = self.declare_settings(DiagnosticsSettings).period
        self._first_spin = self.create_guard_condition(self._on_first_spin)
        self._first_spin.trigger()

    def declare_settings(self, kind: type[S], *, read_only: bool = True) -> S:
        """Declare a group of settings as parameters, and return it with the user's values."""
        parameters.declare(self, kind, self._given, read_only)
        return parameters.current(self, kind)

    def create_publisher(self, *arguments: Any, **options: Any) -> Publisher:
        """As rclpy's, without its default event handlers."""
        return super().create_publisher(*arguments, **{"event_callbacks": qos.NO_EVENTS, **options})

    def listen(
        self,
        kind: type | Sequence[type],
        topic: str,
        callback: Callable[[Any], None],
        depth: int = qos.DEPTH,
        *,
        eager: bool = False,
        can_wait: Callable[[], bool] | None = None,
    ) -> qos.TolerantSubscription:
        """Subscribe to reliable and best-effort publishers alike, through :meth:`guarded`."""
        kinds, take = [kind] if isinstance(kind, type) else kind, self.guarded(topic, callback)
        listener = qos.TolerantSubscription(self, kinds, topic, take, depth, eager, can_wait)
        self._listeners.append(listener)
        return listener

    def listen_latched(
        self, kind: type, topic: str, callback: Callable[[Any], None], depth: int = 1
    ) -> None:
        """Subscribe to what is sent once and kept, through :meth:`guarded`."""
        take = self.guarded(topic, callback)
        self.create_subscription(kind, topic, take, qos.latched(depth), callback_group=Seldom())

    def guarded(self, topic: str, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """Wrap ``callback``, so that an ``InputError`` is counted under ``refused`` and shown."""

        def take(message: Any) -> None:
            try:
                callback(message)
            except InputError as error:
                self.problems.report("refused", f"{topic}: {error}")

        return take

    def every(self, period_s: float, callback: Callable[[], None]) -> None:
        """A timer in wall time, which runs on while a simulated clock stands still."""
        self.create_timer(period_s, callback, clock=self._wall_clock)

    def about_every(self, period_s: float, callback: Callable[[], None]) -> None:
        """The same for housekeeping, which shares the executor's tick."""
        self._chores.append(_Chore(period_s, callback))

    def now_s(self) -> float:
        """ROS time."""
        clock: Any = self.get_clock()  # a Time is dear to make
        return clock.now().nanoseconds / 1e9 if clock.ros_time_is_active else time.time()

    def health(self) -> Health:
        """Asked for each status on /diagnostics."""
        return Health()

    def publish_diagnostics(self) -> None:
        """Send one status, named after the node and its namespace."""
        if self._diagnostics is None:
            return
        status = self.problems.status(self.get_fully_qualified_name(), self.health())
        status.values.append(KeyValue(key=PEERS, value=" ".join(self._ready_peers)))
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def is_busy(self) -> bool:
        """Whether messages come so often that services had better wait for the tick."""
        return False

    def close(self) -> None:
        """Stop threads and release devices. Callbacks have ended; publishing still works."""

    def _on_first_spin(self) -> None:
        parameters.warn_of_misspellings(self, self._given)
        self.destroy_guard_condition(self._first_spin)
        # Made last, so that whoever has found this topic can find all the node's others.
        self._diagnostics = self.create_publisher(DiagnosticArray, DIAGNOSTICS, 10)
        self.every(self.diagnostics_period_s, self._report)
        self._greets_until_s = time.monotonic() + _GREETS_FOR_S

    def tick(self) -> None:
        """The housekeeping, which the executor calls for."""
        self._review_listeners()
        # While nodes start together, tell at once of each new one: a roll call waits for that.
        if time.monotonic() < self._greets_until_s and self._peers() != self._ready_peers:
            self._report()
        now_s = time.monotonic()
        for chore in self._chores:
            if now_s >= chore.due_s:
                chore.due_s = now_s + chore.period_s - TICK_S / 2  # the nearest tick will do
                chore.callback()

    def _report(self) -> None:
        self._ready_peers = self._peers()
        self._review_listeners()  # a peer counts as found only once we listen to it
        self.publish_diagnostics()

    def _review_listeners(self) -> None:
        for listener in self._listeners:
            listener.review()

    def _peers(self) -> list[str]:
        """The other nodes of this namespace that DDS has found, of those with diagnostics."""
        found = self.get_publishers_info_by_topic(DIAGNOSTICS)
        names = {peer.node_name for peer in found if peer.node_namespace == self.get_namespace()}
        return sorted(names - {self.get_name()})
