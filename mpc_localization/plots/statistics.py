"""A channel's mean power delay profile, delay spreads and path loss."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mpc_localization.plots.floor_plan import ANCHOR_COLOUR, ESTIMATE_COLOUR
from mpc_localization.statistics import Summary

_RANGE_DB = 70


def channel_figure(summary: Summary) -> Figure:
    """A panel for each of the three that the rows hold."""
    profile, fit = summary.mean_profile(), summary.path_loss()
    figure = Figure(figsize=(11, 3.2), constrained_layout=True)
    panels = list(figure.subplots(1, 1 + (profile is not None) + bool(fit), squeeze=False)[0])
    for axes in panels:
        axes.grid(True, alpha=0.3)
    if profile is not None:
        axes, top_db = panels.pop(0), profile[1].max()
        axes.plot(*profile, color=ESTIMATE_COLOUR, linewidth=1)
        axes.set(xlabel="delay after the peak (ns)", ylabel="mean power (dB)")
        axes.set_ylim(max(profile[1].min(), top_db - _RANGE_DB) - 3, top_db + 3)
    spreads = np.sort(summary.column("delay_spread_ns"))
    spreads = np.concatenate([spreads[:1], spreads[np.isfinite(spreads)]])
    panels[0].step(spreads, np.linspace(0, 1, len(spreads)), where="post", color=ESTIMATE_COLOUR)
    panels[0].set(xlabel="delay spread (ns)", ylabel="share at or below")
    if fit:
        distance_m = summary.column("distance_m")
        ends_m = np.quantile(distance_m[distance_m > 0], [0, 1])
        panels[1].semilogx(distance_m, summary.column("path_loss_db"), ".", color=ESTIMATE_COLOUR)
        line_db = fit.loss_at_1_m_db + 10 * fit.exponent * np.log10(ends_m)
        panels[1].plot(ends_m, line_db, color=ANCHOR_COLOUR)
        panels[1].xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        panels[1].xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        panels[1].set(xlabel="length of the first path (m)", ylabel="path loss (dB)")
    return figure
