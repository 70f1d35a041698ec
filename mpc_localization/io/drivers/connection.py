"""A radio on a serial port: finding its speed, and getting it to talk."""

import itertools
import time
from collections.abc import Callable

from mpc_localization.errors import InputError
from mpc_localization.io.drivers import dwm1001
from mpc_localization.io.drivers.interface import AUTO, Item, create_driver
from mpc_localization.io.drivers.serial_port import USUAL_BAUDS, SerialPort
from mpc_localization.io.drivers.settings import RadioSettings

_FIRST_PATIENCE_S = 1.0  # a radio that talks by itself has done so by then
_PATIENCE_S = 2.0  # for each speed
_LONGEST_PATIENCE_S = 16.0  # a resting DWM1001 reports rarely
_SHELL_SETTLES_S = 0.3
_KEY_GAP_S = 0.01  # the DWM1001's shell drops keys that come faster
_OPEN_SHELL, _SWITCH_REPORTS, _RESTART = b"\r\r", b"lec\r", b"reset\r"
_LONGEST_ANSWER = 4096


class Connection:
    """Nothing is sent to a radio that reports by itself, and commands only to a DWM1001's prompt.

    There, ``lec`` switches the reports on and off in turn, and a bare Enter repeats it. They are
    known to be off only in a shell that has just opened.
    """

    def __init__(self, settings: RadioSettings, now: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._now = settings, now
        self._driver = create_driver(settings.driver)
        self._may_open_shell = settings.driver in (AUTO, "dwm1001")
        self._bauds = itertools.cycle([settings.baud] if settings.baud else USUAL_BAUDS)
        self.baud = next(self._bauds)
        self._port = SerialPort(settings.port, self.baud)
        self.bytes = 0
        self._is_baud_known = self._has_asked = self._expects_prompt = False
        self._patience_s = _PATIENCE_S
        self._ask_at, self._switch_at = now() + _FIRST_PATIENCE_S, float("inf")
        self._answer, self._reports_are_on = b"", False
        self._restarted_at: float | None = None

    def read(self, timeout_s: float) -> list[Item]:
        """What the driver makes of the bytes that arrive within ``timeout_s``."""
        data = self._port.read(timeout_s)
        self.bytes += len(data)
        items, now = list(self._driver.feed(data)) if data else [], self._now()
        self._answer = (self._answer + data)[-_LONGEST_ANSWER:]
        if any(not isinstance(item, InputError) for item in items):
            self._is_baud_known, self._expects_prompt = True, False
            self._ask_at, self._switch_at = now + _LONGEST_PATIENCE_S, float("inf")
            self._patience_s, self._reports_are_on = _PATIENCE_S, True
        elif self._expects_prompt and dwm1001.PROMPT.search(self._answer):
            self._is_baud_known, self._expects_prompt = True, False
            self._switch_at = now + _SHELL_SETTLES_S
        elif now >= self._switch_at:
            self._switch_at = float("inf")
            self._answer_prompt(now)
        elif now >= self._ask_at:
            self._ask(now)
        return items

    def close(self) -> None:
        """Release the port. The radio goes on reporting."""
        self._port.close()

    def _answer_prompt(self, now: float) -> None:
        if dwm1001.BANNER.search(self._answer):
            self._type(_SWITCH_REPORTS)
            self._reports_are_on, self._ask_at = True, now + _LONGEST_PATIENCE_S
        elif self._reports_are_on:
            if len(dwm1001.PROMPT.findall(self._answer)) == 1:  # one Enter of the two was dropped
                self._type(b"\r")
        elif self._restarted_at is None:  # the shell was open before we came
            self._type(_RESTART)
            self._restarted_at, self._ask_at = now, now + _PATIENCE_S
        elif now > self._restarted_at + _LONGEST_PATIENCE_S:  # a firmware without that banner
            self._type(_SWITCH_REPORTS)
            self._restarted_at = now

    def _ask(self, now: float) -> None:
        if self._is_baud_known:
            self._patience_s = min(2 * self._patience_s, _LONGEST_PATIENCE_S)
        elif self._has_asked:
            self.baud = next(self._bauds)
            self._port.set_baud(self.baud)
        self._has_asked, self._ask_at, self._answer = True, now + self._patience_s, b""
        if self._settings.start_command:
            self._type(self._settings.start_command.encode() + b"\r\n")
        elif self._may_open_shell and (self._settings.baud or self.baud == USUAL_BAUDS[0]):
            self._expects_prompt = True
            self._port.write(_OPEN_SHELL)

    def _type(self, line: bytes) -> None:
        for key in line:
            self._port.write(bytes([key]))
            time.sleep(_KEY_GAP_S)
