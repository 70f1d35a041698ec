"""The grid search for new paths in a residual."""

import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.estimation.array.beamformer import Beamformer, power, total_power
from mpc_localization.estimation.array.focus import curvature_grids, focus
from mpc_localization.estimation.array.model import ANGLES, COLUMNS, DOPPLER, LENGTH, Model, PathSet
from mpc_localization.estimation.array.reliability import masking_power
from mpc_localization.estimation.array.solver import Fit
from mpc_localization.estimation.array.tones import along_tones
from mpc_localization.estimation.array.whitening import Whitener

QUICK, THOROUGH = 60_000, 1_500_000  # beam outputs to be computed in one search
_WHOLE = slice(None)
_FEWEST_DELAYS = 6
MANY_PAIRS = 64  # from which one delay's own power says what the background is there
_GRID_LOSS = 6.0  # by which a path's power on the grid may fall short of its true power
_PEAK_MARGIN = 1.15  # times the threshold, once the angles have left the grid
_MOST_DOPPLER_STEPS = 10
_MOST_FOCUSED = 6


def search(
    fit: Fit, threshold: float, effort: int, *, local: bool = True, part: slice = _WHOLE
) -> PathSet:
    """Candidates whose evidence on the grid passes ``threshold``, the strongest first.

    Delays are ranked by their power over all port pairs, and beams are formed at as many as
    ``effort`` allows. Each delay gives one candidate. Its weights are rough. With
    ``local``, a delay that is stronger than its background needs more evidence. ``part`` picks
    from the grid of lengths.
    """
    whitener, model = fit.whitener, fit.whitener.model
    pairs = along_tones(whitener.basis.matched[part], fit.weighted)
    variance = _pair_variances(whitener, part)
    if whitener.is_white:
        energy = total_power(pairs) / variance[:, 0, 0]
    else:
        energy = (power(pairs) / variance).sum(axis=(1, 2))
    shifts_hz = _doppler_grid(model, 3 if effort >= THOROUGH else 2)
    rx, tx = model.rx.beams, model.tx.beams
    cost = min(rx[..., 0].size * model.shape[1], tx[..., 0].size * model.shape[0]) * len(shifts_hz)
    delays = np.argsort(-energy)[: max(effort // cost, _FEWEST_DELAYS)]
    delays = delays[energy[delays] > threshold]
    if not len(delays):
        return model.no_paths()

    pairs, variance = pairs[delays], variance[delays]
    formers = [Beamformer(whitener, pairs, variance, shift) for shift in shifts_hz]
    unlikely = (shifts_hz[:, None] / model.doppler_sigma_hz) ** 2 / 2
    best = np.argmax([former.found.evidence for former in formers] - unlikely, axis=0)
    evidence, strength, rx_rows, tx_rows = (
        np.choose(best, column)
        for column in zip(*(former.found for former in formers), strict=True)
    )
    if local and model.pairs >= MANY_PAIRS:
        level = (energy[delays] - evidence) / model.pairs - 2 / math.sqrt(model.pairs)
        evidence = evidence / np.maximum(level, 1)
    length_m = whitener.grid_m[part][delays]
    passed = evidence > threshold
    if may_be_near := bool(curvature_grids(model)):  # a plane beam may catch little of such a path
        passed[:_MOST_FOCUSED] |= energy[delays[:_MOST_FOCUSED]] > threshold + 2 * model.pairs
    passed &= strength > masking_power(model, fit.paths, length_m)
    if not passed.any():
        return model.no_paths()
    rows = np.flatnonzero(passed)[np.argsort(-strength[passed])]
    alike = _likeness(rx[rx_rows[rows]]) * _likeness(tx[tx_rows[rows]])
    rows = rows[_distinct(model, length_m[rows], strength[rows], alike)]

    angles, tops = zip(*(former.directions(rows) for former in formers), strict=True)
    best = np.argmax(tops - unlikely, axis=0)
    geometry = np.zeros((len(rows), COLUMNS))
    geometry[:, LENGTH], geometry[:, DOPPLER] = length_m[rows], shifts_hz[best]
    geometry[:, ANGLES] = np.array(angles)[best, np.arange(len(rows))]
    top = np.max(tops, axis=0)
    if may_be_near:
        top *= focus(whitener, geometry, pairs[rows])
    weights = np.ones(model.polarisations, complex) / math.sqrt(model.weight_count)
    candidates = PathSet(geometry, np.asarray(np.sqrt(strength[rows])[:, None, None] * weights))
    return candidates[top > _PEAK_MARGIN * threshold]


def _pair_variances(whitener: Whitener, part: slice) -> FloatArray:
    """(delays, R or 1, T or 1): of the weighted background, at each delay."""
    tones = (whitener.branches.tones @ whitener.basis.gains)[:, part].T
    if whitener.is_white:
        return tones[:, :, None]
    return (tones @ whitener.branch_pairs).reshape(-1, *whitener.model.shape[:2])


def _doppler_grid(model: Model, sigmas: float) -> FloatArray:
    """A quarter of a cell apart, out to some typical shifts; often just zero."""
    step_hz = model.cells[DOPPLER] / 4
    steps = min(int(sigmas * model.doppler_sigma_hz / step_hz), _MOST_DOPPLER_STEPS)
    return np.arange(-steps, steps + 1) * step_hz if steps else np.zeros(1)


def _likeness(beams: ComplexArray) -> FloatArray:
    flat = beams.reshape(-1, beams.shape[2])
    return (
        power(flat.conj() @ flat.T).reshape(2 * beams.shape[:2]).sum(axis=(1, 3)) / beams.shape[1]
    )


def _distinct(
    model: Model, length_m: FloatArray, strength: FloatArray, alike: FloatArray
) -> IntArray:
    """Of candidates in falling power, those that no side lobe of a stronger one explains."""
    leaked = (
        _GRID_LOSS * model.tones.leakage(length_m, length_m) * (alike + 0.1) * strength[:, None]
    )
    explained, kept = np.zeros(len(strength)), []
    for row in range(len(strength)):
        if strength[row] > explained[row]:
            kept.append(row)
            explained += leaked[row]
    return np.array(kept, int)
