"""What holds for the default and for the paper's method alike."""

import dataclasses
import math

import numpy as np
import pytest
from support.wifi import bssid, drive, localize, new_localizer, site_of

from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Site
from mpc_localization.localization import Integrity
from mpc_localization.radio import RssiScan


@pytest.fixture(params=["wifi", "moro"])
def method(request):
    return {"localizer.method": request.param}


@pytest.fixture(scope="module")
def short():
    return drive({"duration_s": 25})


def with_extra(recording, name, level_dbm, age_s=0.0):
    for item in recording:
        if isinstance(item, RssiScan):
            levels, ages = np.append(item.rssi_dbm, level_dbm), np.append(item.age_s, age_s)
            yield RssiScan(item.time_s, (*item.bssids, name or item.bssids[0]), levels, ages)
        else:
            yield item


@pytest.mark.parametrize(
    ("cause", "extra"),
    [
        ("unknown", (bssid(99), -30)),
        ("impossible", (bssid(0), 42)),
        ("impossible", (bssid(0), 0)),
        ("impossible", (bssid(0), -127)),
        ("impossible", (bssid(0), -50, -1)),
        ("repeated", ("", -20, 5)),
    ],
)
def test_bad_readings_change_no_pose_and_are_warned_of_once(short, method, cause, extra, caplog):
    run = localize(short, method, items=with_extra(short, *extra))
    assert [e.pose for e in run.estimates] == [e.pose for e in localize(short, method).estimates]
    assert [cause in record.message for record in caplog.records] == [True]
    assert run.localizer.status().values[f"{cause}_readings"] == len(short.rssi)


@pytest.mark.parametrize(
    "bad",
    [
        RssiScan(9.0, (bssid(0),), [math.nan]),
        RssiScan(9.0, (bssid(0),), [-50], [math.inf]),
        RssiScan(math.nan, (bssid(0),), [-50]),
        RssiScan(-1.0, (bssid(0),), [-50]),
        Odometry(9.0, Pose(math.inf)),
        Heading(9.0, math.nan),
    ],
)
def test_what_is_refused_leaves_the_state_as_it_was(short, method, bad):
    items = list(short)[:20]
    disturbed, quiet = (localize(short, method, items=items[:10]).localizer for _ in range(2))
    with pytest.raises(InputError):
        disturbed.update(bad)
    disturbed.status()
    assert [disturbed.update(i).pose for i in items[10:]] == [
        quiet.update(i).pose for i in items[10:]
    ]


def test_a_bssid_reads_the_same_in_any_letter_case(method):
    points = site_of([(0, 0), (9, 0), (0, 9)]).access_points
    names = ["AB:CD:EF:00:00:01", "ab:cd:ef:00:00:02", "Ab-Cd-eF-00-00-03"]
    points = [dataclasses.replace(p, bssid=name) for p, name in zip(points, names, strict=True)]
    localizer = new_localizer(Site(access_points=points), method)
    assert localizer.update(RssiScan(0.0, tuple(map(str.swapcase, names)), [-58, -58, -58]))
    assert localizer.status().values["access_points_heard"] == 3


def test_an_odometry_reset_does_not_move_the_pose(method):
    gaps_m = []
    for short in (drive({"duration_s": 25, "seed": seed}) for seed in range(5)):
        origin = next(item.pose for item in short.odometry if item.time_s == 15)
        items = [
            Odometry(i.time_s, origin.step_to(i.pose))
            if isinstance(i, Odometry) and i.time_s >= 15
            else i
            for i in short
        ]
        run, plain = localize(short, method, items=items), localize(short, method)
        assert run.localizer.status().values["odometry_resets"] == 1
        gaps_m.append(math.dist(run.estimates[-1].pose[:2], plain.estimates[-1].pose[:2]))
    assert np.median(gaps_m) < 0.1


def test_spinning_with_an_antenna_off_centre_leaves_the_base_still(method):
    localizer = new_localizer(site_of(), {**method, "antenna.x": 0.3, "antenna.yaw_deg": 90})
    localizer.set_pose(Pose(5, 6, 1))
    for step in range(80):
        estimate = localizer.update(Odometry(step / 10, Pose(0, 0, step / 10)))
        assert estimate.pose[:2] == pytest.approx((5, 6), abs=1e-9)


def test_a_heading_input_gives_the_yaw_without_a_start_pose(method):
    run = localize(drive({"duration_s": 30, "platform.heading_sigma_deg": 3}), method, start=False)
    assert np.abs(run.score.yaw_error_rad[10:]).max() < 0.2


@pytest.mark.parametrize(
    ("places", "words"),
    [([(0, 8), (12, 8), (24, 8)], "collinear"), ([(1, 1), (23, 1)], "fewer than three")],
)
def test_a_poor_layout_is_warned_of_and_keeps_each_step_within_the_ellipse(method, places, words):
    run = localize(drive({"duration_s": 40, "platform.rate_hz": 10}, site_of(places)), method)
    assert words in run.warnings()
    assert run.estimates[-1].integrity is Integrity.DEGRADED
    assert run.largest_step_sigmas() < 2


def test_silence_is_reported_and_widens_the_covariance(short, method):
    run = localize(short, method, items=short.odometry)
    assert run.estimates[-1].integrity is Integrity.DEGRADED
    assert "no access point was heard" in run.warnings()
    assert np.trace(run.estimates[-1].covariance) > 10 * np.trace(run.estimates[0].covariance)


def test_a_site_from_another_building_gives_no_pose_and_says_why(method):
    localizer = new_localizer(site_of(), method)
    assert localizer.update(RssiScan(0.0, (bssid(50), bssid(51)), [-50, -60])) is None
    assert "none of the access points" in localizer.status().warnings[0]


def test_a_bssid_listed_in_two_places_is_not_used(method):
    points = site_of().access_points
    twice = (*points, points[1], dataclasses.replace(points[0], position=(9, 9, 2)))
    (warning,) = new_localizer(Site(access_points=twice), method).status().warnings
    assert warning.startswith(f"{bssid(0)} is listed in two places")


def test_reset_forgets_the_pose_and_the_time(short, method):
    localizer = localize(short, method).localizer
    localizer.reset()
    assert localizer.status().integrity is Integrity.INITIALISING
    poses = [estimate.pose for estimate in map(localizer.update, short) if estimate]
    assert poses == [e.pose for e in localize(short, method, start=False).estimates]


def test_a_site_without_access_points_is_refused(method):
    with pytest.raises(InputError, match="no access points"):
        new_localizer(Site(), method)
