"""The signal model of one sounder, and the paths that are fitted with it."""

import copy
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
from mpc_localization.estimation.array.wavefront import (
    MOST_NODES,
    NEAREST_M,
    Wavefront,
    interpolation,
    node_count,
)
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray, Aperture

FEW_PAIRS = 16  # with fewer, a path weighs on the background as much as its whole cell does
# The columns of a path's geometry.
# A gain varies as the frequency to the power EXPONENT.
COLUMNS = 9
LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL, DOPPLER, RX_CURVATURE, TX_CURVATURE, EXPONENT = range(
    COLUMNS
)
AOA, AOD, ANGLES = slice(AOA_AZ, AOA_EL + 1), slice(AOD_AZ, AOD_EL + 1), slice(AOA_AZ, AOD_EL + 1)
# For each column, the entries of Factors.rx, .tx and .tones whose products add up to its slope.
_SLOPES = {
    LENGTH: [(0, 0, 1)],
    AOA_AZ: [(1, 0, 0)],
    AOA_EL: [(2, 0, 0)],
    AOD_AZ: [(0, 1, 0)],
    AOD_EL: [(0, 2, 0)],
    RX_CURVATURE: [(3, 0, 0)],
    TX_CURVATURE: [(0, 3, 0)],
    EXPONENT: [(0, 0, 2)],
}
_CELL_RAD = math.pi / math.sqrt(3)  # the RMS phase that one cell of length makes over the band
_UNSEEN_SHARE = 0.3  # of the dynamic range; what a model misses under this does no harm


@dataclass(frozen=True)
class PathSet:
    """P paths: ``geometry`` (P, 9), and complex ``weights`` (P, received, sent) as received."""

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
            elevation and, if the model has them, curvature and Doppler shift.
        tx: (P, entries x sent, T), likewise.
        tones: (P, entries, F), with the slopes in length and exponent; real in some bases.
        gain_deficit: (P, 2, 3), of the rx and the tx array, with slopes in both angles.
        nodes: how many such sets of rows follow one another in each of the three.
    """

    rx: ComplexArray
    tx: ComplexArray
    tones: np.ndarray
    gain_deficit: FloatArray
    nodes: int = 1

    def select(self, which: slice | np.ndarray) -> "Factors":
        """Those of some of the paths."""
        return Factors(
            self.rx[which], self.tx[which], self.tones[which], self.gain_deficit[which], self.nodes
        )

    def by_node(self) -> "Factors":
        """With each node of each path as a path of its own."""
        if self.nodes == 1:
            return self
        rx, tx, tones = (
            one.reshape(-1, one.shape[1] // self.nodes, one.shape[2]) for one in self[:3]
        )
        return Factors(rx, tx, tones, self.gain_deficit)


class End:
    """All that the estimators keep of one array."""

    def __init__(
        self, array: AntennaArray, times_s: FloatArray, carrier_hz: float, forward_only: bool
    ) -> None:
        self.manifold = Manifold(array, carrier_hz)
        self.wavefront = Wavefront(self.manifold, carrier_hz)
        self.coverage = Coverage(self.manifold, forward_only)
        self.ambiguity = Ambiguity(self.manifold, self.coverage)
        self.beams: np.ndarray = self.manifold.subspaces(self.coverage.grid).astype(np.complex64)
        self.middle_s = float(times_s.mean())
        self.times_s = times_s - self.middle_s

    def factors(
        self, geometry: FloatArray, angles: slice, curvature: int, model: "Model"
    ) -> tuple[ComplexArray, FloatArray]:
        """The vectors and the gain deficit (P, 3), as in :class:`Factors`."""
        vectors, gain_deficit = self.manifold.with_slopes(geometry[:, angles])
        if not model.is_plain:
            vectors = self.wavefront.applied(
                vectors, geometry[:, angles], geometry[:, curvature], model.nodes_hz
            )
        (count, entries, waves, ports), nodes = vectors.shape, len(model.nodes_hz)
        rows = vectors.reshape(count, entries * waves, ports)
        if model.has_doppler:
            rows = at_port_times(rows, waves, self.times_s, geometry[:, DOPPLER].repeat(nodes))
        rows = rows.astype(np.complex64, copy=False)
        return rows.reshape(len(geometry), nodes * rows.shape[1], ports), gain_deficit


class Model:
    """``response = sum over paths of rx (x) tx (x) tones``, weighted for each polarisation.

    A path's parameters are the ``free`` columns of its geometry, then the real and the
    imaginary part of each weight. The model that is built ``is_plain``: plane waves, flat gains and
    each port's phase as at the carrier. The ``richer`` ones drop these assumptions.

    Attributes:
        cells: (9,) about how far each column of the geometry can move before a path decorrelates.
        vague_sigmas: (9,) what is known of them before any data.
        terms: (K, 4) the products that make up the Jacobian of a path: each one's row among the
            rx, the tx and the tone vectors, and the parameter whose slope it adds to.
        weight_terms: the same for the weights alone.
    """

    def __init__(self, aperture: Aperture, settings: ArraySettings) -> None:
        self.aperture, self.settings = aperture, settings
        self.wavelength_m = SPEED_OF_LIGHT / aperture.carrier_hz
        self.tones = Tones(aperture.frequency_hz, aperture.carrier_hz)
        rx_times_s, tx_times_s = (t * settings.use_port_times for t in aperture.port_times_s())
        self.rx = End(aperture.rx, rx_times_s, aperture.carrier_hz, settings.forward_only)
        self.tx = End(aperture.tx, tx_times_s, aperture.carrier_hz, settings.forward_only)
        self.shape = len(rx_times_s), len(tx_times_s), self.tones.count
        self.pairs = len(rx_times_s) * len(tx_times_s)
        self.polarisations = self.rx.beams.shape[1], self.tx.beams.shape[1]
        self.weight_count = math.prod(self.polarisations)
        sweep_s = float(np.ptp(rx_times_s) + np.ptp(tx_times_s))
        beamwidths = 3 * np.append(self.rx.coverage.step_rad, self.tx.coverage.step_rad)
        self._log_frequency = np.log(aperture.frequency_hz / aperture.carrier_hz)
        # The RMS change of a path's signal for a unit of each curvature, and of the exponent.
        self._changes = np.array(
            [self.rx.wavefront.bend_rad, self.tx.wavefront.bend_rad, self._log_frequency.std()]
        )
        doppler_cell_hz = 1 / sweep_s if sweep_s else np.inf
        self.cells = np.array(
            [self.tones.cell_m, *beamwidths, doppler_cell_hz, *_CELL_RAD / (self._changes + 1e-9)]
        )
        self.doppler_sigma_hz = settings.speed / self.wavelength_m
        self.vague_sigmas = np.array(
            [self.tones.window_m, *[np.pi / 2] * 4, self.doppler_sigma_hz, *[1 / NEAREST_M] * 2, 1]
        )
        self.has_doppler, self.plain = sweep_s > 0, self
        self.nodes_hz, self._node_weights = np.array([aperture.carrier_hz]), np.ones((1, 1))
        self._free_up([])
        self.wanted_nodes = node_count(
            aperture.frequency_hz, self.rx.wavefront.radius_m + self.tx.wavefront.radius_m
        )
        self.richer = self._richer()

    @property
    def is_plain(self) -> bool:
        """Whether this is the model that was built."""
        return self.plain is self

    def _free_up(self, columns: list[bool]) -> None:
        fitted = [True, *self.rx.coverage.fitted, *self.tx.coverage.fitted, self.has_doppler]
        self.free = np.flatnonzero(fitted + columns)
        self.size = len(self.free) + 2 * self.weight_count
        self.terms, self.weight_terms = self._terms(self.free.tolist()), self._terms([])

    def _richer(self) -> list["Model"]:
        """With what this aperture can show of curvature and slope; then with true delays too."""
        least = math.sqrt(_UNSEEN_SHARE * 10 ** (-self.settings.dynamic_range_db / 10))
        shown = (self._changes * self.vague_sigmas[RX_CURVATURE:] > least).tolist()
        shaped = copy.copy(self)
        shaped._free_up(shown)
        shaped.richer = []
        models = [shaped] if any(shown) else []
        spread_m = math.hypot(self.rx.wavefront.delay_spread_m, self.tx.wavefront.delay_spread_m)
        if _CELL_RAD * spread_m / self.tones.cell_m > least and self.wanted_nodes <= MOST_NODES:
            models.append(wide := copy.copy(shaped))
            wide.nodes_hz, wide._node_weights = interpolation(
                self.aperture.frequency_hz, self.wanted_nodes
            )
        return models

    def _terms(self, free: list[int]) -> IntArray:
        received, sent = self.polarisations
        last = 3 if self.is_plain else 4
        slopes = {**_SLOPES, DOPPLER: [(last, 0, 0), (0, last, 0)]}
        geometric = [
            (received + rx * sent + wave, tx * sent + wave, tones, parameter)
            for parameter, column in enumerate(free)
            for rx, tx, tones in slopes[column]
            for wave in range(sent)
        ]
        pairs = enumerate(np.ndindex(received, sent))
        linear = [(rx, tx, 0, len(free) + 2 * weight) for weight, (rx, tx) in pairs]
        return np.array(geometric + linear, np.int64)

    def on_diagonal(self, values: FloatArray) -> FloatArray:
        """(size, size), from (9,) values for the geometry; zero for the weights."""
        matrix = np.zeros((self.size, self.size))
        matrix.ravel()[:: self.size + 1][: len(self.free)] = values[self.free]
        return matrix

    def no_paths(self) -> PathSet:
        """An empty set."""
        return PathSet(np.zeros((0, COLUMNS)), np.zeros((0, *self.polarisations), complex))

    def factors(self, geometry: FloatArray, tones: np.ndarray) -> Factors:
        """The factors of paths with this geometry, given those over the tones."""
        gain_deficit = np.empty((len(geometry), 2, 3))
        rx, gain_deficit[:, 0] = self.rx.factors(geometry, AOA, RX_CURVATURE, self)
        tx, gain_deficit[:, 1] = self.tx.factors(geometry, AOD, TX_CURVATURE, self)
        return Factors(rx, tx, tones, gain_deficit, len(self.nodes_hz))

    def over_tones(self, geometry: FloatArray) -> np.ndarray:
        """``Factors.tones``, in no basis. A plain model leaves out the slope."""
        steering = self.tones.steering(geometry[:, LENGTH])[:, None]
        if self.is_plain:
            return steering
        shapes = (
            np.exp(geometry[:, EXPONENT, None, None] * self._log_frequency) * self._node_weights
        )
        entries = np.stack([np.ones(self.tones.count), self.tones.slope, self._log_frequency])
        rows = (steering * shapes).astype(np.complex64)[:, :, None] * entries.astype(np.complex64)
        return rows.reshape(len(geometry), 3 * len(self.nodes_hz), self.tones.count)

    def parameters(self, paths: PathSet) -> FloatArray:
        """(P, size)."""
        weights = paths.weights.reshape(len(paths), self.weight_count).view(float)
        return np.concatenate([paths.geometry.take(self.free, axis=1), weights], axis=1)
