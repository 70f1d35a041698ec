"""One node's process, from ROS's start to a quiet end."""

import contextlib
import gc
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import rclpy
from rclpy.signals import SignalHandlerOptions

from mpc_localization.errors import MpcLocalizationError
from mpc_localization.ros import core_log
from mpc_localization.ros.base import BaseNode
from mpc_localization.ros.executor import Executor
from mpc_localization.ros.signals import STOP_SIGNALS

N = TypeVar("N", bound=BaseNode)

_POLL_S = 0.1


class Spinner(Generic[N]):
    """Runs a node's callbacks, and heeds SIGINT and SIGTERM between them, never inside one."""

    def __init__(self, node: N, executor: Executor, signals: Sequence[int]) -> None:
        self.node = node
        self._executor, self._signals = executor, signals

    def spin_once(self, timeout_s: float = _POLL_S) -> None:
        """What is ready, or comes in time; a ``KeyboardInterrupt`` if a signal has come."""
        self._executor.spin_once(timeout_s)
        if self._signals:
            raise KeyboardInterrupt

    def spin_for(self, span_s: float) -> None:
        """At least once, and until the time is over."""
        until_s = time.monotonic() + span_s
        self.spin_once(0.0)
        while (left_s := until_s - time.monotonic()) > 0:
            self.spin_once(min(left_s, _POLL_S))

    def spin_to_the_end(self) -> None:
        """Until a signal comes or the node is finished."""
        while not (self._signals or self.node.finished):
            self._executor.spin_once()  # the tick ends each wait, so signals are seen


@contextlib.contextmanager
def started(
    create: Callable[[], N], domain: int | None = None, argv: Sequence[str] = ()
) -> Iterator[Spinner[N]]:
    """ROS and one node, for the length of the block.

    ROS's own signal handlers would end the context in the middle of a callback. Ours let the
    callback finish, and let the node say goodbye while it can still publish.
    """
    signals: list[int] = []
    with contextlib.ExitStack() as stack:
        for number in STOP_SIGNALS:
            earlier = signal.signal(number, lambda received, _: signals.append(received))
            stack.callback(signal.signal, number, earlier)
        unhandled = SignalHandlerOptions.NO
        rclpy.init(args=list(argv), domain_id=domain, signal_handler_options=unhandled)
        stack.callback(rclpy.try_shutdown)
        node = create()
        stack.callback(node.destroy_node)
        stack.callback(node.close)
        executor = Executor(node.tick, node.is_busy)
        stack.callback(executor.shutdown)
        executor.add_node(node)
        yield Spinner(node, executor, signals)


def run_node(create: Callable[[], BaseNode], argv: Sequence[str] | None = None) -> int:
    """Spin a node until SIGINT or SIGTERM, and return the exit status."""
    try:
        with started(create, argv=argv or sys.argv) as spinner:
            core_log.send_to(lambda sentence: spinner.node.get_logger().warning(sentence))
            gc.freeze()  # a full collection over all that was imported would delay a pose by 20 ms
            spinner.spin_to_the_end()
    except (MpcLocalizationError, OSError) as error:
        core_log.send_to_console()
        print(f"error: {error}", file=sys.stderr)
        return 1
    finally:
        for number in STOP_SIGNALS:  # ros2 launch repeats the signal that Ctrl-C has sent
            signal.signal(number, signal.SIG_IGN)
    return 0
