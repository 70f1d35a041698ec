"""Each branch of the search, on signals whose paths are known."""

import numpy as np
import pytest
from support.delay import band, dense_paths, errors_to, transfer
from support.seeds import on_most_seeds

from mpc_localization import InputError
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.estimation.delay.sparse_ml import SparseMl
from mpc_localization.radio import SPEED_OF_LIGHT


# Small factors; a prime and twice a prime, which are padded; fewer bins than a block.
@pytest.mark.parametrize(("tones", "ports"), [(128, 1), (420, 1), (97, 1), (94, 3), (24, 1)])
def test_any_number_of_tones_and_ports(tones, ports):
    rng, aperture = np.random.default_rng(tones), band(tones, 5e8 / tones)
    for _ in range(3):
        dense_m, dense = dense_paths(rng, 2, 0.003, decay_m=2)
        snapshot = transfer(rng, aperture, [2, 5.1, *dense_m], [1, 0.7j, *dense], 45, ports)
        assert np.abs(errors_to(create_estimator().estimate(snapshot), [2, 5.1])).max() < 0.05


def test_a_close_pair_in_phase_is_not_left_as_three():
    rng, aperture = np.random.default_rng(0), band()
    length_m = np.array([10, 10.35])
    in_phase = np.exp(2j * np.pi * aperture.carrier_hz * length_m / SPEED_OF_LIGHT)
    found = [
        create_estimator().estimate(transfer(rng, aperture, length_m, in_phase, 45))
        for _ in range(200)
    ]
    assert np.mean([len(paths) == 2 for paths in found]) >= 5 / 6
    assert np.mean([np.abs(errors_to(paths, length_m)).max() < 0.05 for paths in found]) > 0.9


def test_the_method_checks_its_signal_without_the_front_end():
    method = SparseMl(EstimatorSettings().delay)
    snapshot = transfer(np.random.default_rng(2), band(), [], [], 0)
    assert not len(method.estimate(snapshot))
    snapshot.response[:] = 0
    assert not len(method.estimate(snapshot))
    snapshot.response[0, 0, -1] = complex(0, -np.inf)
    with pytest.raises(InputError, match="not finite"):
        method.estimate(snapshot)
    snapshot.response[0, 0, :] = np.nan
    with pytest.raises(InputError, match="most of them"):
        method.estimate(snapshot)


@on_most_seeds
def test_more_peaks_than_are_looked_at(rng):
    aperture = band(2048, 2.5e5)
    dense_m, dense = dense_paths(rng, 5, 0.002, decay_m=12)
    crowd_m = rng.uniform(20, 1100, 500)
    gain = [1, *dense, *0.1 * np.exp(7j * rng.random(500))]
    paths = create_estimator().estimate(transfer(rng, aperture, [5, *dense_m, *crowd_m], gain, 70))
    assert abs(errors_to(paths, [5])[0]) < 0.05
    assert np.mean(np.abs(errors_to(paths, crowd_m)) < 0.1) > 0.8
