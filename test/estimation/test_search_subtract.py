import numpy as np
import pytest

from mpc_localization import InputError
from mpc_localization.estimation.delay_profile import DelayProfile
from mpc_localization.estimation.search_subtract import SearchSubtract, blocked_width_taps
from mpc_localization.estimation.settings import SearchSubtractSettings
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, ImpulseResponse, TransferFunction

TONES_HZ = 5.2e9 + np.arange(256) * 1e9 / 256


def snapshot(lengths_m, gains, noise=1e-4, seed=0, tones_hz=TONES_HZ):
    """``noise`` is its power after the matched filter."""
    steering = np.exp(-2j * np.pi * np.outer(tones_hz, lengths_m) / SPEED_OF_LIGHT)
    draws = np.random.default_rng(seed).normal(size=(len(tones_hz), 2)) @ [1, 1j]
    response = steering @ np.array(gains) + draws * np.sqrt(noise * len(tones_hz) / 2)
    return TransferFunction(0.0, 1, response[None, None], Aperture(tones_hz))


def estimate(given, margin_db=12.0):
    return SearchSubtract(SearchSubtractSettings(margin_db=margin_db)).estimate(given)


def test_the_blocked_range_is_the_papers():
    assert blocked_width_taps(1024, 6.0) == pytest.approx(2.47, abs=0.02)


def test_lengths_gains_and_phases_come_back():
    paths = estimate(snapshot([12.34, 13.6, 40.0], [1, 0.5j, -0.2], noise=1e-6))
    assert paths.length_m == pytest.approx([12.34, 13.6, 40.0], abs=0.003)
    gains = 10 ** (paths.gain_db / 20) * np.exp(1j * paths.phase_rad)
    assert gains == pytest.approx([1, 0.5j, -0.2], abs=0.06)


def test_snr_and_deviation_are_honest():
    found = [estimate(snapshot([20.0], [1], noise=1e-3, seed=seed)) for seed in range(100)]
    scores = [(paths.length_m[0] - 20) / paths.length_sigma_m[0] for paths in found]
    assert np.std(scores) == pytest.approx(1, abs=0.2)
    assert np.mean([paths.snr_db[0] for paths in found]) == pytest.approx(30, abs=0.5)


def test_no_two_paths_lie_within_half_the_blocked_range():
    paths = estimate(snapshot([20.0, 20.25], [1, 1j]), margin_db=6)
    assert np.diff(paths.length_m).min() > 1.1e-9 * SPEED_OF_LIGHT


def test_silence_gives_no_paths_and_other_shapes_are_refused():
    assert not len(estimate(snapshot([], [], noise=0)))
    with pytest.raises(InputError, match="evenly spaced"):
        estimate(snapshot([5.0], [1], tones_hz=np.delete(TONES_HZ, 9)))
    with pytest.raises(InputError, match="one pair"):
        estimate(TransferFunction(0.0, 1, np.ones((2, 1, 256), complex), Aperture(TONES_HZ)))


def test_the_captured_share_leaves_the_noise_out():
    profiles = [DelayProfile(snapshot([10.0, 25.0], [2, 1], 3e-3, seed)) for seed in range(5)]
    peaks_m = [profile.length_m[profile.power.argmax()] for profile in profiles]
    assert peaks_m == pytest.approx([10] * 5, abs=0.08)
    for lengths_m, expected in [([], 0), ([10.0], 0.8), ([10.0, 25.0], 1)]:
        shares = [np.divide(*profile.captured(np.array(lengths_m))) for profile in profiles]
        assert np.mean(shares) == pytest.approx(expected, abs=0.04)


def test_a_chips_paths_are_found_where_its_range_puts_them():
    taps = np.arange(300)
    cir = sum(g * np.sinc((taps - at) / 2) for g, at in [(2, 101.6), (1, 131.6)]) + 0j
    profile = DelayProfile(ImpulseResponse(0.0, 1, cir, 1e-9, 6.5e9, 5e8, 100.0, 4.0))
    assert np.divide(*profile.captured(np.array([4.0]))) == pytest.approx(0.8, abs=0.04)
