"""Tracked snapshots regrouped by track."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.tracking.features import features


@dataclass(frozen=True, eq=False)
class Track:
    """N sightings of one path: path ``rows[i]`` of the snapshot numbered ``snapshots[i]``."""

    anchor: int
    id: int
    snapshots: IntArray
    rows: IntArray
    time_s: FloatArray
    features: FloatArray

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, which: np.ndarray) -> "Track":
        """Some of the sightings."""
        columns = self.snapshots, self.rows, self.time_s, self.features
        return Track(self.anchor, self.id, *(column[which] for column in columns))


def collect_tracks(tracked: Sequence[Paths]) -> list[Track]:
    """The tracks in a tracker's output, in the order of their first sighting."""
    sightings: dict[tuple[int, int], list[tuple[int, int, float, FloatArray]]] = {}
    for number, paths in enumerate(tracked):
        if paths.track is None:
            continue
        values = features(paths)
        for row in np.flatnonzero(paths.track != NO_TRACK):
            key = paths.anchor, int(paths.track[row])
            sightings.setdefault(key, []).append((number, int(row), paths.time_s, values[row]))
    return [
        Track(*key, *(np.array(column) for column in zip(*rows, strict=True)))
        for key, rows in sightings.items()
    ]
