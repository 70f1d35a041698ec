"""An array snapshot over length and azimuth, with the paths found in it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpc_localization.errors import InputError
from mpc_localization.estimation.array.spectra import SPECTRA, Spectra
from mpc_localization.radio import Paths, TransferFunction

_RANGE_DB = 40.0
_ANGLE_OF_END = {"rx": ("aoa", "arrival"), "tx": ("aod", "departure")}


def delay_angle_figure(
    snapshot: TransferFunction, paths: Paths | None = None, *, title: str = ""
) -> Figure:
    """A row for each end that observes azimuth: the delay-angle profile, and three spectra."""
    spectra = Spectra(snapshot)
    ends = spectra.azimuth_ends()
    if not ends:
        raise InputError("a delay-angle plot needs an array that can observe azimuth")
    figure = Figure(figsize=(11, 0.5 + 3.2 * len(ends)), constrained_layout=True)
    rows = figure.subplots(
        len(ends), 2, sharey="row", squeeze=False, gridspec_kw={"width_ratios": [4, 1]}
    )
    for end, (plane, side) in zip(ends, rows, strict=True):
        prefix, word = _ANGLE_OF_END[end]
        profile = spectra.delay_angle(end)
        degrees = np.degrees(profile.azimuth_rad)
        image = plane.pcolormesh(
            profile.length_m, degrees, _relative_db(profile.power).T, shading="nearest", vmax=0
        )
        plane.set(xlabel="length (m)", ylabel=f"azimuth of {word} (deg)", ylim=(-180, 180))
        plane.set_yticks(range(-180, 181, 90))
        for method in SPECTRA:
            level = spectra.angular(method, profile.azimuth_rad, end=end)
            name = "Bartlett" if method == "bartlett" else method.upper()
            side.plot(_relative_db(level), degrees, linewidth=1, label=name)
        side.set_xlabel("on the horizon (dB)")
        if paths is not None:
            _draw_paths(plane, paths, prefix)
        figure.colorbar(image, ax=plane, label="dB", pad=0.01)
    rows[0, 1].legend(fontsize="small")
    heading = title or f"anchor {snapshot.anchor} at {snapshot.time_s:.3f} s"
    figure.suptitle(heading.replace("$", r"\$"))
    return figure


def _relative_db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (power.max() or 1.0), 10 ** (-_RANGE_DB / 10)))


def _draw_paths(axes: Axes, paths: Paths, prefix: str) -> None:
    columns = paths.columns()
    if (azimuth := columns.get(f"{prefix}_az_rad")) is not None:
        sigma = columns.get(f"{prefix}_az_sigma_rad", np.zeros(len(paths)))
        degrees, bars = np.degrees(azimuth), np.degrees(sigma)
        axes.errorbar(paths.length_m, degrees, bars, fmt="wo", mfc="none", elinewidth=0.8)
