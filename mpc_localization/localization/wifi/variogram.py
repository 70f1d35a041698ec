"""Learns how much of the scatter is shadowing and how much is new at each reading."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.wifi.priors import ChannelPrior

STILL_M = 0.03  # a quarter wavelength: within it even the fading stays as it is
_PRIOR_PAIRS = 8.0
_REMEMBERED_PAIRS = 500.0
_CLIP = 9.0  # three deviations, squared
_LEAST_VARIANCE = 1.0


class Variogram:
    """Fits ``(r1 - r2)^2 / 2 = noise + shadowing * (1 - exp(-d / distance))``.

    The residuals r1 and r2 are of one access point, heard d apart. Each reading is paired with
    the one before, and once per correlation distance with one that far back. Differences are
    free of the level and the offsets, and nearly so of the position's error.
    """

    def __init__(self, count: int, prior: ChannelPrior, distance_m: float) -> None:
        self._distance_m = distance_m
        self.noise, self.shadowing = prior.noise_db**2, prior.shadowing_db**2
        # For near and far pairs: their number, and the sums of decorrelation and of semivariance.
        self._sums = _PRIOR_PAIRS * np.array([[1, 0, self.noise], [1, 1, self.total]])
        # For near and far pairs, each access point's earlier place (3), terms (3) and level.
        self._earlier = np.full((2, count, 7), np.nan)

    @property
    def total(self) -> float:
        """The variance of a reading about the model."""
        return self.noise + self.shadowing

    def forget_places(self) -> None:
        """Pair no later reading with an earlier one, since the pose has changed."""
        self._earlier[:] = np.nan

    def add(
        self,
        rows: IntArray,
        places: FloatArray,
        terms: FloatArray,
        level_dbm: FloatArray,
        model: FloatArray,
    ) -> None:
        """Learn from m readings; ``terms`` (m, 3) times ``model`` (3,) is the expected level."""
        now = np.column_stack([places, terms, level_dbm])
        changes = now - self._earlier[:, rows]
        apart_m = np.sqrt((changes[..., :3] ** 2).sum(axis=-1))
        halves = (changes[..., 6] - changes[..., 3:6] @ model) ** 2 / 2
        for kind, least_m in enumerate((STILL_M, self._distance_m)):
            due = ~(apart_m[kind] < least_m)
            self._earlier[kind, rows[due]] = now[due]
            paired = due & np.isfinite(apart_m[kind])
            if kind:  # only odometry shows that the antenna really went that far
                paired &= changes[kind, :, 2] < least_m / 2
            if paired.any():
                self._add_pairs(kind, apart_m[kind, paired], halves[kind, paired])

    def _add_pairs(self, kind: int, apart_m: FloatArray, halves: FloatArray) -> None:
        lost = -np.expm1(-apart_m / self._distance_m)
        clipped = np.minimum(halves, _CLIP * (self.noise + self.shadowing * lost))
        self._sums[kind] *= (1 - 1 / _REMEMBERED_PAIRS) ** len(lost)
        self._sums[kind] += len(lost), lost.sum(), clipped.sum()
        (near_lost, near), (far_lost, far) = (self._sums[:, 1:] / self._sums[:, :1]).tolist()
        # Where scans lie far apart both kinds are alike, and all scatter counts as shadowing.
        slope = (far - near) / (far_lost - near_lost) if far_lost > near_lost + 0.2 else np.inf
        most = min(near / max(near_lost, 1e-9), far / far_lost)
        self.shadowing = max(min(slope, most), _LEAST_VARIANCE, 0.2 * far)
        self.noise = max(near - self.shadowing * near_lost, _LEAST_VARIANCE)
