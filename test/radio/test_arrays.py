import numpy as np
import pytest
from support.arrays import CARRIER_HZ, TONES_HZ, patches, three_paths, with_arrays

from mpc_localization.errors import InputError
from mpc_localization.geometry.rays import unit_vectors
from mpc_localization.radio import (
    SPEED_OF_LIGHT,
    AntennaArray,
    Aperture,
    Background,
    Beams,
    Eadf,
    Element,
    response_of,
)
from mpc_localization.radio.background import port_correlation


def chamber(field, step_deg=10):
    azimuth, elevation = np.meshgrid(
        np.radians(np.arange(0, 360, step_deg)), np.radians(np.arange(-90, 91, step_deg))
    )
    gains = field(azimuth.ravel(), elevation.ravel())
    return gains.transpose(2, 1, 0).reshape(gains.shape[2], 2, *azimuth.shape)


def test_response_follows_the_documented_formula():
    rng = np.random.default_rng(0)
    rx, tx = (AntennaArray(rng.normal(0, 0.05, (count, 3))) for count in (3, 2))
    aperture, paths = with_arrays(rx, tx, dwell_s=1e-4), three_paths(doppler_hz=[100, -50, 0])
    turns = (
        np.zeros((3, 3, 2, 64)) - np.outer(paths.length_m, TONES_HZ)[:, None, None] / SPEED_OF_LIGHT
    )
    per_m = aperture.carrier_hz / SPEED_OF_LIGHT
    turns += (
        per_m
        * (unit_vectors(paths.aoa_az_rad, paths.aoa_el_rad) @ rx.positions_m.T)[..., None, None]
    )
    turns += (
        per_m
        * (unit_vectors(paths.aod_az_rad, paths.aod_el_rad) @ tx.positions_m.T)[:, None, :, None]
    )
    times_s = 1e-4 * (np.arange(6).reshape(2, 3).T - 2.5)
    turns += paths.doppler_hz[:, None, None, None] * times_s[..., None]
    gains = 10 ** (paths.gain_db / 20) * np.exp(1j * paths.phase_rad)
    expected = np.tensordot(gains, np.exp(2j * np.pi * turns), 1)
    np.testing.assert_allclose(response_of(paths, aperture), expected, atol=1e-5)


@pytest.mark.parametrize("element", [Element.horn(), Element.patch()])
def test_a_beam_has_its_gain_and_width(element):
    azimuth = 1.0 + np.array([0, element.beamwidth_rad / 2, np.pi])
    gains = Beams.of(element, [1.0]).gains(azimuth, np.zeros(3))[:, 0, 0]
    levels = 20 * np.log10(gains) - element.gain_dbi
    np.testing.assert_allclose(levels, [0, -3, element.floor_db], atol=0.2)


def test_dual_polarised_ports_hear_one_polarisation_each():
    response = AntennaArray.linear(2, 0.02).dual_polarised().response(np.zeros(1), np.zeros(1), 6e9)
    np.testing.assert_allclose(np.abs(response[0]), [[1, 0, 1, 0], [0, 1, 0, 1]], atol=1e-12)


def test_eadf_interpolates_a_pattern_between_its_samples():
    def field(azimuth, elevation):
        return patches().dual_polarised().response(azimuth, elevation, CARRIER_HZ)

    eadf = Eadf.from_samples(chamber(field))
    directions = np.random.default_rng(0).uniform([-np.pi, -1.5], [np.pi, 1.5], (50, 2)).T
    np.testing.assert_allclose(eadf.gains(*directions), field(*directions), atol=0.005)
    assert max(eadf.coefficients.shape[2:]) < 21


def test_eadf_follows_a_true_field_over_the_poles():
    def level_dipole(azimuth, elevation):
        return np.stack([np.sin(elevation) * np.cos(azimuth), np.sin(azimuth)], axis=1)[..., None]

    eadf = Eadf.from_samples(chamber(level_dipole, 30))
    directions = np.array([0.3, 2.0]), np.array([1.5, -1.4])
    np.testing.assert_allclose(eadf.gains(*directions), level_dipole(*directions), atol=1e-9)
    assert eadf.coefficients.shape == (1, 2, 3, 3)


def test_fields_are_real_and_come_back():
    measured = AntennaArray(np.zeros((12, 3)), Eadf.from_samples(chamber(patches().pattern.gains)))
    aperture = with_arrays(measured, patches().dual_polarised(), dwell_s=1e-5)
    fields = aperture.to_fields()
    assert all(value.dtype == np.float64 for value in fields.values())
    paths = three_paths(doppler_hz=[100, 0, -100])
    again = Aperture.from_fields({**fields, "time_s": np.zeros(1)})
    np.testing.assert_array_equal(response_of(paths, again), response_of(paths, aperture))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency_hz": TONES_HZ - CARRIER_HZ}, "absolute"),
        ({"frequency_hz": np.append(TONES_HZ, TONES_HZ[0])}, "twice"),
        ({"frequency_hz": np.array(["6e9"])}, "real numbers"),
        ({"rx_positions_m": np.zeros((3, 12))}, r"rx_positions_m has shape \(3, 12\)"),
        ({"rx_positions_m": np.full((12, 3), np.nan)}, "not finite"),
        ({"rx_positions_m": np.zeros((11, 3))}, "12 ports"),
        ({"rx_times_s": np.zeros(5)}, "rx_times_s"),
        ({"tx_times_s": np.zeros(5)}, "need tx_positions_m"),
        ({"rx_beams": np.full((12, 6), 22.5)}, "rx_beams.*degrees"),
        ({"rx_eadf": np.ones((12, 2, 3, 3, 2))}, "not both"),
    ],
)
def test_a_wrong_description_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Aperture.from_fields({**with_arrays(patches()).to_fields(), **changes})


def test_background_has_the_kronecker_covariance():
    ring = AntennaArray.circular(3, 0.01)
    aperture = Aperture.of_arrays(TONES_HZ[:4], ring, AntennaArray.linear(2, 0.01))
    rx, tx = (port_correlation(end, CARRIER_HZ, 1.0, 3.0) for end in (aperture.rx, aperture.tx))
    background, rng = Background(0.5, 1.0, 4.0, 6.0, rx, tx), np.random.default_rng(0)
    draws = np.array([background.draw(aperture, rng).ravel() for _ in range(3000)])
    expected = np.kron(np.kron(rx, tx), background.tone_covariance(aperture)) + 0.5 * np.eye(24)
    np.testing.assert_allclose(draws.T @ draws.conj() / len(draws), expected, atol=0.1)


def test_a_seed_draws_the_same_whichever_eigenvectors_the_library_picks(monkeypatch):
    ring = AntennaArray.circular(3, 0.01)
    aperture = Aperture.of_arrays(TONES_HZ[:4], ring, ring)
    colour = port_correlation(ring, CARRIER_HZ, 1.0, 3.0)
    background, eigh = Background(0.5, 1.0, 4.0, 6.0, colour, colour), np.linalg.eigh
    drawn = background.draw(aperture, np.random.default_rng(0))
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], 1j * eigh(matrix)[1]))
    again = background.draw(aperture, np.random.default_rng(0))
    np.testing.assert_allclose(again, drawn, atol=1e-5)
