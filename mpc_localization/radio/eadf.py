"""Measured antenna patterns, as the effective aperture distribution function (EADF)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.errors import InputError


@dataclass(frozen=True, eq=False)
class Eadf:
    """The 2-D Fourier series of each port's pattern, which interpolates it smoothly.

    ``coefficients`` is (ports, 2, M, N) with M and N odd, for a vertical and a horizontal wave:
    ``gain(az, el) = sum c[m, n] exp(1j m el) exp(1j n az)``, the orders centred on zero.
    """

    coefficients: ComplexArray

    def __post_init__(self) -> None:
        series = np.asarray(self.coefficients, complex)
        if series.ndim != 4 or series.shape[1] != 2 or not series.shape[2] * series.shape[3] % 2:
            raise InputError(f"eadf has shape {series.shape}, not (ports, 2, odd, odd)")
        if not (np.isfinite(series).all() and series.any()):
            raise InputError("eadf must be finite and not all zero")
        object.__setattr__(self, "coefficients", series)

    @classmethod
    def from_samples(cls, pattern: ArrayLike, error: float = 1e-3) -> "Eadf":
        """Transform a chamber measurement of shape (ports, 2, elevations, azimuths).

        Elevations run evenly from -90 to +90 degrees, both included. Azimuths, an even number,
        run evenly from 0 to just short of 360. Without the second axis the ports are vertical.
        High orders are dropped up to a relative RMS ``error``, which also removes noise.
        """
        samples = np.asarray(pattern, complex)
        if samples.ndim == 3:
            samples = np.stack([samples, np.zeros_like(samples)], axis=1)
        shape = samples.shape
        if len(shape) != 4 or shape[1] != 2 or min(shape[2:]) < 3 or shape[3] % 2:
            raise InputError(
                f"a pattern has shape {np.shape(pattern)}, not (ports, 2, elevations, azimuths) "
                "with at least 3 elevations and an even number of azimuths"
            )
        if not np.isfinite(samples).all():
            raise InputError("a pattern holds a value that is not finite")
        # Over a pole the field's unit vectors turn round, but a scalar pattern keeps its sign.
        series = min((_series(samples, sign) for sign in (-1, 1)), key=_roughness)
        power = np.abs(series) ** 2
        allowed = error**2 * power.sum() / 2
        rows = _kept_orders(power.sum((0, 1, 3)), allowed)
        columns = _kept_orders(power.sum((0, 1, 2)), allowed)
        return cls(series[:, :, rows, columns])

    def __len__(self) -> int:
        return len(self.coefficients)

    def select(self, ports: ArrayLike) -> "Eadf":
        """The pattern of some of the ports."""
        return Eadf(self.coefficients[np.asarray(ports)])

    def gains(self, azimuth: FloatArray, elevation: FloatArray) -> ComplexArray:
        """Amplitudes (directions, 2, ports) for a vertical and a horizontal wave."""
        ports, _, rows, columns = self.coefficients.shape
        around = np.exp(1j * np.outer(azimuth, _orders(columns)))
        upward = np.exp(1j * np.outer(elevation, _orders(rows)))
        gains = np.zeros((len(around), ports * 2), complex)
        for row in range(rows):
            gains += upward[:, row, None] * (
                around @ self.coefficients[:, :, row].reshape(-1, columns).T
            )
        return gains.reshape(-1, ports, 2).transpose(0, 2, 1)


def _orders(count: int) -> IntArray:
    return np.arange(count) - count // 2


def _series(samples: ComplexArray, sign: int) -> ComplexArray:
    """Continue the elevation round the far side, transform, and drop the two Nyquist orders."""
    far_side = sign * np.roll(samples[:, :, -2:0:-1], samples.shape[3] // 2, axis=3)
    periodic = np.concatenate([samples, far_side], axis=2)
    series = np.fft.fftshift(np.fft.fft2(periodic, norm="forward"), axes=(2, 3))[:, :, 1:, 1:]
    return series * np.exp(0.5j * np.pi * _orders(series.shape[2]))[:, None]


def _roughness(series: ComplexArray) -> float:
    return float((np.abs(series) ** 2).sum((0, 1, 3)) @ _orders(series.shape[2]) ** 2)


def _kept_orders(power: FloatArray, allowed: float) -> slice:
    """The narrowest centred run of orders that leaves out no more than ``allowed`` power."""
    half = len(power) // 2
    dropped = int(np.searchsorted(np.cumsum(power[:half] + power[:half:-1]), allowed))
    return slice(dropped, len(power) - dropped)
