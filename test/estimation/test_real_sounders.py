"""What real sounders add to the ideal signal, with default settings."""

import dataclasses
import functools

import numpy as np
import pytest
from support.delay import band, complex_noise, dense_paths, errors_to, transfer
from support.seeds import on_most_seeds

from benchmarks.paths import sounder_scenes as scenes
from benchmarks.paths.delay_pairs import shares
from benchmarks.paths.real_sounders import CASES, score
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_recording
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray, Aperture, Paths, response_of

SEARCHES = ("sparse_ml", "rimax", "sage", "ekf")


def estimate(snapshot, method="auto"):
    return create_estimator(EstimatorSettings(method=method)).estimate(snapshot)


def shaped(rng, shape, snr_db):
    """One path of 0 dB behind a front end of this shape over the band."""
    snapshot = transfer(rng, band(128), [], [], snr_db)
    truth = response_of(Paths(0.0, 1, [rng.uniform(5, 30)]), snapshot.aperture)
    return dataclasses.replace(
        snapshot, response=snapshot.response + truth * shape(np.linspace(-0.5, 0.5, 128))
    )


@pytest.mark.parametrize(
    ("scene", "method"),
    [
        *(pytest.param(scene, method, id=f"{name}, {method}") for name, scene, method, _ in CASES),
        (
            functools.partial(scenes.falling, aperture=Aperture(np.linspace(55e9, 65e9, 512))),
            "auto",
        ),
        (scenes.falling, "rimax"),
        (scenes.with_guards, "rimax"),
    ],
)
def test_the_true_paths_come_out_with_honest_deviations(scene, method):
    right, honesty, _ = score(np.random.default_rng(0), scene, method, 10)
    assert right >= 0.7 and 0.5 < honesty < 1.8


@pytest.mark.parametrize(("apart", "snr_db", "least"), [(0.5, 20, 0.83), (0.3, 30, 0.76)])
def test_close_pairs_are_resolved_with_honest_deviations(apart, snr_db, least):
    resolved, covered = shares(np.random.default_rng(0), apart, snr_db, 500, peers=False)
    assert resolved > least and covered > 0.9


@on_most_seeds
def test_two_hundred_paths_give_their_delay_spread(rng):
    snapshot, truth = scenes.crowd(rng)
    found = estimate(snapshot)
    assert 150 < len(found) < 215
    assert scenes.spread_m(found) == pytest.approx(scenes.spread_m(truth), rel=0.05)


@on_most_seeds
def test_a_late_clear_path_is_not_crowded_out_by_dense_multipath(rng):
    dense_m, dense = dense_paths(rng, 3, 0.3, decay_m=8)
    snapshot = transfer(rng, band(512, 4e6), [3, 60, *dense_m], [1, 0.2, *dense], 60)
    assert np.abs(errors_to(estimate(snapshot), [60])) < 0.02


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("shape", [lambda x: 1 + x, lambda x: np.exp(x / 2 - (2 - 2j) * x**2)])
def test_what_the_model_misses_gives_no_paths_that_cancel(method, shape):
    rng = np.random.default_rng(0)
    highest_db = [estimate(shaped(rng, shape, 70), method).gain_db.max() for _ in range(5)]
    assert -7 < np.median(highest_db) < 3 and max(highest_db) < 6


@pytest.mark.parametrize("method", SEARCHES)
def test_a_diffuse_signal_over_the_noise_is_never_empty(method):
    rng = np.random.default_rng(0)
    for decay_m in np.repeat([0.3, 1.0, 4.0], 4):
        dense_m, dense = dense_paths(rng, 5, 1 / decay_m, decay_m)
        assert len(estimate(transfer(rng, band(64), dense_m, dense, 45), method))


@pytest.mark.parametrize("spacing_m", [0.0054, 0.04])
@on_most_seeds
def test_a_near_source_is_stated_at_the_origin_of_the_positions(spacing_m, rng):
    line = AntennaArray.linear(48, spacing_m).positions_m
    tones_hz = SPEED_OF_LIGHT / (2 * spacing_m) + 8e6 * np.arange(-48, 48)
    snapshot, truth = scenes.on_array(rng, Aperture(tones_hz, line - line[0]))
    found = estimate(snapshot)
    assert found.length_m == pytest.approx(truth.length_m, abs=0.02)
    assert found.aoa_az_rad == pytest.approx(truth.aoa_az_rad, abs=0.005)


@on_most_seeds
def test_narrowband_data_on_a_wide_aperture_is_taken_as_it_is(rng):
    snapshot, truth = scenes.on_array(rng, scenes.PANEL)
    response = response_of(truth, scenes.PANEL) + 0.1 * complex_noise(rng, 49, 1, 128)
    assert scenes.judged(estimate(dataclasses.replace(snapshot, response=response)), truth)[0]


@on_most_seeds
def test_the_ekf_follows_a_near_source(rng):
    estimator, truth, ids = create_estimator(), scenes.three(rng, 3.0, 2.0), set()
    for step in range(4):
        truth = dataclasses.replace(truth, length_m=truth.length_m - 0.005)
        snapshot = scenes.observed(rng, scenes.LONG_LINE, truth, 45)
        found = estimator.estimate(dataclasses.replace(snapshot, time_s=step / 25))
        assert scenes.judged(found, truth)[0]
        ids.update(found.track)
    assert len(ids) <= 4


@on_most_seeds
def test_a_line_that_looks_forwards_has_no_mirror_in_its_deviations(rng):
    aperture = Aperture.of_arrays(band().frequency_hz, AntennaArray.linear(4, 0.024))
    snapshot, truth = scenes.on_array(rng, aperture)
    settings = EstimatorSettings.from_values({"estimator.forward_only": True})
    found = create_estimator(settings).estimate(snapshot)
    assert found.aoa_az_rad == pytest.approx(truth.aoa_az_rad, abs=0.03)
    assert found.aoa_az_sigma_rad.max() < 0.15 < 0.5 < estimate(snapshot).aoa_az_sigma_rad.min()


def test_measured_wifi_packets_each_give_the_strong_path(shared_data):
    estimator, angles = create_estimator(), []
    for snapshot in read_recording(shared_data / "wifi-csi").snapshots:
        paths = estimator.estimate(snapshot)
        best = paths.gain_db.argmax()
        power_db = 10 * np.log10(np.nanmean(np.abs(snapshot.response) ** 2))
        assert -6 < paths.gain_db[best] - power_db < 0
        angles.append(np.degrees([paths.aoa_az_rad[best], paths.aod_az_rad[best]]))
    assert np.ptp(angles, axis=0).max() < 3
    assert np.median(angles, axis=0) == pytest.approx([11.5, 12], abs=2)
