"""An impulse response h(tau) as a sweep: its band, and any window that it was made with."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.io.laboratory.sweeps import Fields

FEWEST_TONES = 8
_SAMPLED_ROWS, _PARTS, _QUIET_PARTS = 64, 8, 3
_FLAT_WITHIN = 5.0  # between the fifths of a band
_OUT_OF_BAND = 10**-2.5
_OVER_NOISE, _HELD_SHARE = 3.5, 0.9
_LONGEST_TAP_S = 1e-5


def sampled_rows(signal: NDArray[Any], axis: int) -> ComplexArray:
    """A sample of the rows along an axis, scaled to unit energy."""
    rows = np.moveaxis(signal, axis, -1).reshape(-1, signal.shape[axis])
    rows = rows[:: len(rows) // _SAMPLED_ROWS + 1].astype(complex)
    rows[~np.isfinite(rows)] = 0
    return rows / (np.linalg.norm(rows) or 1)


def over_frequency(
    cir: NDArray[Any], tones: FloatArray | None, delays: FloatArray | None, fields: Fields
) -> tuple[FloatArray, ComplexArray]:
    """The tones that hold the signal, and the response there."""
    count = cir.shape[-1]
    if delays is not None:
        tap_s = (delays[-1] - delays[0]) / (count - 1)
        if len(delays) not in (2, count) or np.ptp(np.diff(delays)) > 0.01 * tap_s:
            raise InputError(f"the delays must be {count} in even, rising steps")
    elif tones is not None:  # the taps were made from these
        tap_s = (len(tones) - 1) / np.ptp(tones) / count
    else:
        rate_hz = fields.number("sample_rate_hz") or fields.number("bandwidth_hz")
        tap_s = fields.number("tap_s") or (1 / rate_hz if rate_hz else math.inf)
    if not 0 < tap_s < _LONGEST_TAP_S:
        raise InputError(
            "name the taps' delays in their unit, with --column delay_ns:=NAME, delay_s:=NAME, "
            f"tap_ns:=NUMBER or sample_rate_mhz:=NUMBER; {fields.listing()}"
        )
    parts = np.split(cir[..., count % _PARTS :], _PARTS, -1)
    quiet = np.array(sorted(parts, key=lambda part: np.abs(part).mean())[:_QUIET_PARTS])
    start = 0.0 if delays is None else delays[0] / tap_s
    if count / 10 < start < 100 * count:  # or lengths would wrap: its quietest taps fill the lead
        cir = np.concatenate([quiet[0].take(range(int(start)), -1, mode="wrap"), cir], -1)
        count, start = cir.shape[-1], start % 1
    spectrum = np.fft.fft(cir)
    if np.iscomplexobj(cir):
        # An inverse FFT of a sweep has the band's edge at zero, and a receiver has its middle.
        def height(order: NDArray[Any]) -> float:
            rows = sampled_rows(spectrum, -1)[:, order] * np.hanning(count)
            return float(np.sum(np.abs(np.fft.ifft(rows, 4 * count)) ** 4))

        index = max((np.arange(count) - count // 2, np.arange(count)), key=height)
    else:
        index = np.arange(1, count // 2)
    taper = np.hanning(quiet.shape[-1] + 2)[1:-1]
    noise = _mean_power(np.fft.fft(quiet * taper, count)) * count / (taper @ taper)
    power = _mean_power(spectrum)
    index = _between(index, power[index] > 1e-13 * power.max())  # the rest is padding
    window = _window(power[index], noise[index], fields)
    index, window = index[kept := _band(power[index], noise[index].mean(), window)], window[kept]
    spectrum[..., index] /= window
    if index[0] < 0 < index[-1] and (bandwidth_hz := fields.number("bandwidth_hz")):
        index = index[np.abs(index) <= max(bandwidth_hz * count * tap_s / 2, FEWEST_TONES)]
    offset_hz = index / (count * tap_s)
    response = spectrum[..., index] * np.exp(-2j * np.pi * index * start / count)
    if not np.iscomplexobj(cir):
        return offset_hz, response
    centre_hz = fields.carrier_hz(1 / tap_s) if tones is None else tones.mean()
    return offset_hz + centre_hz - (0 if index[0] < 0 < index[-1] else offset_hz.mean()), response


def _mean_power(values: ComplexArray) -> FloatArray:
    return np.mean(np.abs(values.reshape(-1, values.shape[-1]).astype(complex)) ** 2, axis=0)


def _between(index: IntArray, is_used: NDArray[Any]) -> IntArray:
    used = np.flatnonzero(is_used)
    if len(used) < FEWEST_TONES:
        raise InputError("the impulse response is empty, or not finite")
    return index[used[0] : used[-1] + 1]


def _window(power: FloatArray, noise: FloatArray, fields: Fields) -> FloatArray:
    """The one that leaves the flattest spectrum, if even the noise falls toward the edges."""
    count, edge = len(power), len(power) // 4
    if np.quantile(np.r_[noise[:edge], noise[-edge:]], 0.25) >= 0.15 * noise[edge:-edge].mean():
        return np.ones(count)
    hann = np.hanning(count + 2)[1:-1]  # zeros at the ends went with the padding
    shapes = {"": np.ones(count), "pair": hann**0.5, "Hann": hann, "Hamming": np.hamming(count)}
    shapes["Blackman"] = np.blackman(count + 2)[1:-1]
    shapes |= {f"Kaiser ({beta})": np.kaiser(count, beta) for beta in (6, 9, 13)}
    inner = slice(count // 50, count - count // 50)

    def misfit(name: str) -> float:
        squares = shapes[name][inner] ** 2
        return float(np.log(np.mean(power[inner] / squares)) + np.mean(np.log(squares)))

    name = min(shapes, key=misfit)
    levels = [part.mean() for part in np.array_split(power[inner] / shapes[name][inner] ** 2, 5)]
    if name in ("", "pair") or max(levels) > _FLAT_WITHIN * min(levels):  # a pair is a bin apart
        return np.ones(count)
    fields.say(f"the impulse response seems made with a {name} window, which is divided out")
    return np.asarray(shapes[name])


def _band(power: FloatArray, noise: float, window: FloatArray) -> IntArray:
    """Without the edges where the signal has faded, or where a fast sampler has only noise."""
    kept = _between(np.arange(len(power)), power >= _OUT_OF_BAND * np.quantile(power, 0.95))
    gains = np.cumsum(
        np.append(0, np.minimum(power[kept], 3 * _OVER_NOISE * noise) - _OVER_NOISE * noise)
    )
    last = int(np.argmax(gains - np.minimum.accumulate(gains)))
    loud = kept[gains[: last + 1].argmin() : last]
    holds_it = np.sum(power[loud] - noise) > _HELD_SHARE * np.sum(power[kept] - noise)
    if (
        not holds_it
        or not 2 * FEWEST_TONES < len(loud) < _HELD_SHARE * len(kept)
        or window.min() < 1
    ):
        return kept
    margin = len(loud) // 50 + 2  # the edges are soft
    return loud[margin:-margin]
