"""Brings the core's warnings to a node's console and to /rosout, also those from its loading."""

import functools
import logging
import sys
from collections.abc import Callable


class _Relay(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.held: list[str] = []
        self.warn: Callable[[str], object] = self.held.append

    def emit(self, record: logging.LogRecord) -> None:
        self.warn(record.getMessage())


@functools.cache
def _relay() -> _Relay:
    logging.getLogger("mpc_localization").addHandler(relay := _Relay())
    return relay


def hold() -> None:
    """Keep the warnings until there is a node to give them."""
    _relay()


def send_to(warn: Callable[[str], object]) -> None:
    """What was held, and all that follows."""
    relay = _relay()
    relay.warn = warn
    while relay.held:
        warn(relay.held.pop(0))


def send_to_console() -> None:
    """For when no node is left, or none came to be."""
    send_to(functools.partial(print, "warning:", file=sys.stderr))
