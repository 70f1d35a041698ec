"""Signals with known paths, for the tests of the estimators and the radio drivers."""

import binascii

import numpy as np

from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, ImpulseResponse, TransferFunction

TAP_S = 1 / 998.4e6


def band(tones=80, spacing_hz=6.25e6):
    return Aperture(6e9 + spacing_hz * np.arange(tones))


def complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def tones_of(frequency_hz, length_m, gain):
    turns = np.outer(frequency_hz, length_m) / SPEED_OF_LIGHT
    return np.exp(-2j * np.pi * turns) @ np.asarray(gain, complex)


def dense_paths(rng, onset_m, power_per_m, decay_m=5.0):
    """Lengths and gains of scatterers so close together that no band resolves them."""
    step_m = 0.1
    excess_m = np.arange(0, 6 * decay_m, step_m) + step_m / 2
    deviation = np.sqrt(power_per_m * step_m * np.exp(-excess_m / decay_m))
    return onset_m + excess_m, deviation * complex_noise(rng, len(excess_m))


def transfer(rng, aperture, length_m, gain, snr_db, ports=1, time_s=0.0, anchor=1):
    """``snr_db`` is that of a path of gain 1 after the matched filter, at one port."""
    count = len(aperture.frequency_hz)
    noise = complex_noise(rng, ports, 1, count) * count**0.5 * 10 ** (-snr_db / 20)
    response = tones_of(aperture.frequency_hz, length_m, gain) + noise
    return TransferFunction(time_s, anchor, response, aperture)


def accumulator(rng, length_m, gain, *, ringing=0.0, noise=2e-3, time_s=0.0, anchor=1):
    """A chip's view. Its pulse is a root raised cosine that echoes itself by ``ringing``."""
    offset_hz = np.fft.fftfreq(1016, TAP_S)
    skirt = np.clip(2 * np.abs(offset_hz) / 499.2e6 - 0.5, 0, 1)
    pulse = np.cos(np.pi / 2 * skirt) / (1 + ringing * np.exp(-2j * np.pi * offset_hz * 2.7e-9))
    first_m = min(length_m, default=3.0)
    peak = rng.uniform(742, 750)
    shifted_m = np.asarray(length_m) - first_m + peak * TAP_S * SPEED_OF_LIGHT
    cir = 2 * np.fft.ifft(pulse * _accumulator_tones(shifted_m, gain))
    cir = 1e4 * (cir + noise * complex_noise(rng, len(cir)))
    return ImpulseResponse(time_s, anchor, cir, TAP_S, 3993.6e6, 499.2e6, peak - 1.3, first_m)


def _accumulator_tones(length_m, gain):
    """`tones_of` on the transform's 1016 = 127 x 8 frequencies, from 135 exponentials a path."""
    turn = -2j * np.pi * length_m / (1016 * TAP_S * SPEED_OF_LIGHT)
    coarse, fine = (np.exp(np.outer(steps, turn)) for steps in (range(-508, 508, 8), range(8)))
    return np.fft.ifftshift(((coarse * gain) @ fine.T).ravel())


def random_room(rng, **options):
    """A direct path, six echoes at random and dense multipath, as a chip sees them."""
    first_m = rng.uniform(2, 6)
    dense_m, dense = dense_paths(rng, first_m, 0.01)
    length_m = np.concatenate([[first_m], first_m + rng.uniform(1.5, 12, 6), dense_m])
    gain = np.concatenate([[1], 0.25 * complex_noise(rng, 6), dense])
    return accumulator(rng, length_m, gain, **options)


def frame(snapshot, chip="dw1000", channel=2, first_tap=0, taps=1016, dummy=b"\xa5", crc=True):
    """The line that a firmware prints for a snapshot, written without the driver's help."""
    size = {"dw1000": 2, "dw3000": 3}[chip]
    parts = (part for tap in snapshot.cir[first_tap:][:taps] for part in (tap.real, tap.imag))
    raw = dummy + b"".join(round(float(p)).to_bytes(size, "little", signed=True) for p in parts)
    body = (
        f"CIR,{chip},{channel},{snapshot.anchor},{round(snapshot.time_s * 1e3)},"
        f"{round(snapshot.first_path_length_m * 1e3)},{round(snapshot.first_path_index * 64)},"
        f"{first_tap},{taps},{raw.hex()}"
    ).encode()
    return b"$" + body + (b"*%04X" % binascii.crc_hqx(body, 0xFFFF) if crc else b"") + b"\r\n"


def errors_to(paths, length_m):
    """For each true length, the signed error of the nearest path."""
    apart = paths.length_m[:, None] - np.asarray(length_m)
    return apart[np.abs(apart).argmin(axis=0), np.arange(apart.shape[1])]
