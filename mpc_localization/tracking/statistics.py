"""Path counts, births, deaths and the power budget, after Mahler et al. (2017, section VI)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.tracking.features import track_ids
from mpc_localization.tracking.frame import Clock

# Fewer gaps than this are outages in a continuous recording, not a rhythm of sets.
FEWEST_SETS = 4
LONGEST_SET = 64


@dataclass(frozen=True, eq=False)
class LinkStatistics:
    """What became of one anchor's paths.

    An epoch is a set of snapshots where the sounder records in sets, else one snapshot. As in
    the paper, a track counts in a set only if it lasts through all of it.

    Attributes:
        time_s: (E,) the start of each epoch.
        count: (E,) tracks seen.
        births: (E - 1,) tracks that are first seen in the next epoch.
        deaths: (E - 1,) tracks that are last seen in this one.
        tracked_share: of the detected power, that on any track; NaN without gains.
        lasting_share: that on tracks which last through their epoch.
        linked_share: that on those of them which also appear in a neighbouring epoch.
        gain_sigma_db: for each track in each set, the deviation of its gain (the paper's Fig. 7).
    """

    in_sets: bool
    time_s: FloatArray
    count: IntArray
    births: IntArray
    deaths: IntArray
    tracked_share: float
    lasting_share: float
    linked_share: float
    gain_sigma_db: FloatArray

    def rates(self, progress: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Births and deaths for each unit of the (E,) ``progress``; stops are left out.

        The paper's progress is the distance that both vehicles together have covered.
        """
        step = np.diff(progress)
        moving = step > 0
        return self.births[moving] / step[moving], self.deaths[moving] / step[moving]


def link_statistics(tracked: Sequence[Paths]) -> LinkStatistics:
    """The statistics of a tracker's output for one anchor."""
    epochs = _epochs(tracked)
    lasting = [_lasting_tracks(epoch) for epoch in epochs]
    first = {track: index for index in reversed(range(len(epochs))) for track in lasting[index]}
    last = {track: index for index, tracks in enumerate(lasting) for track in tracks}
    births, deaths = (
        np.bincount(np.array(list(ends.values()), int), minlength=len(epochs))
        for ends in (first, last)
    )
    power = np.zeros(4)
    gain_sigma_db: list[float] = []
    for index, epoch in enumerate(epochs):
        track = np.concatenate([track_ids(paths) for paths in epoch])
        gain_db = np.concatenate([_gains_db(paths) for paths in epoch])
        neighbours = set().union(
            *lasting[max(index - 1, 0) : index], *lasting[index + 1 : index + 2]
        )
        stages = [
            np.ones(len(track), bool),
            track != NO_TRACK,
            np.isin(track, list(lasting[index])),
            np.isin(track, list(lasting[index] & neighbours)),
        ]
        power += np.array(stages) @ np.nan_to_num(10 ** (gain_db / 10))
        if len(epoch) > 1:
            gain_sigma_db += [np.std(gain_db[track == each], ddof=1) for each in lasting[index]]
    tracked_share, lasting_share, linked_share = power[1:] / (power[0] or np.nan)
    return LinkStatistics(
        in_sets=len(epochs) < len(tracked),
        time_s=np.array([epoch[0].time_s for epoch in epochs]),
        count=np.array([len(tracks) for tracks in lasting], int),
        births=births[1:],
        deaths=deaths[:-1],
        tracked_share=tracked_share,
        lasting_share=lasting_share,
        linked_share=linked_share,
        gain_sigma_db=np.array(gain_sigma_db),
    )


def _epochs(tracked: Sequence[Paths]) -> list[list[Paths]]:
    clock = Clock()
    sets: list[list[Paths]] = []
    for paths in tracked:
        clock.tick(paths.time_s)
        if clock.after_gap or not sets:
            sets.append([])
        sets[-1].append(paths)
    if len(sets) >= FEWEST_SETS and max(map(len, sets)) <= LONGEST_SET:
        # A recording may end in the middle of a set, where no track could last.
        return sets if len(sets[-1]) >= len(sets[-2]) else sets[:-1]
    return [[paths] for paths in tracked]


def _lasting_tracks(epoch: list[Paths]) -> set[int]:
    sightings = Counter(track for paths in epoch for track in track_ids(paths).tolist())
    return {track for track, count in sightings.items() if count == len(epoch)} - {NO_TRACK}


def _gains_db(paths: Paths) -> FloatArray:
    return np.full(len(paths), np.nan) if paths.gain_db is None else paths.gain_db
