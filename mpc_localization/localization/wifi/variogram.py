"""Learns how much of the scatter is shadowing and how much is new at each reading."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.wifi.priors import ChannelPrior
from mpc_localization.localization.wifi.shadowing import STILL_M

_PRIOR_PAIRS = np.array([[5.0], [1.0]])  # near and far
_REMEMBERED_PAIRS = 500.0
_SHARE_EVIDENCE = 10.0  # of the prior on how the scatter divides
_MOST_UNSEEN = 0.9  # share of a far pair's distance
_PLACE, _UNSEEN, _TERMS, _LEVEL = slice(0, 3), 2, slice(3, 6), 6  # columns of a kept reading
_CLIP = 9.0  # three deviations, squared
_LEAST_VARIANCE = 0.25  # dB^2; rounding to whole decibels alone gives 1 / 12


class Variogram:
    """Fits ``(r1 - r2)^2 / 2 = noise + shadowing * (1 - exp(-d / distance))``.

    The residuals r1 and r2 are of one access point, heard d apart. Each reading is paired with
    the one before, and once every two correlation distances with one that far back. Differences are
    free of the level and the offsets, and nearly so of the position's error.
    """

    def __init__(self, count: int, prior: ChannelPrior, distance_m: float) -> None:
        self._distance_m = distance_m
        self.noise, self.shadowing = prior.noise_db**2, prior.shadowing_db**2
        self._share = self.shadowing / self.total
        # For near and far pairs: their number, and the sums of decorrelation and of semivariance.
        self._sums = _PRIOR_PAIRS * np.array([[1, 0, self.noise], [1, 1, self.total]])
        # For near and far pairs, each access point's earlier reading.
        self._earlier = np.full((2, count, _LEVEL + 1), np.nan)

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
        apart_m = np.sqrt((changes[..., _PLACE] ** 2).sum(axis=-1))
        halves = (changes[..., _LEVEL] - changes[..., _TERMS] @ model) ** 2 / 2
        for kind, least_m in enumerate((STILL_M, 2 * self._distance_m)):
            due = ~(apart_m[kind] < least_m)
            self._earlier[kind, rows[due]] = now[due]
            paired = due & np.isfinite(apart_m[kind])
            if kind:  # only odometry shows that the antenna really went that far
                paired &= changes[kind, :, _UNSEEN] < _MOST_UNSEEN * apart_m[kind]
            if paired.any():
                self._add_pairs(kind, apart_m[kind, paired], halves[kind, paired])

    def _add_pairs(self, kind: int, apart_m: FloatArray, halves: FloatArray) -> None:
        lost = -np.expm1(-apart_m / self._distance_m)
        clipped = np.minimum(halves, _CLIP * (self.noise + self.shadowing * lost))
        self._sums[kind] *= (1 - 1 / _REMEMBERED_PAIRS) ** len(lost)
        self._sums[kind] += len(lost), lost.sum(), clipped.sum()
        (near_lost, near), (far_lost, far) = (self._sums[:, 1:] / self._sums[:, :1]).tolist()
        total = far + self.shadowing * (1 - far_lost)
        # The split rests on a small difference, so it needs many pairs, of clearly two kinds.
        gap = max(far_lost - near_lost, 1e-3)
        evidence = self._sums[1, 0] * gap**2
        measured = min(max((far - near) / gap / total, 0.0), 1.0)
        share = (evidence * measured + _SHARE_EVIDENCE * self._share) / (evidence + _SHARE_EVIDENCE)
        # Near pairs are many, so they set the scale.
        total = near / (1 - share + share * near_lost)
        self.shadowing = max(share * total, far - near, _LEAST_VARIANCE)
        self.noise = max((1 - share) * total, _LEAST_VARIANCE)
