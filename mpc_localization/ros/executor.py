"""An rclpy executor that wakes seldom, and then does all that is ready.

rclpy gathers all of a node's services, topics and events into a wait set, twice for each message.
On a lifecycle node that costs several times what the localizer does with the message.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.service import Service
from rclpy.waitable import Waitable

TICK_S = 0.1  # between rounds of housekeeping
_SLACK = 0.25  # of a tick, either way, so that a message's wake-up can serve for it
_MOST_PASSES = 50  # in one spin, so that a flood keeps neither housekeeping nor signals waiting


@functools.cache
def _is_seldom_ready(kind: type) -> bool:
    return issubclass(kind, (Service, Waitable))  # the latter are QoS events


class Patient(ReentrantCallbackGroup):
    """While ``can_wait()``, its messages wake nobody. They are read when something else has."""

    def __init__(self, can_wait: Callable[[], bool]) -> None:
        super().__init__()
        self.can_wait = can_wait


class Seldom(ReentrantCallbackGroup):
    """For topics that carry a message now and then. They are treated as services are."""


class Executor(SingleThreadedExecutor):
    """Calls ``on_tick`` about every ``TICK_S`` of wall time.

    While ``is_busy()``, it ticks half as often, and looks at services, QoS events and ``Seldom``
    topics only then.
    """

    def __init__(
        self,
        on_tick: Callable[[], None],
        is_busy: Callable[[], bool],
        context: Context | None = None,
    ) -> None:
        super().__init__(context=context)
        self._on_tick, self._is_busy = on_tick, is_busy
        self._ticked_s = time.monotonic()
        self._is_waiting = self._streams_only = False

    def can_execute(self, entity: Any) -> bool:
        """Whether the entity goes into the wait set."""
        group = entity.callback_group
        if self._streams_only and (type(group) is Seldom or _is_seldom_ready(entity.__class__)):
            return False
        if self._is_waiting and type(group) is Patient and group.can_wait():
            return False
        return super().can_execute(entity)

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Wait for work or the next tick, and do what is ready."""
        self._streams_only = self._is_busy()
        tick_s = 2 * TICK_S if self._streams_only else TICK_S
        left_s = self._ticked_s + (1 + _SLACK) * tick_s - time.monotonic()
        wait_s = left_s if timeout_sec is None else min(left_s, timeout_sec)
        if wait_s > 1e-6:
            self._is_waiting = True
            self._call_next(wait_s)
            self._is_waiting = False
        is_due = time.monotonic() > self._ticked_s + (1 - _SLACK) * tick_s
        for number in range(_MOST_PASSES):
            self._streams_only = self._is_busy() and not (is_due and number == 0)
            if not self._call_next(0):
                break
            while self._call_next(0):  # the rest of this pass: one message of each topic
                pass
        if is_due:
            self._ticked_s = time.monotonic()
            self._on_tick()

    def _call_next(self, timeout_s: float) -> bool:
        try:
            task, _, _ = self.wait_for_ready_callbacks(timeout_sec=timeout_s)
        except TimeoutException:
            return False
        task()
        if error := task.exception():
            raise error
        return True
