"""The background of one snapshot, estimated from what its paths leave over."""

import dataclasses

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.beamformer import total_power
from mpc_localization.estimation.array.dense_profile import ProfileFit
from mpc_localization.estimation.array.model import LENGTH, Model, PathSet
from mpc_localization.estimation.array.solver import residual
from mpc_localization.estimation.array.tones import OVERSAMPLING
from mpc_localization.radio import Background

_NOISE_FLOOR = 1e-7  # of the mean power, for data that hold no noise at all
_PATH_OVER_PROFILE = (
    10.0  # a cell this far over the profile holds a path, which would pass for colour
)
_LEAST_COLOUR = 0.04  # the variance of the eigenvalues under which white will do
_LEAST_EIGENVALUE = 0.02


def estimate_background(
    model: Model, response: ComplexArray, paths: PathSet, last: Background | None = None
) -> Background:
    """Fit the delay profile, then each end's correlation; ``last`` is a start and a fall-back."""
    tones = model.tones
    steering = tones.steering(paths.geometry[:, LENGTH])[:, None]
    cells = tones.in_cells(
        residual(response, model.factors(paths.geometry, steering), paths.weights)
    )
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
