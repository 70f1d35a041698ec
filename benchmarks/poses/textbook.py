"""The yardsticks for ranges and levels: a plain EKF each, with a few tunings to choose from."""

import itertools
import math

import numpy as np

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Odometry, Trajectory
from mpc_localization.radio import Range, RssiScan

_RANGE_SIGMAS_M, _WANDERS_M2_S = (0.1, 0.4, 1.5), (0.1, 0.7)
_FIX_SIGMAS_M, _WEIGHTING_DB = (5.0, 12.0), (10.0, 15.0)
_SLIP_M2_M, _TURN_RAD2_M = 3e-3, 3e-4
_HUBER_SIGMAS = 2.0
_OFFSET, _SCALE = 4, 5


class _Ekfs:
    """One for each tuning: x, y, yaw, the odometry's turn for each metre, offset and scale."""

    def __init__(self, case: Case, offset_sigmas_m: np.ndarray) -> None:
        self.mean = np.tile([*case.truth.poses[0], 0.0, 0.0, 1.0], (len(offset_sigmas_m), 1))
        self.covariance = np.array(
            [np.diag([0.25, 0.25, 0.05, 1e-4, sigma_m**2, 0.05**2]) for sigma_m in offset_sigmas_m]
        )
        self._variances = np.einsum("tii->ti", self.covariance)
        self._jacobian = np.tile(np.eye(_SCALE + 1), (len(self.mean), 1, 1))

    def drive(self, step: complex, turn: float) -> None:
        mean, jacobian, distance = self.mean, self._jacobian, abs(step)
        move = step * np.exp(1j * mean[:, 2])
        jacobian[:, 0, 2], jacobian[:, 1, 2], jacobian[:, 2, 3] = -move.imag, move.real, distance
        mean[:, :2] += move[:, None].view(float)
        mean[:, 2] += turn + distance * mean[:, 3]
        self.covariance[:] = jacobian @ self.covariance @ jacobian.swapaxes(1, 2)
        slip = _SLIP_M2_M * distance
        self._variances[:, :3] += slip, slip, _TURN_RAD2_M * (distance + abs(turn))

    def wander(self, variances: np.ndarray) -> None:
        self._variances[:, :2] += variances[:, None]

    def update(
        self, rows: np.ndarray, innovation: np.ndarray, noise: np.ndarray, huber: float
    ) -> None:
        cross = self.covariance @ rows[..., None]
        variance = np.maximum((rows[:, None] @ cross)[:, 0, 0] + noise, (innovation / huber) ** 2)
        self.mean += cross[..., 0] * (innovation / variance)[:, None]
        self.covariance -= cross * cross.swapaxes(1, 2) / variance[:, None, None]


def _steps(case: Case, times: np.ndarray) -> list[tuple[complex, float]]:
    """The odometry's step and turn up to each stamp; empty without odometry."""
    readings = [(m.time_s, m.pose) for m in case.measurements if isinstance(m, Odometry)]
    if not readings:
        return []
    x, y, yaw = Trajectory.from_stamped(readings).at(np.r_[times[0], times]).T
    steps = np.diff(x + 1j * y) * np.exp(-1j * yaw[:-1])
    return list(zip(steps.tolist(), np.diff(np.unwrap(yaw)).tolist(), strict=True))


def _by_ranges(case: Case, ranges: list[Range], times: np.ndarray) -> np.ndarray:
    """(stamps, tunings, 2) positions."""
    sigmas_m, wanders = np.array(list(itertools.product(_RANGE_SIGMAS_M, _WANDERS_M2_S))).T
    ekfs, steps, track = _Ekfs(case, sigmas_m), _steps(case, times), []
    mean, rows, noise = ekfs.mean, np.zeros(ekfs.mean.shape), sigmas_m**2
    rows[:, _OFFSET], height_m = 1.0, case.values.get("antenna.z", 0)
    wandered = np.outer(np.diff(times, prepend=times[0]), wanders / (100 if steps else 1))
    for index, reading in enumerate(ranges):
        if steps:
            ekfs.drive(*steps[index])
        ekfs.wander(wandered[index])
        x, y, z = case.site.anchor(reading.anchor).position
        away, scale = mean[:, :2] - (x, y), mean[:, _SCALE]
        distance = np.hypot(np.hypot(away[:, 0], away[:, 1]), height_m - z)
        rows[:, :2], rows[:, _SCALE] = (scale / distance)[:, None] * away, distance
        innovation = reading.range_m - scale * distance - mean[:, _OFFSET]
        ekfs.update(rows, innovation, noise, _HUBER_SIGMAS)
        track.append(mean[:, :2].copy())
    return np.array(track)


def _by_levels(case: Case, scans: list[RssiScan], times: np.ndarray) -> np.ndarray:
    """(stamps, tunings, 2) positions."""
    sigmas_m, weightings_db = np.array(list(itertools.product(_FIX_SIGMAS_M, _WEIGHTING_DB))).T
    places = {point.bssid: point.position[:2] for point in case.site.access_points}
    ekfs, track = _Ekfs(case, 0 * sigmas_m), []
    axes = np.eye(2, _SCALE + 1)[:, None].repeat(len(sigmas_m), axis=1)
    for scan, step in zip(scans, _steps(case, times), strict=True):
        ekfs.drive(*step)
        weights = 10 ** (scan.rssi_dbm / weightings_db[:, None])
        centroids = weights @ [places[bssid] for bssid in scan.bssids] / weights.sum(1)[:, None]
        for axis, rows in enumerate(axes):
            ekfs.update(rows, centroids[:, axis] - ekfs.mean[:, axis], sigmas_m**2, math.inf)
        track.append(ekfs.mean[:, :2].copy())
    return np.array(track)


def tuned_error_m(case: Case, from_s: float = -math.inf) -> float:
    """The 90% error of the tuning that suits this very case best, from the true start pose."""
    ranges = [m for m in case.measurements if isinstance(m, Range)]
    readings = ranges or [m for m in case.measurements if isinstance(m, RssiScan)]
    times = np.array([reading.time_s for reading in readings])
    tracks = (_by_ranges if ranges else _by_levels)(case, readings, times)
    is_scored = case.truth.covers(times) & (times >= from_s)
    apart = tracks[is_scored] - case.truth.at(times[is_scored])[:, None, :2]
    return float(np.percentile(np.linalg.norm(apart, axis=2), 90, axis=0).min())
