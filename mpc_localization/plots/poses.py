"""A run on its floor plan, with its error."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site, Trajectory
from mpc_localization.plots.floor_plan import ESTIMATE_COLOUR, RAY_COLOUR, TRUTH_COLOUR, draw_site
from mpc_localization.scoring import score


def pose_figure(
    site: Site,
    estimated: Trajectory | None,
    truth: Trajectory | None = None,
    *,
    rays: Sequence[FloatArray] = (),
    title: str = "",
) -> Figure:
    """Both trajectories and, where there are both, the error over time and its distribution.

    ``rays`` are polylines, such as the paths behind the last pose.
    """
    result = score(estimated, truth) if estimated and truth else None
    figure = Figure(figsize=(11, 5) if result else (7, 5), constrained_layout=True)
    grid = figure.add_gridspec(2, 2 if result else 1, width_ratios=[3, 2] if result else [1])
    plan = figure.add_subplot(grid[:, 0])
    if rays:
        lines = [ray[:, :2] for ray in rays]
        label = "paths in use, near the end"
        plan.add_collection(LineCollection(lines, colors=RAY_COLOUR, linewidths=0.8, label=label))
    if truth:
        plan.plot(*truth.poses[:, :2].T, color=TRUTH_COLOUR, linewidth=4, label="truth")
    if estimated:
        plan.plot(*estimated.poses[:, :2].T, color=ESTIMATE_COLOUR, linewidth=1.2, label="estimate")
        plan.plot(*estimated.poses[-1, :2], "o", color=ESTIMATE_COLOUR)
    draw_site(plan, site)
    plan.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncol=4, frameon=False)
    plan.set_title(title.replace("$", r"\$"))  # a name is not a formula
    if result:
        over_time = figure.add_subplot(grid[0, 1])
        over_time.plot(
            result.time_s - result.time_s[0], result.error_m, color=ESTIMATE_COLOUR, lw=1
        )
        over_time.set(xlabel="time (s)", ylabel="position error (m)", ylim=(0, None))
        shares = figure.add_subplot(grid[1, 1])
        draw_error_shares(shares, result.error_m, color=ESTIMATE_COLOUR)
        shares.locator_params(axis="x", nbins=5)
        shares.set_title(f"90% under {result.percentile(90):.3f} m", fontsize="medium")
    return figure


def draw_error_shares(axes: Axes, error_m: FloatArray, **style: object) -> None:
    """The cumulative distribution of position errors."""
    axes.plot(np.sort(error_m), np.linspace(0, 1, len(error_m) + 1)[1:], **style)  # type: ignore[arg-type]
    axes.set(xlabel="position error (m)", ylabel="share of poses", ylim=(0, 1.02))
    axes.grid(alpha=0.3)
