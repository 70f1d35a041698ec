"""One node's process, from ROS's start to a quiet end."""

import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from mpc_localization.errors import MpcLocalizationError
from mpc_localization.ros.base import BaseNode

N = TypeVar("N", bound=BaseNode)

_SIGNAL_POLL_S = 0.1


class _RosLogHandler(logging.Handler):
    """Sends the core's warnings to the console and to /rosout."""

    def __init__(self, node: BaseNode) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def run_node(create: Callable[[], BaseNode], argv: Sequence[str] | None = None) -> int:
    """Spin a node until SIGINT or SIGTERM, and return the exit status.

    ROS's own signal handlers would end the context in the middle of a callback. Ours let the
    callback finish, and let the node say goodbye while it can still publish.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        with embedded(create, argv=argv or sys.argv) as (node, executor):
            logging.getLogger("mpc_localization").addHandler(_RosLogHandler(node))
            _spin(node, executor, lambda: bool(signals))
    except MpcLocalizationError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


@contextlib.contextmanager
def embedded(
    create: Callable[[], N], domain: int | None = None, argv: Sequence[str] = ()
) -> Iterator[tuple[N, SingleThreadedExecutor]]:
    """ROS, one node and its executor, for a program that spins and handles signals by itself."""
    with contextlib.ExitStack() as stack:
        rclpy.init(
            args=list(argv), domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        stack.callback(rclpy.try_shutdown)
        node = create()
        stack.callback(node.destroy_node)
        stack.callback(node.close)
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        yield node, executor


def _spin(
    node: BaseNode, executor: SingleThreadedExecutor, interrupted: Callable[[], bool]
) -> None:
    alarm = node.create_guard_condition(lambda: None)  # spin_once returns only after a callback

    def work() -> None:
        while not (interrupted() or node.finished):
            executor.spin_once()

    # Python sees a signal only in the main thread, and not while that waits inside ROS.
    with ThreadPoolExecutor(1) as pool:
        spinning = pool.submit(work)
        while not wait([spinning], _SIGNAL_POLL_S).done:
            if interrupted():
                alarm.trigger()
    spinning.result()
