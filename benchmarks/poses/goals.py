"""Simulated throughout, and without ROS. The platform starts from a known pose, and is sent to
three random goals in turn, as by RViz's goal tool, for each of five seeds. It is steered by the
localizer's pose, with default settings; the baseline steers by odometry alone. A miss is the true
distance from the goal where the platform stops, in metres.
"""

import math

import numpy as np
from scipy import ndimage

from benchmarks.harness import table
from mpc_localization import io
from mpc_localization.errors import InputError
from mpc_localization.estimation import create_estimator
from mpc_localization.geometry import Pose
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.radio import Range
from mpc_localization.sim import Scenario
from mpc_localization.sim.floor_map import draw_floor_map
from mpc_localization.sim.navigation import Planner, Trip
from mpc_localization.sim.run import Drive, Radio, antenna_state

TITLE = "Driving to goals"
_SCENARIOS = ("several_rooms", "two_anchors_2ghz", "uwb_ranges")
_SEEDS, _GOALS, _CLEARANCE_M = 5, 3, 0.5


def misses_m(scenario: Scenario, uses_radio: bool) -> list[float]:
    """Infinite for a goal that was given up."""
    drive, floor, settings = Drive(scenario), draw_floor_map(scenario), scenario.settings
    radio, estimator, platform = Radio(scenario), create_estimator(), drive.platform
    told = LocalizerSettings.from_values(scenario.localizer_values())
    localizer = create_localizer(scenario.site(), told)
    localizer.set_pose(platform.pose)
    steps_a_sounding = round(settings.platform.rate_hz / settings.sounder.rate_hz)

    def locate() -> Pose:
        estimate = localizer.update(drive.odometry())
        if uses_radio and not round(drive.time_s * settings.platform.rate_hz) % steps_a_sounding:
            antenna = antenna_state(scenario, platform.pose, platform.velocity)
            for report in radio.sound(drive.time_s, antenna):
                is_range = isinstance(report, Range)
                estimate = localizer.update(report if is_range else estimator.estimate(report))
        return estimate.pose

    roomy = ndimage.distance_transform_edt(floor.free) * floor.cell_m > _CLEARANCE_M
    places = np.random.default_rng(settings.seed).choice(floor.centres(*roomy.nonzero()), _GOALS)
    planner, pose, misses = Planner(floor), locate(), []
    for place in places.tolist():
        trip = Trip(planner, settings.platform, Pose(*place))
        try:
            while command := trip.steer(drive.time_s, pose):
                drive.step(command)
                pose = locate()
            misses.append(math.dist(platform.pose[:2], place))
        except InputError:
            misses.append(math.inf)
    return misses


def run() -> str:
    rows = []
    for name in _SCENARIOS:
        scenarios = [io.read_scenario(name).with_values({"seed": n + 1}) for n in range(_SEEDS)]
        for steering, uses_radio in (("radio", True), ("odometry", False)):
            misses = np.concatenate([misses_m(scenario, uses_radio) for scenario in scenarios])
            reached = misses[np.isfinite(misses)]
            near = f"{np.sum(misses < 0.1)} of {len(misses)}"
            given_up = len(misses) - len(reached)
            rows.append([name, steering, near, np.median(reached), reached.max(), given_up])
    return table(
        ["scenario", "steered by", "within 0.1 m", "median miss", "worst", "given up"], rows
    )
