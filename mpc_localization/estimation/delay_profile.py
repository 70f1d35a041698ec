"""A snapshot's power over path length, and how much of it given paths explain."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.accumulator import Window, cut_window
from mpc_localization.radio import (
    SPEED_OF_LIGHT,
    Background,
    ImpulseResponse,
    Snapshot,
    TransferFunction,
)
from mpc_localization.radio.pulse import Pulse
from mpc_localization.radio.snapshots import measured_tones

if TYPE_CHECKING:
    from mpc_localization.estimation.array.tones import Tones

OVERSAMPLING = 2
# Unevenly spaced tones are put on a grid of at most this many times as many.
SPARSEST_GRID = 8
_FINE_SLOTS = 16  # for each step of that grid, where tones lie between its slots
_MOST_FITTED_VALUES = 2**23
_AROUND = 24 * OVERSAMPLING
_SUB_BAND_TONES = 1024
_EXPONENTS = (0, -1, -2)  # of the frequency, as which gains may fall
# The noise floor is read from the parts of a profile that are nearly the quietest.
FLOOR_PARTS = 8
QUIET_RATIO = 2.5
# A chip's lengths are tied to its range, so they lie this many resolution cells off its taps.
CHIP_SHIFTS = np.linspace(-0.7, 0.7, 29)


class Captured(NamedTuple):
    """Powers in a snapshot's own unit, each without the noise that it holds."""

    explained: float
    total: float


class Parts(NamedTuple):
    """A signal beside its paths.

    Attributes:
        power: its profile, with the gaps in the band filled by the paths.
        rest: the profile of what the paths leave over, and ``floor`` the noise in either.
        paths: how many were fitted.
        explained: their power a tone, and ``total`` the signal's.
    """

    power: FloatArray
    rest: FloatArray
    floor: float
    paths: int
    explained: float
    total: float
    background: Background


def usable_ports(snapshot: TransferFunction) -> tuple[FloatArray, ComplexArray]:
    """The tones that were measured, and (ports, tones) of the ports that have them all."""
    measured = measured_tones(snapshot.response)
    measured |= np.count_nonzero(measured) < 2  # silence has a profile too
    ports = snapshot.response.reshape(-1, len(measured))[:, measured]
    is_whole = np.isfinite(ports).all(axis=1)
    ports = ports[is_whole] if is_whole.any() else np.nan_to_num(ports, posinf=0, neginf=0)
    return snapshot.aperture.frequency_hz[measured], ports.astype(complex)


def delayed(snapshot: TransferFunction, length_m: float) -> TransferFunction:
    """With every path that much longer."""
    turns = np.exp(-2j * np.pi * snapshot.aperture.frequency_hz * length_m / SPEED_OF_LIGHT)
    return dataclasses.replace(snapshot, response=snapshot.response * turns)


def _places(frequency_hz: FloatArray) -> tuple[FloatArray, float, int]:
    """Where the tones lie on an even grid from the lowest, its step, and how many slots it has."""
    offset_hz = frequency_hz - frequency_hz.min()
    gaps_hz = np.diff(np.sort(offset_hz))
    usual = np.abs(gaps_hz / np.sort(gaps_hz)[len(gaps_hz) // 2] - 1) < 0.25
    step_hz = max(gaps_hz[usual].mean(), offset_hz.max() / (SPARSEST_GRID * len(offset_hz)))
    return offset_hz / step_hz, step_hz, round(offset_hz.max() / step_hz) + 1


def _hann(places: FloatArray, slots: int) -> FloatArray:
    taper = np.sin(np.pi * (places + 1) / (slots + 1)) ** 2
    return np.asarray(taper / taper.sum())


def over_delay(
    frequency_hz: FloatArray,
    ports: ComplexArray,
    oversampling: int = OVERSAMPLING,
    *,
    tapered: bool = True,
    signed: bool = False,
) -> tuple[FloatArray, float]:
    """The ports' mean power over the range of lengths, and that range in metres.

    If ``signed``, its second half stands for negative lengths, which matters on uneven tones.
    """
    places, step_hz, slots = _places(frequency_hz)
    fine = 1 if np.abs(places - places.round()).max() < 1 / _FINE_SLOTS else _FINE_SLOTS
    size = oversampling * slots
    grid = np.zeros((len(ports), size * fine), complex)
    grid[:, (places * fine).round().astype(int)] = ports * (_hann(places, slots) if tapered else 1)
    bins = (np.arange(size) + size // 2 * signed) % size - size // 2 * signed
    power = np.abs(np.fft.ifft(grid, norm="forward")[:, bins]) ** 2
    return power.mean(axis=0), SPEED_OF_LIGHT / step_hz


def _gaps_filled(ports: ComplexArray, slots: IntArray) -> tuple[ComplexArray, float]:
    """On all slots, and the share of them that count. A gap gets what its neighbours foretell."""
    filled = np.zeros((len(ports), slots.max() + 1), complex)
    filled[:, slots] = ports
    known = np.unique(slots)
    gaps = np.setdiff1d(np.arange(known[-1]), known)
    step = np.vdot(filled[:, :-1], filled[:, 1:]) / (np.vdot(filled, filled).real or 1)
    step *= min(len(known) / max(np.sum(np.diff(known) == 1), 1), 1 / (abs(step) or 1))
    before, after = (known[np.searchsorted(known, gaps) - side] for side in (1, 0))
    ahead, back = step ** (gaps - before), step.conjugate() ** (after - gaps)
    weight = (gaps - before) / (after - before)
    filled[:, gaps] = (1 - weight) * ahead * filled[:, before] + weight * back * filled[:, after]
    return filled, len(known) / filled.shape[1]


@functools.lru_cache(maxsize=4)
def _even_tones(count: int, window_m: float) -> "Tones":
    from mpc_localization.estimation.array.tones import Tones

    tones_hz = np.arange(count) * SPEED_OF_LIGHT / window_m
    return Tones(tones_hz, tones_hz.mean())


def _quiet_level(power: FloatArray, ports: int) -> float:
    """The mean of a profile's quietest part, and of those that are higher only by chance."""
    sums, width = np.cumsum(np.tile(power, 2)), max(len(power) // FLOOR_PARTS, 1)
    means = (sums[width:][: len(power)] - sums[: len(power)]) / width
    level, by_chance = means.min(), 1 + 3 * math.sqrt(2 * OVERSAMPLING / (width * ports))
    for _ in range(3):
        level = means[means <= by_chance * abs(level)].mean()
    return float(level)


def noise_floor(power: FloatArray) -> float:
    """The mean of a delay profile where no paths lie."""
    count = min(FLOOR_PARTS, len(power))
    parts = np.array([part.mean() for part in np.array_split(power, count)])
    return float(parts[parts <= QUIET_RATIO * parts.min()].mean())


class DelayProfile:
    """``power`` over ``length_m``, Hann-windowed and averaged over the ports.

    A lone path's peak is its gain squared. A chip's accumulator is first cut to the estimators'
    window, and equalised with ``pulse``.
    """

    def __init__(self, snapshot: Snapshot | Window, pulse: Pulse | None = None) -> None:
        self._start_m, self._shifts_m = 0.0, np.zeros(1)
        if isinstance(snapshot, ImpulseResponse):
            snapshot = cut_window(snapshot, pulse)
        if isinstance(snapshot, Window):
            self._start_m = snapshot.source.first_path_length_m - snapshot.edge_m
            self._shifts_m = CHIP_SHIFTS * SPEED_OF_LIGHT / snapshot.source.bandwidth_hz
            snapshot = snapshot.transfer
        self._frequency_hz, self._ports = usable_ports(snapshot)
        self.ports = len(self._ports)
        self.power, self.window_m = over_delay(self._frequency_hz, self._ports)
        self.length_m = self._start_m + np.arange(len(self.power)) * self.window_m / len(self.power)
        self._places, _, self._slots = _places(self._frequency_hz)
        taper = _hann(self._places, self._slots)
        self._noise_per_tone = noise_floor(self.power) / (taper @ taper)

    def captured(self, length_m: FloatArray) -> Captured:
        """Fit paths of these lengths to each port by least squares.

        Unlike a sum of squared gains, this cannot exceed the total where paths overlap.
        """
        from scipy.linalg import orth

        noise = self._noise_per_tone * len(self._ports)
        total = max(np.sum(np.abs(self._ports) ** 2) - noise * len(self._frequency_hz), 0.0)
        length_m = length_m[np.isfinite(length_m)]
        if not len(length_m):
            return Captured(0.0, total)
        turn_per_m = -2j * np.pi * self._frequency_hz / SPEED_OF_LIGHT
        basis = orth(np.exp(np.outer(turn_per_m, length_m - self._start_m))).conj()
        explained = max(
            np.sum(np.abs((self._ports * np.exp(turn_per_m * shift_m)) @ basis) ** 2)
            for shift_m in self._shifts_m
        )
        return Captured(float(np.clip(explained - noise * basis.shape[1], 0, total)), total)

    def stands_out(self, length_m: FloatArray) -> BoolArray:
        """Whether the profile is higher at these lengths than the crests of dense multipath are."""
        bins = ((length_m - self._start_m) / self.window_m * len(self.power)).round().astype(int)
        around = self.power.take(bins[:, None] + np.arange(-_AROUND, _AROUND + 1), mode="wrap")
        return around[:, _AROUND] > (2 + 12 / self.ports) * np.sort(around)[:, _AROUND]

    def split(self, length_m: FloatArray) -> Parts:
        """Fit paths of these lengths, strongest first, and then noise and dense multipath."""
        slots, ports = self._slots, self._ports
        length_m = length_m[: min(_MOST_FITTED_VALUES // slots, len(self._places) // 2)]
        even_hz = self._frequency_hz.min() + np.arange(slots) * SPEED_OF_LIGHT / self.window_m

        def pulses(tones_hz: FloatArray, lengths_m: FloatArray, exponent: int) -> ComplexArray:
            turns = np.outer(lengths_m - self._start_m, tones_hz / SPEED_OF_LIGHT)
            return np.exp(-2j * np.pi * turns) * (tones_hz / even_hz.mean()) ** exponent

        def match(trial: tuple[float, int]) -> float:
            first = pulses(self._frequency_hz, length_m[:1] + trial[0], trial[1])
            return float(np.linalg.norm(ports @ first.conj().T) / (np.linalg.norm(first) or 1))

        shift_m, exponent = max(((s, e) for s in self._shifts_m for e in _EXPONENTS), key=match)
        basis = pulses(self._frequency_hz, length_m + shift_m, exponent)
        gram = basis.conj() @ basis.T + 1e-5 * slots * np.eye(len(basis))
        gains = np.linalg.solve(gram, basis.conj() @ ports.T).T
        fitted = gains @ basis
        rest, share = _gaps_filled(ports - fitted, self._places.round().astype(int))
        total = float(np.mean(np.abs(ports) ** 2))
        background = self._background(rest / math.sqrt(share), length_m + shift_m, total)
        # The fit's noise drowns in the side lobes of strong dense multipath; a window's does not.
        gain = float(np.sum(_hann(np.arange(slots, dtype=float), slots) ** 2)) * share
        left = over_delay(even_hz, rest)[0]
        floor = max(_quiet_level(left, len(ports)), 1e-14 * total)
        noise, has_dense = floor / gain, background.dense_power > 0
        dense = max(float(np.mean(np.abs(ports - fitted) ** 2)) - noise, 0.0) * has_dense
        background = dataclasses.replace(background, noise_power=noise, dense_power=dense)
        whole = gains @ pulses(even_hz, length_m + shift_m, exponent) + rest
        power, explained = over_delay(even_hz, whole)[0], float(np.mean(np.abs(fitted) ** 2))
        return Parts(power, left, floor, len(basis), explained, total, background)

    def _background(self, rest: ComplexArray, length_m: FloatArray, total: float) -> Background:
        """The array estimators' fit. The parts of a band too wide for it count as further ports."""
        from mpc_localization.estimation.array.dense_profile import ProfileFit

        bands = math.ceil(rest.shape[1] / _SUB_BAND_TONES)
        cells = rest.shape[1] // bands
        rows = rest[:, : bands * cells].reshape(-1, cells)
        tones = _even_tones(cells, self.window_m)
        apart = tones.separation(np.arange(cells) * tones.cell_m, length_m - self._start_m)
        kept = np.maximum(1 - (np.sinc(apart) ** 2).sum(axis=1) / bands, 0.1)  # the paths took some
        power = np.mean(np.abs(np.fft.ifft(rows, norm="ortho")) ** 2, axis=0) / kept
        background = ProfileFit(tones, power, len(rows) * kept, 1e-9 * total).solve()[0]
        return dataclasses.replace(background, onset_m=background.onset_m + self._start_m)
