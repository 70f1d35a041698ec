"""A surveyed site, with how sure it is and where to drive next."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, segments
from mpc_localization.localization.survey import Placement, Survey
from mpc_localization.plots.floor_plan import ANCHOR_COLOUR, ESTIMATE_COLOUR, RAY_COLOUR, draw_site

_SIGMAS = 2.0
_DOUBT: dict[str, Any] = {"color": ANCHOR_COLOUR, "alpha": 0.25, "label": "two deviations"}


def survey_figure(result: Survey) -> Figure:
    """The site, the route, and two deviations about each anchor and wall."""
    figure = Figure(figsize=(9, 6.5), constrained_layout=True)
    axes, site = figure.add_subplot(), result.site
    x, y, _ = result.route.poses.T
    axes.plot(x, y, color=ESTIMATE_COLOUR, linewidth=1, label="route")
    axes.plot(x[:1], y[:1], "o", color=ESTIMATE_COLOUR, label="start")
    for anchor_id, placement in result.anchors.items():
        _draw_doubt(axes, site.anchor(anchor_id), placement)
    for wall, sigmas_m in result.wall_sigmas_m.items():
        _draw_band(axes, site.walls[wall].reshape(2, 2), sigmas_m)
    if pillars := [one.position[:2] for one in site.reflectors if one.extra_length_m]:
        axes.plot(*np.transpose(pillars), "*", color=RAY_COLOUR, markersize=10, label="scatterer")
    draw_site(axes, site)
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    axes.legend(once.values(), once.keys(), loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return figure


def _draw_band(axes: Axes, ends: FloatArray, sigmas_m: tuple[float, float]) -> None:
    aside = _SIGMAS * np.outer(sigmas_m, segments.supporting_lines(ends.reshape(1, 4))[0, :2])
    axes.fill(*np.vstack([ends + aside, (ends - aside)[::-1]]).T, linewidth=0, **_DOUBT)


def _draw_doubt(axes: Axes, anchor: Anchor, placement: Placement) -> None:
    place = anchor.position[:2]
    if placement.twin is None:
        variances, directions = np.linalg.eigh(placement.covariance[:2, :2])
        width, height = 2 * _SIGMAS * np.sqrt(variances)
        angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        axes.add_patch(Ellipse(place, width, height, angle=angle, **_DOUBT))
    else:
        axes.plot(*np.transpose([place, placement.twin]), ":", color=ANCHOR_COLOUR)
        axes.plot(*placement.twin, "^", color=ANCHOR_COLOUR, fillstyle="none", label="fits too")
    if placement.next_place is not None:
        axes.plot(*placement.next_place, "P", color=RAY_COLOUR, label="drive here next")
