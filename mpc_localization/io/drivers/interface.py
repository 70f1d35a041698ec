"""What a radio driver offers, and the drivers that there are."""

import importlib
from collections.abc import Iterable
from typing import Protocol

from mpc_localization.errors import InputError, SettingError
from mpc_localization.io.drivers.rounds import Round
from mpc_localization.radio import Paths, Range, Snapshot

Reading = Snapshot | Range | Paths
Item = Reading | Round | InputError

AUTO = "auto"
BUILT_IN = {
    "decawave": f"{__package__}.decawave:DecawaveDriver",
    "dwm1001": f"{__package__}.dwm1001:Dwm1001Driver",
    "qorvo": f"{__package__}.qorvo:QorvoDriver",
    "mauwb": f"{__package__}.mauwb:MauwbDriver",
    "trek1000": f"{__package__}.dw1000_kits:Trek1000Driver",
    "arduino": f"{__package__}.dw1000_kits:ArduinoDriver",
    "linktrack": f"{__package__}.linktrack:LinkTrackDriver",
}


class Driver(Protocol):
    """Parses one radio's byte stream. It is built without arguments, anew for each connection."""

    def feed(self, data: bytes) -> Iterable[Item]:
        """The readings that ``data`` completes, and an ``InputError`` for each damaged frame.

        ``data`` is cut anywhere. ``time_s`` is the radio's own clock, or NaN if it has none.
        """
        ...


def finish(driver: Driver) -> Iterable[Item]:
    """What a driver still holds at the end of a log, if it has a ``finish`` method to tell."""
    return driver.finish() if hasattr(driver, "finish") else ()


class AutoDriver:
    """All built-in drivers at once. Each passes over what the others read."""

    def __init__(self) -> None:
        self._drivers = [create_driver(name) for name in BUILT_IN]

    def feed(self, data: bytes) -> list[Item]:
        """What any of them makes of ``data``."""
        return [item for driver in self._drivers for item in driver.feed(data)]

    def finish(self) -> list[Item]:
        """What any of them still holds."""
        return [item for driver in self._drivers for item in finish(driver)]


def create_driver(name: str = "decawave") -> Driver:
    """A built-in driver, or the class that ``package.module:Class`` names."""
    if name == AUTO:
        return AutoDriver()
    module, _, kind = BUILT_IN.get(name, name).partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), kind)):
        known = ", ".join([AUTO, *BUILT_IN])
        raise SettingError(f"radio.driver must be {known} or package.module:Class, not {name!r}")
    try:
        driver = getattr(importlib.import_module(module), kind)
    except (ImportError, AttributeError) as error:
        raise SettingError(f"radio.driver {name} cannot be loaded: {error}") from None
    if not (isinstance(driver, type) and hasattr(driver, "feed")):
        raise SettingError(f"radio.driver {name} is not a class with a feed method")
    return driver()
