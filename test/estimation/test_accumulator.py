import csv
import dataclasses

import numpy as np
import pytest
from support.delay import accumulator, dense_paths, errors_to, random_room

from mpc_localization import InputError
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_recording
from mpc_localization.radio.pulse import Pulse
from mpc_localization.radio.pulse_file import pulse_text

LENGTH_M, GAIN = [3.0, 7.4], [1, 0.4]


def ringing_db(paths):
    """The level of all that is reported 0.3 to 2 m behind the first path."""
    behind = paths.length_m - paths.length_m[0]
    power = 10 ** ((paths.gain_db - paths.gain_db[0]) / 10)
    return 10 * np.log10(power[(behind > 0.3) & (behind < 2)].sum() + 1e-6)


def test_ringing_is_learnt_while_running():
    rng = np.random.default_rng(0)
    learning, nominal = create_estimator(), create_estimator(EstimatorSettings(learn_pulse=False))
    for _ in range(45):
        learning.estimate(random_room(rng, ringing=0.6))
    snapshot = accumulator(rng, LENGTH_M, GAIN, ringing=0.6)
    assert ringing_db(nominal.estimate(snapshot)) > -5
    paths = learning.estimate(snapshot)
    assert ringing_db(paths) < -15
    assert np.abs(errors_to(paths, LENGTH_M)).max() < 0.03
    learning.reset()
    assert ringing_db(learning.estimate(snapshot)) > -5


def test_learning_does_not_invent_ringing():
    rng, levels_db = np.random.default_rng(1), []
    for estimator in (create_estimator() for _ in range(21)):
        for _ in range(45):
            estimator.estimate(random_room(rng))
        levels_db.append(ringing_db(estimator.estimate(accumulator(rng, LENGTH_M, GAIN))))
    assert np.median(levels_db) < -20


def test_a_parked_radio_does_not_learn_its_echo_away():
    rng, estimator = np.random.default_rng(2), create_estimator()
    for _ in range(30):
        paths = estimator.estimate(accumulator(rng, [3.0, 4.1], [1, 0.5]))
    assert ringing_db(paths) == pytest.approx(-6, abs=1)


@pytest.mark.parametrize(("start", "taps"), [(720, 128), (738, 48), (600, 175)])
def test_part_of_an_accumulator_will_do(start, taps):
    whole = accumulator(np.random.default_rng(3), LENGTH_M, GAIN)
    part = dataclasses.replace(
        whole, cir=whole.cir[start:][:taps], first_path_index=whole.first_path_index - start
    )
    assert np.abs(errors_to(create_estimator().estimate(part), LENGTH_M)).max() < 0.03


def test_a_first_path_that_is_weak_still_gives_the_range():
    rng = np.random.default_rng(4)
    for _ in range(10):
        dense_m, dense = dense_paths(rng, 3.4, 0.3)
        paths = create_estimator().estimate(accumulator(rng, [3.0, *dense_m], [0.05, *dense]))
        assert paths.length_m[0] == pytest.approx(3.0)
        assert all(np.isfinite(column).all() for column in paths.columns().values())


def test_noise_alone_does_not_pass_the_range_on():
    rng, estimator = np.random.default_rng(5), create_estimator()
    found = [estimator.estimate(accumulator(rng, [], [])) for _ in range(200)]
    assert sum(map(len, found)) <= 0.05 * 200 * 1.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"first_path_index": np.nan}, "first_path_index nan"),
        ({"first_path_index": 47700.0}, "is not in 1016 taps"),
        ({"first_path_length_m": np.inf}, "is not a range"),
        ({"tap_s": 1.0016}, "do not suit a bandwidth"),
        ({"bandwidth_hz": 0.0}, "bandwidth_hz must be positive"),
        ({"carrier_hz": 3993.6}, "under half the bandwidth"),
        ({"cir": np.ones(5, complex)}, "16 taps or more"),
        ({"cir": np.ones(20, complex), "bandwidth_hz": 1e8}, "less than 8 / bandwidth"),
        ({"time_s": np.nan}, "time is not finite"),
    ],
)
def test_a_malformed_response_is_named(change, cause):
    snapshot = accumulator(np.random.default_rng(6), LENGTH_M, GAIN)
    with pytest.raises(InputError, match=cause):
        create_estimator().estimate(dataclasses.replace(snapshot, **change))


def test_another_radios_pulse_is_refused(tmp_path):
    (file := tmp_path / "pulse.json").write_text(pulse_text(Pulse.nominal(1e8)))
    estimator = create_estimator(EstimatorSettings(pulse_file=str(file)))
    with pytest.raises(InputError, match="does not cover this radio's 499 MHz"):
        estimator.estimate(accumulator(np.random.default_rng(7), LENGTH_M, GAIN))


def test_measured_responses_all_give_paths_that_start_at_the_range(shared_data):
    folder, estimator = shared_data / "dw1000-apartment", create_estimator()
    with (folder / "links.csv").open() as file:
        clear = {int(row["anchor"]) for row in csv.DictReader(file) if row["condition"] == "LOS"}
    for snapshot in read_recording(folder).snapshots:
        paths = estimator.estimate(snapshot)
        assert len(paths) and all(np.isfinite(c).all() for c in paths.columns().values())
        assert abs(paths.length_m[0] - snapshot.first_path_length_m) < 0.1
        if snapshot.anchor in clear:  # a strong path was really there
            assert paths.gain_db[0] > paths.gain_db.max() - 10
