"""A program that runs in the background and is looked in on."""

import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass

_MOST_BYTES = 16_000_000  # iw prints about 3 kB for each access point
_REAP_S = 0.1


@dataclass(frozen=True)
class Outcome:
    """How a program ended; ``code`` is ``None`` if it was stopped for taking too long."""

    code: int | None
    output: str
    errors: str


class RunningProgram:
    """Runs without a shell, in the C locale. It writes to files, so no full pipe can stall it."""

    def __init__(self, command: Sequence[str], timeout_s: float) -> None:
        self._deadline = time.monotonic() + timeout_s
        self._files = [tempfile.TemporaryFile() for _ in range(2)]  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=self._files[0],
                stderr=self._files[1],
                env={**os.environ, "LC_ALL": "C"},
            )
        except OSError:
            self._close_files()
            raise

    def poll(self) -> Outcome | None:
        """The outcome, once; ``None`` while the program still runs."""
        code = self._process.poll()
        if code is None and time.monotonic() < self._deadline:
            return None
        output, errors = (
            os.pread(file.fileno(), _MOST_BYTES, 0).decode(errors="replace") for file in self._files
        )
        self.stop()
        return Outcome(code, output, errors.strip())

    def stop(self) -> None:
        """End the program if it still runs."""
        try:
            self._process.kill()
            self._process.wait(_REAP_S)
        except (subprocess.TimeoutExpired, PermissionError):
            pass  # stuck in the driver, or run as another user: it is reaped when it does end
        self._close_files()

    def _close_files(self) -> None:
        for file in self._files:
            file.close()
