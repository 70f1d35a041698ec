"""A drive's ranges and rounds of TDoA, as one table."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.models.range_errors import MEDIAN_SIGMAS, noise_sample

COLUMNS = 8  # of a row: stamp, id, range, tag, round, and the arm's x, y and z
NO_ARM = (math.nan,) * 3
# The direct paths of a wide band are far finer than any ranging radio, so the least errors are too.
_LEAST_NOISE_M = 0.002


@dataclass(frozen=True, eq=False)
class Readings:
    """M ranges, by anchor, then by tag, and then by time.

    Attributes:
        tag: numbers from 0, or below 0 for tags that give TDoA.
        round: 0 for a two-way range. Readings that share another number share an unknown offset.
        arm: (M, 3) where the tag is on the base; NaN for the antenna of the settings.
    """

    time_s: FloatArray
    anchor: IntArray
    range_m: FloatArray
    tag: IntArray
    round: IntArray
    arm: FloatArray

    @classmethod
    def of(cls, *tables: FloatArray) -> "Readings":
        """From rows in any order, which may end after the range."""
        rows = np.vstack(
            [
                np.hstack([one, np.tile((0, 0, *NO_ARM)[: COLUMNS - one.shape[1]], (len(one), 1))])
                for one in tables
            ]
        )
        rows = rows[np.lexsort([rows[:, 0], rows[:, 3], rows[:, 1]])]
        anchor, tag, round_ = rows.T[[1, 3, 4]].astype(np.int64)
        return cls(rows[:, 0], anchor, rows[:, 2], tag, round_, rows[:, 5:])

    def __len__(self) -> int:
        return len(self.time_s)

    def rows(self) -> FloatArray:
        """(M, ``COLUMNS``)."""
        return np.column_stack([*vars(self).values()])

    def select(self, which: BoolArray | IntArray) -> "Readings":
        """Some of them, in the same order."""
        return Readings(*(column[which] for column in vars(self).values()))

    def rounds(self) -> IntArray | None:
        """(M,) ``round`` without gaps, if there is any TDoA."""
        return labels(np.append(0, self.round))[1:] if self.round.any() else None

    def arms(self, antenna: AntennaSettings) -> FloatArray:
        """(M, 3) ``arm`` without NaN."""
        return np.where(np.isnan(self.arm), (antenna.x, antenna.y, antenna.z), self.arm)

    def lifted(self, antenna: AntennaSettings, z_m: FloatArray) -> "Readings":
        """On a base at (M,) heights."""
        return dataclasses.replace(self, arm=self.arms(antenna) + np.outer(z_m, (0, 0, 1)))

    def is_same_link(self) -> BoolArray:
        """(M - 1,) whether the next reading is of the same anchor and tag."""
        return (np.diff(self.anchor) == 0) & (np.diff(self.tag) == 0)

    def averaged(self, stamps: FloatArray) -> "Readings":
        """The mean of each anchor's between two stamps."""
        group = labels(self.anchor, np.searchsorted(stamps, self.time_s))
        sums = [np.bincount(group, one) for one in (self.time_s, self.anchor, self.range_m)]
        return Readings.of(np.column_stack(sums) / np.bincount(group)[:, None])

    def thinned(self, stamps: FloatArray, each: int, most: int) -> "Readings":
        """Those of :meth:`thinning`."""
        return self.select(self.thinning(stamps, each, most))

    def thinning(self, stamps: FloatArray, each: int, most: int) -> IntArray:
        """Random rows: ``each`` of an anchor between two stamps, and ``most`` in all.

        A round is kept whole, so of TDoA there may be more.
        """
        lots, rounds = np.random.default_rng(0).random(len(self)), self.rounds()
        if rounds is not None:
            lots = np.where(rounds, lots[rounds - 1], lots)
        group = labels(self.anchor, np.searchsorted(stamps, self.time_s))
        order = np.lexsort([lots, group])
        rank = np.empty(len(self))
        rank[order] = np.arange(len(self)) - np.searchsorted(group[order], group[order])
        kept = np.argsort(rank + lots)[: min(most, np.count_nonzero(rank < each))]
        if rounds is not None:
            kept = np.union1d(kept, np.flatnonzero((rounds > 0) & np.isin(rounds, rounds[kept])))
        return np.sort(kept)

    def noise_m(self) -> float:
        """The white noise, from each reading against the line through its neighbours."""
        if (rounds := self.rounds()) is not None and rounds.all():
            first = np.unique(rounds, return_index=True)[1][rounds - 1]
            pair = labels(self.anchor, self.anchor[first], self.tag)
            rows = np.column_stack([self.time_s, pair, self.range_m - self.range_m[first]])
            return Readings.of(rows[first != np.arange(len(self))]).noise_m() / math.sqrt(2)
        spans, changes = np.diff(self.time_s), np.diff(self.range_m)
        is_same = self.is_same_link() & (self.round[1:] == 0)
        rows = np.flatnonzero(is_same[1:] & is_same[:-1] & (spans[1:] + spans[:-1] > 0))
        sizes = noise_sample(spans[rows], spans[rows + 1], changes[rows], changes[rows + 1])
        return median_noise_m(sizes) if len(sizes) else _LEAST_NOISE_M


def median_noise_m(sizes_m: FloatArray) -> float:
    """The deviation of normal noise, from the sizes of samples."""
    return max(float(np.median(sizes_m)) / MEDIAN_SIGMAS, _LEAST_NOISE_M)


def labels(*keys: np.ndarray) -> IntArray:
    """Numbers from 0 for the rows' distinct combinations of keys."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        values, codes = np.unique(key, return_inverse=True)
        combined = combined * len(values) + codes
    return np.unique(combined, return_inverse=True)[1]
