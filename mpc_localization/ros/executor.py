"""A lean executor for one node.

rclpy's builds a wait set, a task and two coroutines for every message, and then waits twice. On a
node with a dozen services that costs several times what the localizer does with the message. This
one keeps its wait set and calls back directly, by the calls that rclpy's makes since Humble.
"""

import contextlib
import inspect
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription


class Routine:
    """A callback at a fixed period of wall time. Beats that were missed are not made up for."""

    def __init__(self, period_s: float, callback: Callable[[], None]) -> None:
        self._period_s, self._callback = period_s, callback
        self.reset()

    def reset(self) -> None:
        """Run from the next multiple of the period on, so that routines share their wake-ups."""
        self.due_s = (time.monotonic() // self._period_s + 1) * self._period_s

    def cancel(self) -> None:
        """Rest until :meth:`reset`."""
        self.due_s = math.inf

    def run(self) -> None:
        """Call back now."""
        self.reset()
        self._callback()


class _Reader(NamedTuple):
    subscription: Subscription
    takes_info: bool
    can_wait: Callable[[], bool] | None


class Executor:
    """Serves subscriptions with their QoS events, services, guard conditions and routines.

    It knows no timers, clients or coroutines. Only its own thread may destroy what it serves.
    """

    def __init__(self, node: Node) -> None:
        self.routines: list[Routine] = []
        self._node = node
        self._patience: dict[Subscription, Callable[[], bool]] = {}
        self._alarm = GuardCondition(None, None, node.context)
        self._is_stale = True
        node.executor = self  # type: ignore[assignment]

    def add_node(self, node: Node) -> None:
        """rclpy calls this when the node is given its executor."""

    def wake(self) -> None:
        """rclpy calls this, from any thread, when the node has gained or lost an entity."""
        self._is_stale = True
        self._alarm.trigger()

    def let_wait(self, subscription: Subscription, can_wait: Callable[[], bool]) -> None:
        """While ``can_wait()``, its messages wake nobody: they are read when something else has."""
        self._patience[subscription] = can_wait
        self._is_stale = True

    def spin_once(self, timeout_s: float) -> None:
        """Wait for work, and do what is ready: of each topic and service, one message."""
        if self._is_stale:
            self._gather()
        places = self._wait(timeout_s)
        wait_set = self._wait_set
        # A trigger is gone once it was seen. All else is still there after a change of entities.
        for index, guard in enumerate(self._guards):
            if wait_set.is_ready("guard_condition", index) and guard.callback:
                guard.callback()
        for routine in self.routines:
            if routine.due_s <= time.monotonic():
                routine.run()
        for reader, place in zip(self._readers, places, strict=True):
            if place is None:
                self._read(reader, reader.subscription.qos_profile.depth)
                continue
            if wait_set.is_ready("subscription", place):
                self._read(reader, 1)
            for event in reader.subscription.event_handlers:
                if not self._is_stale and event.is_ready(wait_set):
                    _finish(event.execute(event.take_data()))
        if asked := wait_set.get_ready_entities("service"):
            for service in self._services:
                if not self._is_stale and service.handle.pointer in asked:
                    _answer(service)

    def _gather(self) -> None:
        node, self._is_stale = self._node, False
        subscriptions = list(node.subscriptions)
        self._patience = {s: self._patience[s] for s in subscriptions if s in self._patience}
        self._readers = [_Reader(s, _takes_info(s), self._patience.get(s)) for s in subscriptions]
        self._guards = [self._alarm, *node.guards]
        self._services = list(node.services)
        self._service_handles = [service.handle for service in self._services]
        events = sum(len(subscription.event_handlers) for subscription in subscriptions)
        counts = len(self._readers), len(self._guards), 0, 0, len(self._services), events
        context: Any = node.context.handle
        self._wait_set = rclpy_implementation.WaitSet(*counts, context)

    def _wait(self, timeout_s: float) -> list[int | None]:
        """Each reader's place in the wait set, if it has one."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        places: list[int | None] = []
        for subscription, _, can_wait in self._readers:
            if can_wait and can_wait():  # its events stay out too, or each message would wake them
                places.append(None)
                continue
            places.append(wait_set.add_subscription(subscription.handle))
            for event in subscription.event_handlers:
                event.add_to_wait_set(wait_set)
        for guard in self._guards:
            wait_set.add_guard_condition(guard.handle)
        for handle in self._service_handles:
            wait_set.add_service(handle)
        due_s = min((routine.due_s for routine in self.routines), default=math.inf)
        wait_set.wait(math.ceil(1e9 * max(min(timeout_s, due_s - time.monotonic()), 0.0)))
        return places

    def _read(self, reader: _Reader, most: int) -> None:
        subscription = reader.subscription
        for _ in range(most):
            if self._is_stale:
                return
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                return
            subscription.callback(*taken[: 2 if reader.takes_info else 1])


def _takes_info(subscription: Subscription) -> bool:
    try:
        inspect.signature(subscription.callback).bind(None)
    except TypeError:
        return True
    return False


def _answer(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request)
    if header is not None:
        service.send_response(service.callback(request, service.srv_type.Response()), header)


def _finish(coroutine: Coroutine) -> None:
    """A QoS event's handler is a coroutine that never has to wait."""
    with contextlib.suppress(StopIteration):
        coroutine.send(None)
