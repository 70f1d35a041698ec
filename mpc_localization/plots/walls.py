"""Walls over the map that they came from."""

import dataclasses

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Pose, Site
from mpc_localization.plots.floor_plan import ESTIMATE_COLOUR, RAY_COLOUR, draw_site

_FREE, _UNKNOWN, _OCCUPIED = 255, 230, 150
_MOST_PIXELS = 2000
_MARGIN = 0.03
_SIZE_IN = 11.0


def walls_figure(site: Site, title: str = "") -> Figure:
    """The site's walls, each with its two ends marked, and its radios."""
    low, high = site.bounds()
    margin = _MARGIN * max(*(high - low), 1.0)
    width, height = high - low + 2 * margin
    scale = _SIZE_IN / max(width, height)
    figure = Figure(
        figsize=(max(width * scale, 5.0) + 0.8, max(height * scale, 2.0) + 1.2), tight_layout=True
    )
    axes = figure.subplots()
    draw_site(axes, dataclasses.replace(site, walls=np.zeros((0, 4))))
    axes.add_collection(
        LineCollection(
            list(site.walls.reshape(-1, 2, 2)),
            colors=ESTIMATE_COLOUR,
            linewidths=1.3,
            zorder=3,
            label="wall",
        )
    )
    axes.plot(*site.walls.reshape(-1, 2).T, ".", color=ESTIMATE_COLOUR, markersize=3, zorder=4)
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set_title(title.replace("$", r"\$"), loc="left")
    return figure


def draw_grid_beneath(
    figure: Figure,
    occupied: BoolArray,
    free: BoolArray,
    resolution_m: float,
    origin: Pose,
    missed: FloatArray,
) -> None:
    """Add a grid whose row 0 is the bottom, and the (N, 2) facing cells that no wall covers."""
    axes = figure.axes[0]
    corners = np.transpose([axes.get_xlim(), axes.get_ylim()])
    shades = np.full(occupied.shape, _UNKNOWN, np.uint8)
    shades[free], shades[occupied] = _FREE, _OCCUPIED
    step = -(-max(shades.shape) // _MOST_PIXELS)
    for axis in (0, 1):  # the darkest of each block, so that thin walls stay
        shades = np.minimum.reduceat(shades, np.arange(0, shades.shape[axis], step), axis)
    rows, columns = np.multiply(shades.shape, step * resolution_m)
    place = Affine2D().rotate(origin.yaw).translate(origin.x, origin.y)
    axes.imshow(
        shades,
        cmap="gray",
        vmin=0,
        vmax=255,
        origin="lower",
        extent=(0, columns, 0, rows),
        transform=place + axes.transData,
    )
    axes.plot(
        *missed.T, "s", color=RAY_COLOUR, markersize=1.5, markeredgewidth=0, label="not covered"
    )
    corners = np.vstack([corners, missed])
    low, high = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=4, frameon=False, borderaxespad=0)
