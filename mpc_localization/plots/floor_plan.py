"""A site from above."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mpc_localization.geometry import Site

WALL_COLOUR = "#30343b"
ANCHOR_COLOUR = "#d1495b"
ESTIMATE_COLOUR = "#00798c"
TRUTH_COLOUR = "#9aa0a8"
RAY_COLOUR = "#edae49"
_MOST_LABELS = 20


def draw_site(axes: Axes, site: Site) -> None:
    """Walls, anchors and access points, on equal scales."""
    axes.add_collection(
        LineCollection(list(site.walls.reshape(-1, 2, 2)), colors=WALL_COLOUR, linewidths=2)
    )
    for radios, marker, label in (
        (site.anchors, "^", "anchor"),
        (site.access_points, "s", "access point"),
    ):
        if radios:
            x, y, _ = np.array([radio.position for radio in radios]).T
            axes.plot(x, y, marker, color=ANCHOR_COLOUR, markersize=8, zorder=5, label=label)
    if len(site.anchors) <= _MOST_LABELS:
        for anchor in site.anchors:
            axes.annotate(
                str(anchor.id), anchor.position[:2], xytext=(6, 5), textcoords="offset points"
            )
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.autoscale_view()


def site_change_figure(before: Site, after: Site) -> Figure:
    """A refined site over the one that it came from, with its reflectors."""
    figure = Figure(figsize=(8, 6), constrained_layout=True)
    axes = figure.add_subplot()
    old_walls = list(before.walls.reshape(-1, 2, 2))
    axes.add_collection(
        LineCollection(old_walls, colors=TRUTH_COLOUR, linewidths=5, label="before")
    )
    for radio in before.anchors + before.access_points:
        axes.plot(*radio.position[:2], "o", color=TRUTH_COLOUR, markersize=12)
    if after.reflectors:
        x, y, _ = np.array([reflector.position for reflector in after.reflectors]).T
        axes.plot(x, y, "*", color=RAY_COLOUR, markersize=12, label="reflector, or its image")
    draw_site(axes, after)
    axes.legend()
    return figure
