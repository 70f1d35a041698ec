import dataclasses
import math

import numpy as np
import pytest
from support.wifi import PLACES, bssid, drive, localize, moved, odometry_error, site_of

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


@pytest.fixture(scope="module")
def lap():
    return drive({"platform.drift_sigma_deg_m": 1.0})


@pytest.fixture(scope="module")
def undisturbed(lap):
    return localize(lap)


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
    recorded, ratios = Case.recorded(name), []
    for case in (tour(recorded, seed) for seed in range(3)):
        marks = mark(case, case.locate())
        assert marks.is_honest and marks.is_available, marks
        ratios.append(marks.error_m / tuned_error_m(case))
    assert np.prod(ratios) ** (1 / 3) < 1.1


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
    assert run.largest_step() < 0.5


@pytest.mark.accuracy
def test_the_papers_scenarios_halve_the_worst_error_with_an_honest_covariance():
    inside = []
    for name in ("office", "hallway", "arena"):
        ours, odometry = [], []
        for seed in range(1, 7):
            scenario = read_scenario(name).with_values({"seed": seed, "platform.rate_hz": 2})
            recording = simulate(scenario)
            score = localize(recording, scenario.localizer_values()).score
            ours.append(score.percentile(100))
            odometry.append(odometry_error(recording).max())
            inside.append(score.inside_ellipse)
        assert max(ours) < max(odometry) / 2, name
    assert 0.90 <= np.mean(inside) <= 0.99


def test_the_walls_of_a_hallway_hold_a_given_pose():
    values = {"seed": 5, "duration_s": 120, "platform.rate_hz": 2, "wifi.shadowing_db": 4}
    scenario = read_scenario("hallway").with_values(values)
    score = localize(simulate(scenario), scenario.localizer_values()).score
    assert score.percentile(100) < 2 and score.inside_ellipse > 0.85


def test_a_pose_that_has_slipped_through_a_wall_is_not_pushed_further_off():
    values = {"seed": 19, "duration_s": 110, "platform.rate_hz": 4, "wifi.shadowing_db": 4}
    scenario = read_scenario("hallway").with_values(values)
    assert localize(simulate(scenario), scenario.localizer_values()).score.percentile(100) < 7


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
    recording = drive({**exact, "duration_s": 200, "wifi.shadowing_db": 0, "wifi.noise_db": 1})
    pose, last, odometry = Pose(), Pose(), []
    for item in recording.odometry:
        step, last = last.step_to(item.pose), item.pose
        pose = pose.compose(Pose(step.x / 1.05, step.y, step.yaw + math.radians(1.5) * step.x))
        odometry.append(Odometry(item.time_s, pose))
    values = localize(dataclasses.replace(recording, odometry=odometry)).localizer.status().values
    assert values["noise_db"] == pytest.approx(1, abs=0.3)
    assert 1.015 < values["odometry_scale"] < 1.06  # slowly: the level can mimic a scale
    assert values["odometry_drift_deg_m"] == pytest.approx(1.5, abs=0.4)


def test_it_learns_that_the_wheels_slip():
    values = {"duration_s": 200, "platform.rate_hz": 1, "platform.slip_deg": 4}
    scores = [localize(drive({**values, "seed": seed})).score for seed in range(3)]
    assert np.mean([score.inside_ellipse for score in scores]) > 0.6  # else under 0.5


def test_a_short_drive_among_walls_ends_near_the_truth():
    values = {"duration_s": 25, "wifi.shadowing_db": 6, "wifi.missed_share": 0.2}
    drives = [drive({**values, "seed": n}, site_of(walls=[(12, 5, 12, 11)])) for n in range(8)]
    assert np.mean([localize(one).score.error_m[-1] for one in drives]) < 2
    assert localize(drives[0], start=False).score.error_m[-1] < 8


def test_it_starts_without_a_pose(lap):
    run = localize(lap, start=False)
    assert (run.estimates[0].time_s, run.estimates[0].integrity) == (1, Integrity.INITIALISING)
    assert run.estimates[-1].integrity is Integrity.TRACKING
    assert run.error_after(40).max() < 2.5
    assert abs(run.score.yaw_error_rad[-1]) < 0.2


def test_smoothing_mends_the_start(lap):
    track = np.array([e.pose[:2] for e in smooth(lap.site, LocalizerSettings(), lap)])
    errors = np.linalg.norm(track - lap.truth.poses[:, :2], axis=1)
    assert np.sqrt(np.mean(errors**2)) < 0.6 * localize(lap, start=False).score.rms_m


def test_it_follows_without_odometry():
    laps = [drive({"seed": seed}) for seed in range(4)]
    scores = [localize(lap, items=lap.rssi, start=False).score for lap in laps]
    staying_put = np.linalg.norm(laps[0].truth.poses[:, :2] - (12, 8), axis=1)
    assert np.mean([score.percentile(50) for score in scores]) < np.median(staying_put) / 2
    assert np.mean([score.inside_ellipse for score in scores]) > 0.9


def test_after_a_night_switched_off_it_searches_the_site(lap):
    localizer = localize(lap).localizer
    morning = [localizer.update(dataclasses.replace(i, time_s=i.time_s + 4e4)) for i in lap]
    assert Integrity.LOST in [estimate.integrity for estimate in morning[:6]]
    assert morning[len(morning) // 2].integrity is Integrity.TRACKING
    assert math.dist(morning[-1].pose[:2], lap.truth.poses[-1, :2]) < 2.5


def test_odometry_that_stops_for_a_while_is_bridged():
    worst = []
    for lap in (drive({"platform.drift_sigma_deg_m": 1.0, "seed": seed}) for seed in range(5)):
        items = [i for i in lap if not (isinstance(i, Odometry) and 15 < i.time_s < 30)]
        worst.append(localize(lap, items=items).error_after(65).max())
    assert np.mean(worst) < 2.5


def test_it_recovers_after_being_carried_off():
    run = localize(drive(kidnaps=(Kidnap(25, Pose(5, 12, -1.5)),)))
    lost_s = [e.time_s for e in run.estimates if e.integrity is Integrity.LOST]
    assert 25 <= lost_s[0] <= 30
    assert run.error_after(25).max() > 15
    assert run.error_after(35).max() < 5
    assert run.estimates[-1].integrity is Integrity.TRACKING


def test_it_recovers_from_a_wrong_start_pose(lap):
    run = localize(lap, start=Pose(20, 12, 2))
    assert run.localizer.status().values["searches"] >= 1
    assert run.error_after(60).mean() < 2.5


def test_a_moved_access_point_is_named_and_makes_no_jump(lap, undisturbed):
    run = localize(lap, site=moved(lap.site, 0, (22, 13)))
    assert [warning[:17] for warning in run.localizer.status().warnings] == [bssid(0)]
    assert run.score.inside_ellipse > 0.9
    assert run.error_after(55).mean() < undisturbed.error_after(55).mean() + 0.3
    assert run.largest_step() < 1.5


@pytest.mark.parametrize("dimmed", [[bssid(6)], [bssid(row) for row in range(8)]])
def test_levels_that_drop_for_good_do_not_move_the_pose(lap, undisturbed, dimmed):
    items = [
        dataclasses.replace(i, rssi_dbm=i.rssi_dbm - 15 * np.isin(i.bssids, dimmed))
        if isinstance(i, RssiScan) and i.time_s > 30
        else i
        for i in lap
    ]
    run = localize(lap, items=items)
    assert run.score.rms_m < undisturbed.score.rms_m + 0.5
    assert run.largest_step() < 1.5


def test_collinear_access_points_leave_both_sides_open():
    site = site_of([(x, 8) for x in range(0, 25, 4)])
    drives = [drive({"duration_s": 28, "seed": seed}, site, [(2, 3), (22, 3)]) for seed in range(3)]
    ends = [localize(one, start=False).estimates[-1] for one in drives]
    assert all(end.covariance[1, 1] > 3**2 for end in ends)
    assert any({pose.y > 8 for pose, _ in end.alternatives} == {True, False} for end in ends)


@pytest.mark.accuracy
def test_standing_still_earns_no_confidence():
    run = localize(drive({"duration_s": 400}, route=[(6, 5)]), start=False)
    early, late = (np.trace(run.estimates[row].covariance[:2, :2]) for row in (20, -1))
    assert late > 0.9 * early
    assert run.localizer.status().values["searches"] == 0


def test_several_bssids_of_one_device_count_about_once(lap):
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
    assert spread[0] > 0.7 * spread[1]


def test_the_ages_of_a_slow_scan_are_heeded():
    recording = drive({"wifi.scan_s": 6, "wifi.shadowing_db": 1, "duration_s": 120})
    ageless = [RssiScan(scan.time_s, scan.bssids, scan.rssi_dbm) for scan in recording.rssi]
    naive = localize(dataclasses.replace(recording, rssi=ageless))
    assert localize(recording).score.rms_m < 0.7 * naive.score.rms_m


def test_a_site_with_more_access_points_than_slots_and_far_from_the_origin():
    east, north = 500_000, 5_000_000
    places = [(east + 6 * x, north + y) for x in range(45) for y in (-5, 5)]
    values = {"platform.speed_m_s": 3, "wifi.sensitivity_dbm": -80, "duration_s": 100}
    run = localize(drive(values, site_of(places), [(east, north), (east + 260, north)]))
    assert run.score.percentile(50) < 2
    assert run.score.inside_ellipse > 0.8


def test_a_start_without_a_pose_stays_within_the_walls():
    scenarios = [
        read_scenario("office").with_values({"duration_s": 16, "seed": n}) for n in range(4)
    ]
    runs = [localize(simulate(one), one.localizer_values(), start=False) for one in scenarios]
    assert np.mean([run.score.error_m[-1] for run in runs]) < 2.5


def test_slow_odometry_loses_no_step(lap):
    slow = [i for i in lap if not (isinstance(i, Odometry) and i.time_s % 1)]
    assert localize(lap, items=slow).score.error_m[:6].max() < 0.5


def test_access_points_of_the_floor_below_lose_their_floor_and_do_not_pull(lap, undisturbed):
    below = [AccessPoint(bssid(20 + n), (22, 2 + 4 * n, -1.5)) for n in range(4)]
    site = dataclasses.replace(lap.site, access_points=[*lap.site.access_points, *below])
    weaker = {point.bssid for point in below}
    items = [
        dataclasses.replace(i, rssi_dbm=i.rssi_dbm - 18 * np.isin(i.bssids, list(weaker)))
        if isinstance(i, RssiScan)
        else i
        for i in drive({"platform.drift_sigma_deg_m": 1.0, "wifi.sensitivity_dbm": -120}, site)
    ]
    run = localize(lap, site=site, items=items)
    assert run.score.rms_m < undisturbed.score.rms_m + 0.3
    assert not run.warnings()


def test_access_points_that_are_not_heard_tell_the_side():
    """Those that are heard lie on one line, so only the others' silence tells its sides apart."""
    line, far_side = [(x, 0) for x in (0, 8, 16, 24)], [(6, 16), (12, 16), (18, 16)]
    values = {"duration_s": 30, "wifi.shadowing_db": 1, "wifi.exponent": 4}
    recording = drive({**values, "wifi.sensitivity_dbm": -90}, site_of(line), [(4, -9), (20, -9)])
    site = site_of(line + far_side, walls=[(0, -16, 24, -16)])  # which has ground on both sides
    run = localize(recording, site=site, start=False)
    assert run.estimates[-1].pose.y < 0


def test_a_single_access_point_gives_a_wide_fix():
    run = localize(drive({"duration_s": 12}, site_of(PLACES[6:7])), start=False)
    assert np.trace(run.estimates[-1].covariance[:2, :2]) > 5**2
    assert run.estimates[-1].integrity is not Integrity.TRACKING
