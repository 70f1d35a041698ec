"""How much a measurement adds to the last one from the same anchor."""

from dataclasses import dataclass

from mpc_localization.radio import Paths

_DECORRELATION_M = 0.02  # about half a wavelength at UWB
_LEAST = 0.01  # people pass, so even a parked robot hears something new
_ECHO_SPAN_M, _ECHO_SPAN_RESOLUTIONS, _LEAST_ECHO_SHARE = 0.1, 0.2, 0.15


def echo_span_m(resolution_m: float) -> float:
    """An echo is pulled by neighbours that it cannot be told from, and keeps them for this far."""
    return _ECHO_SPAN_M + _ECHO_SPAN_RESOLUTIONS * resolution_m


def echo_share(gone_m: float, resolution_m: float) -> float:
    """The part of an echo's information that is new after this much travel."""
    return min(max(gone_m / echo_span_m(resolution_m), _LEAST_ECHO_SHARE), 1.0)


@dataclass
class _Last:
    content: bytes
    travel_m: float
    standing: int = 0


class Novelty:
    """Multipath errors change only as the antenna moves, so a parked robot learns ever less.

    A radio that repeats itself to the last digit is frozen, and adds nothing at all.
    """

    def __init__(self) -> None:
        self.frozen: set[int] = set()
        self._last: dict[int, _Last] = {}

    def of(self, measurement: Paths, travel_m: float) -> tuple[float, float]:
        """A share from 0 to 1, and the way gone since the anchor's last measurement."""
        key, content = measurement.anchor, measurement.length_m.tobytes()
        if (last := self._last.get(key)) is None:
            self._last[key] = _Last(content, travel_m)
            return 1.0, 0.0
        gone_m = travel_m - last.travel_m
        moved = min(gone_m / _DECORRELATION_M, 1.0)
        is_frozen = content == last.content
        last.standing = last.standing + 1 if moved < 0.1 else 0
        last.content, last.travel_m = content, travel_m
        if is_frozen:
            self.frozen.add(measurement.anchor)
            return 0.0, gone_m
        self.frozen.discard(measurement.anchor)
        standing = 1 / (1 + last.standing) if last.standing else 0.0
        return max(moved, standing, _LEAST), gone_m
