"""What every tracking method must do."""

import dataclasses
import itertools

import numpy as np
import pytest
from support.tracking import arc, traced_paths

from benchmarks.tracks.tracking_cases import converging_paths, link_scores, track_count, true_rays
from mpc_localization import InputError
from mpc_localization.estimation import create_estimator
from mpc_localization.geometry import RayTracer, wrap_angle
from mpc_localization.io import read_recording
from mpc_localization.radio import NO_TRACK, SPEED_OF_LIGHT, Paths
from mpc_localization.tracking import Tracker, TrackerSettings, track_paths
from mpc_localization.tracking.tracker import MAX_PATHS, MAX_WAITING


@pytest.fixture(params=["kalman", "mahler", "lai"])
def settings(request):
    return TrackerSettings(method=request.param)


def receding(count=20, anchor=1):
    return [Paths(0.1 * step, anchor, [5 + 0.05 * step]) for step in range(count)]


def test_a_single_path_is_one_track_from_its_first_snapshot(settings):
    tracked = list(track_paths(receding(), dataclasses.replace(settings, carrier_hz=6e9)))
    assert [paths.track.tolist() for paths in tracked] == [[0]] * 20
    assert [paths.length_m[0] for paths in tracked] == [paths.length_m[0] for paths in receding()]
    assert tracked[-1].length_rate_mps == pytest.approx(0.5, rel=0.02)
    assert tracked[-1].doppler_hz == pytest.approx(-0.5 / SPEED_OF_LIGHT * 6e9, rel=0.02)


def test_empty_snapshots_pass_through(settings):
    assert list(track_paths([], settings)) == []
    empty = [Paths(-1.0, 1, []), Paths(-0.5, 1, [], gain_db=[], aoa_az_rad=[])]
    tracked = list(track_paths([*empty, *receding(), Paths(2.0, 1, [])], settings))
    assert [len(paths.track) for paths in tracked] == [0, 0, *[1] * 20, 0]
    assert track_count(tracked) == 1


def test_anchors_keep_their_order_and_share_no_id(settings):
    given = list(itertools.chain(*zip(receding(anchor=1), receding(anchor=7), strict=True)))
    tracked = list(track_paths(given, settings))
    assert [(p.time_s, p.anchor) for p in tracked] == [(p.time_s, p.anchor) for p in given]
    assert len({(paths.anchor, paths.track[0]) for paths in tracked}) == track_count(tracked) == 2


def test_values_that_are_not_finite_spoil_nothing(settings):
    given = [
        Paths(p.time_s, 1, [np.nan, p.length_m[0]], aoa_az_rad=[0, [np.nan, 1, np.inf][step % 3]])
        for step, p in enumerate(receding())
    ]
    assert [p.track.tolist() for p in track_paths(given, settings)] == [[NO_TRACK, 0]] * 20


def test_bad_snapshots_are_refused_and_leave_the_tracks_alone(settings):
    tracker, given = Tracker(settings), receding()
    tracked = [done for paths in given[:10] for done in tracker.update(paths)]
    for bad, cause in [
        (given[3], "earlier than"),
        (Paths(np.nan, 1, [5.0]), "not finite"),
        (Paths(0.95, 1, np.ones(MAX_PATHS + 1)), "at most"),
    ]:
        with pytest.raises(InputError, match=cause):
            tracker.update(bad)
    tracked += [done for paths in given[9:] for done in tracker.update(paths)] + tracker.flush()
    assert [paths.track[0] for paths in tracked] == [0] * 10 + [NO_TRACK] + [0] * 10


@pytest.mark.parametrize("method", ["kalman", "lai"])
def test_angles_cross_180_degrees(method):
    given = [
        Paths(0.1 * step, 1, [8.0, 8.0], aod_az_rad=wrap_angle(np.array([3.0, 1.0]) + 0.01 * step))
        for step in range(30)
    ]
    tracked = list(track_paths(given, TrackerSettings(method=method)))
    assert {tuple(paths.track) for paths in tracked} == {(0, 1)}


@pytest.mark.parametrize("method", ["kalman", "lai"])
def test_a_sudden_turn_breaks_no_track(method):
    antennas = arc(30)
    antennas[15:, 3] += 2.0
    given, identities = traced_paths(antennas, order=1)
    tracked = list(track_paths(given, TrackerSettings(method=method)))
    assert link_scores(tracked, identities) == (1, 1)


@pytest.mark.parametrize("method", ["kalman", "mahler"])
def test_output_keeps_up_with_input_even_if_an_anchor_falls_silent(method):
    tracker = Tracker(TrackerSettings(method=method))
    tracker.update(Paths(0.0, 2, [3.0]))
    count = MAX_WAITING + 100
    released = sum(len(tracker.update(Paths(0.1 * step, 1, []))) for step in range(count))
    assert released > count - 70


def test_the_default_gives_two_converging_paths_two_tracks_within_a_twentieth_of_a_nanosecond():
    snapshots, length_m = converging_paths(snr_db=20, seed=0)
    tracked = list(track_paths(map(create_estimator().estimate, snapshots)))
    assert track_count(tracked) == 2
    found = np.array([paths.length_m[paths.track != NO_TRACK] for paths in tracked])
    smoothed = np.array([paths.smoothed_length_m[paths.track != NO_TRACK] for paths in tracked])
    measured_ns, smoothed_ns = (
        np.sqrt(np.mean((each - length_m) ** 2)) / SPEED_OF_LIGHT * 1e9
        for each in (found, smoothed)
    )
    assert smoothed_ns < measured_ns < 0.05


@pytest.mark.parametrize("method", ["kalman", "lai"])
def test_links_on_nist_join_the_same_physical_path(shared_data, method):
    recording = read_recording(shared_data / "nist-l-room")
    tracked = list(track_paths(recording.paths, TrackerSettings(method=method)))
    tracer = RayTracer(recording.site)
    matched = (true_rays(recording, paths, tracer, 1.2) for paths in tracked)
    assert min(link_scores(tracked, [rays.ids[rows] for rays, rows in matched])) >= 0.95


def test_the_default_bridges_missed_detections_up_to_its_setting():
    given = [Paths(p.time_s, 1, []) if 10 <= n < 14 else p for n, p in enumerate(receding(25))]
    assert track_count(list(track_paths(given))) == 1
    assert track_count(list(track_paths(given, TrackerSettings(max_missed=3)))) == 2


def test_the_default_finds_a_path_in_dense_clutter_and_makes_few_tracks_of_the_clutter():
    rng = np.random.default_rng(0)
    given = [
        Paths(
            p.time_s,
            1,
            np.append(p.length_m + rng.normal(0, 0.02), 5 + rng.exponential(6, 12)),
            gain_db=np.append(-70, rng.normal(-88, 3, 12)),
        )
        for p in receding(150)
    ]
    tracked = list(track_paths(given))
    assert len({paths.track[0] for paths in tracked}) == 1 and tracked[0].track[0] != NO_TRACK
    assert np.mean([paths.track[1:] != NO_TRACK for paths in tracked]) < 0.05


def test_a_live_tracker_answers_at_once_and_reuses_no_id_after_a_reset():
    tracker, ids = Tracker(live=True), []
    for _ in range(2):
        answers = [tracker.update(paths) for paths in receding(8)]
        assert [len(answer) for answer in answers] == [1] * 8
        ids.append(answers[-1][0].track[0])
        tracker.reset()
    assert ids == [0, 1]
    with pytest.raises(InputError, match="cannot run live"):
        Tracker(TrackerSettings(method="lai"), live=True)


@pytest.mark.parametrize("interval_s", [1e-3, 1.0, 600.0])
@pytest.mark.parametrize("others", [0, 24])
def test_a_steady_path_is_found_at_any_rate(interval_s, others):
    rng, shares = np.random.default_rng(0), []
    for _ in range(5):
        given = [
            Paths(
                step * interval_s,
                1,
                np.r_[rng.normal(3, 0.003), rng.uniform(3.2, 8, others)],
                gain_db=np.r_[rng.normal(0, 1), rng.normal(-6, 4, others)],
                length_sigma_m=np.full(others + 1, 0.002),
            )
            for step in range(8)
        ]
        ids = np.array([paths.track[0] for paths in track_paths(given)])
        shares.append(np.mean(ids == max(ids.max(), 0)))
    assert np.median(shares) > 0.8
