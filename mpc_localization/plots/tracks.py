"""Paths and tracks over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpc_localization.arraytypes import FloatArray
from mpc_localization.plots.floor_plan import TRUTH_COLOUR
from mpc_localization.plots.track_colours import track_colour
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.tracking.features import AOA_AZ, GAIN, LENGTH, difference, features, track_ids

MOST_ANCHORS = 6
MOST_POINTS = 60_000
DYNAMIC_RANGE_DB = 55.0
_LENGTH_LABEL = "path length (m)"


def tracks_figure(tracked: Sequence[Paths]) -> Figure:
    """A row for each of the first few anchors: lengths, and any arrival azimuths."""
    anchors = sorted({paths.anchor for paths in tracked})[:MOST_ANCHORS]
    columns = 2 if any(paths.aoa_az_rad is not None for paths in tracked) else 1
    rows = max(len(anchors), 1)
    figure = Figure(figsize=(11, 1 + 3 * rows), constrained_layout=True)
    for anchor, row in zip(anchors, figure.subplots(rows, columns, squeeze=False), strict=False):
        own = [paths for paths in tracked if paths.anchor == anchor]
        for axes, feature in zip(row, (LENGTH, AOA_AZ), strict=False):
            draw_tracks(axes, own, feature)
            axes.set_title(f"anchor {anchor}")
    return figure


def draw_tracks(axes: Axes, tracked: Sequence[Paths], feature: int = LENGTH) -> None:
    """One anchor's lengths or arrival azimuths in their tracks' colours; grey is untracked."""
    time_s, values, track = _flatten(tracked)
    shown = (
        values[:, LENGTH] if feature == LENGTH else np.degrees(difference(values, 0.0)[:, feature])
    )
    loose = track == NO_TRACK
    ids, which = np.unique(track[~loose], return_inverse=True)
    colours = np.reshape([track_colour(each) for each in ids.tolist()], (-1, 3))[which]
    size = 14 if len(tracked) < 100 else 4
    axes.scatter(time_s[loose], shown[loose], s=size / 2, color=TRUTH_COLOUR, alpha=0.5, lw=0)
    axes.scatter(time_s[~loose], shown[~loose], s=size, c=colours, lw=0)
    label = _LENGTH_LABEL if feature == LENGTH else "arrival azimuth (deg)"
    axes.set(xlabel="time (s)", ylabel=label)


def draw_profile(axes: Axes, time_s: FloatArray, length_m: FloatArray, power: FloatArray) -> None:
    """Delay profiles side by side; ``power`` is (times, lengths)."""
    level_db = 10 * np.log10(np.maximum(power, np.finfo(float).tiny)).T
    top = level_db.max()
    middles = (time_s[1:] + time_s[:-1]) / 2
    edges_s = np.concatenate([time_s[:1], middles, [max(time_s[-1], time_s[0] + 1e-3)]])
    half_m = (length_m[1] - length_m[0]) / 2
    edges_m = np.append(length_m - half_m, length_m[-1] + half_m)
    floor = max(top - DYNAMIC_RANGE_DB, np.quantile(level_db, 0.3))
    mesh = axes.pcolormesh(edges_s, edges_m, level_db, vmin=floor, vmax=top, cmap="magma_r")
    axes.figure.colorbar(mesh, ax=axes, label="power (dB)")
    axes.set(xlabel="time (s)", ylabel=_LENGTH_LABEL)


def draw_gains(axes: Axes, tracked: Sequence[Paths]) -> None:
    """The delay profile of a recording that holds paths but no signals."""
    time_s, values, _ = _flatten(tracked)
    gain_db = values[:, GAIN]
    if np.isfinite(gain_db).any():
        order = np.argsort(gain_db)
        dots = axes.scatter(
            time_s[order], values[order, LENGTH], s=6, c=gain_db[order], cmap="viridis_r", lw=0
        )
        axes.figure.colorbar(dots, ax=axes, label="gain (dB)")
    else:
        axes.scatter(time_s, values[:, LENGTH], s=6, color=TRUTH_COLOUR, lw=0)
    axes.set(xlabel="time (s)", ylabel=_LENGTH_LABEL)


def _flatten(tracked: Sequence[Paths]) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """Every path's time since the first snapshot, features and track; thinned if there are many."""
    start_s = tracked[0].time_s
    some = tracked[:: sum(map(len, tracked)) // MOST_POINTS + 1]
    return (
        np.repeat([paths.time_s - start_s for paths in some], [len(paths) for paths in some]),
        np.vstack([features(paths) for paths in some]),
        np.concatenate([track_ids(paths) for paths in some]),
    )
