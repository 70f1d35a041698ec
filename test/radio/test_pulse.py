import numpy as np
import pytest
from support.delay import accumulator, random_room

from mpc_localization import InputError
from mpc_localization.radio.pulse import RISE, Pulse
from mpc_localization.radio.pulse_file import pulse_text, read_pulse
from mpc_localization.radio.pulse_learning import PulseLearner


def test_the_nominal_pulse_peaks_one_rise_after_its_edge():
    time_s = np.arange(-2, 4, 0.01) / 5e8
    shape = np.abs(Pulse.nominal(5e8).waveform(time_s))
    assert time_s[shape.argmax()] * 5e8 == pytest.approx(RISE, abs=0.01)


def test_the_learnt_pulse_has_the_chips_ringing():
    rng, learner = np.random.default_rng(0), PulseLearner()
    for anchor in range(40):
        assert learner.add(random_room(rng, ringing=0.6, anchor=anchor))
    chip = accumulator(rng, [3.0], [1], ringing=0.6, noise=0)
    taps = np.arange(735, 770)
    learnt = learner.pulse().waveform((taps - chip.first_path_index) * chip.tap_s)
    likeness = abs(np.vdot(learnt, chip.cir[taps]))
    assert likeness > 0.97 * np.linalg.norm(learnt) * np.linalg.norm(chip.cir[taps])
    delay_s, level_db = learner.pulse().ringing(chip.bandwidth_hz)
    assert (delay_s, level_db) == (pytest.approx(2.7e-9, abs=4e-10), pytest.approx(-4, abs=2))


def test_noise_and_repeats_are_not_looks():
    rng, learner = np.random.default_rng(1), PulseLearner()
    assert not learner.add(accumulator(rng, [], []))
    added = [learner.add(accumulator(rng, [3, 5], [1, 0.5])) for _ in range(5)]
    assert added == [True, False, False, False, False]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_pulse_back(tmp_path, encoding):
    pulse = Pulse.nominal(5e8)
    (file := tmp_path / "pulse.json").write_text(pulse_text(pulse), encoding)
    assert np.array_equal(read_pulse(file).spectrum, pulse.spectrum)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n"version": 1,\n"real": [1, ', "line 3: is not a pulse file"),
        ("[" * 100_000, "is not a pulse file"),
        ('{"version": 2}', "of version 1"),
        ('{"version": 1, "offset_hz": [0, 1], "real": [1, 1]}', "imag has shape"),
        ('{"version": 1, "offset_hz": [1, 0], "real": [1, 1], "imag": [0, 0]}', "must rise"),
        ('{"version": 1, "offset_hz": [0, 1], "real": [1, NaN], "imag": [0, 0]}', "not finite"),
        (" " * 2**21, "too large"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_named(tmp_path, text, cause):
    (file := tmp_path / "pulse.json").write_text(text)
    with pytest.raises(InputError, match=rf"pulse\.json.*{cause}"):
        read_pulse(file)
