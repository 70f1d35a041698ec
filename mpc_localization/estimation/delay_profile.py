"""A snapshot's power over path length, and how much of it given paths explain."""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.accumulator import Window, cut_window
from mpc_localization.radio import SPEED_OF_LIGHT, ImpulseResponse, Snapshot
from mpc_localization.radio.pulse import Pulse
from mpc_localization.radio.snapshots import measured_tones

OVERSAMPLING = 2
# Unevenly spaced tones are put on a grid of at most this many times as many.
SPARSEST_GRID = 8
# The noise floor is read from the parts of a profile that are nearly the quietest.
FLOOR_PARTS = 8
QUIET_RATIO = 2.5
# A chip's lengths are tied to its range, so they lie this many resolution cells off its taps.
CHIP_SHIFTS = np.linspace(-0.7, 0.7, 29)


class Captured(NamedTuple):
    """Powers in a snapshot's own unit, each without the noise that it holds."""

    explained: float
    total: float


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
        measured = measured_tones(snapshot.response)
        measured |= np.count_nonzero(measured) < 2  # silence has a profile too
        self._frequency_hz = snapshot.aperture.frequency_hz[measured]
        ports = snapshot.response.reshape(-1, len(measured))[:, measured]
        self._ports: ComplexArray = ports[np.isfinite(ports).all(axis=1)].astype(complex)

        offset_hz = self._frequency_hz - self._frequency_hz.min()
        steps_hz = np.diff(np.unique(offset_hz))
        step_hz = max(np.median(steps_hz), offset_hz.max() / (SPARSEST_GRID * len(offset_hz)))
        slots = np.round(offset_hz / step_hz).astype(int)
        taper = np.hanning(slots.max() + 3)[slots + 1]
        taper /= taper.sum()
        size = OVERSAMPLING * (slots.max() + 1)
        grid = np.zeros((len(self._ports), size), complex)
        grid[:, slots] = self._ports * taper
        self.length_m = self._start_m + np.arange(size) * SPEED_OF_LIGHT / (size * step_hz)
        self.power = (np.abs(np.fft.ifft(grid) * size) ** 2).sum(axis=0) / max(len(grid), 1)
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
