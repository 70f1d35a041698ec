"""A UWB chip's impulse response as a flat-spectrum transfer function, and its paths back."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.errors import InputError
from mpc_localization.radio import (
    NO_TRACK,
    SPEED_OF_LIGHT,
    Aperture,
    ImpulseResponse,
    Paths,
    TransferFunction,
)
from mpc_localization.radio.accumulator import LEAD_SHARE, AccumulatorSpectrum, TapWindow
from mpc_localization.radio.paths import replace_unchecked
from mpc_localization.radio.pulse import Pulse
from mpc_localization.radio.pulse_learning import FEWEST_LOOKS, MOST_LOOKS, PulseLearner

# How far from the chip's leading edge the first path may be found and still be the one ranged.
_EDGE_TOLERANCE = 0.6
# The bins from the edge on that a path there is compared with.
_EDGE_BINS = 8
# Their mean power over the quietest quarter's, which noise alone keeps near 3.5.
_EDGE_OVER_NOISE = 30.0
# Jitter of two-way ranging, which all of a snapshot's lengths share.
_RANGING_SIGMA_M = 0.03
# Dividing by less than this share of the pulse's spectrum would only raise the noise.
_WEAKEST_SHARE = 0.1
_COVERED_SHARE = 0.9


class Equalised(TransferFunction):
    """A chip's tones. Any slope went with the pulse, which is too rough to part close paths."""


@dataclass(frozen=True, eq=False)
class Window:
    """The taps around the first path, with the pulse divided out.

    In ``transfer``, the chip's leading edge lies at the length ``edge_m``.
    """

    source: ImpulseResponse
    transfer: TransferFunction
    edge_m: float

    def to_true_lengths(self, paths: Paths) -> Paths:
        """Tie the paths of ``transfer`` to the chip's range.

        The first path is the one that the chip ranged on, and gets that length; nothing can
        arrive before it. If it was too weak to be told from what follows, it is read off the edge.
        """
        tolerance_m = _EDGE_TOLERANCE * SPEED_OF_LIGHT / self.source.bandwidth_hz
        length_m = paths.length_m.tolist()  # for so few, Python is quicker than NumPy
        off_edge_m = [abs(length - self.edge_m) for length in length_m]
        if (least_m := min(off_edge_m, default=math.inf)) < tolerance_m:
            nearest = off_edge_m.index(least_m)
            ranged_m = length_m[nearest]
            if nearest:  # they come shortest first
                paths = paths.select(paths.length_m >= ranged_m)
        else:
            ranged_m = self.edge_m
            paths = self._with_edge_path(paths.select(paths.length_m > ranged_m), tolerance_m)
        shift_m = self.source.first_path_length_m - ranged_m
        phase, sigma = paths.phase_rad, paths.length_sigma_m
        turn = 2 * math.pi * self.source.carrier_hz * shift_m / SPEED_OF_LIGHT
        return replace_unchecked(
            paths,
            bandwidth_hz=self.source.bandwidth_hz,  # by which the localizer knows a chip
            length_m=np.maximum(paths.length_m + shift_m, 0),
            phase_rad=None if phase is None else (phase + (turn + math.pi)) % math.tau - math.pi,
            length_sigma_m=None if sigma is None else np.hypot(sigma, _RANGING_SIGMA_M),
        )

    def _with_edge_path(self, paths: Paths, tolerance_m: float) -> Paths:
        frequency_hz = self.transfer.aperture.frequency_hz
        turns = frequency_hz * self.edge_m / SPEED_OF_LIGHT
        taper = np.hanning(len(turns) + 2)[1:-1]
        tones = self.transfer.response[0, 0] * np.exp(2j * np.pi * turns) * taper / taper.mean()
        gains = np.fft.ifft(tones)
        power = np.abs(gains) ** 2 + np.finfo(float).tiny
        noise = np.interp((len(power) - 1) / 4, np.arange(len(power)), np.sort(power))
        if not len(paths) or power[:_EDGE_BINS].mean() < _EDGE_OVER_NOISE * noise:
            return paths
        edge = {
            "length_m": self.edge_m,
            "gain_db": 10 * np.log10(power[0]),
            "phase_rad": np.angle(gains[0]),
            "snr_db": 10 * np.log10(power[0] / power[:_EDGE_BINS].mean()),
            "length_sigma_m": tolerance_m / 2,
            "track": NO_TRACK,
        }
        columns: dict[str, Any] = {
            name: np.append(edge.get(name, np.nan), column)
            for name, column in paths.columns().items()
        }
        return dataclasses.replace(paths, **columns)


def cut_window(
    snapshot: ImpulseResponse,
    pulse: Pulse | None = None,
    spectrum: AccumulatorSpectrum | None = None,
) -> Window:
    """Divide out ``pulse``, or the nominal one; ``spectrum`` is the snapshot's, if at hand."""
    taps, values = spectrum or AccumulatorSpectrum.of(snapshot)
    aperture, equaliser, edge_m = _equaliser(taps, snapshot.carrier_hz, pulse)
    response = (values[taps.in_band] * equaliser)[None, None]
    transfer = Equalised(snapshot.time_s, snapshot.anchor, response, aperture)
    return Window(snapshot, transfer, edge_m)


@functools.lru_cache(maxsize=16)
def _equaliser(
    taps: TapWindow, carrier_hz: float, pulse: Pulse | None
) -> tuple[Aperture, ComplexArray, float]:
    """The tones, the factor for each, and the length to which that moves the leading edge."""
    offset_hz, bandwidth_hz = taps.offset_hz[taps.in_band], taps.bandwidth_hz
    spectrum = (pulse or Pulse.nominal(bandwidth_hz)).at(offset_hz)
    if np.count_nonzero(spectrum) < _COVERED_SHARE * len(spectrum):
        raise InputError(f"the pulse does not cover this radio's {bandwidth_hz / 1e6:.0f} MHz")
    level = np.abs(spectrum).mean()
    power = np.maximum(np.abs(spectrum), _WEAKEST_SHARE * level) ** 2
    # The transform is circular, so even a dump that starts at the first path can be given a lead.
    edge_s = LEAD_SHARE / (offset_hz[1] - offset_hz[0])
    lead = np.exp(-2j * np.pi * offset_hz * edge_s)
    # Scaled so that a path's gain is about the height of its peak in the accumulator.
    equaliser = spectrum.conj() / power * level * len(offset_hz) * lead
    return _aperture(taps, carrier_hz), equaliser, edge_s * SPEED_OF_LIGHT


@functools.lru_cache(maxsize=16)
def _aperture(taps: TapWindow, carrier_hz: float) -> Aperture:
    """The same for every pulse, so that the methods keep their tables when one is learnt anew."""
    return Aperture(carrier_hz + taps.offset_hz[taps.in_band])


class OnlinePulse:
    """The pulse of one kind of radio, learnt while its snapshots go by.

    It is ``None`` until enough different channels have been seen, is refitted each time that their
    number has grown by half, and then stays as it is.
    """

    def __init__(self) -> None:
        self._learner = PulseLearner()
        self._next_fit = FEWEST_LOOKS
        self._pulse: Pulse | None = None

    def update(self, snapshot: ImpulseResponse, spectrum: AccumulatorSpectrum) -> Pulse | None:
        """Learn from a snapshot, and return the pulse to use on it."""
        if self._learner.add(snapshot, spectrum) and self._learner.looks >= self._next_fit:
            self._pulse = self._learner.pulse()
            self._next_fit = min(self._next_fit * 3 // 2, MOST_LOOKS)
        return self._pulse
