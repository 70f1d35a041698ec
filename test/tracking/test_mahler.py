import dataclasses

import numpy as np
import pytest
from support.tracking import in_sets

from benchmarks.tracks.tracking_cases import converging_paths, track_count
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_scenario
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.sim import simulate
from mpc_localization.tracking import TrackerSettings, link_statistics, track_paths
from mpc_localization.tracking.settings import MahlerSettings

MAHLER = TrackerSettings(method="mahler")
SEARCH = EstimatorSettings(method="search_subtract")


def test_the_published_chain_gives_two_tracks_down_to_two_and_a_half_nanoseconds():
    """In one run of three, noise also makes a track of the least length."""
    exactly_two = []
    for seed in range(5):
        snapshots, _ = converging_paths(snr_db=24, seed=seed)
        tracked = track_paths(map(create_estimator(SEARCH).estimate, snapshots), MAHLER)
        ids = [set(paths.track) - {NO_TRACK} for paths in tracked]
        assert len(set.intersection(*ids)) == 2
        exactly_two += [len(each) == 2 for each in ids]
    assert np.mean(exactly_two) > 0.95


def test_a_track_needs_three_snapshots_and_ends_at_its_first_miss():
    seen = [1, 1, 0, 1, 1, 1, 0, 1, 1, 1]
    given = [Paths(1e-3 * step, 1, [30.0] * count) for step, count in enumerate(seen)]
    tracks = np.concatenate([paths.track for paths in track_paths(given, MAHLER)])
    assert tracks.tolist() == [NO_TRACK, NO_TRACK, 0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("method", ["mahler", "kalman"])
def test_paths_that_cross_in_a_gap_keep_their_ids(method):
    given = in_sets(lambda time_s: [90 + 20 * (time_s - 0.027), 90 - 20 * (time_s - 0.027)])
    tracked = list(track_paths(given, TrackerSettings(method=method)))
    assert {tuple(paths.track) for paths in tracked} == {(0, 1)}
    assert tracked[-1].length_rate_mps == pytest.approx([20, -20], rel=0.01)


def test_sets_are_linked_only_if_the_backward_prediction_fits_too():
    # The forward prediction is exact, but the second set's own rate points 0.2 m elsewhere.
    given = in_sets(lambda t: [90 + (20 * (t - 0.0118) if t > 0.005 else 0)], sets=2)
    strict = dataclasses.replace(MAHLER, mahler=MahlerSettings(set_delay_tolerance_ns=0.2))
    assert track_count(list(track_paths(given, MAHLER))) == 1
    assert track_count(list(track_paths(given, strict))) == 2


def test_a_jump_of_gain_across_a_gap_starts_a_new_track():
    given = in_sets(lambda _: [90], sets=2)
    given[6:] = [dataclasses.replace(paths, gain_db=paths.gain_db - 6) for paths in given[6:]]
    assert track_count(list(track_paths(given, MAHLER))) == 2


def test_counts_births_deaths_and_the_power_budget():
    def lengths(time_s):
        lasting = [90.0] + [120.0] * (time_s > 0.015)
        one_set = [150.0] * (0.005 < time_s < 0.015)
        half_a_set = [180.0] * (time_s < 0.002)
        return lasting + one_set + half_a_set + [200.0] * (time_s == 0)

    found = link_statistics(list(track_paths(in_sets(lengths), MAHLER)))
    assert found.in_sets
    assert found.count.tolist() == [1, 2, 2, 2, 2]
    assert (found.births.tolist(), found.deaths.tolist()) == ([1, 1, 0, 0], [0, 1, 0, 0])
    assert found.rates(np.array([0, 0.25, 0.75, 0.75, 1.0]))[0].tolist() == [4, 2, 0]
    shares = found.tracked_share, found.lasting_share, found.linked_share
    assert shares == pytest.approx(np.array([57, 54, 48]) / 58)


def test_statistics_of_nothing():
    found = link_statistics([Paths(0.0, 1, [])])
    assert found.count.tolist() == [0] and np.isnan(found.tracked_share)


def test_the_tunnel_convoy_has_the_papers_timing_and_most_power_is_linked():
    shares = []
    for seed in range(5):
        scenario = read_scenario("tunnel_convoy").with_values({"duration_s": 0.045, "seed": seed})
        found = map(create_estimator(SEARCH).estimate, simulate(scenario).snapshots)
        tracked = list(track_paths(found, MAHLER))
        shares.append(link_statistics(tracked[:24]).linked_share)
    assert np.diff([p.time_s for p in tracked[:7]]) == pytest.approx([0.717e-3] * 5 + [6.415e-3])
    assert np.mean(shares) > 0.5
