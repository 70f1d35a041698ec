"""A radio that turns a channel into what it would report."""

import cmath
import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.errors import SettingError
from mpc_localization.radio import (
    SPEED_OF_LIGHT,
    Aperture,
    ImpulseResponse,
    Range,
    Snapshot,
    TransferFunction,
)
from mpc_localization.settings import Settings, setting
from mpc_localization.sim.channel import Channel
from mpc_localization.sim.switched.presets import PRESETS, Preset
from mpc_localization.sim.switched.sounder import SwitchedSounder

_CHIP_TAPS = 1016
_CHIP_FIRST_TAP = 745  # where a DW1000 aims to put the first path
_CHIP_EDGE_TAPS = 1.3  # from the leading edge that it reports to the peak
_CHIP_ROLL_OFF = 0.5
_CHIP_THRESHOLD_DB = 12.0  # the least SNR at which it sees a leading edge


@dataclass(frozen=True)
class SounderSettings(Settings):
    """The simulated radio."""

    prefix = "sounder."

    preset: str = setting(
        "none",
        "A published radio, which fixes the carrier, bandwidth, tones and arrays.",
        choices=("none", *PRESETS),
    )
    output: str = setting(
        "response",
        "Transfer functions, a UWB chip's accumulator, its ranges alone, or their differences.",
        choices=("response", "cir", "range", "tdoa"),
    )
    rate_hz: float = setting(
        10.0, "Snapshots a second, of each anchor.", unit="Hz", low=0.01, high=1e4
    )
    burst: int = setting(1, "Snapshots in each set that comes at that rate.", low=1, high=1000)
    burst_interval_s: float = setting(1e-3, "Time between a set's snapshots.", unit="s", low=1e-6)
    carrier_hz: float = setting(6.5e9, "The centre of the band.", unit="Hz", low=1e8)
    bandwidth_hz: float = setting(2e9, "The width of the band.", unit="Hz", low=1e6)
    tones: int = setting(320, "Number of tones.", low=8, high=8192)
    snr_db: float = setting(
        52.0, "Matched-filter SNR of a direct path of 1 m, between isotropic ports.", unit="dB"
    )
    range_sigma_m: float = setting(0.03, "Noise of a chip's two-way ranging.", unit="m", low=0)
    range_scale: float = setting(1.0, "Factor by which its ranges are long.", low=0.5, high=2)
    anchor_delay_sigma_m: float = setting(
        0.0,
        "Spread of the anchors' own delays, in ranges and differences.",
        unit="m",
        low=0,
        high=10,
    )
    phase_noise_deg: float = setting(
        1.0, "RMS phase noise across a preset's sweep.", unit="deg", low=0, high=180
    )
    dense_concentration: float = setting(
        0.0,
        "How closely dense multipath gathers round the first path (von Mises).",
        low=0,
        high=100,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        radio = self.radio()
        for name in ("carrier_hz", "bandwidth_hz", "tones"):
            if getattr(self, name) not in (getattr(SounderSettings, name), getattr(radio, name)):
                raise SettingError(f"sounder.preset {self.preset} fixes sounder.{name}")
        if radio.arrays and self.output != "response":
            raise SettingError(f"sounder.preset {self.preset} has arrays: its output is a response")

    @property
    def gives_signals(self) -> bool:
        """Whether it reports snapshots, and not lengths."""
        return self.output in ("response", "cir")

    def radio(self) -> Preset:
        """The band and arrays in force."""
        return PRESETS.get(self.preset) or Preset(self.carrier_hz, self.bandwidth_hz, self.tones)


def _complex_normal(rng: np.random.Generator, count: int) -> ComplexArray:
    values = np.empty(count, complex)
    values.real, values.imag = rng.standard_normal((2, count)) * math.sqrt(0.5)
    return values


def _on_tones(
    gain: ComplexArray, delay_s: FloatArray, first_hz: float, step_hz: float, tones: int
) -> ComplexArray:
    """The sum of P paths on evenly spaced tones, from a table of blocks and one within a block."""
    block = math.isqrt(tones) + 1
    within = np.vander(np.exp(-2j * np.pi * step_hz * delay_s), block + 1, increasing=True)
    starts = np.vander(within[:, block], block, increasing=True).T
    starts = starts * (gain * np.exp(-2j * np.pi * first_hz * delay_s))
    return (starts @ within[:, :block]).ravel()[:tones]


@functools.lru_cache(maxsize=8)
def _diffuse_amplitudes(tones: int, decay_cells: float) -> FloatArray:
    """Of taps that have unit power together."""
    profile = np.exp(-np.arange(tones) / decay_cells)
    return np.sqrt(profile / profile.sum())


class Sounder:
    """Adds up a channel's paths on its tones, with dense multipath and noise."""

    def __init__(self, settings: SounderSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        radio = settings.radio()
        self.carrier_hz, self._bandwidth_hz = radio.carrier_hz, radio.bandwidth_hz
        if settings.output == "cir":  # two taps for each resolution cell
            offsets = np.fft.fftshift(np.fft.fftfreq(_CHIP_TAPS)) * 2
        else:
            offsets = np.arange(radio.tones) / radio.tones - 0.5
        self._offsets_hz = offsets * radio.bandwidth_hz
        self._step_hz = float(np.ptp(self._offsets_hz)) / (len(offsets) - 1)
        beyond = (2 * np.abs(offsets) - 1) / _CHIP_ROLL_OFF
        self._pulse = (1 - np.sin(np.pi / 2 * np.clip(beyond, -1, 1))) / 2  # a raised cosine
        self._aperture = Aperture(radio.carrier_hz + self._offsets_hz)
        self._wavelength_m = SPEED_OF_LIGHT / radio.carrier_hz
        self._noise_power = (self._wavelength_m / (4 * math.pi)) ** 2 / 10 ** (settings.snr_db / 10)
        self._diffuse: dict[int, tuple[FloatArray, ComplexArray]] = {}
        self._switched: SwitchedSounder | None = None
        if settings.preset in PRESETS and settings.output == "response":
            self._aperture = radio.aperture()
            self._switched = SwitchedSounder(
                self._aperture,
                rng,
                self._noise_power * radio.tones,
                math.radians(settings.phase_noise_deg),
                settings.dense_concentration,
            )

    def sound(self, channel: Channel) -> Snapshot | Range | None:
        """One sounding; ``None`` where a chip would hear nothing."""
        if self._settings.output == "response":
            switched = self._switched
            response = switched.sweep(channel) if switched else self._response(channel)[None, None]
            return TransferFunction(channel.time_s, channel.anchor, response, self._aperture)
        heard = self.heard(channel)
        if not heard.any():
            return None
        first_m = float(channel.length_m[heard].min())
        range_m = self._settings.range_scale * first_m
        range_m += self._rng.normal(0, self._settings.range_sigma_m)
        if not self._settings.gives_signals:
            return Range(channel.time_s, channel.anchor, max(range_m, 0.0))
        return self._accumulator(channel, first_m, range_m)

    def heard(self, channel: Channel) -> BoolArray:
        """The paths that are strong enough for a chip to take for the first."""
        return np.abs(channel.gain) ** 2 > self._noise_power * 10 ** (_CHIP_THRESHOLD_DB / 10)

    def _response(self, channel: Channel) -> ComplexArray:
        tones, first_hz = len(self._offsets_hz), self._aperture.frequency_hz[0]
        noise = _complex_normal(self._rng, tones) * math.sqrt(self._noise_power * tones)
        delay_s = channel.length_m / SPEED_OF_LIGHT
        paths = _on_tones(channel.gain, delay_s, first_hz, self._step_hz, tones)
        return paths + self._dense(channel) + noise

    def _delayed(self, gain: complex, delay_s: float) -> ComplexArray:
        """One path on the tones, with the carrier's phase left out."""
        band = self._offsets_hz[0], self._step_hz, len(self._offsets_hz)
        return _on_tones(np.array([gain], complex), np.array([delay_s]), *band)

    def _dense(self, channel: Channel) -> ComplexArray:
        """Diffuse taps that change only as the antenna moves, so that parking averages nothing."""
        tones, point, dense = len(self._offsets_hz), channel.antenna.point, channel.dense
        taps = _complex_normal(self._rng, tones)
        if channel.anchor in self._diffuse:
            place, earlier = self._diffuse[channel.anchor]
            kept = math.exp(-math.dist(point, place) / (self._wavelength_m / 4))
            taps = kept * earlier + math.sqrt(1 - kept**2) * taps
        self._diffuse[channel.anchor] = point, taps
        decay_cells = dense.decay_m * self._aperture.bandwidth_hz / SPEED_OF_LIGHT
        spectrum = np.fft.fft(taps * _diffuse_amplitudes(tones, decay_cells))
        return spectrum * self._delayed(math.sqrt(dense.power), dense.start_m / SPEED_OF_LIGHT)

    def _accumulator(self, channel: Channel, first_m: float, range_m: float) -> ImpulseResponse:
        tap_s = 0.5 / self._bandwidth_hz
        peak_tap = _CHIP_FIRST_TAP + self._rng.uniform(-3, 3)
        shift_s = peak_tap * tap_s - first_m / SPEED_OF_LIGHT
        phase = cmath.exp(-2j * math.pi * self._rng.random())  # the radios share no oscillator
        spectrum = self._response(channel) * self._pulse * self._delayed(phase, shift_s)
        return ImpulseResponse(
            channel.time_s,
            channel.anchor,
            np.fft.ifft(np.fft.ifftshift(spectrum)),
            tap_s,
            self.carrier_hz,
            self._bandwidth_hz,
            peak_tap - _CHIP_EDGE_TAPS,
            range_m,
        )
