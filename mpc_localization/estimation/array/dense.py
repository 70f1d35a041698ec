"""The background of one snapshot, estimated from what its paths leave over."""

import dataclasses
import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.beamformer import total_power
from mpc_localization.estimation.array.dense_profile import ProfileFit
from mpc_localization.estimation.array.model import FEW_PAIRS, LENGTH, Model, PathSet
from mpc_localization.estimation.array.solver import residual
from mpc_localization.estimation.array.tones import OVERSAMPLING
from mpc_localization.radio import Background

_NOISE_FLOOR = 1e-7  # of the mean power, for data that hold no noise at all
_PATH_OVER_PROFILE = (
    10.0  # a cell this far over the profile holds a path, which would pass for colour
)
_BRIEF_CELLS, _BRIEF_LEAD_CELLS = 4.0, 0.55
_NOISE_UPDATES = 8
_LEAD_CELLS = 0.25
_LEAST_COLOUR = 0.04  # the variance of the eigenvalues under which white will do
_LEAST_EIGENVALUE = 0.02


def estimate_background(
    model: Model, response: ComplexArray, paths: PathSet, last: Background | None = None
) -> Background:
    """Fit the delay profile, then each end's correlation; ``last`` is a start and a fall-back."""
    tones = model.tones
    factors = model.factors(paths.geometry, model.over_tones(paths.geometry))
    left = residual(response, factors, paths.weights)
    cells = tones.in_cells(left)
    power = total_power(cells).astype(float) / model.pairs
    # A fitted path takes some of the background in its cell with it.
    apart = tones.separation(tones.grid_m[::OVERSAMPLING], paths.geometry[:, LENGTH])
    taken = model.size / 2 * (np.sinc(apart) ** 2).sum(axis=1)
    samples = np.maximum(model.pairs - taken, 0.1 * model.pairs)
    power *= model.pairs / samples
    floor = _NOISE_FLOOR * float(np.vdot(response, response).real) / response.size + 1e-20
    background, expected = ProfileFit(tones, power, samples, floor).solve(last)
    if not background.dense_power:
        return background
    brief = is_brief(model, background)
    if brief or model.pairs < FEW_PAIRS:
        lead_cells = _BRIEF_LEAD_CELLS if brief else _LEAD_CELLS
        background = _from_first_path(model, background, paths, lead_cells * tones.cell_m)
    if not tones.even:
        background = _with_true_noise(model, background, left)
    if brief:
        return background
    if (power > _PATH_OVER_PROFILE * expected).any():
        rx, tx = (last.rx_correlation, last.tx_correlation) if last else (None, None)
    else:
        dense = expected - background.noise_power
        used = dense > 0.3 * min(background.noise_power, dense.max())
        chosen = cells[used]
        level = np.maximum(power, expected)[used]
        rx, tx = (
            _correlation(side, dense[used], level, background.noise_power)
            for side in (chosen.swapaxes(1, 2), chosen)
        )
    return dataclasses.replace(background, rx_correlation=rx, tx_correlation=tx)


def is_brief(model: Model, background: Background) -> bool:
    """Whether the dense multipath is only a few paths, and what the model misses of them.

    Their directions would pass for colour, and what is missed also lies ahead of them.
    """
    return background.dense_power > 0 and background.decay_m < _BRIEF_CELLS * model.tones.cell_m


def _from_first_path(
    model: Model, background: Background, paths: PathSet, lead_m: float
) -> Background:
    """With the onset moved to just ahead of the paths that lie shortly before it.

    Few pairs place the onset poorly, and a path ahead of it would seem to lie in noise alone.
    """
    ahead_m = (background.onset_m + lead_m - paths.geometry[:, LENGTH]) % model.tones.window_m
    shift_m = ahead_m[ahead_m < background.decay_m + lead_m].max(initial=0.0)
    return dataclasses.replace(
        background,
        onset_m=(background.onset_m - shift_m) % model.tones.window_m,
        dense_power=background.dense_power * math.exp(shift_m / background.decay_m),
    )


def _with_true_noise(model: Model, background: Background, left: ComplexArray) -> Background:
    """Gaps leak into every cell, and hide the noise there. The eigenvectors still show it."""
    tones, noise = model.tones, background.noise_power
    turned = tones.turned(tones.basis(background.decay_m), background.onset_m, left)
    power = total_power(turned) / model.pairs
    dense = background.dense_power * tones.eigenvalues(background.decay_m).astype(float)
    for _ in range(_NOISE_UPDATES):
        precision = 1 / (dense + noise)
        noise *= float(power @ precision**2 / precision.sum())
    return dataclasses.replace(background, noise_power=max(noise, background.noise_power))


def _correlation(
    cells: ComplexArray, dense: FloatArray, level: FloatArray, noise: float
) -> ComplexArray | None:
    """Over the last axis of (cells, others, ports), shrunk toward white as Ledoit and Wolf do."""
    _, others, ports = cells.shape
    weights = dense / level**2
    if ports == 1 or not weights.any():
        return None
    rows = (cells * np.sqrt(weights).astype(np.float32)[:, None, None]).reshape(-1, ports)
    moment = (rows.T @ rows.conj()).astype(complex) / others - noise * weights.sum() * np.eye(ports)
    mean = moment.diagonal().real.mean()
    if mean <= 0:
        return None
    colour = moment / mean - np.eye(ports)
    observed = np.linalg.norm(colour) ** 2 / ports
    by_chance = ports * ((weights * level) ** 2).sum() / (others * mean**2)
    if observed < 2 * by_chance + _LEAST_COLOUR:
        return None
    values, vectors = np.linalg.eigh(np.eye(ports) + (1 - by_chance / observed) * colour)
    values = np.maximum(values, _LEAST_EIGENVALUE)
    return (vectors * (values / values.mean())) @ vectors.conj().T
