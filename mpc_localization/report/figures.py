"""The report's pictures."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mpc_localization.arraytypes import FloatArray
from mpc_localization.plots.floor_plan import ESTIMATE_COLOUR, TRUTH_COLOUR, draw_site
from mpc_localization.plots.track_colours import track_colour
from mpc_localization.plots.tracks import draw_gains, draw_profile, draw_tracks
from mpc_localization.report.analysis import Analysis
from mpc_localization.report.links import Link
from mpc_localization.tracking.features import AOA_AZ

MOST_LEGEND_ENTRIES = 16
LEAST_TRAVEL_M = 1.0


def link_figure(link: Link) -> Figure:
    """The delay profile over time, beside the tracks."""
    has_angles = any(paths.aoa_az_rad is not None for paths in link.tracked)
    figure = Figure(figsize=(11, 3.9), constrained_layout=True)
    profile, lengths, *others = figure.subplots(1, 3 if has_angles else 2)
    draw_tracks(lengths, link.tracked)
    if link.profiles:
        time_s, power = np.array(link.profile_time_s), np.array(link.profiles)
        draw_profile(profile, time_s, link.profile_length_m, power)
        lengths.set_ylim(profile.get_ylim())
    else:
        draw_gains(profile, link.tracked)
    profile.set_title("delay profile")
    lengths.set_title("tracks")
    for axes in others:
        draw_tracks(axes, link.tracked, AOA_AZ)
        axes.set_title("tracks in azimuth")
    return figure


def statistics_figure(link: Link, antennas: FloatArray | None) -> Figure:
    """The distributions of Mahler et al. (2017): their Figs. 12 and 13 and, with sets, Fig. 7."""
    found = link.statistics
    figure = Figure(figsize=(11, 2.7), constrained_layout=True)
    counts, rates, *others = figure.subplots(1, 3 if found.in_sets else 2)
    travelled_m = _travelled_m(link, antennas)
    births, deaths = found.rates(found.time_s if travelled_m is None else travelled_m)
    curves = [
        (counts, found.count, {"color": ESTIMATE_COLOUR}),
        (rates, births, {"label": "births"}),
        (rates, deaths, {"label": "deaths", "linestyle": "--"}),
        *((axes, found.gain_sigma_db, {"color": ESTIMATE_COLOUR}) for axes in others),
    ]
    for axes, values, style in curves:
        ordered = np.sort(values)
        ordered = np.concatenate([ordered[:1], ordered])  # the curve rises from zero
        axes.step(ordered, np.linspace(0, 1, len(ordered)), where="post", **style)
        axes.set(ylabel="share at or below", ylim=(0, 1.02))
        axes.grid(True, alpha=0.3)
    counts.set_xlabel(f"tracks in a {'set' if found.in_sets else 'snapshot'}")
    rates.set_xlabel(
        "tracks a second" if travelled_m is None else "tracks a metre that the antenna moves"
    )
    rates.legend(loc="lower right")
    for axes in others:
        axes.set_xlabel("deviation of a track's gain in a set (dB)")
    return figure


def _travelled_m(link: Link, antennas: FloatArray | None) -> FloatArray | None:
    """How far the antenna has come at each epoch, if that is known and more than pose noise."""
    if antennas is None:
        return None
    places = antennas[link.snapshots, :2]
    known = np.isfinite(places).all(axis=1)
    if known.sum() < 2 or np.ptp(places[known], axis=0).max() < LEAST_TRAVEL_M:
        return None
    steps_m = np.linalg.norm(np.diff(places[known], axis=0), axis=1)
    time_s = np.array([paths.time_s for paths in link.tracked])[known]
    return np.interp(link.statistics.time_s, time_s, np.concatenate([[0], np.cumsum(steps_m)]))


def plan_figure(found: Analysis) -> Figure:
    """Reflection points and revealed walls on the site's plan."""
    assert found.site and found.reflectors and found.revealed and found.antennas is not None
    figure = Figure(figsize=(11, 6.5), constrained_layout=True)
    plan = figure.subplots()
    plan.plot(*found.antennas[:, :2].T, color=TRUTH_COLOUR, lw=1, label="antenna")
    if len(found.revealed.walls):
        revealed = list(found.revealed.walls.reshape(-1, 2, 2))
        plan.add_collection(
            LineCollection(
                revealed, colors="#ffe29a", linewidths=11, label="revealed wall", zorder=0
            )
        )
    for index, surface in enumerate(found.reflectors.surfaces):
        plan.scatter(
            surface.points[:, 0],
            surface.points[:, 1],
            s=16,
            marker="o" if surface.is_upright else "+",
            linewidths=0 if surface.is_upright else 0.8,
            color=track_colour(index),
            label=surface.name if index < MOST_LEGEND_ENTRIES else None,
            zorder=3,
        )
    draw_site(plan, found.site)
    plan.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure
