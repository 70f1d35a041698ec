"""The closed forms against the sums that they stand for."""

import numpy as np
import pytest
from support.delay import complex_noise

from mpc_localization.estimation.delay.background import Background, Decays, Whitener
from mpc_localization.estimation.delay.bins import DelayBins
from mpc_localization.estimation.delay.constants import OVERSAMPLING
from mpc_localization.estimation.delay.fit import gauss_newton_step
from mpc_localization.estimation.delay.threshold import noise_peaks, noise_threshold


@pytest.fixture(params=[20, 21])
def bins(request):
    return DelayBins(request.param)


def pulses_of(bins, delays):
    return bins.pulses(np.asarray(delays, float), np.ones(bins.count))[: len(delays)]


def test_a_path_becomes_the_real_pulse(bins):
    delays = np.array([3.3, 7.0, -0.2, 19.6])
    centred = np.arange(bins.count) - (bins.count - 1) / 2
    tones = np.exp(-2j * np.pi * np.outer(centred, delays) / bins.count) / bins.count**0.5
    data = bins.from_tones(tones)
    assert pytest.approx(pulses_of(bins, delays), abs=1e-4) == data[:, ::2].T
    assert data[:, 1::2] == pytest.approx(0, abs=1e-12)


def test_slopes_match_finite_differences(bins):
    delays, step = np.array([3.3, 7.0, 12.999]), 3e-4
    numeric = (pulses_of(bins, delays + step) - pulses_of(bins, delays - step)) / (2 * step)
    assert bins.pulses(delays, np.ones(bins.count))[3:] == pytest.approx(numeric, abs=2e-4)


def test_the_matched_filter_matches_direct_sums(bins):
    rng = np.random.default_rng(0)
    data, weights = rng.normal(size=(bins.count, 4)), rng.uniform(1, 9, bins.count)
    grid = pulses_of(bins, np.arange(OVERSAMPLING * bins.count) / OVERSAMPLING)
    assert bins.matched_power(data) == pytest.approx(((grid @ data) ** 2).sum(axis=1), abs=2e-3)
    assert bins.matched_energy(weights) == pytest.approx(grid**2 @ weights, abs=1e-3)


def test_the_whitener_whitens_dense_multipath(bins):
    onset, constant, step, noise = 5.25, 4.0, 0.02, 0.05
    excess = np.arange(0, 15 * constant, step) + step / 2
    pulses = pulses_of(bins, onset + excess)
    covariance = pulses.T * (step * np.exp(-excess / constant)) @ pulses + noise * np.eye(
        bins.count
    )
    decays = Decays.of(bins, np.array([constant]))
    level = noise + decays.variances(onset)[0]
    assert level == pytest.approx(covariance.diagonal(), rel=1e-3)
    whitener = Whitener(decays, Background(level, np.array([noise, 1]), (onset,)), exact=True)
    assert whitener.data(whitener.data(covariance).T) == pytest.approx(np.eye(bins.count), abs=5e-3)


def test_the_fisher_matrix_matches_the_full_jacobian(bins):
    delays, gains = np.array([6.2, 6.9, 12.4]), 300 * complex_noise(np.random.default_rng(1), 3)

    def signal(values):
        taps = (values[3:6] + 1j * values[6:]) @ pulses_of(bins, values[:3])
        return np.column_stack([taps.real, taps.imag])

    truth = np.concatenate([delays, gains.real, gains.imag])
    jacobian = np.array(
        [(signal(truth + d) - signal(truth - d)).ravel() / 2e-5 for d in 1e-5 * np.eye(9)]
    )
    bound = np.sqrt(np.linalg.inv(2 * jacobian @ jacobian.T).diagonal()[:3])
    fit = gauss_newton_step(
        lambda at: bins.pulses(at, np.ones(bins.count)), signal(truth), delays, np.zeros(3)
    )
    assert fit.deviations() == pytest.approx(bound, rel=1e-3)


def test_the_threshold_follows_rice():
    known_noise = 320 * np.sqrt(np.pi * 10 / 3) * np.exp(-10)
    assert noise_peaks(10, 320, 1, 1e7) == pytest.approx(known_noise, rel=1e-3)
    assert noise_peaks(noise_threshold(0.01, 80, 4, 300), 80, 4, 300) == pytest.approx(0.01)
