"""What a radio driver offers."""

import importlib
from collections.abc import Iterable
from typing import Protocol

from mpc_localization.errors import InputError, SettingError
from mpc_localization.radio import Range, Snapshot

Reading = Snapshot | Range

_BUILT_IN = {"decawave": f"{__package__}.decawave:DecawaveDriver"}


class Driver(Protocol):
    """Parses one radio's byte stream. It is built without arguments, anew for each connection."""

    def feed(self, data: bytes) -> Iterable[Reading | InputError]:
        """The readings that ``data`` completes, and an ``InputError`` for each damaged frame.

        ``data`` is cut anywhere. ``time_s`` is the radio's own clock, or NaN if it has none.
        """
        ...


def create_driver(name: str = "decawave") -> Driver:
    """A built-in driver, or the class that ``package.module:Class`` names."""
    module, _, kind = _BUILT_IN.get(name, name).partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), kind)):
        known = ", ".join(_BUILT_IN)
        raise SettingError(f"radio.driver must be {known} or package.module:Class, not {name!r}")
    try:
        driver = getattr(importlib.import_module(module), kind)
    except (ImportError, AttributeError) as error:
        raise SettingError(f"radio.driver {name} cannot be loaded: {error}") from None
    if not (isinstance(driver, type) and hasattr(driver, "feed")):
        raise SettingError(f"radio.driver {name} is not a class with a feed method")
    return driver()
