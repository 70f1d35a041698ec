"""What each registered method must do, whatever its algorithm."""

import dataclasses

import numpy as np
import pytest
from support.delay import accumulator, band, errors_to, tones_of, transfer
from support.seeds import on_most_seeds

from mpc_localization import InputError, SettingError
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.estimation.front_end import choose_method
from mpc_localization.estimation.methods import METHODS
from mpc_localization.radio import Aperture, TransferFunction

LENGTH_M, GAIN = np.array([4.21, 9.87, 17.5]), np.array([1, 0.5j, -0.3])
APERTURE = band(128)
# As published, these two set their thresholds so low that noise passes them.
LENIENT = ("wilding", "search_subtract")


@pytest.fixture(params=["auto", *METHODS])
def method(request):
    return request.param


@pytest.fixture
def estimator(method):
    return create_estimator(EstimatorSettings(method=method))


def three_paths(seed=0, **options):
    return transfer(np.random.default_rng(seed), APERTURE, LENGTH_M, GAIN, 40, **options)


def strongest(paths, count=3):
    return paths.select(np.sort(np.argsort(-paths.gain_db)[:count]))


def test_paths_are_found_with_every_column(estimator):
    paths = estimator.estimate(three_paths(time_s=2.5, anchor=7))
    assert (paths.time_s, paths.anchor) == (2.5, 7)
    assert paths.bandwidth_hz == pytest.approx(8e8)
    assert np.all(np.diff(paths.length_m) >= 0)
    assert all(np.isfinite(column).all() for column in paths.columns().values())
    assert paths.aoa_az_rad is None
    main = strongest(paths)
    assert main.length_m == pytest.approx(LENGTH_M, abs=0.03)
    assert np.all(np.abs(main.length_m - LENGTH_M) < 4 * main.length_sigma_m)
    assert np.all(main.length_sigma_m < 0.03)
    assert main.gain_db == pytest.approx(20 * np.log10(abs(GAIN)), abs=1)
    assert main.snr_db == pytest.approx(40 + 20 * np.log10(abs(GAIN)), abs=4)


def test_gain_and_phase_rebuild_the_signal(estimator):
    paths = strongest(estimator.estimate(three_paths()))
    gain = 10 ** (paths.gain_db / 20) * np.exp(1j * paths.phase_rad)
    rebuilt = tones_of(APERTURE.frequency_hz, paths.length_m, gain)
    assert np.std(rebuilt - tones_of(APERTURE.frequency_hz, LENGTH_M, GAIN)) < 0.1


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_signals_unit_does_not_matter(estimator, scale):
    snapshot = three_paths()
    plain = estimator.estimate(snapshot)
    estimator.reset()
    scaled = estimator.estimate(dataclasses.replace(snapshot, response=snapshot.response * scale))
    assert scaled.length_m == pytest.approx(plain.length_m, abs=1e-4)
    assert scaled.gain_db == pytest.approx(plain.gain_db + 20 * np.log10(scale), abs=0.01)


def test_a_signal_without_noise_is_solved(estimator):
    response = tones_of(APERTURE.frequency_hz, LENGTH_M, GAIN)[None, None]
    paths = estimator.estimate(TransferFunction(0.0, 1, response, APERTURE))
    assert strongest(paths).length_m == pytest.approx(LENGTH_M, abs=0.02)


def test_a_chips_impulse_response_is_tied_to_its_range(estimator):
    paths = estimator.estimate(accumulator(np.random.default_rng(1), LENGTH_M, GAIN))
    assert paths.length_m[0] == pytest.approx(LENGTH_M[0])
    assert np.abs(errors_to(paths, LENGTH_M)).max() < 0.05


def test_noise_gives_next_to_nothing(method, estimator):
    rng = np.random.default_rng(2)
    found = [estimator.estimate(transfer(rng, APERTURE, [], [], 0, time_s=t)) for t in range(10)]
    if method in LENIENT:
        assert np.mean([paths.snr_db.max(initial=0) < 15 for paths in found]) >= 0.8
    else:
        assert sum(map(len, found)) <= 2


def test_zero_and_frozen_signals_give_no_paths(estimator, caplog):
    snapshot = three_paths()
    assert not len(
        estimator.estimate(dataclasses.replace(snapshot, response=0 * snapshot.response))
    )
    assert len(estimator.estimate(snapshot))
    assert not len(estimator.estimate(dataclasses.replace(snapshot, time_s=0.1)))
    assert len(estimator.estimate(dataclasses.replace(snapshot, time_s=0.1, anchor=2)))
    assert caplog.text.count("repeats the last one") == 1


@pytest.mark.parametrize(("where", "bad"), [(np.s_[:], np.nan), (5, np.inf)])
def test_a_bad_value_is_refused_and_leaves_no_trace(method, estimator, where, bad):
    snapshot = three_paths()
    snapshot.response[0, 0, where] = bad
    with pytest.raises(InputError, match="not finite"):
        estimator.estimate(snapshot)
    fresh = create_estimator(EstimatorSettings(method=method))
    assert np.array_equal(
        estimator.estimate(three_paths(1)).length_m, fresh.estimate(three_paths(1)).length_m
    )


def test_a_wrong_shape_is_named(estimator):
    with pytest.raises(InputError, match="frequency_hz has 64 entries"):
        estimator.estimate(dataclasses.replace(three_paths(), aperture=band(64)))


@on_most_seeds
def test_uneven_tones_work_or_are_named(method, estimator, rng):
    estimator.reset()
    aperture = Aperture(np.delete(APERTURE.frequency_hz, [11, 40, 41, 42, 90]))
    snapshot = transfer(rng, aperture, LENGTH_M, GAIN, 40)
    if method in LENIENT:
        with pytest.raises(InputError, match="evenly spaced"):
            estimator.estimate(snapshot)
    else:
        assert estimator.estimate(snapshot).length_m == pytest.approx(LENGTH_M, abs=0.03)


def test_anchors_are_kept_apart_and_reset_forgets(estimator):
    own = [three_paths(seed, time_s=seed / 10) for seed in range(3)]
    alone = [estimator.estimate(snapshot) for snapshot in own]
    estimator.reset()
    rng = np.random.default_rng(9)
    for snapshot, expected in zip(own, alone, strict=True):
        estimator.estimate(transfer(rng, APERTURE, [6], [1], 30, time_s=snapshot.time_s, anchor=2))
        assert np.array_equal(estimator.estimate(snapshot).length_m, expected.length_m)


@pytest.mark.parametrize("name", [name for name, m in METHODS.items() if not m.remembers])
def test_a_method_that_claims_no_memory_has_none(name):
    used, fresh = (create_estimator(EstimatorSettings(method=name)) for _ in range(2))
    used.estimate(three_paths(0))
    later = three_paths(1, time_s=0.1)
    assert np.array_equal(used.estimate(later).length_m, fresh.estimate(later).length_m)


def test_auto_goes_by_the_shape():
    rng, auto = np.random.default_rng(4), EstimatorSettings()
    array = Aperture(APERTURE.frequency_hz, np.outer(range(4), [0, 0.025, 0]))
    assert choose_method(three_paths(), auto) == "sparse_ml"
    assert choose_method(three_paths(ports=4), auto) == "sparse_ml"
    assert choose_method(accumulator(rng, [3], [1]), auto) == "sparse_ml"
    assert choose_method(transfer(rng, array, [3], [1], 30, ports=4), auto) == "ekf"


def test_a_misspelt_method_gets_a_suggestion():
    with pytest.raises(SettingError, match="did you mean 'rimax'"):
        EstimatorSettings(method="rimx")
