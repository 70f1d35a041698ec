import dataclasses
import functools
import math
import re

import pytest
from support.seeds import on_most_seeds
from support.wifi import PLACES, bssid, drive, localize, moved, site_of

from benchmarks.poses.localizer_runs import Case
from benchmarks.sites.survey_drives import surveyed
from mpc_localization.errors import InputError
from mpc_localization.geometry import Site, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io import read_recording
from mpc_localization.localization.survey.levels import calibrate_wifi
from mpc_localization.radio import RssiScan

SWEEP = [(2, 2), (22, 2), (22, 6), (2, 6), (2, 10), (22, 10), (22, 14), (2, 14)]
ANTENNA = AntennaSettings(x=0.4, z=0.5)
CHANNEL = {"wifi.exponent": 2.8, "wifi.transmit_power_dbm": 10, "wifi.offset_sigma_db": 0}


@functools.cache
def swept(seed):
    site = site_of(walls=[(12, 7, 12, 9), (5, 4, 19, 4)])
    points = [dataclasses.replace(site.access_points[0], offset_db=-6), *site.access_points[1:]]
    site = dataclasses.replace(site, access_points=points)
    values = {**CHANNEL, **ANTENNA.values(), "wifi.wall_loss_db": 6, "duration_s": 145}
    return drive({**values, "wifi.shadowing_db": 2, "seed": seed}, site, SWEEP)


@pytest.fixture
def sweep():
    return swept(0)


def errors_m(site):
    places = {point.bssid: point.position[:2] for point in site.access_points}
    return [math.dist(places[bssid(row)], place) for row, place in enumerate(PLACES)]


@on_most_seeds
def test_the_model_and_the_offsets_are_recovered(seed):
    sweep = swept(seed)
    site, lines = calibrate_wifi(sweep.site, sweep.rssi, sweep.truth, ANTENNA)
    assert site.path_loss.exponent == pytest.approx(2.8, abs=0.25)
    assert site.path_loss.level_dbm == pytest.approx(-31, abs=2.5)
    assert site.path_loss.wall_loss_db == pytest.approx(6, abs=1)
    assert site.path_loss.shadowing_db == pytest.approx(2, abs=0.5)
    offsets = [point.offset_db for point in site.access_points]
    assert offsets[0] - sum(offsets[1:]) / 7 == pytest.approx(-6, abs=2)
    assert max(errors_m(site)) < 0.1
    assert "+-" in lines[0]


@on_most_seeds
def test_missing_and_moved_access_points_are_placed(seed):
    sweep = swept(seed)
    listed = moved(sweep.site, 1, (4, 12))
    listed = dataclasses.replace(listed, access_points=listed.access_points[:6])
    site, lines = calibrate_wifi(listed, sweep.rssi, sweep.truth, ANTENNA)
    assert max(errors_m(site)) < 2
    assert [point.bssid for point in site.access_points] == [bssid(row) for row in range(8)]
    changes = {line[:17]: line.split()[1] for line in lines if " x " in line}
    assert changes == {bssid(1): "moved", bssid(6): "added", bssid(7): "added"}


@on_most_seeds
def test_a_site_surveyed_from_nothing_serves_another_drive_and_omits_the_robots_own_hotspot(seed):
    first = drive({**CHANNEL, "duration_s": 145, "seed": seed}, route=SWEEP)
    scans = [
        RssiScan(s.time_s, (*s.bssids, bssid(77)), [*s.rssi_dbm, -25], [*s.age_s, 0])
        for s in first.rssi
    ]
    site, lines = calibrate_wifi(Site(), scans, first.truth)
    assert len(site.access_points) == 8
    assert lines[-1].startswith("1 more")
    second = drive({**CHANNEL, "seed": 10 + seed})
    assert localize(second, site=site, start=False).error_after(40).mean() < 2


def test_measured_receivers_that_are_left_out_are_found(shared_data):
    recording = read_recording(shared_data / "ble-rectangle")
    inner = {p.bssid: p.position for p in recording.site.access_points if p.position[2] < 2}
    rest = [point for point in recording.site.access_points if point.bssid not in inner]
    antenna = AntennaSettings(z=1.8)
    site, _ = calibrate_wifi(Site(access_points=rest), recording.rssi, recording.truth, antenna)
    errors = [math.dist(p.position[:2], inner[p.bssid][:2]) for p in site.access_points[8:]]
    assert len(errors) == 4
    assert sum(errors) / 4 < 2.5


def test_without_poses_an_access_points_deviation_allows_for_a_bent_route(shared_data):
    case = Case.recorded("wifi-one-floor")
    true, result = {one.bssid: one.position for one in case.site.access_points}, surveyed(case)
    lines = re.findall(r"(\S+): added at x (\S+), y (\S+) \+- (\S+)", "\n".join(result.notes))
    within = [
        math.dist(true[bssid][:2], (float(x), float(y))) < 3 * float(sigma_m)
        for bssid, x, y, sigma_m in lines
        if bssid in true
    ]
    assert len(within) > 20 and sum(within) > 0.85 * len(within)


def test_poses_on_another_clock_are_refused(sweep):
    late = Trajectory(sweep.truth.time_s + 1e4, sweep.truth.poses)
    with pytest.raises(InputError, match="one clock"):
        calibrate_wifi(sweep.site, sweep.rssi, late)
