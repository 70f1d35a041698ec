"""The yardsticks for ranges and levels: a plain EKF each, with a few tunings to choose from."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Odometry, Trajectory
from mpc_localization.radio import Range, RssiScan

_RANGE_SIGMAS_M, _WANDERS_M2_S = (0.1, 0.4, 1.5), (0.1, 0.7)
_FIX_SIGMAS_M, _WEIGHTING_DB = (5.0, 12.0), (10.0, 15.0)
_SLIP_M2_M, _TURN_RAD2_M = 3e-3, 3e-4
_HUBER_SIGMAS = 2.0
_OFFSET, _SCALE = 4, 5


class _Ekf:
    """x, y, yaw and the odometry's turn for each metre; then the ranges' offset and scale."""

    def __init__(self, case: Case, offset_sigma_m: float = 0.0) -> None:
        self.mean = np.array([*case.truth.poses[0], 0.0, 0.0, 1.0])
        self.covariance = np.diag([0.25, 0.25, 0.05, 1e-4, offset_sigma_m**2, 0.05**2])

    def drive(self, step: complex, turn: float) -> None:
        move, distance = step * np.exp(1j * self.mean[2]), abs(step)
        jacobian = np.eye(len(self.mean))
        jacobian[0, 2], jacobian[1, 2], jacobian[2, 3] = -move.imag, move.real, distance
        self.mean[:3] += move.real, move.imag, turn + distance * self.mean[3]
        self.covariance = jacobian @ self.covariance @ jacobian.T
        self.wander(_SLIP_M2_M * distance)
        self.covariance[2, 2] += _TURN_RAD2_M * (distance + abs(turn))

    def wander(self, variance: float) -> None:
        self.covariance[:2, :2] += variance * np.eye(2)

    def update(self, row: np.ndarray, innovation: float, noise: float, huber: float) -> None:
        cross = self.covariance @ row
        variance = max(row @ cross + noise, (innovation / huber) ** 2)
        self.mean += cross * (innovation / variance)
        self.covariance -= np.outer(cross, cross) / variance


def _steps(case: Case, times: np.ndarray) -> list[tuple[complex, float]]:
    """The odometry's step and turn up to each stamp; empty without odometry."""
    readings = [(m.time_s, m.pose) for m in case.measurements if isinstance(m, Odometry)]
    if not readings:
        return []
    x, y, yaw = Trajectory.from_stamped(readings).at(np.r_[times[0], times]).T
    steps = np.diff(x + 1j * y) * np.exp(-1j * yaw[:-1])
    return list(zip(steps.tolist(), np.diff(np.unwrap(yaw)).tolist(), strict=True))


def _by_ranges(case: Case, ranges: list[Range], sigma_m: float, wander: float) -> Iterator[list]:
    times = np.array([reading.time_s for reading in ranges])
    ekf, steps, height_m = _Ekf(case, sigma_m), _steps(case, times), case.values.get("antenna.z", 0)
    for index, (reading, span_s) in enumerate(
        zip(ranges, np.diff(times, prepend=times[0]), strict=True)
    ):
        if steps:
            ekf.drive(*steps[index])
        ekf.wander(wander * span_s / (100 if steps else 1))
        away = np.subtract((*ekf.mean[:2], height_m), case.site.anchor(reading.anchor).position)
        distance, scale = math.hypot(*away), ekf.mean[_SCALE]
        row = np.array([*(scale / distance * away[:2]), 0, 0, 1, distance])
        innovation = reading.range_m - scale * distance - ekf.mean[_OFFSET]
        ekf.update(row, innovation, sigma_m**2, _HUBER_SIGMAS)
        yield [reading.time_s, *ekf.mean[:2]]


def _by_levels(
    case: Case, scans: list[RssiScan], sigma_m: float, weighting_db: float
) -> Iterator[list]:
    places = {point.bssid: point.position[:2] for point in case.site.access_points}
    ekf, axes = _Ekf(case), np.eye(2, _SCALE + 1)
    for scan, step in zip(scans, _steps(case, np.array([s.time_s for s in scans])), strict=True):
        ekf.drive(*step)
        heard = [places[bssid] for bssid in scan.bssids]
        centroid = np.average(heard, axis=0, weights=10 ** (scan.rssi_dbm / weighting_db))
        for axis, row in enumerate(axes):
            ekf.update(row, centroid[axis] - ekf.mean[axis], sigma_m**2, math.inf)
        yield [scan.time_s, *ekf.mean[:2]]


def tuned_error_m(case: Case, from_s: float = -math.inf) -> float:
    """The 90% error of the tuning that suits this very case best, from the true start pose."""
    if ranges := [m for m in case.measurements if isinstance(m, Range)]:
        tunings = itertools.product(_RANGE_SIGMAS_M, _WANDERS_M2_S)
        tracks = [_by_ranges(case, ranges, *tuning) for tuning in tunings]
    else:
        scans = [m for m in case.measurements if isinstance(m, RssiScan)]
        tunings = itertools.product(_FIX_SIGMAS_M, _WEIGHTING_DB)
        tracks = [_by_levels(case, scans, *tuning) for tuning in tunings]
    errors = []
    for track in (np.array(list(rows)) for rows in tracks):
        scored = track[case.truth.covers(track[:, 0]) & (track[:, 0] >= from_s)]
        apart = scored[:, 1:] - case.truth.at(scored[:, 0])[:, :2]
        errors.append(np.percentile(np.hypot(*apart.T), 90))
    return float(min(errors))
