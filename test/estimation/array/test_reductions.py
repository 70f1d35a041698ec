"""Data that cannot give everything: a clear message or a stated reduction, never a wrong claim."""

import dataclasses

import numpy as np
import pytest
from support.arrays import (
    NOISE,
    RINGS,
    TONES_HZ,
    WAVELENGTH_M,
    three_paths,
    with_arrays,
)
from support.seeds import on_most_seeds

from benchmarks.paths.array_scenes import Tally, dense_background, sound
from mpc_localization.errors import InputError
from mpc_localization.estimation.array.ekf import PathEkf
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import AntennaArray, Aperture, Element, TransferFunction

HALF = WAVELENGTH_M / 2


def measure(aperture, rng, truth=None, background=NOISE):
    return sound(truth or three_paths(10.0), aperture, background, rng)


def assert_not_confidently_wrong(found, truth):
    np.testing.assert_allclose(found.length_m, truth.length_m, atol=0.05)
    for name, column in found.columns().items():
        if name.endswith("_sigma_rad"):
            angle = name.replace("_sigma", "")
            assert (
                np.abs(wrap_angle(getattr(found, angle) - getattr(truth, angle))) < 4 * column
            ).all(), angle


def line(direction):
    return AntennaArray(np.outer(np.arange(8) * HALF, direction))


@pytest.mark.parametrize(
    ("array", "angles", "statement"),
    [
        (AntennaArray.linear(8, HALF), ["az"], "cannot observe elevation"),
        (line([1, 0, 0]), ["az"], "the +y side"),
        (line([0, 0, 1]), ["el"], "cannot observe azimuth"),
        (line([0, 0.8, 0.6]), [], "slanted line"),
        (AntennaArray.circular(12, 0.04), ["az", "el"], "the +z side"),
        (AntennaArray.planar(4, 4, HALF), ["az", "el"], "the +x side"),
        (AntennaArray.linear(6, 2 * WAVELENGTH_M), ["az"], "grating lobes"),
        (AntennaArray.planar(3, 3, 1.5 * WAVELENGTH_M), ["az", "el"], "grating lobes"),
        (AntennaArray(np.zeros((4, 3))), [], "all directions alike"),
    ],
)
@on_most_seeds
def test_an_array_reports_only_what_it_can_observe(array, angles, statement, caplog, rng):
    found = PathEkf().estimate(measure(with_arrays(array), rng))
    assert [name for name in found.columns() if name[:2] == "ao" and "sigma" not in name] == [
        f"aoa_{angle}_rad" for angle in angles
    ]
    assert statement in caplog.text
    assert_not_confidently_wrong(found, three_paths())


@on_most_seeds
def test_patches_settle_which_side_a_path_is_on(caplog, rng):
    truth = three_paths(10.0, aoa_az_rad=[0.4, -0.9, 0.0])
    found = PathEkf().estimate(
        measure(with_arrays(AntennaArray.planar(4, 4, HALF, Element.patch())), rng, truth)
    )
    assert_not_confidently_wrong(found, truth)
    assert found.aoa_az_sigma_rad.max() < 0.01 and not caplog.text


@pytest.mark.parametrize(
    ("where", "value", "word"),
    [
        (np.s_[3], np.nan, "rx port 3"),
        (np.s_[:, 2], np.inf, "tx port 2"),
        (np.s_[5], 0.0, "rx port 5"),
        (np.s_[..., 30:33], np.nan, "tone 30"),
        (np.s_[1, 1], np.nan, "rx port 1"),
    ],
)
@on_most_seeds
def test_broken_ports_and_tones_are_left_out_and_named_once(where, value, word, caplog, rng):
    caplog.clear()
    snapshot, ekf = measure(RINGS, rng), PathEkf()
    snapshot.response[where] = value
    for _ in range(2):
        found = ekf.estimate(snapshot)
        assert_not_confidently_wrong(found, three_paths())
    assert caplog.text.count(word) == 1 and found.aoa_az_sigma_rad.max() < 0.01


@pytest.mark.parametrize(
    "tones",
    [
        np.delete(TONES_HZ, np.s_[28:36]),
        TONES_HZ + np.random.default_rng(0).uniform(-2e6, 2e6, 64),
        np.sort(np.random.default_rng(0).choice(TONES_HZ, 44, replace=False)),
    ],
)
@on_most_seeds
def test_uneven_tones_are_used_as_they_are(tones, caplog, rng):
    aperture = dataclasses.replace(RINGS, frequency_hz=tones)
    late = dataclasses.replace(dense_background(RINGS), onset_m=8.0)
    found = PathEkf().estimate(measure(aperture, rng, background=late))
    assert_not_confidently_wrong(found, three_paths())
    assert "unevenly" in caplog.text


@pytest.mark.parametrize("tones", [TONES_HZ[::-1], 6e9 + 1e6 * np.arange(600)])
@on_most_seeds
def test_falling_tones_and_many_tones(tones, rng):
    aperture, tally = Aperture(tones, RINGS.rx_positions_m), Tally()
    tally.add(
        PathEkf().estimate(measure(aperture, rng, background=dense_background(RINGS))),
        three_paths(),
    )
    assert tally.found == 3 and tally.false <= 1


@on_most_seeds
def test_ports_without_positions_are_not_guessed_at(caplog, rng):
    snapshot = dataclasses.replace(
        measure(RINGS, rng), aperture=Aperture(TONES_HZ, RINGS.rx_positions_m)
    )
    found = PathEkf().estimate(snapshot)
    assert found.aod_az_rad is None and "no tx_positions_m" in caplog.text
    assert_not_confidently_wrong(found, three_paths())


@pytest.mark.parametrize(
    ("response", "aperture", "message"),
    [
        (np.ones((6, 12, 64)), RINGS, "rx_positions_m has 12"),
        (np.ones((12, 6, 63)), RINGS, "frequency_hz has 64"),
        (np.ones((12, 64)), RINGS, "not .rx ports, tx ports, tones"),
        (np.full((12, 6, 64), np.nan), RINGS, "NaN"),
        (np.ones((12, 1, 4)), Aperture(TONES_HZ[:4], RINGS.rx_positions_m), "8 to 2048 tones"),
        (np.ones((12, 1, 64)), Aperture(TONES_HZ, RINGS.rx_positions_m * 1e3), "in metres"),
        (np.ones((1, 1, 65)), Aperture(np.append(TONES_HZ, 6e10)), "too uneven"),
    ],
)
def test_what_cannot_be_used_is_refused(response, aperture, message):
    with pytest.raises(InputError, match=message):
        PathEkf().estimate(TransferFunction(0.0, 1, response + 0j, aperture))


def test_silence_gives_no_paths_with_the_usual_columns():
    ekf = PathEkf()
    usual = ekf.estimate(measure(RINGS, np.random.default_rng(2)))
    silent = ekf.estimate(TransferFunction(0.1, 1, np.zeros((12, 6, 64), complex), RINGS))
    assert len(silent) == 0 and list(silent.columns()) == list(usual.columns())
