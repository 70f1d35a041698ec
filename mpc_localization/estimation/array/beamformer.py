"""Beamforming on the port pairs at some delays, to find the best path at each.

Signals are (delays, K, ports), where the K looks add in power. Their variances have the same
shape, with 1 for an axis along which the background is white.
"""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.lobes import beam_evidence, climb, peaks
from mpc_localization.estimation.array.model import End
from mpc_localization.estimation.array.whitening import PortBasis, Whitener
from mpc_localization.radio.signal_model import phasors

_RIVAL = 0.7  # a peak with this share of the highest may be the higher one between grid points
_LEVELS = 3
_TINY = float(np.finfo(np.float32).tiny)


class Found(NamedTuple):
    """For each delay: the best path's evidence and power, and its rows in the rx and tx grids."""

    evidence: FloatArray
    power: FloatArray
    rx: IntArray
    tx: IntArray


class Scanner:
    """One array's beams, for paths of one Doppler shift."""

    def __init__(self, end: End, basis: PortBasis, doppler_hz: float) -> None:
        self._end, self._basis = end, basis
        self._turn = phasors(doppler_hz * end.times_s) if doppler_hz else None
        self.beams = basis.beams if self._turn is None else basis.turn(end.beams * self._turn)

    def scan(self, signals: ComplexArray, variance: FloatArray) -> FloatArray:
        """(delays, G) the evidence in each beam."""
        delays, count, ports = signals.shape
        if variance.shape[2] == 1 and ports <= min(2 * count, delays):
            # A beam's power over many looks is a quadratic form, whose matrix all beams share.
            seen = _port_products(signals, 1 / (variance[:, :, 0] + _TINY))
            beams = _port_products(self.beams, np.ones((len(self.beams), 1), np.float32))
            return seen.reshape(delays, -1) @ beams.reshape(len(beams), -1).T
        flat = self.beams.transpose(1, 0, 2).reshape(-1, ports)
        outputs = (signals.reshape(-1, ports) @ flat.conj().T).reshape(delays, count, -1)
        if variance.shape[2] > 1:
            variance = (variance.reshape(-1, ports) @ power(flat).T).reshape(delays, -1, len(flat))
        evidence, points = beam_evidence(outputs, variance), len(self.beams)
        return evidence if len(flat) == points else evidence[:, :points] + evidence[:, points:]

    def steer(
        self, rows: IntArray, signals: ComplexArray, variance: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        """Take one beam at each delay; this leaves signals over the other array's ports."""
        beams, variance = self.beams[rows], variance.swapaxes(1, 2)
        steered = beams.conj() @ signals.swapaxes(1, 2)
        return steered, variance if variance.shape[1] == 1 else power(beams) @ variance

    def best_directions(
        self, signals: ComplexArray, variance: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """(delays, 2), and the evidence there. Lobes are compared at their tops, off the grid."""
        coverage, scores = self._end.coverage, self.scan(signals, variance)
        directions, evidence = coverage.grid[scores.argmax(axis=1)], scores.max(axis=1)
        rows, tops = peaks(coverage, scores, _RIVAL * evidence.astype(float))
        if not (len(rows) and any(coverage.fitted)):
            return directions, evidence
        tops, heights = climb(coverage, tops, self._toward, signals[rows], variance[rows], _LEVELS)
        for top in np.argsort(heights):
            directions[rows[top]], evidence[rows[top]] = tops[top], heights[top]
        return directions, evidence

    def _toward(self, directions: FloatArray) -> ComplexArray:
        beams = self._end.manifold.subspaces(directions)
        return self._basis.turn(beams if self._turn is None else beams * self._turn)


class Beamformer:
    """Both arrays, over ``pairs`` (delays, R, T) of the weighted residual."""

    def __init__(
        self, whitener: Whitener, pairs: ComplexArray, variance: FloatArray, doppler_hz: float
    ) -> None:
        self._rx = Scanner(whitener.model.rx, whitener.rx, doppler_hz)
        self._tx = Scanner(whitener.model.tx, whitener.tx, doppler_hz)
        self._at_tx, self._at_rx = (
            (pairs, variance),
            (pairs.swapaxes(1, 2), variance.swapaxes(1, 2)),
        )
        self.found = self._find()

    def _find(self) -> Found:
        """One end with the other's ports added in power, then each in turn with a beam."""
        ends = [(self._rx, self._at_rx), (self._tx, self._at_tx)]
        costs = [scanner.beams[..., 0].size * at[0].shape[1] for scanner, at in ends]
        order = 1 if costs[0] <= costs[1] else -1
        (first, at_first), (second, at_second) = ends[::order]
        first_rows = first.scan(*at_first).argmax(axis=1)
        second_rows = second.scan(*first.steer(first_rows, *at_first)).argmax(axis=1)
        seen = second.steer(second_rows, *at_second)
        scores = first.scan(*seen)
        first_rows, evidence = scores.argmax(axis=1), scores.max(axis=1)
        variance = first.steer(first_rows, *seen)[1].mean(axis=(1, 2))
        return Found(evidence, evidence / variance, *(first_rows, second_rows)[::order])

    def directions(self, delays: IntArray) -> tuple[FloatArray, FloatArray]:
        """(N, 4) the angles of arrival and departure at some of the delays, and the evidence."""
        at_rx, at_tx = ((at[0][delays], at[1][delays]) for at in (self._at_rx, self._at_tx))
        arrival, rx_top = self._rx.best_directions(*self._tx.steer(self.found.tx[delays], *at_tx))
        departure, tx_top = self._tx.best_directions(*self._rx.steer(self.found.rx[delays], *at_rx))
        return np.hstack([arrival, departure]), rx_top * tx_top / np.maximum(
            self.found.evidence[delays], 1
        )


def _port_products(signals: ComplexArray, scales: FloatArray) -> FloatArray:
    """(N, ports, ports): the sum of ``scale x x^H`` over the looks, real plus imaginary part.

    One part is symmetric and the other antisymmetric, so adding them keeps inner products.
    """
    products = (signals * scales[:, :, None]).swapaxes(1, 2) @ signals.conj()
    return products.real + products.imag


def total_power(values: ComplexArray) -> FloatArray:
    """(N,) of (N, R, T), in single precision."""
    parts = values.reshape(len(values), values.shape[1] * values.shape[2]).view(np.float32)
    return np.einsum("ij,ij->i", parts, parts)


def power(values: ComplexArray) -> FloatArray:
    """The squared modulus."""
    return values.real**2 + values.imag**2
