"""What a node says of its health."""

import collections
import math
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

# Long enough for a person, or a once-a-second monitor, to see a single event.
_SHOWN_S = 5.0
_LOGGED_EVERY_S = 60.0
_LASTING_S = 10.0  # longer than the nodes of a robot take to start


@dataclass(frozen=True)
class Health:
    """A node's state in a few words, with named figures and sentences on what looks wrong."""

    summary: str = "running"
    values: Mapping[str, object] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    failed: bool = False


class Problems:
    """Counts faults by kind. Any thread may report; each kind is logged once a minute at most."""

    def __init__(self, log: Callable[[str], object]) -> None:
        self._log = log
        self._lock = threading.Lock()
        self._counts: collections.Counter[str] = collections.Counter()
        self._latest: dict[str, tuple[float, str]] = {}
        self._logged: dict[str, float] = {}
        self._standing: dict[str, float] = {}

    def report(self, kind: str, sentence: str) -> None:
        """Count one fault. ``kind`` names its counter, so it must come from a small fixed set."""
        now = time.monotonic()
        with self._lock:
            self._counts[kind] += 1
            self._latest[kind] = now, sentence
            if kind not in self._logged or now - self._logged[kind] > _LOGGED_EVERY_S:
                self._logged[kind] = now
                self._log(sentence)

    def status(self, name: str, health: Health) -> DiagnosticStatus:
        """``health`` together with the counters and the recent faults."""
        with self._lock:
            self._log_lasting([*health.warnings, *([health.summary] if health.failed else [])])
            since = time.monotonic() - _SHOWN_S
            recent = [sentence for when, sentence in self._latest.values() if when > since]
            values = {**health.values, **self._counts}
        warnings = [*health.warnings, *recent]
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if health.failed else level,
            name=name,
            hardware_id=name,
            message="; ".join([health.summary, *warnings]),
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )

    def _log_lasting(self, sentences: list[str]) -> None:
        """Log each complaint once it has stood for a while, since few people watch diagnostics."""
        now, standing = time.monotonic(), {}
        for sentence in sentences:
            key = re.sub(r"[-+.\d]+", "", sentence)  # its figures may change
            standing[key] = self._standing.get(key, now)
            if now - standing[key] > _LASTING_S:
                standing[key] = math.inf
                self._log(sentence)
        self._standing = standing


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
