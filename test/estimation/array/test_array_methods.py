"""What SAGE, RIMAX and the EKF all do with one snapshot."""

import contextlib
import dataclasses

import numpy as np
import pytest
from support.arrays import (
    CARRIER_HZ,
    CELL_M,
    NOISE,
    RINGS,
    patches,
    three_paths,
    with_arrays,
)
from support.seeds import on_most_seeds

from benchmarks.paths.array_scenes import (
    ANGLES,
    Tally,
    dense_background,
    random_paths,
    ring_aperture,
    sound,
)
from benchmarks.paths.arrays_recording import score_recording
from mpc_localization.estimation.array.bound import cramer_rao_bound
from mpc_localization.estimation.array.ekf import PathEkf
from mpc_localization.estimation.array.rimax import Rimax
from mpc_localization.estimation.array.sage import Sage
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.radio import (
    SPEED_OF_LIGHT,
    AntennaArray,
    Background,
    Eadf,
    Paths,
    TransferFunction,
    response_of,
)

every_method = pytest.mark.parametrize("method", [Sage, Rimax, PathEkf])


def assert_found(found, truth, names=("length_m", *ANGLES)):
    tally = Tally()
    tally.add(found, truth)
    assert (tally.found, tally.false) == (len(truth), 0)
    for name in names:
        assert np.abs(tally.errors(name) / tally.sigmas(name)).max() < 4, name
    return tally


@every_method
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_clean_signal_of_any_size_is_reproduced(method, scale):
    response = scale * response_of(three_paths(), RINGS).astype(complex)
    found = method().estimate(TransferFunction(2.5, 7, response, RINGS))
    assert (found.time_s, found.anchor, len(found)) == (2.5, 7, 3)
    np.testing.assert_allclose(found.length_m, three_paths().length_m, atol=1e-5)
    found = dataclasses.replace(found, gain_db=found.gain_db - 20 * np.log10(scale))
    np.testing.assert_allclose(response_of(found, RINGS), response / scale, atol=1e-3)


@every_method
@on_most_seeds
def test_paths_a_fifth_of_a_cell_apart_are_resolved(method, rng):
    truth = three_paths(length_m=[5.0, 5.0 + CELL_M / 5, 17.1])
    assert_found(method().estimate(sound(truth, RINGS, dense_background(RINGS), rng)), truth)


@every_method
@on_most_seeds
def test_polarimetric_weights_and_doppler(method, rng):
    aperture = with_arrays(patches().dual_polarised(), patches(4).dual_polarised(), dwell_s=1e-5)
    weights = {"gain_vv_db": [10, -10, 5], "gain_vh_db": [-5, 8, 0], "gain_hv_db": [0, -4, -9]}
    truth = three_paths(doppler_hz=[40, -60, 0], gain_hh_db=[7, 2, -3], **weights)
    found = method().estimate(sound(truth, aperture, NOISE, rng))
    tally = assert_found(found, truth, ("length_m", "doppler_hz", *ANGLES))
    assert tally.sigmas("doppler_hz").max() < 10  # the prior alone gives 40
    for name in (*weights, "gain_hh_db"):
        np.testing.assert_allclose(tally.errors(name), 0, atol=0.7)
    left = response_of(found, aperture) - response_of(truth, aperture)
    assert np.mean(np.abs(left) ** 2) < 0.01


@on_most_seeds
def test_a_measured_pattern_serves_as_well_as_its_formula(rng):
    azimuth, elevation = np.meshgrid(
        np.radians(np.arange(0, 360, 10)), np.radians(np.arange(-90, 91, 10))
    )
    samples = patches().response(azimuth.ravel(), elevation.ravel(), CARRIER_HZ)[:, 0]
    measured = AntennaArray(np.zeros((12, 3)), Eadf.from_samples(samples.T.reshape(12, 19, 36)))
    snapshot = sound(three_paths(), with_arrays(patches()), NOISE, rng)
    found = Rimax().estimate(dataclasses.replace(snapshot, aperture=with_arrays(measured)))
    tally = assert_found(found, three_paths(), ("length_m", *ANGLES[:2]))
    np.testing.assert_allclose(tally.errors("gain_db"), 0, atol=1)


@pytest.mark.parametrize("concentration", [None, 2.0])
@on_most_seeds
def test_rimax_reaches_the_bound_with_honest_deviations(concentration, rng):
    background, truth = (
        dense_background(RINGS, concentration),
        random_paths(RINGS, rng, 6, (24, 36)),
    )
    bound, tally, rimax = cramer_rao_bound(truth, RINGS, background), Tally(), Rimax()
    for _ in range(15):
        tally.add(rimax.estimate(sound(truth, RINGS, background, rng)), bound)
    assert tally.found == tally.true and tally.false <= 3
    names = ("length_m", *ANGLES)
    assert 0.85 < np.mean([tally.honesty(name) for name in names]) < 1.15
    assert np.mean([tally.over_bound(name) for name in names]) < 1.2


@pytest.mark.parametrize(
    "background", [NOISE, dense_background(RINGS), dense_background(RINGS, 3.0)]
)
@on_most_seeds
def test_the_background_alone_gives_few_paths(background, rng):
    rimax, nothing = Rimax(), three_paths().select([])
    assert sum(len(rimax.estimate(sound(nothing, RINGS, background, rng))) for _ in range(30)) <= 5


@on_most_seeds
def test_ignoring_port_times_biases_the_angles_and_modelling_them_does_not(rng):
    aperture = with_arrays(RINGS.rx, RINGS.rx, dwell_s=2e-5)
    truth = three_paths(10.0, doppler_hz=[120, -100, 80])
    snapshot = sound(truth, aperture, NOISE, rng)
    tally = assert_found(Rimax().estimate(snapshot), truth)
    ignoring = Tally()
    ignoring.add(Rimax(ArraySettings(use_port_times=False)).estimate(snapshot), truth)
    assert ignoring.rms("aod_az_rad") > 10 * tally.rms("aod_az_rad")


@on_most_seeds
def test_only_the_strongest_paths_are_kept_at_the_limit(rng):
    found = Rimax(ArraySettings(max_array_paths=2)).estimate(
        sound(three_paths(), RINGS, NOISE, rng)
    )
    np.testing.assert_allclose(found.length_m, [5.0, 9.3], atol=0.05)


def test_deviations_cover_ports_that_are_badly_calibrated():
    rng, tally = np.random.default_rng(0), Tally()
    for _ in range(15):
        response = response_of(three_paths(20.0), RINGS) * np.exp(
            0.1j * rng.normal(size=(12, 6, 1))
        )
        snapshot = TransferFunction(0.0, 1, response + NOISE.draw(RINGS, rng), RINGS)
        tally.add(Rimax().estimate(snapshot), three_paths())
    assert tally.found == tally.true
    assert max(tally.honesty(name) for name in ANGLES) < 2


@on_most_seeds
def test_phase_noise_round_a_strong_path_is_not_taken_for_paths(rng):
    response = response_of(three_paths(30.0), RINGS) * np.exp(0.03j * rng.normal(size=(12, 6, 1)))
    snapshot = TransferFunction(0.0, 1, response + Background(1.0).draw(RINGS, rng), RINGS)
    assert len(Rimax().estimate(snapshot)) == 3


def test_the_outside_recording_with_default_settings(shared_data):
    result = score_recording(shared_data / "sim-array-60ghz", "auto")
    tally = result.tally
    assert tally.found >= 0.9 * tally.true and result.pairs_found == result.pairs == 6
    assert tally.false <= tally.snapshots
    assert tally.rms("length_m") <= 0.003 and np.degrees(tally.rms("aoa_az_rad")) <= 0.6


def test_lengths_at_the_ends_of_the_window_stay_inside_it():
    truth = three_paths(length_m=[0.01, 20.0, 38.36])
    found = Rimax().estimate(TransferFunction(0.0, 1, response_of(truth, RINGS), RINGS))
    np.testing.assert_allclose(found.length_m, truth.length_m, atol=1e-4)
    np.testing.assert_allclose(response_of(found, RINGS), response_of(truth, RINGS), atol=1e-3)


@pytest.mark.parametrize("gain_db", [-8.0, -4.0, 0.0, 6.0])
@on_most_seeds
def test_a_lone_path_is_not_mistaken_for_dense_multipath(gain_db, rng):
    truth = three_paths(gain_db).select([0])
    assert_found(Rimax().estimate(sound(truth, RINGS, NOISE, rng)), truth)


def test_two_paths_inside_one_beam_are_mostly_parted():
    aperture, rimax, rng = ring_aperture(tones=32), Rimax(), np.random.default_rng(1)
    angles = [0.89, 0.87], [0.14, 0.27], [0.58, 0.89], [-0.27, 0.2]
    columns, length_m = dict(zip(ANGLES, angles, strict=True)), np.array([3.125, 3.13])
    carrier_rad, parted = length_m * 2 * np.pi * aperture.carrier_hz / SPEED_OF_LIGHT, 0
    for phase in np.linspace(-1, 1, 40):
        phase_rad = carrier_rad + np.array([0, phase])
        truth = Paths(0.0, 1, length_m, gain_db=[3, -3], phase_rad=phase_rad, **columns)
        with contextlib.suppress(AssertionError):
            assert_found(rimax.estimate(sound(truth, aperture, NOISE, rng)), truth)
            parted += 1
    assert parted >= 28
