"""Two paths within a bin of each other, in white noise, from their whole posterior.

The likelihood of such a pair is a long, bent ridge. Its top is a poor estimate and its curvature a
poor deviation, and a search for peaks sees only half of what one path misses of the two.
"""

import dataclasses
import functools
import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.estimation.delay.tones import ToneGrid
from mpc_localization.radio import Paths

_STEP = 0.04  # bins
_TRIED = np.arange(-36, 37) * _STEP
_EARLY, _LATE = np.triu_indices(len(_TRIED), 3)
_FLANKS = np.abs(np.abs(_TRIED) - 0.92) < _STEP / 2  # where a residual shows a second path
_ON_FLANKS, _OCCAM = 0.4, 5.4  # the least share seen there; log odds that a second path costs
_WIDEST_PAIR, _GROUP_BINS, _MOST_PATHS = 1.3, 2.0, 20
_LEAST_SNR = 20.0
_SHARP_BINS, _SHARP_SNR = 0.03, 1e4  # beyond either, the likelihood is narrower than the grid
# The log odds that a split needs. Less will do at the SNRs where they decide about a pair half
# a bin apart. Below those its halves could not be placed, and above them it is plain to see.
_ODDS_AT_SNR_DB = [20.0, 23.5, 26.5, 29.0], [2.5, -1.4, -1.4, 0.6]
_PRIOR_POWER = 4.0  # times what is seen, as the two may be in opposite phase
_SKEW_WIDENING = 1.3  # the posterior has one long tail


def with_close_pairs(paths: Paths, grid: ToneGrid, response: ComplexArray) -> Paths:
    """Split the paths that are likelier two, and move each close pair to its posterior mean."""
    if not 0 < len(paths) <= _MOST_PATHS or paths.length_sigma_m is None or paths.snr_db is None:
        return paths
    delays = paths.length_m / grid.bin_m
    groups = np.split(np.arange(len(paths)), np.flatnonzero(np.diff(delays) > _GROUP_BINS) + 1)
    snr = 10 ** (paths.snr_db / 10)
    deviations = paths.length_sigma_m / grid.bin_m
    groups = [one for one in groups if _is_doubtful(delays[one], deviations[one], snr[one])]
    if not groups:
        return paths
    present, turn, filters, overlap = _tables(grid)
    tones = response.reshape(-1, len(present))[:, grid.order[present]].T
    unit = np.abs(tones).max()
    pulses = np.exp(np.outer(turn, delays)) / math.sqrt(len(turn))
    amplitudes = np.linalg.lstsq(pulses, tones / unit, rcond=None)[0]
    residual = tones / unit - pulses @ amplitudes
    noise = math.sqrt(
        np.vdot(residual, residual).real / (len(turn) - 1.5 * len(paths)) / tones.shape[1]
    )
    kept, rows = np.ones(len(paths), bool), []
    for group in groups:
        centre = snr[group] @ delays[group] / snr[group].sum()
        shift = np.exp(-turn * centre)[:, None] / noise
        needed = np.interp(paths.snr_db[group[0]], *_ODDS_AT_SNR_DB) if len(group) == 1 else -np.inf
        if _power(filters[_FLANKS] @ (residual * shift)).sum() < _ON_FLANKS * (needed + _OCCAM):
            continue
        hidden = (residual + pulses[:, group] @ amplitudes[group]) * shift
        offsets, deviations, odds = _posterior(filters @ hidden, overlap)
        if odds < needed:
            continue
        pair = np.exp(np.outer(turn, offsets)) / math.sqrt(len(turn))
        gains = np.linalg.lstsq(pair, hidden, rcond=None)[0]
        pair_delays = np.maximum(centre + offsets, 0)
        carrier_rad = 2 * np.pi * grid.carrier_hz / grid.bandwidth_hz * pair_delays
        snr_db = 10 * np.log10(_power(gains))
        gain_db = snr_db + 20 * math.log10(unit * noise / math.sqrt(tones.size))
        phase_rad = np.angle(gains[:, 0] * np.exp(1j * carrier_rad))
        rows.append([pair_delays * grid.bin_m, gain_db, phase_rad, snr_db, deviations * grid.bin_m])
        kept[group] = False
    if not rows:
        return paths
    old = paths.select(kept).columns()
    table = np.hstack([list(old.values()), *rows])
    return dataclasses.replace(paths, **dict(zip(old, table[:, table[0].argsort()], strict=True)))


def _is_doubtful(delays: FloatArray, deviations: FloatArray, snr: FloatArray) -> bool:
    """Whether these paths, which have no others near, may be a pair that is not well known."""
    if len(delays) > 2 or snr.max() < _LEAST_SNR:
        return False
    if len(delays) == 1:
        return bool(snr[0] < _SHARP_SNR)
    return bool(delays[1] - delays[0] < _WIDEST_PAIR and deviations.max() > _SHARP_BINS)


def _posterior(outputs: ComplexArray, overlap: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """The pair's mean offsets, their deviations, and the log odds of a pair against one path.

    ``outputs`` (tried, ports) are the matched filter's, in noise of unit power. The amplitudes are
    integrated out, under a Gaussian prior.
    """
    power, ports = _power(outputs), outputs.shape[1]
    prior = _PRIOR_POWER * power.max() / ports
    own = 1 + 1 / prior
    cross = (outputs[_EARLY] * outputs[_LATE].conj()).real.sum(axis=1)
    determinant = own**2 - overlap**2
    two = (own * (power[_EARLY] + power[_LATE]) - 2 * overlap * cross) / determinant
    two -= ports * np.log(determinant * prior**2)
    one = power / own - ports * math.log(own * prior)
    weights = np.exp(two - two.max())
    odds = two.max() - one.max() + math.log(weights.sum() * _STEP / np.exp(one - one.max()).sum())
    weights /= weights.sum()
    places = _TRIED[np.array([_EARLY, _LATE])]
    mean = places @ weights
    variance = (places - mean[:, None]) ** 2 @ weights + _STEP**2 / 12
    return mean, _SKEW_WIDENING * np.sqrt(variance), odds


@functools.lru_cache(maxsize=8)
def _tables(grid: ToneGrid) -> tuple[BoolArray, np.ndarray, ComplexArray, FloatArray]:
    """The slots in use, their phase a bin of delay, the matched filters, the pairs' overlaps."""
    present = ~np.isnan(grid.places)
    turn = -2j * np.pi * grid.places[present]
    filters = np.exp(-np.outer(_TRIED, turn)) / math.sqrt(len(turn))
    return present, turn, filters, (filters @ filters.conj().T).real[_EARLY, _LATE]


def _power(values: ComplexArray) -> FloatArray:
    return (values.real**2 + values.imag**2).sum(axis=1)
