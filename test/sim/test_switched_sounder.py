import dataclasses

import numpy as np
import pytest

from benchmarks.paths.arrays_lecture_room import follow_room, lecture_room, mean_errors_deg
from mpc_localization.errors import SettingError
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.sim.run import Run
from mpc_localization.sim.sounder import Sounder, SounderSettings
from mpc_localization.sim.switched.front_end import FrontEnd, maximal_length_sequence
from mpc_localization.sim.switched.presets import PRESETS


@pytest.fixture(scope="module")
def direct():
    """The lecture room's direct path alone."""
    scenario = lecture_room(clusters=False, duration_s=0.1).with_values({"channel.max_order": 0})
    channel = next(Run(scenario).channels())
    return dataclasses.replace(channel, dense=channel.dense._replace(power=0.0))


def sweep(channel, **settings):
    settings = SounderSettings(**{"snr_db": 150.0, "phase_noise_deg": 0.0, **settings})
    return Sounder(settings, np.random.default_rng(0)).sound(channel)


@pytest.mark.parametrize("bits", [4, 9, 11])
def test_the_code_correlates_to_a_single_peak(bits):
    spectrum = np.fft.fft(maximal_length_sequence(bits))
    expected = np.append(2**bits - 1, np.full(2**bits - 2, -1))
    np.testing.assert_allclose(np.fft.ifft(np.abs(spectrum) ** 2), expected, atol=1e-8)


def test_calibration_removes_the_front_end_and_keeps_the_noise_level():
    front_end = FrontEnd((4, 4, 193), np.random.default_rng(0))
    channel = np.exp(1j * np.arange(16 * 193)).reshape(4, 4, 193)
    assert np.abs(front_end.raw(channel, 0.0) - channel).mean() > 0.5
    np.testing.assert_allclose(front_end.measure(channel, 0.0), channel, atol=2e-3)
    assert np.var(front_end.measure(0 * channel, 2.0)) == pytest.approx(2.0, rel=0.1)


@pytest.mark.parametrize(
    ("preset", "shape", "bandwidth_hz", "sweep_s"),
    [
        ("lai", (16, 8, 256), 2e9, 262e-6),
        ("salmi", (32, 32, 193), 120e6, 3.3e-3),
        ("mahler", (1, 1, 1024), 1e9, 0.0),
        ("uwb_chip", (1, 1, 128), 499.2e6, 0.0),
    ],
)
def test_presets_have_their_published_figures(direct, preset, shape, bandwidth_hz, sweep_s):
    snapshot = sweep(direct, preset=preset)
    assert snapshot.response.shape == shape
    assert snapshot.aperture.bandwidth_hz == pytest.approx(bandwidth_hz)
    assert np.ptp(np.add.outer(*snapshot.aperture.port_times_s())) == pytest.approx(
        sweep_s, rel=0.01
    )


def test_motion_turns_each_pair_by_its_own_time(direct):
    still, closing = (
        sweep(dataclasses.replace(direct, rate_m_s=np.array([rate])), preset="lai")
        for rate in (0.0, -2.0)
    )
    times_s = np.add.outer(*still.aperture.port_times_s())
    expected = 2 * np.pi * 2.0 * PRESETS["lai"].carrier_hz / SPEED_OF_LIGHT * times_s
    np.testing.assert_allclose(
        np.angle((closing.response / still.response).mean(2)), expected, atol=1e-3
    )


def test_phase_noise_has_its_deviation(direct):
    clean, noisy = (
        sweep(direct, preset="salmi", phase_noise_deg=deg).response for deg in (0.0, 5.0)
    )
    turn = np.angle((noisy * clean.conj()).sum(axis=2))[::2, ::2]
    assert np.degrees(turn.std()) == pytest.approx(5.0, rel=0.2)


@pytest.mark.parametrize("changes", [{"tones": 100}, {"output": "cir"}])
def test_what_a_preset_fixes_is_not_silently_overridden(changes):
    with pytest.raises(SettingError, match="preset lai"):
        SounderSettings(preset="lai", **changes)


def test_the_lecture_room_is_resolved_as_well_as_lai_reports():
    tally, in_view, *_ = follow_room(lecture_room(clusters=False, duration_s=2.0))
    assert tally.found > 8 * tally.snapshots
    assert np.mean(mean_errors_deg(tally)) < 2.1 and max(mean_errors_deg(in_view)) < 2.1
