import itertools

import numpy as np
import pytest
from support.delay import band, complex_noise, dense_paths, errors_to, transfer

from mpc_localization import InputError
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.geometry import RayTracer
from mpc_localization.io import read_recording
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, TransferFunction

APERTURE = band()
BIN_M = SPEED_OF_LIGHT / 5e8


def estimate(snapshot, **values):
    named = {f"estimator.{name.replace('__', '.')}": value for name, value in values.items()}
    return create_estimator(EstimatorSettings.from_values(named)).estimate(snapshot)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("method", "snr_db"), [("auto", 15), ("auto", 30), ("auto", 70), ("wilding", 15)]
)
def test_a_lone_path_reaches_the_cramer_rao_bound(method, snr_db):
    rng, errors, deviations = np.random.default_rng(snr_db), [], []
    for length_m in rng.uniform(1, 45, 250):
        paths = estimate(transfer(rng, APERTURE, [length_m], [1], snr_db), method=method)
        best = paths.gain_db.argmax()
        errors.append(paths.length_m[best] - length_m)
        deviations.append(paths.length_sigma_m[best])
    bound_m = BIN_M / np.sqrt(8 * np.pi**2 / 12 * 10 ** (snr_db / 10))
    assert rms(errors) < 1.2 * bound_m
    assert rms(deviations) == pytest.approx(bound_m, rel=0.1)


@pytest.mark.parametrize(("rate", "ports", "trials"), [(0.05, 1, 2000), (0.3, 4, 400)])
def test_noise_gives_false_paths_at_the_stated_rate(rate, ports, trials):
    rng = np.random.default_rng(0)
    estimator = create_estimator(
        EstimatorSettings.from_values({"estimator.delay.false_paths": rate})
    )
    noise = (transfer(rng, APERTURE, [], [], 0, ports) for _ in range(trials))
    assert sum(len(estimator.estimate(one)) for one in noise) / trials == pytest.approx(
        rate, rel=0.3
    )


@pytest.mark.parametrize("snr_db", [25, 70])
def test_twelve_equal_paths_are_not_taken_for_dense_multipath(snr_db):
    rng, extra = np.random.default_rng(1), 0
    for _ in range(15):
        length_m = 3 + BIN_M * (2.3 * np.arange(12) + rng.random(12))
        paths = estimate(transfer(rng, APERTURE, length_m, np.exp(7j * rng.random(12)), snr_db))
        assert np.abs(errors_to(paths, length_m)).max() < 0.15 * BIN_M
        extra += len(paths) - 12
    assert extra <= 4


def test_paths_half_a_bin_apart_are_resolved_with_wider_deviations():
    rng, length_m = np.random.default_rng(2), np.array([10, 10 + BIN_M / 2, 25])
    found = [estimate(transfer(rng, APERTURE, length_m, [1, 1j, 1], 45)) for _ in range(30)]
    triples = [paths for paths in found if len(paths) == 3]
    assert len(triples) >= 26
    deviations = np.array([paths.length_sigma_m for paths in triples])
    assert np.all(deviations[:, :2] > 1.5 * deviations[:, 2:])
    scores = (np.array([paths.length_m for paths in triples]) - length_m) / deviations
    assert rms(scores) == pytest.approx(1, abs=0.3)


def test_deviations_and_snr_are_honest_in_dense_multipath():
    rng, rows = np.random.default_rng(3), []
    length_m, gain, power_per_m = np.array([4, 7.1, 16.3]), np.array([1, 0.8, 0.3]), 0.02
    for _ in range(120):
        dense_m, dense = dense_paths(rng, 4, power_per_m)
        paths = estimate(transfer(rng, APERTURE, [*length_m, *dense_m], [*gain, *dense], 42))
        best = paths.select(np.abs(paths.length_m[:, None] - length_m).argmin(axis=0))
        rows.append([best.length_m - length_m, best.length_sigma_m, best.snr_db])
    errors, deviations, snr_db = np.transpose(rows, (1, 0, 2))
    spread = np.sqrt(np.mean((errors / deviations) ** 2, axis=0))
    assert np.all((spread > 0.6) & (spread < 1.4)), spread
    level = power_per_m * BIN_M * np.exp(-(length_m - 4) / 5) + 10**-4.2
    assert np.median(snr_db, axis=0)[1:] == pytest.approx(10 * np.log10(gain**2 / level)[1:], abs=2)
    # Its leading edge lies in noise alone, so the first path beats the bound at its own level.
    assert rms(errors[:, 0]) < 0.6 * BIN_M / np.sqrt(8 * np.pi**2 / 12 / level[0])


def test_ports_add_up():
    rng = np.random.default_rng(4)
    found = [estimate(transfer(rng, APERTURE, [12], [1], 6, ports=16)) for _ in range(40)]
    assert np.mean([paths.length_m == pytest.approx([12], abs=0.12) for paths in found]) > 0.7


def test_tones_may_come_in_any_order():
    rng = np.random.default_rng(5)
    snapshot, order = transfer(rng, APERTURE, [5, 9], [1, 1], 30), rng.permutation(80)
    shuffled = TransferFunction(
        0.0, 1, snapshot.response[..., order], Aperture(APERTURE.frequency_hz[order])
    )
    assert estimate(shuffled).length_m == pytest.approx(estimate(snapshot).length_m)


@pytest.mark.parametrize("length_m", [0.0, 0.05, 47.5])
def test_the_ends_of_the_delay_range(length_m):
    paths = estimate(transfer(np.random.default_rng(6), APERTURE, [length_m], [1], 40))
    assert paths.length_m[paths.gain_db.argmax()] == pytest.approx(length_m, abs=0.01)


def test_the_path_limit_keeps_the_strong_ones():
    length_m, gain = 3 + 3.1 * np.arange(8), 0.7 ** np.arange(8)
    rng = np.random.default_rng(7)
    snapshots = [transfer(rng, APERTURE, length_m, gain, 50) for _ in range(15)]
    found_m = [estimate(snapshot, delay__max_paths=2).length_m for snapshot in snapshots]
    assert np.median(found_m, axis=0) == pytest.approx(length_m[:2], abs=0.1)


@pytest.mark.parametrize("method", ["sparse_ml", "wilding"])
@pytest.mark.parametrize("tones", [8, 9, 33])
def test_odd_signals_give_finite_paths(method, tones):
    rng, index = np.random.default_rng(tones), np.arange(tones)
    signals = [np.ones(tones), index == 3, index, (-1.0) ** index, np.exp(1j * index**2 / 7)]
    signals += [complex_noise(rng, tones) ** 5, np.cumsum(complex_noise(rng, tones)), 1e300 * index]
    for signal in signals:
        snapshot = TransferFunction(0.0, 1, np.asarray(signal, complex)[None, None], band(tones))
        paths = estimate(snapshot, method=method)
        assert all(np.isfinite(column).all() for column in paths.columns().values())


def test_too_few_tones_are_refused():
    with pytest.raises(InputError, match="8 to 65536 tones, not 4"):
        estimate(transfer(np.random.default_rng(8), band(4), [3], [1], 30))


def test_wilding_stops_at_its_threshold():
    snapshot = transfer(np.random.default_rng(9), APERTURE, [5, 15, 25], [1, 0.3, 0.05], 40)
    found = estimate(snapshot, method="wilding", wilding__threshold_db=20)
    assert found.length_m == pytest.approx([5, 15], abs=0.03)
    assert len(estimate(snapshot, method="wilding", wilding__threshold_db=11)) == 3


def test_the_direct_path_of_an_outside_recording_at_500_mhz(shared_data):
    recording = read_recording(shared_data / "sim-one-anchor-500mhz")
    anchor, truth = recording.site.anchors[0], recording.truth.poses
    errors, tracer = [], RayTracer(recording.site, 0)
    for snapshot, pose in itertools.islice(
        zip(recording.snapshots, truth, strict=True), 0, None, 4
    ):
        rays = tracer.trace(anchor.id, np.array([*pose[:2], 1.3]))
        errors.extend(errors_to(estimate(snapshot), rays.length_m))
    assert np.quantile(np.abs(errors), 0.9) < 0.06
