"""The grid search for new paths in a residual."""

import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.model import AOA, AOD, DOPPLER, LENGTH, Model, PathSet
from mpc_localization.estimation.array.reliability import masking_power
from mpc_localization.estimation.array.solver import Fit
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio.signal_model import phasors

QUICK, THOROUGH = 80_000, 1_500_000  # beam outputs to be computed in one search
_FEWEST_DELAYS = 6
_MANY_PAIRS = 64  # from which one delay's own power says what the background is there
_GRID_LOSS = 6.0  # by which a path's power on the grid may fall short of its true power
_MOST_DOPPLER_STEPS = 10


def search(fit: Fit, threshold: float, effort: int) -> PathSet:
    """Candidates whose evidence on the grid passes ``threshold``, the strongest first.

    Delays are ranked by their power over all port pairs, and beams are formed at as many as
    ``effort`` allows. Each delay gives one candidate. Its weights are rough.
    """
    whitener, model = fit.whitener, fit.whitener.model
    steering = whitener.basis.steering
    pairs = steering.conj().T @ fit.weighted.reshape(model.pairs, -1).T
    variance = _pair_variances(whitener)
    pairs = pairs.reshape(-1, *model.shape[:2])
    energy = (_power(pairs) / variance).sum(axis=(1, 2))

    shifts_hz = _doppler_grid(model)
    rx, tx = whitener.rx.beams, whitener.tx.beams
    cost = min(rx[..., 0].size * model.shape[1], tx[..., 0].size * model.shape[0])
    count = max(effort // (cost * len(shifts_hz)), _FEWEST_DELAYS)
    delays = np.argsort(-energy)[:count]
    delays = delays[energy[delays] > threshold]
    if not len(delays):
        return model.no_paths()
    found = [_best_beams(whitener, pairs[delays], variance[delays], shift) for shift in shifts_hz]
    best = np.argmax([beams[0] for beams in found], axis=0)
    evidence, power, rx_rows, tx_rows = (
        np.choose(best, [beams[part] for beams in found]) for part in range(4)
    )
    if model.pairs >= _MANY_PAIRS:
        level = (energy[delays] - evidence) / model.pairs - 2 / math.sqrt(model.pairs)
        evidence = evidence / np.maximum(level, 1)

    geometry = np.empty((len(delays), 6))
    geometry[:, LENGTH], geometry[:, DOPPLER] = whitener.grid_m[delays], shifts_hz[best]
    geometry[:, AOA], geometry[:, AOD] = (
        model.rx.coverage.grid[rx_rows],
        model.tx.coverage.grid[tx_rows],
    )
    passed = (evidence > threshold) & (power > masking_power(model, fit.paths, geometry[:, LENGTH]))
    rows = np.flatnonzero(passed)[np.argsort(-power[passed])]
    alike = _likeness(model.rx.beams[rx_rows[rows]]) * _likeness(model.tx.beams[tx_rows[rows]])
    rows = rows[_distinct(model, geometry[rows, LENGTH], power[rows], alike)]
    weights = np.ones(model.polarisations, complex) / math.sqrt(model.weight_count)
    return PathSet(geometry[rows], np.sqrt(power[rows])[:, None, None] * weights)


def _power(values: ComplexArray) -> FloatArray:
    return values.real**2 + values.imag**2


def _pair_variances(whitener: Whitener) -> FloatArray:
    """(delays, R or 1, T or 1): of the weighted background, at each delay."""
    weights, gains = whitener.weights, whitener.basis.gains
    if weights.shape[:2] == (1, 1):
        return (weights[0, 0] @ gains)[:, None, None]
    tones = np.array([branch.tones for branch in whitener.branches]) @ gains
    return np.tensordot(tones.T, [branch.rx.T @ branch.tx for branch in whitener.branches], 1)


def _doppler_grid(model: Model) -> FloatArray:
    """Half a cell apart, out to twice the typical shift; mostly just zero."""
    step_hz = model.cells[DOPPLER] / 2
    steps = min(round(2 * model.doppler_sigma_hz / step_hz), _MOST_DOPPLER_STEPS)
    return np.arange(-steps, steps + 1) * step_hz if steps else np.zeros(1)


def _best_beams(
    whitener: Whitener, pairs: ComplexArray, variance: FloatArray, doppler_hz: float
) -> tuple[FloatArray, FloatArray, IntArray, IntArray]:
    """For each delay: the evidence and power of its best path, and its rows in the two grids."""
    model = whitener.model
    rx, tx = (
        basis.turn(end.beams * phasors(doppler_hz * end.times_s)) if doppler_hz else basis.beams
        for end, basis in ((model.rx, whitener.rx), (model.tx, whitener.tx))
    )
    swapped = rx[..., 0].size * model.shape[1] > tx[..., 0].size * model.shape[0]
    if swapped:  # begin at the end that is cheaper to scan
        rx, tx, pairs, variance = tx, rx, pairs.swapaxes(1, 2), variance.swapaxes(1, 2)
    first = _scan(rx, pairs.swapaxes(1, 2), variance.swapaxes(1, 2))[2]
    second = _scan(tx, *_steer(rx[first], pairs, variance))[2]
    seen = _steer(tx[second], pairs.swapaxes(1, 2), variance.swapaxes(1, 2))
    evidence, power, first = _scan(rx, *seen)
    return (evidence, power, second, first) if swapped else (evidence, power, first, second)


def _steer(
    beams: ComplexArray, pairs: ComplexArray, variance: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Combine the first end's ports with one beam (delays, polarisations, ports) at each delay."""
    return beams.conj() @ pairs, variance if variance.shape[1] == 1 else _power(beams) @ variance


def _scan(
    beams: ComplexArray, signals: ComplexArray, variance: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """The best of all beams for signals (delays, K, ports) that add in power over K."""
    delays, count, ports = signals.shape
    flat = beams.transpose(1, 0, 2).reshape(-1, ports)
    outputs = _power(signals.reshape(-1, ports) @ flat.conj().T).reshape(delays, count, -1)
    if variance.shape[2] > 1:
        variance = (variance.reshape(-1, ports) @ _power(flat).T).reshape(delays, -1, len(flat))
    outputs /= variance + np.finfo(np.float32).tiny
    evidence = outputs.reshape(delays, -1, len(beams)).sum(axis=1)
    best, rows = evidence.argmax(axis=1), np.arange(delays)
    typical = variance[rows, 0, best if variance.shape[2] > 1 else 0]
    return evidence[rows, best], evidence[rows, best] / typical, best


def _likeness(beams: ComplexArray) -> FloatArray:
    return _power(np.tensordot(beams.conj(), beams, (2, 2))).sum(axis=(1, 3)) / beams.shape[1]


def _distinct(model: Model, length_m: FloatArray, power: FloatArray, alike: FloatArray) -> IntArray:
    """Of candidates in falling power, those that no side lobe of a stronger one explains."""
    leaked = _GRID_LOSS * model.tones.leakage(length_m, length_m) * (alike + 0.1) * power[:, None]
    explained, kept = np.zeros(len(power)), []
    for row in range(len(power)):
        if power[row] > explained[row]:
            kept.append(row)
            explained += leaked[row]
    return np.array(kept, int)
