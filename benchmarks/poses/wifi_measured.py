"""**The signal is measured Bluetooth, standing in for Wi-Fi, and the odometry is simulated.**
The levels are from 12 receivers in a room of about 20 x 18 m (Danis, Naskali, Cemgil and Ersoy,
2022). Figures are the 90% position error in metres, causal, from the true start pose unless a row
says otherwise. Our rows use the default settings, with `antenna.z` 1.8; those defaults were
chosen with these three recordings in view. Trilateration and the paper's method cannot learn the
channel, so they are given the path loss and offsets that `calibrate --truth` fits to the very
recording that they are scored on.
"""

import dataclasses

import numpy as np

from benchmarks.harness import PICTURES, data_folder, table
from benchmarks.poses.wifi_methods import (
    PAPER,
    PAPER_BY_RANGE,
    Result,
    localize,
    odometry_alone,
    trilateration_alone,
)
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io import read_recording
from mpc_localization.io.pictures import save_figure
from mpc_localization.localization.survey.levels import calibrate_wifi
from mpc_localization.recording import Recording

TITLE = "Wi-Fi and odometry, on measured levels"
NAMES = ("ble-zigzag", "ble-rectangle", "ble-straight")
VALUES = {"antenna.z": 1.8}
DRAWN = {"odometry alone": "tab:gray", "the paper's method": "tab:orange", "ours": "tab:blue"}


def run() -> str:
    recordings = [read_recording(data_folder() / name) for name in NAMES]
    results = [compare(recording) for recording in recordings]
    rows = []
    for method in results[0]:
        scores = [result[method].score for result in results]
        errors = [one.percentile(90) for one in scores]
        inside = " / ".join(f"{one.inside_ellipse or 0:.0%}" for one in scores)
        rows.append([method, *errors, float(np.mean(errors)), inside * method.startswith("ours")])
    draw(recordings, results)
    header = ["method", *NAMES, "mean", "truth in the 95% ellipse"]
    return f"{table(header, rows)}\n\n![The three tracks](pictures/wifi_measured.png)"


def compare(recording: Recording) -> dict[str, Result]:
    site, antenna = recording.site, AntennaSettings(z=VALUES["antenna.z"])
    fitted, _ = calibrate_wifi(site, recording.rssi, recording.truth, antenna)
    levels_only = dataclasses.replace(recording, odometry=())
    return {
        "odometry alone": odometry_alone(recording),
        "trilateration alone": trilateration_alone(recording, fitted, VALUES),
        "the paper's method": localize(recording, fitted, VALUES | PAPER),
        "the paper's method, outliers by range": localize(
            recording, fitted, VALUES | PAPER_BY_RANGE
        ),
        "ours": localize(recording, site, VALUES),
        "ours, no start pose": localize(recording, site, VALUES, start=False),
        "ours, no start pose and no odometry": localize(levels_only, site, VALUES, start=False),
    }


def draw(recordings: list[Recording], results: list[dict[str, Result]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10.5, 3.7), constrained_layout=True)
    panels = figure.subplots(1, len(NAMES), sharex=True, sharey=True)
    for axes, name, recording, result in zip(panels, NAMES, recordings, results, strict=True):
        axes.plot(*recording.truth.poses[:, :2].T, "k--", linewidth=1, label="truth")
        for method, colour in DRAWN.items():
            axes.plot(*result[method].track.poses[:, :2].T, color=colour, linewidth=1, label=method)
        receivers = np.array([point.position[:2] for point in recording.site.access_points])
        axes.plot(*receivers.T, "^", color="tab:green", label="receivers")
        axes.set(title=name, xlabel="x (m)", aspect="equal")
    panels[0].set_ylabel("y (m)")
    panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    save_figure(figure, PICTURES / "wifi_measured.png")
