"""Textbook estimators of delay on N evenly spaced tones. Delays are in bins of 1 / bandwidth."""

import numpy as np
from scipy.optimize import least_squares

from mpc_localization.arraytypes import ComplexArray, FloatArray

_OVERSAMPLING, _CYCLES = 4, 3


def esprit(tones: ComplexArray, order: int) -> FloatArray:
    """Roy and Kailath's, by least squares, with forward-backward smoothing."""
    windows = np.lib.stride_tricks.sliding_window_view(tones, len(tones) // 2).T
    signal = np.linalg.svd(np.hstack([windows, windows[::-1].conj()]), False)[0][:, :order]
    turns = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:], rcond=None)[0])
    return np.sort(-np.angle(turns) / (2 * np.pi) % 1 * len(tones))


def nomp(tones: ComplexArray, noise: float, false_alarms: float = 0.05) -> FloatArray:
    """Newtonised orthogonal matching pursuit, after Mamandipoor et al., at a known noise power."""
    count, delays, residual = len(tones), [], tones
    threshold = noise * (np.log(count) - np.log(-np.log1p(-false_alarms)))
    while len(delays) < count // 3:
        if np.abs(np.fft.ifft(residual, norm="ortho")).max() ** 2 < threshold:
            break
        peak = np.abs(np.fft.ifft(residual, _OVERSAMPLING * count)).argmax()
        delays.append(_newton(residual, peak / _OVERSAMPLING))
        for _ in range(_CYCLES):
            pulses = _pulses(count, delays)
            gains = np.linalg.lstsq(pulses, tones, rcond=None)[0]
            residual = tones - pulses @ gains
            for k in range(len(delays)):
                hidden = residual + pulses[:, k] * gains[k]
                delays[k] = _newton(hidden, delays[k])
                pulse = _pulses(count, [delays[k]])[:, 0]
                residual = hidden - pulse * np.vdot(pulse, hidden)
        residual = _left(tones, delays)
    return np.sort(np.array(delays) % count)


def from_truth(tones: ComplexArray, delays: FloatArray) -> FloatArray:
    """The top of the likelihood that is nearest to these delays."""
    return np.sort(least_squares(lambda t: _left(tones, t).view(float), delays, xtol=1e-4).x)


def _turn(count: int) -> ComplexArray:
    return -2j * np.pi * (np.arange(count) - (count - 1) / 2) / count


def _pulses(count: int, delays: list[float] | FloatArray) -> ComplexArray:
    return np.exp(np.outer(_turn(count), delays)) / np.sqrt(count)


def _left(tones: ComplexArray, delays: list[float] | FloatArray) -> ComplexArray:
    pulses = _pulses(len(tones), delays)
    return tones - pulses @ np.linalg.lstsq(pulses, tones, rcond=None)[0]


def _newton(tones: ComplexArray, delay: float) -> float:
    """One step up the matched filter's power, where that is concave."""
    turn = -_turn(len(tones))
    value, slope, bend = (turn ** np.arange(3)[:, None]) @ (tones * np.exp(turn * delay))
    curvature = (bend * value.conj()).real + abs(slope) ** 2
    step = -(slope * value.conj()).real / curvature if curvature < 0 else 0.0
    return delay + float(np.clip(step, -0.5, 0.5))
