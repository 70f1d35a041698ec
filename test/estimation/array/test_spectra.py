import numpy as np
import pytest
from support.arrays import NOISE, RINGS, patches, three_paths, with_arrays

from benchmarks.paths.array_scenes import sound
from mpc_localization.errors import InputError
from mpc_localization.estimation.array.spectra import SPECTRA, Spectra
from mpc_localization.plots.delay_angle import delay_angle_figure

AZIMUTH = np.radians(np.arange(-180, 180, 0.5))


def snapshot_of(truth, aperture=RINGS):
    return sound(truth, aperture, NOISE, np.random.default_rng(0))


def peaks(spectrum):
    is_peak = (spectrum > np.roll(spectrum, 1)) & (spectrum > np.roll(spectrum, -1))
    return AZIMUTH[is_peak & (spectrum > 0.25 * spectrum.max())]


@pytest.mark.parametrize("method", SPECTRA)
@pytest.mark.parametrize("aperture", [RINGS, with_arrays(patches().dual_polarised(), patches())])
def test_a_lone_path_is_the_highest_peak_at_each_end(method, aperture):
    spectra = Spectra(snapshot_of(three_paths(10.0).select([0]), aperture))
    assert AZIMUTH[spectra.angular(method, AZIMUTH, 0.1).argmax()] == pytest.approx(0.4, abs=0.02)
    departure = spectra.angular(method, AZIMUTH, -0.1, end="tx")
    assert AZIMUTH[departure.argmax()] == pytest.approx(-2.0, abs=0.02)


def test_mvdr_and_music_part_what_bartlett_merges():
    truth = three_paths(
        np.array([20.0, 24.0, 0.0]), aoa_az_rad=[0.4, 0.65, 0], aoa_el_rad=np.zeros(3)
    )
    spectra = Spectra(snapshot_of(truth.select([0, 1])))
    assert len(peaks(spectra.angular("bartlett", AZIMUTH))) == 1
    for method in ("mvdr", "music"):
        np.testing.assert_allclose(
            peaks(spectra.angular(method, AZIMUTH) ** 0.3), [0.4, 0.65], atol=0.02
        )


def test_directions_may_be_whole_numbers():
    spectra = Spectra(snapshot_of(three_paths()))
    whole, real = (spectra.angular("bartlett", [0, 1], level) for level in (0, 0.0))
    np.testing.assert_array_equal(whole, real)


def test_the_profile_peaks_at_the_strongest_path():
    profile = Spectra(snapshot_of(three_paths())).delay_angle()
    row, column = np.unravel_index(profile.power.argmax(), profile.power.shape)
    assert profile.length_m[row] == pytest.approx(5.0, abs=0.15)
    assert profile.azimuth_rad[column] == pytest.approx(0.4, abs=0.04)


def test_the_figure_marks_the_paths_for_each_end_that_has_an_array():
    truth = three_paths()
    figure = delay_angle_figure(snapshot_of(truth, with_arrays(None, RINGS.tx)), truth)
    assert "departure" in figure.axes[0].get_ylabel() and len(figure.axes) == 3
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), np.degrees(truth.aod_az_rad))
    with pytest.raises(InputError, match="needs an array"):
        delay_angle_figure(snapshot_of(truth, with_arrays()))
