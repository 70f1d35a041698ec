"""The closed forms against the sums that they stand for."""

import subprocess
import sys

import numpy as np
import pytest
from support.delay import band, complex_noise

from mpc_localization.estimation.delay.background import Background
from mpc_localization.estimation.delay.bins import DelayBins
from mpc_localization.estimation.delay.constants import LOADING, OFF_BIN, OVERSAMPLING
from mpc_localization.estimation.delay.fit import Fit
from mpc_localization.estimation.delay.threshold import noise_peaks, noise_threshold
from mpc_localization.estimation.delay.tones import even_grid
from mpc_localization.radio import TransferFunction


@pytest.fixture(params=[20, 21, 23])  # the last is prime, and so is padded
def count(request):
    return request.param


def pulses_of(count, delays):
    """As the sum of the tones."""
    centred = (np.arange(count) - (count - 1) / 2) / count
    apart = np.arange(count) - np.asarray(delays, float)[:, None]
    return np.cos(2 * np.pi * apart[..., None] * centred).mean(axis=-1)


def fitted(data, level, delays, ridge=0.0):
    fit = Fit(data.shape[1], len(data), len(delays))
    fit.whiten(data, level)
    np.asarray(fit.delays)[:], np.asarray(fit.ridge)[:] = delays, ridge
    fit.refine(len(delays))
    return fit


def test_a_path_becomes_the_real_pulse(count):
    delays = np.array([3.3, 7.0, -0.2, 19.6])
    centred = np.arange(count) - (count - 1) / 2
    tones = np.exp(-2j * np.pi * np.outer(delays, centred) / count)
    bins = DelayBins(even_grid(band(count)), len(delays))
    bins.load(TransferFunction(0.0, 1, tones[:, None], band(count)))
    data = np.asarray(bins.data) * np.abs(tones.view(float)).max() / count**0.5
    assert data[::2] == pytest.approx(pulses_of(count, delays), abs=1e-12)
    assert data[1::2] == pytest.approx(0, abs=1e-12)
    grid = pulses_of(count, np.arange(OVERSAMPLING * count) / OVERSAMPLING)
    assert np.asarray(bins.statistic) == pytest.approx(((bins.data @ grid.T) ** 2).sum(axis=0))


def test_the_matched_filter_matches_direct_sums(count):
    rng, bins = np.random.default_rng(0), DelayBins(even_grid(band(count)), 2)
    data, level = rng.normal(size=(4, count)), rng.uniform(1, 9, count)
    bins.match(data, level)
    grid = pulses_of(count, np.arange(OVERSAMPLING * count) / OVERSAMPLING)
    energy = grid**2 @ (1 / level)
    assert np.asarray(bins.energy) == pytest.approx(energy)
    matched = (data / level) @ grid.T
    assert np.asarray(bins.statistic) == pytest.approx((matched**2).sum(axis=0) / energy)


@pytest.mark.parametrize("block", [False, True])
def test_the_correlations_match_direct_sums(count, block):
    rng, step = np.random.default_rng(0), 1e-5
    data, level = rng.normal(size=(4, count)), rng.uniform(1, 9, count)
    fit = fitted(data, level, np.arange(6.0))
    delays = np.asarray(fit.delays)
    delays[:] = 3.3, 3.4, 7.0, 12.999, -0.2, count - 0.1  # with close pairs, also round the circle
    correlation = np.eye(count)
    if block:
        correlation[5:11, 5:11] = among = np.corrcoef(rng.normal(size=(6, 30)))
        fit.decorrelate(5, among)
    fit.correlate()
    delays[2] += 2 * OFF_BIN
    slopes = (pulses_of(count, delays + step) - pulses_of(count, delays - step)) / (2 * step)
    rows = np.vstack([pulses_of(count, delays), slopes, data]) / np.sqrt(level)
    gram = rows @ np.linalg.solve(correlation, rows.T)
    assert np.asarray(fit.rows) == pytest.approx(rows, abs=1e-5)
    assert np.asarray(fit.gram)[:12] == pytest.approx(gram[:12], abs=1e-5)
    assert np.diagonal(fit.gram) == pytest.approx(gram.diagonal(), abs=1e-5)


def test_the_misfit_is_that_of_the_residual(count):
    rng, delays = np.random.default_rng(0), np.array([6.2, 6.9, 12.4])
    level = rng.uniform(1, 9, count)
    data = rng.normal(0, 30, (2, 3)) @ pulses_of(count, delays) + rng.normal(size=(2, count))
    fit = fitted(data, level, delays + 0.05, ridge=1e-3)
    fit.find_residual()
    assert fit.misfit == pytest.approx(np.sum(np.square(fit.residual) / level))


def test_the_background_has_the_covariance_of_dense_multipath(count):
    onset, constant, step, noise = 5.25, 4.0, 0.02, 0.02
    excess = np.arange(0, 15 * constant, step) + step / 2
    pulses = pulses_of(count, onset + excess)
    dense = pulses.T * (step * np.exp(-excess / constant)) @ pulses
    background = Background(count, np.array([constant]))
    for _ in range(30):
        background.fit(dense.diagonal() + noise, onset, onset, 1.0)
    covariance = dense + noise * np.eye(count)
    assert np.asarray(background.level) == pytest.approx(covariance.diagonal(), rel=1e-3)
    assert background.correlate_at_onset() == 0
    scale = covariance.diagonal() ** -0.5
    expected = covariance * scale * scale[:, None] + LOADING * np.eye(count)
    assert np.tril(background.correlation) == pytest.approx(np.tril(expected), abs=1e-3)


def test_the_fisher_matrix_matches_the_full_jacobian(count):
    delays, gains = np.array([6.2, 6.9, 12.4]), 300 * complex_noise(np.random.default_rng(1), 3)

    def signal(values):
        return values[3:].reshape(2, 3) @ pulses_of(count, values[:3])

    truth = np.concatenate([delays, gains.real, gains.imag])
    jacobian = np.array(
        [(signal(truth + d) - signal(truth - d)).ravel() / 2e-5 for d in 1e-5 * np.eye(9)]
    )
    # The prior is that each delay lies within about a bin.
    bound = np.linalg.inv(2 * jacobian @ jacobian.T + np.diag(np.arange(9) < 3)).diagonal()[:3]
    fit = fitted(signal(truth), np.ones(count), delays)
    fit.find_deviations()
    assert np.asarray(fit.deviations) == pytest.approx(np.sqrt(bound), rel=1e-3)


def test_paths_in_one_place_leave_the_fit_finite(count):
    fit = fitted(np.ones((2, 1)) * pulses_of(count, [6.2]), np.ones(count), [6.2] * 4)
    assert np.isfinite(fit.amplitudes).all() and np.isfinite(fit.delays).all()


def test_lapack_loads_without_scipy_linalg_and_leaves_it_whole():
    code = """
import sys, mpc_localization.estimation.delay.search
assert "scipy.linalg" not in sys.modules
import scipy.linalg.cython_blas, scipy.linalg.cython_lapack
assert scipy.linalg.cython_lapack.__pyx_capi__ and scipy.linalg.inv([[2.0]]) == 0.5
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_threshold_follows_rice():
    known_noise = 320 * np.sqrt(np.pi * 10 / 3) * np.exp(-10)
    assert noise_peaks(10, 320, 1, 1e7) == pytest.approx(known_noise, rel=1e-3)
    assert noise_peaks(noise_threshold(0.01, 80, 4, 300), 80, 4, 300) == pytest.approx(0.01)
