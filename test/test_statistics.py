"""A channel's figures against those of the paths and the background that it was made of."""

import numpy as np
import pytest
from support.laboratory import GAINS, LENGTHS_M, TONES_HZ, channel, noise
from support.seeds import on_most_seeds

from mpc_localization.io import read_recording
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Background, Paths, TransferFunction
from mpc_localization.statistics import channel_statistics, fit_path_loss

NS_PER_M = 1e9 / SPEED_OF_LIGHT
POWERS = abs(GAINS) ** 2


def rows(responses, tones_hz=TONES_HZ, **options):
    aperture = Aperture(tones_hz)
    snapshots = [
        TransferFunction(k, 1, np.reshape(each, (1, 1, -1)), aperture)
        for k, each in enumerate(responses)
    ]
    return list(channel_statistics(snapshots, **options))


def spread_ns(lengths_m, powers):
    return np.cov(lengths_m, aweights=powers, ddof=0) ** 0.5 * NS_PER_M


@pytest.mark.parametrize("flaw", ["none", "runs over the end", "gaps", "falls as 1 / f"])
@on_most_seeds
def test_three_paths(flaw, rng):
    tones_hz = np.linspace(3.1e9, 10.6e9, 751) if flaw == "falls as 1 / f" else TONES_HZ
    lengths_m = LENGTHS_M + 26 * (flaw == "runs over the end")
    slope = tones_hz.mean() / tones_hz
    response = 0.01 * (channel(tones_hz, lengths_m) * slope + noise(rng, len(slope)))
    if flaw == "gaps":
        response[[30, 31, 32, 99, 100, 101, 150]] = np.nan
    (row,) = rows([response], tones_hz)
    assert row.delay_spread_ns == pytest.approx(spread_ns(LENGTHS_M, POWERS), rel=0.03)
    assert row.mean_delay_ns == pytest.approx(
        (LENGTHS_M - 3) @ POWERS / POWERS.sum() * NS_PER_M, rel=0.05
    )
    assert row.k_factor_db == pytest.approx(-10 * np.log10(POWERS[1:].sum()), abs=0.4)
    assert row.path_loss_db == pytest.approx(
        40 - 10 * np.log10(POWERS.sum() * np.mean(slope**2)), abs=0.2
    )
    assert row.distance_m == pytest.approx(lengths_m[0], abs=0.01)
    assert row.noise_db == pytest.approx(-80, abs=1.5)


def test_noise_adds_no_spread_and_a_range_leaves_weak_paths_out():
    rng = np.random.default_rng(0)
    alone = rows(channel(lengths_m=[5.0], gains=[1]) + noise(rng, (9, 201), 0.3))
    assert np.median([row.delay_spread_ns for row in alone]) < 0.2  # a bin is 0.5 ns
    (row,) = rows([channel() + noise(rng, 201)], range_db=9)
    assert row.path_delay_spread_ns == pytest.approx(spread_ns(LENGTHS_M[:2], POWERS[:2]), rel=0.03)
    (silent,) = rows([np.zeros(201, complex)])
    assert silent.paths == 0 and np.isnan([silent.delay_spread_ns, silent.path_loss_db]).all()


def test_dense_multipath_is_fitted_and_counts_towards_spread_and_k_factor():
    rng, tones_hz = np.random.default_rng(0), np.linspace(59e9, 61e9, 401)
    background, aperture = Background(1e-3, 0.5, onset_m=3.0, decay_m=4.0), Aperture(tones_hz)
    found = rows(
        [channel(tones_hz, [3.0], [1]) + background.draw(aperture, rng) for _ in range(15)],
        tones_hz,
    )

    def median(name):
        return np.median([getattr(row, name) for row in found])

    assert median("noise_db") == pytest.approx(-30, abs=2)
    assert median("dense_db") == pytest.approx(-3, abs=1.5)
    assert median("dense_decay_ns") == pytest.approx(4 * NS_PER_M, rel=0.2)
    assert median("k_factor_db") == pytest.approx(3, abs=1)
    assert median("delay_spread_ns") == pytest.approx(4 * NS_PER_M * (5 / 9) ** 0.5, rel=0.12)


def test_stored_paths_give_spreads_across_the_back_of_the_circle():
    paths = Paths(0, 1, [3.0, 6.0], gain_db=[-60, -60], aoa_az_rad=np.radians([175, -175]))
    row, bare = channel_statistics([paths, Paths(1, 1, [3.0])])
    assert row.aoa_az_spread_deg == pytest.approx(5, abs=0.01) and np.isnan(row.aod_az_spread_deg)
    assert (row.delay_spread_ns, row.k_factor_db) == pytest.approx((1.5 * NS_PER_M, 0))
    assert row.path_loss_db == pytest.approx(57, abs=0.02) and row.profile is None
    assert bare.paths == 1 and np.isnan(bare.delay_spread_ns)


def test_the_fit_of_path_loss():
    distance_m = np.array([1, 10, 100, 1, 10, 100, np.nan])
    fit = fit_path_loss(distance_m, 68 + 17 * np.log10(distance_m) + [2, 2, 2, -2, -2, -2, 0])
    assert fit == pytest.approx((68, 1.7, 6**0.5 / 20, 6**0.5))
    assert fit_path_loss([3, 3.01, 3.02], [60, 61, 62]) is None


def test_measured_csi_of_a_still_room_gives_steady_figures(shared_data):
    found = list(channel_statistics(read_recording(shared_data / "wifi-csi").snapshots))
    assert np.ptp([row.k_factor_db for row in found]) < 3
    spreads_ns = [row.delay_spread_ns for row in found]
    assert max(spreads_ns) < 1.5 * min(spreads_ns) and np.isnan(found[0].distance_m)
