"""Processor time of `Localizer.update` on a simulated drive through a grid of access points 8 m
apart. A scan holds all 50 access points of the small site, and the 50 loudest of the large one.
We carry three hypotheses, one for each model of the odometry. The baseline carries one: it is
filterpy's Kalman update alone, for a state of 109 and 50 readings, with no model, robust loss or
learning.
"""

import time

import numpy as np

from benchmarks.harness import median_ms, table
from mpc_localization.geometry import AccessPoint, Odometry, Pose, Site
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.radio import RssiScan
from mpc_localization.sim.wifi import WifiSimSettings, WifiSimulator

TITLE = "Speed of the Wi-Fi localizer"
HEARD, STATE, SPACING_M, HEIGHT_M = 50, 109, 8.0, 0.5


def run() -> str:
    small, walled, large = grid_site(10, 5), grid_site(10, 5, walls=True), grid_site(25, 20)
    rows = [
        ["50 access points", *drive(small)],
        ["50 access points, 32 walls", *drive(walled)],
        ["500 access points", *drive(large)],
        ["50 access points, no start pose", *drive(small, start=False)],
        ["baseline: filterpy's update", filterpy_ms(), "", "", ""],
    ]
    header = [
        "site",
        "scan, median (ms)",
        "scan, mean (ms)",
        "slowest (ms)",
        "odometry, median (ms)",
    ]
    return table(header, rows)


def grid_site(columns: int, rows: int, walls: bool = False) -> Site:
    places = [(SPACING_M * x, SPACING_M * y) for x in range(columns) for y in range(rows)]
    points = [AccessPoint(f"{row:012x}", (*place, 2.5)) for row, place in enumerate(places)]
    partitions = [[x + 4, y + 1, x + 4, y + 7] for x, y in places if x < 60 and y < 30]
    return Site(partitions if walls else [], access_points=points)


def drive(site: Site, start: bool = True) -> list[float]:
    localizer = create_localizer(site, LocalizerSettings.from_values({"antenna.z": HEIGHT_M}))
    settings = WifiSimSettings(scan_s=1, missed_share=0, sensitivity_dbm=-120)
    card = WifiSimulator(site, settings, np.random.default_rng(0))
    if start:
        localizer.set_pose(Pose(3, 12))
    times: dict[type, list[float]] = {RssiScan: [], Odometry: []}
    for time_s in np.arange(1200) / 10:
        scans = card.step(time_s, (3 + time_s / 2, 12, HEIGHT_M))
        for item in [Odometry(time_s, Pose(time_s / 2)), *map(loudest, scans)]:
            before = time.process_time()
            localizer.update(item)
            times[type(item)].append(1e3 * (time.process_time() - before))
    scan_ms = times[RssiScan]
    return [np.median(scan_ms), np.mean(scan_ms), max(scan_ms), np.median(times[Odometry])]


def loudest(scan: RssiScan) -> RssiScan:
    rows = np.argsort(-scan.rssi_dbm)[:HEARD]
    bssids = tuple(scan.bssids[row] for row in rows)
    return RssiScan(scan.time_s, bssids, scan.rssi_dbm[rows], scan.age_s[rows])


def filterpy_ms() -> float:
    from filterpy.kalman import KalmanFilter

    baseline = KalmanFilter(STATE, HEARD)
    baseline.H = np.random.default_rng(0).normal(size=(HEARD, STATE))
    return median_ms(lambda: baseline.update(np.zeros(HEARD)), repeats=51)
