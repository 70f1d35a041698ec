"""How much a measurement adds to the last one from the same anchor."""

from mpc_localization.radio import Paths

_DECORRELATION_M = 0.02  # about half a wavelength at UWB
_LEAST = 0.01  # people pass, so even a parked robot hears something new
_ECHO_SPAN_M, _ECHO_SPAN_RESOLUTIONS, _LEAST_ECHO_SHARE = 0.25, 0.2, 0.15


def echo_span_m(resolution_m: float) -> float:
    """An echo is pulled by neighbours that it cannot be told from, and keeps them for this far."""
    return _ECHO_SPAN_M + _ECHO_SPAN_RESOLUTIONS * resolution_m


def echo_share(gone_m: float, resolution_m: float) -> float:
    """The part of an echo's information that is new after this much travel."""
    return min(max(gone_m / echo_span_m(resolution_m), _LEAST_ECHO_SHARE), 1.0)


class Novelty:
    """Multipath errors change only as the antenna moves, so a parked robot learns ever less.

    A radio that repeats itself to the last digit is frozen, and adds nothing at all.
    """

    def __init__(self) -> None:
        self.frozen: set[int] = set()
        # Each anchor's last lengths, the travel then, and for how many snapshots it had stood.
        self._last: dict[int, tuple[bytes, float, int]] = {}

    def of(self, measurement: Paths, travel_m: float) -> tuple[float, float]:
        """A share from 0 to 1, and the way gone since the anchor's last measurement."""
        key, content = measurement.anchor, measurement.length_m.tobytes()
        last_content, last_m, standing = self._last.get(key, (b"", travel_m, -1))
        gone_m = travel_m - last_m
        moved = min(gone_m / _DECORRELATION_M, 1.0)
        standing = standing + 1 if moved < 0.1 else 0
        self._last[key] = content, travel_m, standing
        if content == last_content:
            self.frozen.add(key)
            return 0.0, gone_m
        self.frozen.discard(key)
        return (max(1 / (1 + standing), moved, _LEAST) if moved < 0.1 else moved), gone_m
