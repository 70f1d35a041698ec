"""Channels as real sounders see them, made without the product's signal model.

Each scene gives a snapshot and its true paths. SNR is that of a path of 0 dB, after the matched
filter over all tones and ports.
"""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray, Aperture, Paths, TransferFunction

Scene = tuple[TransferFunction, Paths]
PAIR_BAND = Aperture(6.25e9 + 7.8125e6 * np.arange(64))
_KA_HZ, _KA_HALF_M = np.linspace(27e9, 29e9, 128), SPEED_OF_LIGHT / 28e9 / 2
PANEL = Aperture.of_arrays(_KA_HZ, AntennaArray.planar(7, 7, _KA_HALF_M))
LONG_LINE = Aperture.of_arrays(_KA_HZ, AntennaArray.linear(64, _KA_HALF_M))
UWB_BAND = Aperture(np.linspace(3.1e9, 10.6e9, 401))
WIFI_BAND = Aperture(5.21e9 + 312.5e3 * np.arange(-128, 128))
SWEEP = Aperture(np.linspace(55e9, 65e9, 2001))


def observed(
    rng: np.random.Generator, aperture: Aperture, paths: Paths, snr_db: float, exponent: float = 0.0
) -> TransferFunction:
    """Each port at its true distance from a source that is as far away as the path is long."""
    zeros, frequency_hz = np.zeros(len(paths)), aperture.frequency_hz
    azimuth, elevation = (paths.columns().get(f"aoa_{one}_rad", zeros) for one in ("az", "el"))
    toward = [
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
    ]
    sources_m = (paths.length_m * toward).T
    port_m = np.linalg.norm(sources_m[:, None] - aperture.rx.positions_m, axis=2)
    gain = 10 ** (paths.gain_db / 20) * np.exp(1j * paths.phase_rad) * paths.length_m
    waves = np.exp(-2j * np.pi / SPEED_OF_LIGHT * port_m[:, :, None] * frequency_hz)
    response = np.einsum("pr,prf->rf", gain[:, None] / port_m, waves)
    response *= (frequency_hz / aperture.carrier_hz) ** exponent
    response += _normal(rng, *response.shape) * response.size**0.5 * 10 ** (-snr_db / 20)
    return TransferFunction(0.0, 1, response[:, None], aperture)


def three(rng: np.random.Generator, first_m: float, step_m: float, elevation: float = 0.0) -> Paths:
    """Paths of 0, -6 and -12 dB from ahead."""
    return Paths(
        0.0,
        1,
        first_m + step_m * np.append(0, np.arange(1, 3) + rng.uniform(-0.3, 0.3, 2)),
        gain_db=[0, -6, -12],
        phase_rad=rng.uniform(-np.pi, np.pi, 3),
        aoa_az_rad=rng.uniform(-1, 1, 3),
        aoa_el_rad=rng.uniform(-elevation, elevation, 3),
    )


def pair(rng: np.random.Generator, apart: float = 1.0, snr_db: float = 40.0) -> Scene:
    length_m = rng.uniform(5, 30) + np.array([0, apart]) * SPEED_OF_LIGHT / PAIR_BAND.bandwidth_hz
    truth = Paths(0.0, 1, length_m, gain_db=[0, 0], phase_rad=rng.uniform(-np.pi, np.pi, 2))
    return observed(rng, PAIR_BAND, truth, snr_db), truth


def falling(rng: np.random.Generator, aperture: Aperture = UWB_BAND, snr_db: float = 50.0) -> Scene:
    truth = three(rng, rng.uniform(2, 5), 2.0)
    return observed(rng, aperture, truth, snr_db, exponent=-1), truth


def on_array(rng: np.random.Generator, aperture: Aperture, snr_db: float = 50.0) -> Scene:
    is_flat = np.ptp(aperture.rx.positions_m[:, 2]) > 0
    truth = three(rng, 3.0, 2.0, 0.4 * is_flat)
    return observed(rng, aperture, truth, snr_db), truth


def with_guards(rng: np.random.Generator, blank: float = 0.0, snr_db: float = 40.0) -> Scene:
    """The guard and centre tones of 802.11ac at 80 MHz hold ``blank``."""
    truth = three(rng, rng.uniform(3, 20), 25.0)
    snapshot, index = observed(rng, WIFI_BAND, truth, snr_db), np.abs(np.arange(-128, 128))
    snapshot.response[..., (index > 122) | (index < 2)] = blank
    return snapshot, truth


def uneven(rng: np.random.Generator, snr_db: float = 50.0) -> Scene:
    """Each tone is up to a tenth of the spacing off its place."""
    aperture = Aperture(6e9 + 4e6 * (np.arange(201) + 0.1 * np.sin(np.arange(201) ** 2)))
    truth = three(rng, rng.uniform(3, 20), 20.0)
    return observed(rng, aperture, truth, snr_db), truth


def in_dense(rng: np.random.Generator, over_db: float = 15.0) -> Scene:
    """Three paths that stand so far over the dense multipath at their own lengths."""
    aperture, paths = Aperture(6e9 + 5e8 / 128 * np.arange(128)), three(rng, rng.uniform(4, 8), 5.0)
    excess_m, phase_rad = paths.length_m - paths.length_m[0], paths.phase_rad
    gain_db = over_db + 10 * np.log10(np.exp(-excess_m / 6) + 10**-2.5)
    truth = Paths(0.0, 1, paths.length_m, gain_db=gain_db, phase_rad=phase_rad)
    snapshot, diffuse_m = observed(rng, aperture, truth, 25.0), np.arange(0, 42, 0.12)
    diffuse = _normal(rng, len(diffuse_m)) * np.sqrt(np.exp(-diffuse_m / 6) / 5)
    turns = np.outer(aperture.frequency_hz, truth.length_m[0] + diffuse_m) / SPEED_OF_LIGHT
    snapshot.response[0, 0] += np.exp(-2j * np.pi * turns) @ diffuse
    return snapshot, truth


def crowd(rng: np.random.Generator, count: int = 200, snr_db: float = 50.0) -> Scene:
    """A direct path, and Rayleigh echoes over 30 m that decay by 1 / e in 8 m."""
    excess_m = np.append(0, rng.uniform(0, 30, count - 1))
    gain = np.append(1, 0.3 * _normal(rng, count - 1)) * np.exp(-excess_m / 16)
    truth = Paths(0.0, 1, 3 + excess_m, gain_db=20 * np.log10(abs(gain)), phase_rad=np.angle(gain))
    return observed(rng, SWEEP, truth, snr_db), truth


def spread_m(paths: Paths) -> float:
    """The RMS delay spread, as a length."""
    return float(np.sqrt(np.cov(paths.length_m, aweights=10 ** (paths.gain_db / 10), ddof=0)))


def judged(found: Paths, truth: Paths) -> tuple[bool, FloatArray]:
    """Whether the answer is right, and the nearest estimates' errors in their own deviations.

    Right is every path within a third of c / B, at most one more, and no gain 3 dB too high.
    """
    if not len(found):
        return False, np.zeros(0)
    nearest = found.select(np.abs(found.length_m[:, None] - truth.length_m).argmin(axis=0))
    errors_m = nearest.length_m - truth.length_m
    is_near = np.abs(errors_m) < SPEED_OF_LIGHT / found.bandwidth_hz / 3
    excess_db = max(
        (nearest.gain_db - truth.gain_db).max(), found.gain_db.max() - truth.gain_db.max()
    )
    is_right = is_near.all() and len(found) <= len(truth) + 1 and excess_db < 3
    return bool(is_right), (errors_m / nearest.length_sigma_m)[is_near]


def _normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]
