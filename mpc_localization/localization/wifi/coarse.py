"""Where the last few seconds of levels could have been heard, with no memory beyond them."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.wifi.access_points import AccessPoints, Readings, check_finite
from mpc_localization.localization.wifi.priors import ChannelPrior
from mpc_localization.localization.wifi.region import Region
from mpc_localization.localization.wifi.settings import WifiSettings
from mpc_localization.radio import RssiScan
from mpc_localization.radio.path_loss import distance_db

_MEMORY_S = 4.0
_SMOOTHING_S = 1.5
_GATHER_S, _PATIENCE_S = 1.0, 5.0  # for three access points, and for any number
_MOST_USED = 16
_DEGREES_OF_FREEDOM = 5.0
_WALL_EXPONENT, _WALL_EXPONENT_SIGMA, _WALL_SIGMA_DB = 0.7, 0.6, 3.0  # walls, taken on average
_GRID_POINTS = 2500
_REACH_M = 80.0  # from the strongest access point


class CoarseRssi:
    """Pools recent readings and scores positions by them, in dB, with Student's t as the loss.

    Its error is mostly shadowing, which lasts for metres of travel: a filter must not apply it
    anew at each scan.
    """

    def __init__(self, site: Site, settings: WifiSettings, antenna_z: float) -> None:
        self.access_points = AccessPoints(site)
        self._height_m = antenna_z
        prior = ChannelPrior.of(site, settings)
        self._mean = np.array([prior.level_dbm, prior.exponent])
        self._variance = np.array([prior.level_sigma_db, prior.exponent_sigma]) ** 2
        self._noise = prior.offset_sigma_db**2 + prior.shadowing_db**2 + prior.noise_db**2
        if len(site.walls):
            self._mean[1] += _WALL_EXPONENT
            self._variance[1] += _WALL_EXPONENT_SIGMA**2
            self._noise += _WALL_SIGMA_DB**2
        table = self.access_points
        self.region = Region(site.bounds(), site.walls, table.is_ambiguous, table.places)
        self.clear()

    def clear(self) -> None:
        """Forget all readings."""
        self._levels_dbm = np.zeros(len(self.access_points))
        self.heard_s = np.full(len(self.access_points), -math.inf)
        self._first_s, self._last_s = math.inf, -math.inf
        self._had_whole_scan = False

    def hear(self, scan: RssiScan) -> Readings:
        """Add a scan to the pool, and return the part of it that can be used."""
        check_finite(scan)
        readings = self.access_points.screen(scan)
        if len(readings):
            rows = readings.rows
            since_s = np.abs(scan.time_s - self.heard_s[rows])
            kept = np.exp(-since_s / _SMOOTHING_S)
            self._levels_dbm[rows] = kept * self._levels_dbm[rows] + (1 - kept) * readings.level_dbm
            self.heard_s[rows] = self._last_s = scan.time_s
            self._first_s = min(self._first_s, scan.time_s)
            self._had_whole_scan |= len(readings) >= 3
        return readings

    @property
    def ready(self) -> bool:
        """Whether waiting for more access points is no longer worth it."""
        wait_s = _GATHER_S if len(self.pooled()) >= 3 else _PATIENCE_S
        return self._had_whole_scan or self._last_s - self._first_s >= wait_s

    def pooled(self) -> Readings:
        """One smoothed level for each access point that was heard of late."""
        rows = np.flatnonzero(self.heard_s > self._last_s - _MEMORY_S)
        return Readings(rows, self._levels_dbm[rows], np.zeros(len(rows)))

    def log_likelihood(self, xy: FloatArray) -> FloatArray:
        """(P,) for (P, 2) antenna positions, up to a constant; level and exponent are unknown."""
        readings, table = self.pooled().strongest(_MOST_USED), self.access_points
        places = np.column_stack([xy, np.full(len(xy), self._height_m)])
        slopes = -distance_db(table.positions[readings.rows], places[:, None])
        levels = readings.level_dbm - table.offsets_db[readings.rows]
        misfits = levels - self._mean[0] - self._mean[1] * slopes
        shares = 1 / table.copies[readings.rows]
        weights = np.broadcast_to(shares, misfits.shape)
        for _ in range(2):  # a plain fit, then one that discounts what it could not explain
            level, exponent, determinant = self._fit(slopes, misfits, weights / self._noise)
            squares = (misfits - level[:, None] - exponent[:, None] * slopes) ** 2 / self._noise
            weights = shares * (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares)
        loss = (_DEGREES_OF_FREEDOM + 1) * np.log1p(squares / _DEGREES_OF_FREEDOM) @ shares
        strain = level**2 / self._variance[0] + exponent**2 / self._variance[1]
        return -0.5 * (loss + strain + np.log(determinant))

    def grid(self) -> tuple[FloatArray, float]:
        """(P, 2) points over the part of the site that is within reach, and their spacing."""
        strongest = self.access_points.positions[self.pooled().strongest(1).rows[0], :2]
        low = np.maximum(self.region.bounds[0], strongest - _REACH_M)
        high = np.minimum(self.region.bounds[1], strongest + _REACH_M)
        spacing_m = math.sqrt(np.prod(high - low) / _GRID_POINTS)
        axes = [np.arange(low[axis] + spacing_m / 2, high[axis], spacing_m) for axis in (0, 1)]
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2), spacing_m

    def fix(self) -> tuple[FloatArray, FloatArray] | None:
        """The mean (2,) and covariance (2, 2) of the antenna's position, once :attr:`ready`."""
        if not self.ready:
            return None
        points, spacing_m = self.grid()
        scores = self.log_likelihood(points) + self.region.log_prior(points)
        return grid_moments(points, np.exp(scores - scores.max()), spacing_m)

    def warnings(self) -> list[str]:
        """What is wrong with the site's access points."""
        return list(self.access_points.layout_warnings)

    def _fit(
        self, slopes: FloatArray, misfits: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each row: the best changes to level and exponent, and their information's size."""
        weighted_slopes = weights * slopes
        on_level = weights.sum(axis=1) + 1 / self._variance[0]
        on_exponent = (weighted_slopes * slopes).sum(axis=1) + 1 / self._variance[1]
        on_both = weighted_slopes.sum(axis=1)
        level_pull = (weights * misfits).sum(axis=1)
        exponent_pull = (weighted_slopes * misfits).sum(axis=1)
        determinant = on_level * on_exponent - on_both**2
        level = (on_exponent * level_pull - on_both * exponent_pull) / determinant
        exponent = (on_level * exponent_pull - on_both * level_pull) / determinant
        return level, exponent, determinant


def grid_moments(
    points: FloatArray, weights: FloatArray, spacing_m: float
) -> tuple[FloatArray, FloatArray]:
    """Mean and covariance of weighted square cells about (P, 2) points."""
    shares = weights / weights.sum()
    mean = shares @ points
    return mean, (shares * (points - mean).T) @ (points - mean) + np.eye(2) * spacing_m**2 / 12
