"""Delay profiles, with the paths that were found in them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.delay_profile import DelayProfile
from mpc_localization.plots.floor_plan import ANCHOR_COLOUR, ESTIMATE_COLOUR
from mpc_localization.radio import Paths, Snapshot

_MOST_COLUMNS = 600
_ROWS = 500
_RANGE_DB = 45
# Weaker paths are mostly crests of the dense multipath, and are drawn faintly.
_CLEAR_SNR_DB = 8.0


class ProfileHistory:
    """Keeps an even sample of the paths that stream past, so that memory stays flat."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._kept: dict[tuple[float, int], Paths] = {}

    def watch(self, stream: Iterable[Paths]) -> Iterator[Paths]:
        """The same paths."""
        stride = -(-self._count // (4 * _MOST_COLUMNS))
        seen: dict[int, int] = {}
        for paths in stream:
            number = seen[paths.anchor] = seen.get(paths.anchor, -1) + 1
            if number % stride == 0:
                self._kept[paths.time_s, paths.anchor] = paths
            yield paths

    def pairs(self, snapshots: Iterable[Snapshot]) -> Iterator[tuple[Snapshot, Paths]]:
        """Kept paths with their snapshots: one anchor's, unless the anchors come one by one."""
        anchors = [anchor for _, anchor in self._kept]
        take_turns = np.count_nonzero(np.diff(anchors)) >= len(set(anchors))
        keys = [key for key in self._kept if not take_turns or key[1] == anchors[0]]
        wanted = set(keys[:: -(-len(keys) // _MOST_COLUMNS) or 1])
        for snapshot in snapshots:
            if (key := (snapshot.time_s, snapshot.anchor)) in wanted:
                wanted.remove(key)
                yield snapshot, self._kept[key]


def profile_figure(profiles: Sequence[tuple[DelayProfile, Paths]], title: str = "") -> Figure:
    """The first profile that has paths, above all of them over time."""
    figure = Figure(figsize=(9, 7), constrained_layout=True)
    single, history = figure.subplots(2, 1, gridspec_kw={"height_ratios": [2, 3]})
    lengths = np.concatenate([paths.length_m for _, paths in profiles])
    profile, paths = next((pair for pair in profiles if len(pair[1])), profiles[0])
    longest_m = 1.15 * np.quantile(lengths, 0.99) + 1 if len(lengths) else profile.length_m[-1]

    single.plot(profile.length_m, _decibels(profile.power), color=ESTIMATE_COLOUR, linewidth=1)
    if paths.gain_db is not None:
        single.errorbar(
            paths.length_m, paths.gain_db, xerr=paths.length_sigma_m, fmt=".", color=ANCHOR_COLOUR
        )
    top_db = _decibels(profile.power).max()
    single.set(xlabel="path length (m)", ylabel="gain (dB)", xlim=(0, longest_m))
    single.set_ylim(top_db - _RANGE_DB - 10, top_db + 8)
    single.set_title(f"{title}: anchor {paths.anchor} at {paths.time_s:.2f} s".replace("$", r"\$"))
    _draw_history(history, profiles, longest_m)
    return figure


def _draw_history(
    axes: Axes, profiles: Sequence[tuple[DelayProfile, Paths]], longest_m: float
) -> None:
    length_m = np.linspace(0, longest_m, _ROWS)
    image = _decibels(
        np.array([np.interp(length_m, p.length_m, p.power, left=0, right=0) for p, _ in profiles])
    )
    time_s = np.array([paths.time_s for _, paths in profiles]) - profiles[0][1].time_s
    mesh = axes.pcolormesh(
        time_s, length_m, image.T, shading="nearest", cmap="Greys", rasterized=True
    )
    mesh.set_clim(image.max() - _RANGE_DB, image.max())
    axes.figure.colorbar(mesh, ax=axes, label="gain (dB)")
    times = np.repeat(time_s, [len(paths) for _, paths in profiles])
    lengths = np.concatenate([paths.length_m for _, paths in profiles])
    clear = np.concatenate(
        [
            np.ones(len(p), bool) if p.snr_db is None else p.snr_db > _CLEAR_SNR_DB
            for _, p in profiles
        ]
    )
    axes.plot(times[~clear], lengths[~clear], ".", color=ESTIMATE_COLOUR, ms=1, label="weak paths")
    label = f"SNR over {_CLEAR_SNR_DB:g} dB"
    axes.plot(times[clear], lengths[clear], ".", color=ANCHOR_COLOUR, ms=2, label=label)
    axes.set(xlabel="time since the start (s)", ylabel="path length (m)", ylim=(0, longest_m))
    axes.legend(loc="upper right", markerscale=4)


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(power + np.finfo(float).tiny)
