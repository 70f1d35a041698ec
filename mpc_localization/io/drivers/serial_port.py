"""A serial port, with its faults in the user's words."""

import contextlib
import errno
import os

import serial

from mpc_localization.errors import InputError, SettingError

# Of most kits; of LinkTrack and accumulator dumps; of MaUWB's sketches for firmware 1.1.6.
USUAL_BAUDS = 115200, 921600, 250000
_WRITE_TIMEOUT_S = 0.1
_HINTS = {
    errno.ENOENT: "; is the radio plugged in? See radio.port",
    errno.EACCES: "; add your user to the group dialout",
}


def check_baud(baud: int) -> None:
    """Refuse what is probably a typing slip."""
    if baud not in (*serial.Serial.BAUDRATES, *USUAL_BAUDS):
        raise SettingError(f"radio.baud {baud} is not a standard speed, such as 115200 or 921600")


class SerialPort:
    """8 data bits, no parity, no flow control. Faults are ``InputError``, so it can be reopened."""

    def __init__(self, path: str, baud: int) -> None:
        check_baud(baud)
        try:
            self._port = serial.Serial(path, baud, write_timeout=_WRITE_TIMEOUT_S)
        except ValueError:
            raise InputError.at(path, None, f"cannot run at {baud} baud") from None
        except OSError as error:
            cause = "is neither a serial port nor a log file"
            if error.errno and error.errno != errno.EISDIR:
                cause = os.strerror(error.errno) + _HINTS.get(error.errno, "")
            raise InputError.at(path, None, cause) from None

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, or nothing after ``timeout_s``."""
        try:
            if self._port.timeout != timeout_s:  # setting it sets the whole port up again
                self._port.timeout = timeout_s
            first = self._port.read(1)
            return first and first + self._port.read(self._port.in_waiting)
        except OSError:
            raise InputError.at(self._port.port, None, "the radio was unplugged") from None

    def write(self, data: bytes) -> None:
        """Send a few bytes, or drop them if the port takes none; :meth:`read` tells of faults."""
        with contextlib.suppress(OSError):
            self._port.write(data)

    def set_baud(self, baud: int) -> None:
        """Change the speed, and keep what has arrived."""
        with contextlib.suppress(OSError, ValueError):
            self._port.baudrate = baud

    def close(self) -> None:
        """Release the port."""
        self._port.close()
