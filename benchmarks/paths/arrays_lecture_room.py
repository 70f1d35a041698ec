"""The scenario `lecture_room_60ghz`, simulated: Lai's horn arrays on a robot at 0.5 m/s, with PN
sounding, calibration, phase noise and dense multipath, and default settings. Errors are mean
absolute ones, over all specular rays that are found within 5 cm and 10 degrees of AoA azimuth,
however weak. The last column keeps to the rays inside the horns' stated field of view (45 degrees
high, and 180 wide at the transmitter). With clusters, each reflection has diffuse rays round it
that the sounder cannot all resolve, so there the "error" includes their pull, and most other
paths are such rays.
Lai et al. (2019) report a mean angle error of 2.1 degrees for their real sounder.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from PIL import Image

from benchmarks.harness import PICTURES, table
from benchmarks.paths.array_scenes import ANGLES, Tally
from mpc_localization.arraytypes import BoolArray
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.io.pictures import save_figure
from mpc_localization.io.scenario_file import read_scenario
from mpc_localization.plots.delay_angle import delay_angle_figure
from mpc_localization.radio import Paths, TransferFunction
from mpc_localization.sim import Scenario
from mpc_localization.sim.run import Run

TITLE = "Lai's 60 GHz sounder in the lecture room"


class Result(NamedTuple):
    tally: Tally
    in_view: Tally
    last_snapshot: TransferFunction
    last_paths: Paths


def lecture_room(clusters: bool, duration_s: float) -> Scenario:
    scenario = read_scenario("lecture_room_60ghz").with_values({"duration_s": duration_s})
    bare = dataclasses.replace(scenario.world, materials={})
    return scenario if clusters else dataclasses.replace(scenario, world=bare)


def is_in_view(paths: Paths) -> BoolArray:
    tilt, half_height = np.radians([11.25, 22.5])
    level = (
        np.maximum(np.abs(paths.aoa_el_rad - tilt), np.abs(paths.aod_el_rad + tilt)) < half_height
    )
    return level & (np.abs(paths.aod_az_rad) < np.pi / 2)


def mean_errors_deg(tally: Tally) -> list[float]:
    return [float(np.degrees(np.abs(tally.errors(name)).mean())) for name in ANGLES]


def follow_room(scenario: Scenario, method: str = "auto", every: int = 1) -> Result:
    run, tally, in_view = Run(scenario), Tally(np.radians(10)), Tally(np.radians(10))
    estimator = create_estimator(EstimatorSettings(method=method))
    for index, (channel, snapshot) in enumerate(
        zip(run.channels(), run.recording().snapshots, strict=True)
    ):
        if index % every == 0:
            rays = slice(len(channel.rays))
            angles = (
                *azimuth_elevation(channel.arrival[rays]),
                *azimuth_elevation(channel.departure[rays]),
            )
            truth = Paths(
                channel.time_s, 1, channel.length_m[rays], **dict(zip(ANGLES, angles, strict=True))
            )
            paths = estimator.estimate(snapshot)
            tally.add(paths, truth)
            in_view.add(paths, truth.select(is_in_view(truth)))
    return Result(tally, in_view, snapshot, paths)


def run() -> str:
    rows = []
    for clusters, method, every in ((False, "rimax", 10), (False, "ekf", 1), (True, "ekf", 1)):
        tally, in_view, snapshot, paths = follow_room(lecture_room(clusters, 24.0), method, every)
        errors = mean_errors_deg(tally)
        means = np.mean(errors), np.mean(mean_errors_deg(in_view))
        counts = tally.found / tally.snapshots, tally.false / tally.snapshots
        room = "with clusters" if clusters else "specular"
        length_mm = 1e3 * float(np.abs(tally.errors("length_m")).mean())
        rows.append([room, method, *counts, length_mm, *errors, *means])
    picture = PICTURES / "delay_angle.png"
    save_figure(delay_angle_figure(snapshot, paths), picture)
    Image.open(picture).convert("RGB").quantize(64, method=2).save(picture)  # a fifth of the size
    header = ["walls", "method", "rays found", "other paths", "length (mm)", "AoA az (deg)"]
    return table(
        [*header, "AoA el", "AoD az", "AoD el", "mean of the four", "the same, in view"], rows
    )
