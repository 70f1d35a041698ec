"""Radios without a common clock, whose snapshots each have a delay and a phase of their own."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.delay_profile import delayed, over_delay, usable_ports
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import SPEED_OF_LIGHT, Paths, Snapshot, TransferFunction

_OVERSAMPLING = 8
# The channel is kept at this share of the range of lengths, which leaves room for its tail.
_HOME, _STRAY = 1 / 4, 1 / 16
_KEPT_ANCHORS = 256
_REFERENCE_WITHIN_DB = 10.0
_WIFI_SPACINGS_HZ = 312.5e3 * np.array([0.25, 0.5, 1, 2, 4])
_LEAST_JUMP_BINS, _FEWEST_JUMPS, _LOOKED_AT = 0.25, 2, 16


def _peak(values: FloatArray) -> float:
    """Where a periodic curve is highest, as a share of its period in [-0.5, 0.5]."""
    top = int(values.argmax())
    before, at, after = values.take([top - 1, top, top + 1], mode="wrap")
    share = (top + (before - after) / (2 * (before - 2 * at + after) or 1)) / len(values)
    return float(share - round(share))


def _power(
    frequency_hz: FloatArray, ports: ComplexArray, tapered: bool
) -> tuple[FloatArray, float]:
    return over_delay(frequency_hz, ports, _OVERSAMPLING, tapered=tapered, signed=True)


def strongest_length_m(snapshot: TransferFunction) -> float:
    """Where the delay profile peaks; of the lengths that look alike, the nearest to zero."""
    power, window_m = _power(*usable_ports(snapshot), tapered=True)
    return _peak(power) * window_m


class Aligner:
    """Shifts each snapshot onto its anchor's earlier ones, so that a filter can follow them."""

    def __init__(self) -> None:
        self._profiles: dict[tuple[int, int], ComplexArray] = {}

    def aligned(self, snapshot: TransferFunction) -> tuple[TransferFunction, float]:
        """The shifted snapshot, and the length that was taken off it."""
        power, window_m = _power(*usable_ports(snapshot), tapered=True)
        spectrum, key = np.fft.rfft(power / power.sum()), (snapshot.anchor, len(power))
        shift, earlier = _peak(power) - _HOME, self._profiles.pop(key, None)
        if earlier is not None:
            correction = _peak(np.fft.irfft(spectrum * earlier.conj())) - shift
            correction -= round(correction)
            shift += correction if abs(correction) < _STRAY else 0
        self._profiles[key] = spectrum * np.exp(2j * np.pi * np.arange(len(spectrum)) * shift)
        if len(self._profiles) > _KEPT_ANCHORS:
            del self._profiles[next(iter(self._profiles))]
        return delayed(snapshot, -shift * window_m), shift * window_m


def as_relative(paths: Paths, shift_m: float) -> Paths:
    """Lengths and phases less those of the first strong path; ``shift_m`` is off them already."""
    if not len(paths) or paths.gain_db is None:
        return dataclasses.replace(paths, clock_offset_m=np.full(len(paths), shift_m))
    first = int(np.argmax(paths.gain_db >= paths.gain_db.max() - _REFERENCE_WITHIN_DB))
    phases = {name: column for name, column in paths.columns().items() if name.startswith("phase")}
    turn = next(iter(phases.values()))[first] if phases else 0.0
    turned: dict[str, Any] = {name: wrap_angle(column - turn) for name, column in phases.items()}
    return dataclasses.replace(
        paths,
        length_m=paths.length_m - paths.length_m[first],
        clock_offset_m=np.full(len(paths), shift_m + paths.length_m[first]),
        **turned,
    )


def with_clocks_marked(snapshots: Iterable[Snapshot]) -> Iterator[Snapshot]:
    """The same, but without a ``common_clock`` if the first few show that they are Wi-Fi CSI."""
    rest = iter(snapshots)
    head: list[Any] = list(itertools.islice(rest, 1))
    if head and _may_be_csi(head[0]):
        head += itertools.islice(rest, _LOOKED_AT)
        if _shows_jumps([each for each in head if _may_be_csi(each)]):
            marked = dataclasses.replace(head[0].aperture, common_clock=False)
            for each in itertools.chain(head, rest):
                is_csi = getattr(each, "aperture", None) is head[0].aperture
                yield dataclasses.replace(each, aperture=marked) if is_csi else each
            return
    yield from itertools.chain(head, rest)


def _may_be_csi(snapshot: Snapshot) -> bool:
    """Whether its tones are spaced as the subcarriers of 802.11, or groups of them."""
    if not isinstance(snapshot, TransferFunction) or not snapshot.aperture.common_clock:
        return False
    spacing_hz = np.abs(np.diff(snapshot.aperture.frequency_hz)).min(initial=np.inf)
    return bool(np.abs(spacing_hz / _WIFI_SPACINGS_HZ - 1).min() < 1e-3)


def _shows_jumps(snapshots: Sequence[TransferFunction]) -> bool:
    """Whether a channel of several paths comes again, whole, at another length.

    Motion cannot do that: it turns the paths' phases against each other within a wavelength.
    """
    jumps = 0
    for earlier, later in itertools.pairwise(sorted(snapshots, key=lambda each: each.anchor)):
        if earlier.anchor != later.anchor or earlier.aperture is not later.aperture:
            continue
        tones, count = later.aperture.frequency_hz, len(later.aperture.frequency_hz)
        one, other = (np.nan_to_num(each.response).reshape(-1, count) for each in (earlier, later))
        energy = (np.abs(one) ** 2).sum(axis=1), (np.abs(other) ** 2).sum(axis=1)
        if not 0 < energy[0] @ energy[1] < math.inf:
            continue
        match, window_m = _power(tones, other * one.conj(), tapered=False)
        alone = _power(tones, other, tapered=False)[0].max() / energy[1].mean()
        unmatched = 1 - match.max() * len(one) / (energy[0] @ energy[1])
        beyond_one_path = 1 - alone / np.count_nonzero(other.any(axis=0))
        bins = abs(_peak(match)) * window_m * later.aperture.bandwidth_hz / SPEED_OF_LIGHT
        jumps += bins > _LEAST_JUMP_BINS and max(unmatched, 0.01) < beyond_one_path / 3
    return jumps >= _FEWEST_JUMPS
