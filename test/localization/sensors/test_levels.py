import dataclasses
import math
import statistics

import numpy as np
import pytest
from support.wifi import (
    PLACES,
    bssid,
    drive,
    localize,
    moved,
    new_localizer,
    odometry_error,
    site_of,
)

from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.textbook import tuned_error_m
from benchmarks.poses.wifi_tours import tour
from benchmarks.sites.survey_drives import alternate, surveyed
from mpc_localization.geometry import AccessPoint, Odometry, Pose
from mpc_localization.io import read_recording, read_scenario
from mpc_localization.localization import Integrity, LocalizerSettings, smooth
from mpc_localization.radio import RssiScan
from mpc_localization.sim import Kidnap, simulate

VEERING = {"platform.drift_sigma_deg_m": 1.0}


@pytest.fixture(scope="module")
def laps():
    return [drive({**VEERING, "seed": seed}) for seed in range(15)]


@pytest.fixture(scope="module")
def undisturbed(laps):
    return [localize(lap) for lap in laps]


@pytest.fixture(scope="module")
def searched(laps):
    return [localize(lap, start=False) for lap in laps]


def dimmed(recording, bssids, loss_db, from_s=0.0):
    return [
        dataclasses.replace(i, rssi_dbm=i.rssi_dbm - loss_db * np.isin(i.bssids, bssids))
        if isinstance(i, RssiScan) and i.time_s > from_s
        else i
        for i in recording
    ]


def is_tracking(run):
    return run.estimates[-1].integrity is Integrity.TRACKING


def mean_values(runs):
    each = [run.localizer.status().values for run in runs]
    return {name: np.mean([values[name] for values in each]) for name in each[0]}


def mean_rms_m(runs):
    return np.mean([run.score.rms_m for run in runs])


@pytest.mark.accuracy
def test_measured_bluetooth_levels(shared_data):
    errors = [
        localize(read_recording(shared_data / name), {"antenna.z": 1.8}).score.percentile(90)
        for name in ("ble-zigzag", "ble-rectangle", "ble-straight")
    ]
    assert np.mean(errors) < 1.3


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("name", ["wifi-one-floor", "wifi-three-floors"])
def test_new_tours_of_measured_scans_are_honest_and_match_the_textbook(name):
    recorded = Case.recorded(name)
    cases = [tour(recorded, seed) for seed in range(16)]
    marks = [mark(case, case.locate()) for case in cases]
    assert sum(one.is_honest and one.is_available for one in marks) >= 12, marks
    assert np.mean([one.misled for one in marks]) < 0.01
    ratios = [one.error_m / tuned_error_m(case) for one, case in zip(marks, cases, strict=True)]
    assert statistics.geometric_mean(ratios) < 1.1


@pytest.mark.accuracy
@pytest.mark.usefixtures("shared_data")
def test_a_steep_level_map_misleads_nobody():
    first, second = alternate(Case.recorded("wifi-one-floor"))
    case = dataclasses.replace(
        second, site=surveyed(first, poses=first.truth, site=first.site).site
    )
    marks = mark(case, case.locate())
    assert marks.is_honest and marks.error_m < 2, marks


def test_a_measured_receiver_listed_far_outside_does_not_draw_the_pose_away(shared_data):
    recording = read_recording(shared_data / "ble-rectangle")
    run = localize(recording, {"antenna.z": 1.8}, site=moved(recording.site, 9, (60, -30)))
    assert run.score.percentile(100) < 3
    assert run.largest_step_sigmas() < 2


@pytest.mark.accuracy
def test_the_papers_scenarios_halve_the_worst_error_with_an_honest_covariance():
    inside = []
    for name in ("office", "hallway", "arena"):
        ours, odometry = [], []
        for seed in range(1, 11):
            scenario = read_scenario(name).with_values({"seed": seed, "platform.rate_hz": 1})
            recording = simulate(scenario)
            score = localize(recording, scenario.localizer_values()).score
            ours.append(score.percentile(100))
            odometry.append(odometry_error(recording).max())
            inside.append(score.inside_ellipse)
        assert max(ours) < max(odometry) / 2, name
    assert 0.90 <= np.mean(inside) <= 0.99


def in_the_hallway(values):
    scenario = read_scenario("hallway").with_values({"wifi.shadowing_db": 4, **values})
    return localize(simulate(scenario), scenario.localizer_values()).score


def test_the_walls_of_a_hallway_hold_a_given_pose():
    values = {"duration_s": 120, "platform.rate_hz": 2}
    scores = [in_the_hallway({**values, "seed": seed}) for seed in range(3, 8)]
    assert np.median([score.percentile(100) for score in scores]) < 2
    assert np.mean([score.inside_ellipse for score in scores]) > 0.85


def test_a_pose_that_has_slipped_through_a_wall_is_not_pushed_further_off():
    assert (
        in_the_hallway({"seed": 19, "duration_s": 110, "platform.rate_hz": 4}).percentile(100) < 7
    )


def test_it_learns_the_channel():
    truth = {"wifi.exponent": 3.0, "wifi.transmit_power_dbm": 20, "wifi.wall_loss_db": 8}
    site = site_of(walls=[(12, 5, 12, 11), (6, 6, 18, 6)])
    drives = [
        drive({**truth, "duration_s": 200, "wifi.noise_db": 1.5, "seed": n}, site) for n in range(5)
    ]
    runs = [localize(one) for one in drives]
    values = mean_values(runs)
    assert values["exponent"] == pytest.approx(3.0, abs=0.3)
    assert values["level_dbm"] == pytest.approx(-20.2, abs=4)
    assert values["wall_loss_db"] == pytest.approx(8, abs=1.5)
    assert values["shadowing_db"] == pytest.approx(3, abs=0.7)
    assert mean_rms_m(runs) < mean_rms_m(localize(one, {"wifi.use_walls": False}) for one in drives)


def test_it_learns_the_odometrys_errors_and_the_noise():
    exact = {f"platform.{n}": 0 for n in ("scale_sigma", "drift_sigma_deg_m", "slip_m", "slip_deg")}
    channel = {"duration_s": 200, "wifi.shadowing_db": 0, "wifi.noise_db": 1}
    drives = [drive({**exact, **channel, "seed": seed}) for seed in range(3)]
    pose, last, odometry = Pose(), Pose(), []
    for item in drives[0].odometry:
        step, last = last.step_to(item.pose), item.pose
        pose = pose.compose(Pose(step.x / 1.05, step.y, step.yaw + math.radians(1.5) * step.x))
        odometry.append(Odometry(item.time_s, pose))
    values = mean_values(localize(dataclasses.replace(one, odometry=odometry)) for one in drives)
    assert values["noise_db"] == pytest.approx(1, abs=0.3)
    assert 1.015 < values["odometry_scale"] < 1.06  # slowly: the level can mimic a scale
    assert values["odometry_drift_deg_m"] == pytest.approx(1.5, abs=0.4)


def test_it_learns_that_the_wheels_slip():
    values = {"duration_s": 200, "platform.rate_hz": 1, "platform.slip_deg": 4}
    scores = [localize(drive({**values, "seed": seed})).score for seed in range(6)]
    assert np.mean([score.inside_ellipse for score in scores]) > 0.8


@pytest.mark.accuracy
@pytest.mark.parametrize("name", ["flat-ble-1", "flat-ble-3"])
def test_motor_commands_in_a_flat_are_honest_and_match_the_textbook(shared_data, name):
    case = Case.of(read_recording(shared_data / name), {"antenna.z": 1.3})
    marks = mark(case, case.locate())
    assert marks.is_honest and marks.is_available, marks
    assert marks.error_m < 1.1 * tuned_error_m(case)


@pytest.mark.accuracy
def test_being_carried_off_among_four_access_points_misleads_nobody(shared_data):
    case = Case.of(read_recording(shared_data / "flaws/wifi-carried"), {"antenna.z": 0.3})
    outcome = case.locate()
    marks = mark(case, outcome)
    assert marks.is_honest and marks.is_available, marks
    assert outcome.score.error_m[-100:].mean() < 5  # it was put 16 m off


def test_a_short_drive_among_walls_ends_near_the_truth():
    values = {"duration_s": 25, "wifi.shadowing_db": 6, "wifi.missed_share": 0.2}
    drives = [drive({**values, "seed": n}, site_of(walls=[(12, 5, 12, 11)])) for n in range(8)]
    assert np.mean([localize(one).score.error_m[-1] for one in drives]) < 2
    assert np.median([localize(one, start=False).score.error_m[-1] for one in drives[:3]]) < 8


def test_it_starts_without_a_pose(searched):
    for run in searched:
        assert (run.estimates[0].time_s, run.estimates[0].integrity) == (1, Integrity.INITIALISING)
    assert np.mean([is_tracking(run) for run in searched]) > 0.8
    assert np.median([np.percentile(run.error_after(40), 75) for run in searched]) < 2.5
    assert np.median([abs(run.score.yaw_error_rad[-1]) for run in searched]) < 0.2


def test_smoothing_mends_the_start(laps, searched):
    ratios = []
    for lap, run in zip(laps, searched, strict=True):
        track = np.array([e.pose[:2] for e in smooth(lap.site, LocalizerSettings(), lap)])
        errors = np.linalg.norm(track - lap.truth.poses[:, :2], axis=1)
        ratios.append(np.sqrt(np.mean(errors**2)) / run.score.rms_m)
    assert np.median(ratios) < 0.75


def test_it_follows_without_odometry():
    laps = [drive({"seed": seed}) for seed in range(15)]
    scores = [localize(lap, items=lap.rssi, start=False).score for lap in laps]
    staying_put = np.linalg.norm(laps[0].truth.poses[:, :2] - (12, 8), axis=1)
    assert np.mean([score.percentile(50) for score in scores]) < 0.6 * np.median(staying_put)
    assert np.median([score.inside_ellipse for score in scores]) > 0.85


def test_after_a_night_switched_off_it_searches_the_site(laps):
    mornings = []
    for lap in laps[:5]:
        localizer = localize(lap).localizer
        mornings.append(
            [localizer.update(dataclasses.replace(i, time_s=i.time_s + 4e4)) for i in lap]
        )
    assert all(Integrity.LOST in [estimate.integrity for estimate in one[:6]] for one in mornings)
    assert sum(one[len(one) // 2].integrity is Integrity.TRACKING for one in mornings) >= 3
    assert (
        np.median([math.dist(one[-1].pose[:2], lap.truth.poses[-1, :2]) for one in mornings]) < 2.5
    )


def test_odometry_that_stops_for_a_while_is_bridged(laps):
    worst = []
    for lap in laps:
        items = [i for i in lap if not (isinstance(i, Odometry) and 15 < i.time_s < 30)]
        worst.append(localize(lap, items=items).error_after(65).max())
    assert np.mean(worst) < 2.5


def test_it_recovers_after_being_carried_off():
    kidnaps = (Kidnap(25, Pose(5, 12, -1.5)),)
    runs = [localize(drive({"seed": seed}, kidnaps=kidnaps)) for seed in range(35)]
    lost_s = [
        next((e.time_s for e in run.estimates if e.integrity is Integrity.LOST), math.inf)
        for run in runs
    ]
    assert min(lost_s) >= 25 and np.median(lost_s) <= 30
    assert np.median([run.error_after(25).max() for run in runs]) > 15
    assert np.median([run.error_after(35).mean() for run in runs]) < 2.5
    assert np.mean([is_tracking(run) for run in runs]) > 0.5


def test_it_recovers_from_a_wrong_start_pose(laps):
    runs = [localize(lap, start=Pose(20, 12, 2)) for lap in laps]
    assert np.median([run.localizer.status().values["searches"] for run in runs]) >= 1
    assert np.median([run.error_after(60).mean() for run in runs]) < 2.5


def test_a_moved_access_point_is_named(laps):
    named = []
    for lap in laps:
        localizer, bssids = new_localizer(moved(lap.site, 0, (22, 13))), set()
        localizer.set_pose(Pose(*lap.truth.poses[0]))
        for item in lap:
            localizer.update(item)
            bssids |= {text[:17] for text in localizer.status().warnings if "moved" in text}
        named.append(bssids)
    assert named.count({bssid(0)}) > len(laps) / 2


def test_a_moved_access_point_makes_no_jump(laps, undisturbed):
    runs = [localize(lap, site=moved(lap.site, 0, (22, 13))) for lap in laps]
    assert np.median([run.score.inside_ellipse for run in runs]) > 0.9
    ours, plain = ([run.error_after(55).mean() for run in some] for some in (runs, undisturbed))
    assert np.median(np.subtract(ours, plain)) < 1
    assert np.median([run.largest_step() for run in runs]) < 1.5


@pytest.mark.parametrize("bssids", [[bssid(6)], [bssid(row) for row in range(8)]])
def test_levels_that_drop_for_good_do_not_move_the_pose(laps, undisturbed, bssids):
    runs = [localize(lap, items=dimmed(lap, bssids, 15, from_s=30)) for lap in laps]
    ours, plain = ([run.score.rms_m for run in some] for some in (runs, undisturbed))
    assert np.median(np.subtract(ours, plain)) < 0.7
    assert np.median([run.largest_step() for run in runs]) < 1.5


def test_collinear_access_points_leave_both_sides_open():
    site = site_of([(x, 8) for x in range(0, 25, 4)])
    drives = [drive({"duration_s": 28, "seed": seed}, site, [(2, 3), (22, 3)]) for seed in range(5)]
    ends = [localize(one, start=False).estimates[-1] for one in drives]
    assert np.median([end.covariance[1, 1] for end in ends]) > 3**2
    assert any({pose.y > 8 for pose, _ in end.alternatives} == {True, False} for end in ends)


@pytest.mark.accuracy
def test_standing_still_earns_no_confidence():
    run = localize(drive({"duration_s": 400}, route=[(6, 5)]), start=False)
    early, late = (np.trace(run.estimates[row].covariance[:2, :2]) for row in (20, -1))
    assert late > 0.9 * early
    assert run.localizer.status().values["searches"] == 0


def test_several_bssids_of_one_device_count_about_once(laps):
    assert np.median([spread_with_four_bssids(lap) for lap in laps]) > 0.7


def spread_with_four_bssids(lap):
    """Over that with one."""
    items = [
        RssiScan(
            i.time_s,
            tuple(f"{name[:12]}{copy:02x}{name[14:]}" for copy in range(4) for name in i.bssids),
            np.tile(i.rssi_dbm, 4),
            np.tile(i.age_s, 4),
        )
        if isinstance(i, RssiScan)
        else i
        for i in lap
    ]
    points = [
        dataclasses.replace(point, bssid=bssid(256 * copy + row))
        for copy in range(4)
        for row, point in enumerate(lap.site.access_points)
    ]
    copied = localize(lap, site=dataclasses.replace(lap.site, access_points=points), items=items)
    spread = [
        np.mean([np.trace(e.covariance) for e in r.estimates]) for r in (copied, localize(lap))
    ]
    return spread[0] / spread[1]


def test_the_ages_of_a_slow_scan_are_heeded():
    values = {"wifi.scan_s": 6, "wifi.shadowing_db": 1, "duration_s": 120}
    drives, naive = [drive({**values, "seed": seed}) for seed in range(6)], []
    for one in drives:
        ageless = [RssiScan(scan.time_s, scan.bssids, scan.rssi_dbm) for scan in one.rssi]
        naive.append(localize(dataclasses.replace(one, rssi=ageless)))
    assert mean_rms_m(map(localize, drives)) < 0.7 * mean_rms_m(naive)


def test_a_site_with_more_access_points_than_slots_and_far_from_the_origin():
    east, north = 500_000, 5_000_000
    site = site_of([(east + 6 * x, north + y) for x in range(45) for y in (-5, 5)])
    values = {"platform.speed_m_s": 3, "wifi.sensitivity_dbm": -80, "duration_s": 100}
    route = [(east, north), (east + 260, north)]
    scores = [localize(drive({**values, "seed": seed}, site, route)).score for seed in range(9)]
    assert np.mean([score.percentile(50) for score in scores]) < 2
    assert np.median([score.inside_ellipse for score in scores]) > 0.8


def test_a_start_without_a_pose_stays_within_the_walls():
    scenarios = [
        read_scenario("office").with_values({"duration_s": 16, "seed": n}) for n in range(4)
    ]
    runs = [localize(simulate(one), one.localizer_values(), start=False) for one in scenarios]
    assert np.mean([run.score.error_m[-1] for run in runs]) < 2.5


def test_slow_odometry_loses_no_step(laps):
    worst = []
    for lap in laps[:3]:
        slow = [i for i in lap if not (isinstance(i, Odometry) and i.time_s % 1)]
        worst.append(localize(lap, items=slow).score.error_m[:6].max())
    assert np.median(worst) < 0.5


def test_access_points_of_the_floor_below_lose_their_floor_and_do_not_pull():
    below = [AccessPoint(bssid(20 + n), (22, 2 + 4 * n, -1.5)) for n in range(4)]
    site = dataclasses.replace(site_of(), access_points=[*site_of().access_points, *below])
    drives = [drive({**VEERING, "wifi.sensitivity_dbm": -120, "seed": n}, site) for n in range(12)]
    runs = [localize(one, items=dimmed(one, [p.bssid for p in below], 18)) for one in drives]
    assert mean_rms_m(runs) < mean_rms_m(localize(one, site=site_of()) for one in drives) + 0.3
    assert np.mean([bool(run.warnings()) for run in runs]) < 0.34


def test_access_points_that_are_not_heard_tell_the_side():
    """Those that are heard lie on one line, so only the others' silence tells its sides apart."""
    line, far_side = [(x, 0) for x in (0, 8, 16, 24)], [(6, 16), (12, 16), (18, 16)]
    values = {"duration_s": 30, "wifi.shadowing_db": 1, "wifi.exponent": 4}
    values["wifi.sensitivity_dbm"], route = -90, [(4, -9), (20, -9)]
    drives = [drive({**values, "seed": seed}, site_of(line), route) for seed in range(5)]
    site = site_of(line + far_side, walls=[(0, -16, 24, -16)])  # which has ground on both sides
    assert (
        sum(localize(one, site=site, start=False).estimates[-1].pose.y < 0 for one in drives) >= 4
    )


def test_a_single_access_point_gives_a_wide_fix():
    run = localize(drive({"duration_s": 12}, site_of(PLACES[6:7])), start=False)
    assert np.trace(run.estimates[-1].covariance[:2, :2]) > 5**2
    assert run.estimates[-1].integrity is not Integrity.TRACKING
