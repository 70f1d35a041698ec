"""Search and subtract, as section III.A of Mahler et al. (2017) gives it."""

import functools

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.delay.tones import on_even_grid
from mpc_localization.estimation.delay_profile import noise_floor
from mpc_localization.estimation.settings import SearchSubtractSettings
from mpc_localization.radio import SPEED_OF_LIGHT, Paths, Snapshot, TransferFunction

OVERSAMPLING = 4
BLOCKED_LEVEL_DB = 10.0
# Below this share of the strongest tap's power lie the window's side lobes and their remains.
LEAST_FLOOR = 1e-5
FEWEST_TONES = 16


class SearchSubtract:
    """Takes the strongest peak of the windowed impulse response, again and again.

    Each peak above the noise floor plus a margin is subtracted, and the pulse's width at -10 dB
    around it is barred from later searches. The paper applies its threshold before the window;
    here it comes after, since a flat band's clipped side lobes would turn into false paths.
    """

    def __init__(self, settings: SearchSubtractSettings) -> None:
        self._settings = settings

    def reset(self) -> None:
        """Nothing is remembered between snapshots."""

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in a transfer function of one port pair, shortest first."""
        frequency_hz, response = _single_port(snapshot)
        tones = len(response)
        bandwidth_hz = tones * (frequency_hz[1] - frequency_hz[0])
        beta = self._settings.kaiser_beta
        window = _window(tones, beta)
        power = np.abs(np.fft.ifft(response * window) * tones) ** 2
        floor = max(noise_floor(power), LEAST_FLOOR * power.max())
        threshold = floor * 10 ** (self._settings.margin_db / 10)
        delay_taps, gain = _peel(response, threshold, beta)
        delay_s = delay_taps / bandwidth_hz
        # The window lets more noise through than the matched filter, which defines the SNR.
        snr = np.abs(gain) ** 2 / floor * tones * (window @ window)
        found = Paths(
            snapshot.time_s,
            snapshot.anchor,
            SPEED_OF_LIGHT * delay_s,
            gain_db=20 * np.log10(np.abs(gain)),
            phase_rad=np.angle(gain * np.exp(2j * np.pi * frequency_hz[0] * delay_s)),
            snr_db=10 * np.log10(snr),
            length_sigma_m=SPEED_OF_LIGHT / bandwidth_hz * _deviation_taps(tones, beta) / snr**0.5,
            bandwidth_hz=float(bandwidth_hz),
        )
        return found.select(np.argsort(delay_s))


def _single_port(snapshot: Snapshot) -> tuple[FloatArray, ComplexArray]:
    if not isinstance(snapshot, TransferFunction) or snapshot.response.shape[:2] != (1, 1):
        raise InputError("search_subtract takes the transfer function of one pair of antennas")
    if snapshot.response.size < FEWEST_TONES:
        raise InputError(f"search_subtract needs at least {FEWEST_TONES} evenly spaced tones")
    grid, filled = on_even_grid(snapshot, "search_subtract")
    return grid.carrier_hz + grid.bandwidth_hz * grid.places, filled.response[0, 0, grid.order]


def _peel(spectrum: ComplexArray, threshold: float, beta: float) -> tuple[FloatArray, ComplexArray]:
    """Steps 3 to 6: the delays in taps, and the gains at the first tone."""
    tones = len(spectrum)
    size = OVERSAMPLING * tones
    window = _window(tones, beta)
    turn_per_tap = 2j * np.pi * np.arange(tones) / tones
    half_width = round(blocked_width_taps(tones, beta) * OVERSAMPLING / 2)
    residual = spectrum * window
    free = np.ones(size, bool)
    delays: list[float] = []
    gains: list[complex] = []
    while True:
        level = np.abs(np.fft.ifft(residual, size)) * size
        peaks = np.flatnonzero(free & (level**2 > threshold))
        # The flank of a blocked peak is no peak.
        peaks = peaks[(level[peaks] >= level[peaks - 1]) & (level[peaks] > level[peaks + 1 - size])]
        if not len(peaks):
            return np.array(delays, np.float64), np.array(gains, np.complex128)
        peak = peaks[np.argmax(level[peaks])]
        # The windowed pulse is nearly Gaussian, so its logarithm is nearly a parabola.
        before, top, after = np.log(level[[peak - 1, peak, peak + 1 - size]])
        vertex = (before - after) / (2 * (before - 2 * top + after))
        delay = (peak + vertex) / OVERSAMPLING % tones
        steering = np.exp(turn_per_tap * delay)
        gain = residual @ steering
        residual = residual - gain * window * steering.conj()
        free[np.arange(peak - half_width, peak + half_width + 1) % size] = False
        delays.append(delay)
        gains.append(gain)


@functools.lru_cache(maxsize=8)
def _window(tones: int, beta: float) -> FloatArray:
    """The Kaiser window (10), scaled so that a pulse's peak is its path's gain."""
    window = np.kaiser(tones, beta)
    return window / window.sum()


@functools.lru_cache(maxsize=8)
def blocked_width_taps(tones: int, beta: float) -> float:
    """The windowed pulse's full width 10 dB below its peak, in units of 1 / bandwidth."""
    fine = 32 * OVERSAMPLING
    pulse = np.abs(np.fft.fft(_window(tones, beta), fine * tones))
    return 2 * int(np.argmax(pulse < 10 ** (-BLOCKED_LEVEL_DB / 20))) / fine


@functools.lru_cache(maxsize=8)
def _deviation_taps(tones: int, beta: float) -> float:
    """A windowed peak's deviation at 0 dB: the noise in its slope over its curvature."""
    window = _window(tones, beta)
    radians_per_tap = 2 * np.pi * (np.arange(tones) - (tones - 1) / 2) / tones
    slope_noise = np.sqrt(tones / 2 * np.sum((window * radians_per_tap) ** 2))
    return float(slope_noise / np.sum(window * radians_per_tap**2))
