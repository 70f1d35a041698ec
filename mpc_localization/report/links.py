"""What the report says of each anchor's link."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.delay_profile import Captured, DelayProfile
from mpc_localization.estimation.front_end import FrontEnd
from mpc_localization.radio import Paths, Snapshot
from mpc_localization.statistics import Summary, statistics_of
from mpc_localization.tracking import LinkStatistics, link_statistics

# Signals are looked at again for this many of a link's snapshots, evenly spread.
MOST_PROFILES = 500
MOST_POWER_FITS = 100
MOST_PROFILE_BINS = 1024


@dataclass(eq=False)
class Link:
    """One anchor's tracked paths and, where the recording holds signals, their delay profiles.

    ``snapshots`` numbers the link's snapshots among those of all links.
    """

    anchor: int
    snapshots: list[int]
    tracked: list[Paths]
    statistics: LinkStatistics
    profile_time_s: list[float] = field(default_factory=list)
    profile_length_m: FloatArray = field(default_factory=lambda: np.zeros(0))
    profiles: list[FloatArray] = field(default_factory=list)
    powers: list[Captured] = field(default_factory=list)
    channel: Summary = field(default_factory=Summary)

    @property
    def captured_share(self) -> float:
        """Of the signal's power above the noise, what the detected paths explain; or NaN."""
        total = sum(power.total for power in self.powers)
        return sum(power.explained for power in self.powers) / total if total else math.nan

    def add_signal(self, profile: DelayProfile, paths: Paths) -> None:
        """Take a snapshot's profile and power."""
        if not self.profiles:
            bins = min(len(profile.length_m), MOST_PROFILE_BINS)
            self.profile_length_m = np.linspace(
                max(profile.length_m[0], 0), self._longest_m(profile), bins
            )
        self.profile_time_s.append(paths.time_s - self.tracked[0].time_s)
        self.profiles.append(
            np.interp(self.profile_length_m, profile.length_m, profile.power, 0, 0)
        )
        stride = math.ceil(min(len(self.tracked), MOST_PROFILES) / MOST_POWER_FITS)
        if (len(self.profiles) - 1) % stride == 0:
            self.powers.append(profile.captured(paths.length_m))
            self.channel.add(statistics_of(paths, profile))

    def _longest_m(self, profile: DelayProfile) -> float:
        """A little beyond nearly all paths, so that the picture is not mostly noise."""
        lengths = np.concatenate([paths.length_m for paths in self.tracked])
        first_m, last_m = profile.length_m[[0, -1]]
        lengths = lengths[(lengths > first_m) & (lengths < last_m)]
        wanted_m = (
            first_m + 1.2 * (np.quantile(lengths, 0.98) - first_m) if len(lengths) else last_m
        )
        return float(min(wanted_m, last_m))


def gather_links(
    tracked: Sequence[Paths], snapshots: Iterable[Snapshot], front_end: FrontEnd
) -> list[Link]:
    """Split tracked paths by anchor, and set the signals beside it as estimators see them."""
    numbers: dict[int, list[int]] = {}
    for number, paths in enumerate(tracked):
        numbers.setdefault(paths.anchor, []).append(number)
    links = {}
    for anchor, own in sorted(numbers.items()):
        own_paths = [tracked[number] for number in own]
        links[anchor] = Link(anchor, own, own_paths, link_statistics(own_paths))

    by_stamp = {(paths.anchor, round(paths.time_s, 6)): paths for paths in tracked}
    front_end.reset()
    seen: Counter[int] = Counter()
    for snapshot in snapshots:
        try:
            task = front_end.prepare(snapshot)
        except InputError:
            continue  # the estimator has warned of it
        found = by_stamp.get((snapshot.anchor, round(snapshot.time_s, 6)))
        if found is None or task.method is None:
            continue
        link = links[snapshot.anchor]
        if seen[link.anchor] % math.ceil(len(link.tracked) / MOST_PROFILES) == 0:
            link.add_signal(DelayProfile(task.signal(found)), found)
        seen[link.anchor] += 1
    for link in (link for link in links.values() if not link.profiles):
        for paths in link.tracked[:: math.ceil(len(link.tracked) / MOST_PROFILES)]:
            link.channel.add(statistics_of(paths))
    return list(links.values())
