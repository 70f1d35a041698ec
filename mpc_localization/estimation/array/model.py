"""The signal model of one sounder, and the paths that are fitted with it."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.ambiguity import Ambiguity
from mpc_localization.estimation.array.coverage import Coverage
from mpc_localization.estimation.array.manifold import Manifold
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.tones import Tones
from mpc_localization.geometry import wrap_angle
from mpc_localization.kernels import compiled
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray, Aperture
from mpc_localization.radio.signal_model import phasors

# The columns of a path's geometry.
LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL, DOPPLER = range(6)
AOA, AOD, ANGLES = slice(AOA_AZ, AOA_EL + 1), slice(AOD_AZ, AOD_EL + 1), slice(AOA_AZ, AOD_EL + 1)
_STEEPEST_RAD = math.pi / 2 - 1e-3


@dataclass(frozen=True)
class PathSet:
    """P paths: ``geometry`` (P, 6), and complex ``weights`` (P, received, sent) as received."""

    geometry: FloatArray
    weights: ComplexArray

    def __len__(self) -> int:
        return len(self.geometry)

    def __getitem__(self, which: slice | np.ndarray) -> "PathSet":
        return PathSet(self.geometry[which], self.weights[which])

    def __add__(self, other: "PathSet") -> "PathSet":
        return PathSet(
            np.concatenate([self.geometry, other.geometry]),
            np.concatenate([self.weights, other.weights]),
        )

    @functools.cached_property
    def power(self) -> FloatArray:
        """(P,) summed over the polarisations."""
        return (np.abs(self.weights) ** 2).sum(axis=(1, 2))


class Factors(NamedTuple):
    """Each path's three Kronecker factors, and after each value its slopes.

    Attributes:
        rx: (P, 4, received, R), with slopes in azimuth, elevation and Doppler shift.
        tx: (P, 4, sent, T), likewise.
        tones: (P, 2, F), with the slope in length; real in some bases.
        deafness: (P, 2, 3), of the rx and the tx array, with slopes in azimuth and elevation.
    """

    rx: ComplexArray
    tx: ComplexArray
    tones: np.ndarray
    deafness: FloatArray

    def select(self, which: slice | np.ndarray) -> "Factors":
        """Those of some of the paths."""
        return Factors(self.rx[which], self.tx[which], self.tones[which], self.deafness[which])


class End:
    """All that the estimators keep of one array."""

    def __init__(self, array: AntennaArray, times_s: FloatArray, carrier_hz: float) -> None:
        self.manifold = Manifold(array, carrier_hz)
        self.coverage = Coverage(self.manifold)
        self.ambiguity = Ambiguity(self.manifold, self.coverage)
        self.beams: np.ndarray = self.manifold.subspaces(self.coverage.grid).astype(np.complex64)
        self.middle_s = float(times_s.mean())
        self.times_s = times_s - self.middle_s

    def factors(
        self, directions: FloatArray, doppler_hz: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        """(P, 4, polarisations, ports) and the deafness (P, 3), as in :class:`Factors`."""
        vectors, deafness = self.manifold.with_slopes(directions)
        return _swept(vectors, self.times_s, doppler_hz), deafness


@compiled
def _swept(vectors: ComplexArray, times_s: FloatArray, doppler_hz: FloatArray) -> ComplexArray:
    """Each port as it is at its own time, and the slope in Doppler shift as a fourth entry."""
    vectors = np.concatenate([vectors, 2j * np.pi * times_s * vectors[:, :1]], axis=1)
    return vectors.astype(np.complex64) * phasors(np.outer(doppler_hz, times_s))[:, None, None]


@compiled
def over_pairs(factors: Factors, weights: ComplexArray) -> ComplexArray:
    """(P, R, T): what each pair of ports receives of each path."""
    received = factors.rx[:, 0].swapaxes(1, 2) @ weights.astype(np.complex64)
    pairs = received[:, :, :1] * factors.tx[:, 0, :1]
    for wave in range(1, weights.shape[2]):
        pairs += received[:, :, wave, None] * factors.tx[:, 0, wave, None]
    return pairs


class Model:
    """``response = sum over paths of rx (x) tx (x) tones``, weighted for each polarisation.

    A path's parameters are the ``free`` columns of its geometry, then the real parts of its
    weights, then their imaginary parts.

    Attributes:
        cells: (6,) about how far each column of the geometry can move before a path decorrelates.
    """

    def __init__(self, aperture: Aperture, settings: ArraySettings) -> None:
        self.aperture, self.settings = aperture, settings
        self.wavelength_m = SPEED_OF_LIGHT / aperture.carrier_hz
        self.tones = Tones(aperture.frequency_hz, aperture.carrier_hz)
        rx_times_s, tx_times_s = (t * settings.use_port_times for t in aperture.port_times_s())
        self.rx = End(aperture.rx, rx_times_s, aperture.carrier_hz)
        self.tx = End(aperture.tx, tx_times_s, aperture.carrier_hz)
        self.shape = len(rx_times_s), len(tx_times_s), self.tones.count
        self.pairs = len(rx_times_s) * len(tx_times_s)
        self.polarisations = self.rx.beams.shape[1], self.tx.beams.shape[1]
        self.weight_count = math.prod(self.polarisations)
        sweep_s = float(np.ptp(rx_times_s) + np.ptp(tx_times_s))
        fitted = [True, *self.rx.coverage.fitted, *self.tx.coverage.fitted, sweep_s > 0]
        self.free = np.flatnonzero(fitted)
        self.size = len(self.free) + 2 * self.weight_count
        beamwidths = 3 * np.append(self.rx.coverage.step_rad, self.tx.coverage.step_rad)
        self.cells = np.array([self.tones.cell_m, *beamwidths, 1 / sweep_s if sweep_s else np.inf])
        self.doppler_sigma_hz = settings.speed / self.wavelength_m

    def no_paths(self) -> PathSet:
        """An empty set."""
        return PathSet(np.zeros((0, 6)), np.zeros((0, *self.polarisations), complex))

    def factors(self, geometry: FloatArray, tones: np.ndarray) -> Factors:
        """The factors of paths with this geometry, given those over the tones."""
        deafness = np.empty((len(geometry), 2, 3))
        rx, deafness[:, 0] = self.rx.factors(geometry[:, AOA], geometry[:, DOPPLER])
        tx, deafness[:, 1] = self.tx.factors(geometry[:, AOD], geometry[:, DOPPLER])
        return Factors(rx, tx, tones, deafness)

    def parameters(self, paths: PathSet) -> FloatArray:
        """(P, size)."""
        return _parameters(self.free, paths)

    def moved(self, paths: PathSet, step: FloatArray) -> PathSet:
        """The paths after a step (P, size) in their parameters."""
        return PathSet(*_moved(self.free, paths, step, _STEEPEST_RAD))

    def weights_of(self, parameters: FloatArray) -> ComplexArray:
        """The weights that the last columns of the parameters stand for."""
        return _weights_of(parameters, self.polarisations)


@compiled
def _parameters(free: IntArray, paths: PathSet) -> FloatArray:
    weights = paths.weights.reshape(len(paths), math.prod(paths.weights.shape[1:]))
    return np.hstack([paths.geometry[:, free], weights.real, weights.imag])


@compiled
def _moved(
    free: IntArray, paths: PathSet, step: FloatArray, steepest_rad: float
) -> tuple[FloatArray, ComplexArray]:
    geometry, elevations = paths.geometry.copy(), [AOA_EL, AOD_EL]
    geometry[:, free] += step[:, : len(free)]
    geometry[:, elevations] = np.clip(geometry[:, elevations], -steepest_rad, steepest_rad)
    return geometry, paths.weights + _weights_of(step, paths.weights.shape[1:])


def _weights_of(parameters: FloatArray, polarisations: tuple[int, ...]) -> ComplexArray:
    count = math.prod(polarisations)
    weights = parameters[:, -2 * count : -count] + 1j * parameters[:, -count:]
    return weights.reshape(-1, *polarisations)


def wrapped(geometry: FloatArray) -> FloatArray:
    """A copy with its angles in [-pi, pi)."""
    result = geometry.copy()
    result[:, ANGLES] = wrap_angle(result[:, ANGLES])
    return result
