"""Draw the two pictures that explain the idea, from the simulator and the real chain."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mpc_localization import io
from mpc_localization.estimation import create_estimator
from mpc_localization.geometry import Pose, RayTracer
from mpc_localization.io.pictures import save_figure
from mpc_localization.plots import floor_plan
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.sim import Scenario
from mpc_localization.sim.channel import AntennaState
from mpc_localization.sim.run import Radio

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"
ANTENNA = AntennaState(Pose(4.8, 3.4, 0.0), 1.2)


def virtual_anchors(scenario: Scenario) -> Figure:
    tracer = RayTracer(scenario.world.site, max_order=1)
    rays = tracer.trace(1, ANTENNA.point)
    level = rays.vertical == 0
    images = rays.images[level & (rays.order == 1), :2]
    folded = [line[:, :2] for line, keep in zip(tracer.polylines(rays), level, strict=True) if keep]
    straight = [[image, ANTENNA.point[:2]] for image in images]
    figure = Figure(figsize=(8, 5.5))
    axes = figure.add_subplot()
    axes.add_collection(LineCollection(straight, colors="0.6", linestyles="dashed", linewidths=0.8))
    axes.add_collection(LineCollection(folded, colors=floor_plan.RAY_COLOUR, label="path"))
    axes.plot(*images.T, "^", mfc="none", ms=9, c=floor_plan.ANCHOR_COLOUR, label="virtual anchor")
    axes.plot(*ANTENNA.point[:2], "o", ms=9, c=floor_plan.ESTIMATE_COLOUR, label="robot")
    floor_plan.draw_site(axes, scenario.world.site)
    axes.legend()
    return figure


def echoes(scenario: Scenario) -> Figure:
    figure = Figure(figsize=(9, 5), constrained_layout=True)
    lengths_m = np.linspace(2, 16, 2000)
    predicted = RayTracer(scenario.world.site).trace(1, ANTENNA.point).length_m
    for axes, (label, bandwidth_hz, tones) in zip(
        figure.subplots(2, sharex=True), (("2 GHz", 2e9, 320), ("500 MHz", 5e8, 80)), strict=True
    ):
        band = scenario.with_values({"sounder.bandwidth_hz": bandwidth_hz, "sounder.tones": tones})
        (snapshot,) = Radio(band).sound(0.0, ANTENNA)
        cycles = np.outer(lengths_m, snapshot.aperture.frequency_hz) / SPEED_OF_LIGHT
        profile = np.abs(np.exp(2j * np.pi * cycles) @ snapshot.response[0, 0]) / tones
        paths = create_estimator().estimate(snapshot)
        axes.vlines(predicted, -100, -55, floor_plan.RAY_COLOUR, lw=1, label="from the floor plan")
        axes.plot(lengths_m, 20 * np.log10(profile), c="0.35", lw=0.9, label="signal")
        axes.plot(
            paths.length_m, paths.gain_db, "o", c=floor_plan.ESTIMATE_COLOUR, label="estimated"
        )
        axes.set(xlim=(2, 16), ylim=(-95, -55), ylabel="gain (dB)", title=f"{label}, simulated")
    axes.set_xlabel("path length (m)")
    axes.legend(loc="upper right", ncol=3)
    return figure


if __name__ == "__main__":
    lab = io.read_scenario("one_anchor_2ghz")
    save_figure(virtual_anchors(lab), PICTURES / "virtual_anchors.png", dpi=90)
    save_figure(echoes(lab), PICTURES / "echoes.png", dpi=90)
