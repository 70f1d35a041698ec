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
from mpc_localization.estimation.array.steering import at_port_times
from mpc_localization.estimation.array.tones import Tones
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray, Aperture

# The columns of a path's geometry.
LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL, DOPPLER = range(6)
AOA, AOD, ANGLES = slice(AOA_AZ, AOA_EL + 1), slice(AOD_AZ, AOD_EL + 1), slice(AOA_AZ, AOD_EL + 1)
# For each column, the entries of Factors.rx, .tx and .tones whose products add up to its slope.
_SLOPES = {
    LENGTH: [(0, 0, 1)],
    AOA_AZ: [(1, 0, 0)],
    AOA_EL: [(2, 0, 0)],
    AOD_AZ: [(0, 1, 0)],
    AOD_EL: [(0, 2, 0)],
    DOPPLER: [(3, 0, 0), (0, 3, 0)],
}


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
        rx: (P, entries x received, R). The entries are the value and its slopes in azimuth,
            elevation and, if that is fitted, Doppler shift.
        tx: (P, entries x sent, T), likewise.
        tones: (P, 2, F), with the slope in length; real in some bases.
        gain_deficit: (P, 2, 3), of the rx and the tx array, with slopes in both angles.
    """

    rx: ComplexArray
    tx: ComplexArray
    tones: np.ndarray
    gain_deficit: FloatArray

    def select(self, which: slice | np.ndarray) -> "Factors":
        """Those of some of the paths."""
        return Factors(self.rx[which], self.tx[which], self.tones[which], self.gain_deficit[which])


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
        self, directions: FloatArray, doppler_hz: FloatArray | None
    ) -> tuple[ComplexArray, FloatArray]:
        """The vectors and the gain deficit (P, 3), as in :class:`Factors`."""
        vectors, gain_deficit = self.manifold.with_slopes(directions)
        count, entries, waves, ports = vectors.shape
        rows = vectors.reshape(count, entries * waves, ports)
        if doppler_hz is None:
            return rows.astype(np.complex64), gain_deficit
        return at_port_times(rows, waves, self.times_s, doppler_hz), gain_deficit


class Model:
    """``response = sum over paths of rx (x) tx (x) tones``, weighted for each polarisation.

    A path's parameters are the ``free`` columns of its geometry, then the real and the
    imaginary part of each weight.

    Attributes:
        cells: (6,) about how far each column of the geometry can move before a path decorrelates.
        vague_sigmas: (6,) what is known of them before any data.
        terms: (K, 4) the products that make up the Jacobian of a path: each one's row among the
            rx, the tx and the tone vectors, and the parameter whose slope it adds to.
        weight_terms: the same for the weights alone.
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
        self.vague_sigmas = np.array([self.tones.window_m, *[np.pi / 2] * 4, self.doppler_sigma_hz])
        self._has_doppler = sweep_s > 0
        self.terms, self.weight_terms = self._terms(self.free.tolist()), self._terms([])

    def _terms(self, free: list[int]) -> IntArray:
        received, sent = self.polarisations
        geometric = [
            (received + rx * sent + wave, tx * sent + wave, tones, parameter)
            for parameter, column in enumerate(free)
            for rx, tx, tones in _SLOPES[column]
            for wave in range(sent)
        ]
        pairs = enumerate(np.ndindex(received, sent))
        linear = [(rx, tx, 0, len(free) + 2 * weight) for weight, (rx, tx) in pairs]
        return np.array(geometric + linear, np.int64)

    def on_diagonal(self, values: FloatArray) -> FloatArray:
        """(size, size), from (6,) values for the geometry; zero for the weights."""
        matrix = np.zeros((self.size, self.size))
        matrix.ravel()[:: self.size + 1][: len(self.free)] = values[self.free]
        return matrix

    def no_paths(self) -> PathSet:
        """An empty set."""
        return PathSet(np.zeros((0, 6)), np.zeros((0, *self.polarisations), complex))

    def factors(self, geometry: FloatArray, tones: np.ndarray) -> Factors:
        """The factors of paths with this geometry, given those over the tones."""
        gain_deficit = np.empty((len(geometry), 2, 3))
        doppler_hz = geometry[:, DOPPLER] if self._has_doppler else None
        rx, gain_deficit[:, 0] = self.rx.factors(geometry[:, AOA], doppler_hz)
        tx, gain_deficit[:, 1] = self.tx.factors(geometry[:, AOD], doppler_hz)
        return Factors(rx, tx, tones, gain_deficit)

    def parameters(self, paths: PathSet) -> FloatArray:
        """(P, size)."""
        weights = paths.weights.reshape(len(paths), self.weight_count).view(float)
        return np.concatenate([paths.geometry.take(self.free, axis=1), weights], axis=1)
