"""Radios without a common clock: estimation, and tracking."""

import dataclasses

import numpy as np
import pytest
from support.laboratory import channel, noise

from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_recording, write_recording
from mpc_localization.radio import AntennaArray, Aperture, Paths, TransferFunction, response_of
from mpc_localization.recording import Recording
from mpc_localization.tracking import TrackerSettings, track_paths

WIFI_HZ = 5.21e9 + 312.5e3 * np.arange(-64, 64)
EXCESS_M = np.array([0.0, 20.0, 45.0])


def packets(aperture, count=8, jump_m=60.0):
    """A steady channel whose first two paths are equally strong, and each packet's delay."""
    rng = np.random.default_rng(0)
    truth = Paths(
        0, 1, EXCESS_M, gain_db=[0, 0, -6], phase_rad=[0, 1, 2], aoa_az_rad=[0.2, -0.5, 0.7]
    )
    delays_m, steady = rng.uniform(-jump_m, jump_m, count), response_of(truth, aperture)
    turns = [channel(WIFI_HZ, [delay_m], [1j ** rng.uniform(0, 4)]) for delay_m in delays_m]
    signals = [steady * turn + noise(rng, steady.shape, 0.1) for turn in turns]
    return [TransferFunction(k / 10, 1, each, aperture) for k, each in enumerate(signals)], delays_m


def test_the_ekf_keeps_its_tracks_and_the_offsets_are_the_packets_delays():
    snapshots, delays_m = packets(Aperture.of_arrays(WIFI_HZ, AntennaArray.linear(4, 0.028)))
    estimator = create_estimator(EstimatorSettings(clocks="separate"))
    found = [paths.select(paths.gain_db > -15) for paths in map(estimator.estimate, snapshots)]
    assert np.allclose([paths.length_m for paths in found], EXCESS_M, atol=0.2)
    assert [paths.clock_offset_m[0] for paths in found] == pytest.approx(delays_m, abs=0.2)
    assert len({tuple(paths.track) for paths in found}) == 1
    assert all(paths.phase_rad[0] == 0 for paths in found)


def test_a_stored_run_is_seen_to_have_no_clock_only_where_it_jumps(tmp_path):
    def is_marked(snapshots):
        write_recording(Recording(snapshots=snapshots), tmp_path)
        (common,) = {each.aperture.common_clock for each in read_recording(tmp_path).snapshots}
        return not common

    aperture, rng = Aperture(WIFI_HZ), np.random.default_rng(1)
    assert is_marked(packets(aperture)[0]) and not is_marked(packets(aperture, jump_m=0)[0])
    for gains in ([1, 0, 0], [1, 0.5, 0.3]):  # an antenna that is carried from place to place
        lengths_m = EXCESS_M + rng.uniform(5, 50, (16, 1)) + rng.normal(0, 2, (16, 3))
        signals = [channel(WIFI_HZ, each, gains) + noise(rng, 128) for each in lengths_m]
        moved = [
            TransferFunction(k, 1, each[None, None], aperture) for k, each in enumerate(signals)
        ]
        assert not is_marked(moved)


def test_the_setting_overrules_the_recording():
    (snapshot,), _ = packets(Aperture(WIFI_HZ, common_clock=False), 1)
    assert create_estimator().estimate(snapshot).is_relative
    assert not create_estimator(EstimatorSettings(clocks="common")).estimate(snapshot).is_relative


@pytest.mark.parametrize("method", ["kalman", "mahler", "lai"])
def test_tracks_outlive_any_offset_and_the_loss_of_the_first_path(method):
    rng, given = np.random.default_rng(0), []
    for step in range(30):
        lengths_m = np.array([0, 3 + 0.02 * step, 7.5]) + rng.uniform(-50, 50)
        paths = Paths(step / 10, 1, lengths_m + rng.normal(0, 0.005, 3), gain_db=[0, -2, -9])
        paths = dataclasses.replace(paths, clock_offset_m=np.zeros(3))
        given.append(paths.select([1, 2]) if step == 20 else paths)
    tracked = list(track_paths(given, TrackerSettings(method=method)))
    assert (
        len({tuple(paths.track[-2:]) for paths in tracked[:26]}) == 1
        and tracked[0].track.min() >= 0
    )
    assert all(np.allclose(p.smoothed_length_m, p.length_m, atol=0.1) for p in tracked[5:20])
    assert np.diff(tracked[18].length_rate_mps)[0] == pytest.approx(0.2, abs=0.15)


def test_measured_csi_gives_its_strong_path_as_one_track(shared_data):
    snapshots = read_recording(shared_data / "wifi-csi").snapshots
    tracked = list(track_paths(map(create_estimator().estimate, snapshots)))
    best = [paths.select([paths.gain_db.argmax()]) for paths in tracked]
    assert {paths.track[0] for paths in best} == {best[0].track[0]} != {-1}
    assert np.ptp([paths.length_m for paths in best]) < 3.75  # one bin, where the clock jumps by 20
    angles = np.degrees([(paths.aoa_az_rad[0], paths.aod_az_rad[0]) for paths in best])
    assert np.ptp(angles, axis=0).max() < 3
