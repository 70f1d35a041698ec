"""What a snapshot holds besides its paths: dense multipath and noise (Salmi 2009, 2.3.3)."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.radio.antenna_array import AntennaArray
from mpc_localization.radio.aperture import Aperture
from mpc_localization.radio.constants import SPEED_OF_LIGHT
from mpc_localization.radio.signal_model import phasors


@dataclass(frozen=True, eq=False)
class Background:
    """Zero-mean Gaussian, with covariance ``R_rx (x) R_tx (x) R_f + noise_power I``.

    Both powers are per tone and port pair. Over length, the dense multipath starts at
    ``onset_m`` and falls as ``exp(-(L - onset_m) / decay_m)``. A correlation matrix has a mean
    diagonal of 1, and ``None`` stands for the identity.
    """

    noise_power: float
    dense_power: float = 0.0
    onset_m: float = 0.0
    decay_m: float = 1.0
    rx_correlation: ComplexArray | None = None
    tx_correlation: ComplexArray | None = None

    @property
    def is_white(self) -> bool:
        """Whether all ports' dense multipath is independent and equally strong."""
        return self.rx_correlation is None and self.tx_correlation is None

    def tone_covariance(self, aperture: Aperture) -> ComplexArray:
        """R_f, (F, F)."""
        lag_hz = np.subtract.outer(aperture.frequency_hz, aperture.frequency_hz)
        return self.dense_power * tone_correlation(lag_hz, self.onset_m, self.decay_m)

    def draw(self, aperture: Aperture, rng: "np.random.Generator") -> ComplexArray:
        """One realisation, (rx, tx, F), in single precision."""
        shape = len(aperture.rx), len(aperture.tx), len(aperture.frequency_hz)
        drawn = np.zeros(shape, np.complex64)
        if self.noise_power:
            drawn += complex_normal(rng, shape, self.noise_power)
        if self.dense_power:
            white = complex_normal(rng, (shape[0] * shape[1], shape[2]), self.dense_power)
            dense = (white @ _tone_root(aperture.frequency_hz.tobytes(), self.decay_m).T).reshape(
                shape
            )
            if self.tx_correlation is not None:
                dense = _root(self.tx_correlation) @ dense
            if self.rx_correlation is not None:
                dense = np.tensordot(_root(self.rx_correlation), dense, 1)
            drawn += dense * phasors(-aperture.frequency_hz * self.onset_m / SPEED_OF_LIGHT)
        return drawn  # type: ignore[return-value]


def tone_correlation(lag_hz: FloatArray, onset_m: float, decay_m: float) -> ComplexArray:
    """The Fourier transform of the exponential profile, 1 at a lag of zero."""
    wavenumber = 2j * np.pi / SPEED_OF_LIGHT * lag_hz
    delay = np.exp(-wavenumber * onset_m) if np.any(onset_m) else 1.0
    return delay / (1 + wavenumber * decay_m)


def port_correlation(
    array: AntennaArray, carrier_hz: float, azimuth_rad: float, concentration: float
) -> ComplexArray:
    """(ports, ports) under unpolarised waves near the horizon, von Mises about an azimuth."""
    azimuth, waves = _horizon(array, carrier_hz)
    amplitude = np.exp(concentration * (np.cos(azimuth - azimuth_rad) - 1) / 2)
    waves = waves * amplitude[:, None, None]
    waves = waves.reshape(-1, len(array))
    correlation = waves.T @ waves.conj()
    return correlation / correlation.diagonal().real.mean()


def complex_normal(
    rng: "np.random.Generator", shape: tuple[int, ...], power: float
) -> ComplexArray:
    """Circular white noise in single precision."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    return parts.view(np.complex64)[..., 0] * math.sqrt(power / 2)  # type: ignore[return-value]


@functools.lru_cache(maxsize=4)
def _horizon(array: AntennaArray, carrier_hz: float) -> tuple[FloatArray, ComplexArray]:
    """The azimuths of directions near the horizon, and the array's response to them."""
    grids = np.meshgrid(np.radians(np.arange(0, 360, 5.0)), np.radians(np.arange(-30, 31, 15.0)))
    azimuth, elevation = (grid.ravel() for grid in grids)
    return azimuth, array.response(azimuth, elevation, carrier_hz)


@functools.lru_cache(maxsize=2)
def _tone_root(frequency_hz: bytes, decay_m: float) -> ComplexArray:
    """Kept by the tones' content, as each pass through a simulation makes its own aperture."""
    tones_hz = np.frombuffer(frequency_hz)
    return _root(tone_correlation(np.subtract.outer(tones_hz, tones_hz), 0.0, decay_m))


def _root(covariance: ComplexArray) -> ComplexArray:
    """The Hermitian root. Eigenvectors alone are not unique, and differ between processors."""
    values, vectors = np.linalg.eigh(covariance)
    return ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T).astype(np.complex64)
