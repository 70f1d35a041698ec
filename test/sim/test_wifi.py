import numpy as np
import pytest
from support.wifi import site_of

from mpc_localization.sim.wifi import ShadowingField, WifiSimSettings, WifiSimulator

CLEAN = dict.fromkeys(
    ["offset_sigma_db", "shadowing_db", "noise_db", "outlier_share", "missed_share"], 0
)


def scans_of(site, track, seed=0, **values):
    card = WifiSimulator(site, WifiSimSettings(**CLEAN | values), np.random.default_rng(seed))
    return [scan for time_s, x in track for scan in card.step(time_s, (x, 0, 2))]


def parked(seconds):
    return [(time_s, 0) for time_s in range(seconds + 1)]


def test_levels_follow_the_model_through_walls_down_to_the_sensitivity():
    site = site_of([(10, 0), (-10, 0), (0, 5000)], walls=[(5, -1, 5, 1)])
    (scan,) = scans_of(site, parked(2), exponent=2, wall_loss_db=7)
    assert list(scan.rssi_dbm) == [-67, -60]


def test_each_reading_comes_from_where_the_antenna_was_at_its_age():
    track = [(time_s, 10 * time_s) for time_s in np.arange(17) / 2]
    scans = scans_of(site_of([(-1, 0)] * 24), track, exponent=3, scan_s=4, sensitivity_dbm=-120)
    assert [scan.time_s for scan in scans] == [4, 8]
    for scan in scans:
        assert np.ptp(scan.age_s) > 2
        distance = 1 + 10 * (scan.time_s - scan.age_s)
        assert scan.rssi_dbm == pytest.approx(-40.18 - 30 * np.log10(distance), abs=0.51)


def test_shadowing_belongs_to_the_place_and_has_the_stated_correlation():
    field = ShadowingField(3000, 3.0, np.random.default_rng(0))
    here, near, far, again = (field.at(np.full((3000, 2), (x, 0))) for x in (0, 3, 20, 0))
    assert np.array_equal(here, again)
    moments = [np.mean(here * other) for other in (here, near, far)]
    assert moments == pytest.approx([1, np.exp(-1), 0], abs=0.06)


def test_shares_of_missed_beacons_and_outliers():
    site = site_of([(10, 0)] * 20)
    scans = scans_of(site, parked(400), exponent=2, missed_share=0.2, outlier_share=0.1)
    levels = np.concatenate([scan.rssi_dbm for scan in scans])
    assert len(levels) / 4000 == pytest.approx(0.8, abs=0.02)
    assert np.mean(levels <= -70) == pytest.approx(0.1, abs=0.02)


def test_the_seed_decides():
    first, same, other = (scans_of(site_of(), parked(2), s, noise_db=3)[0] for s in (1, 1, 2))
    assert list(first.rssi_dbm) == list(same.rssi_dbm) != list(other.rssi_dbm)
