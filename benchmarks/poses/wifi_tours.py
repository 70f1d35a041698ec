"""**The levels are measured, and the drives and odometry are simulated.** One drive says little,
since its error is mostly luck. So the static scans of both Wi-Fi buildings are visited in 12 new
orders each: from a random scan, always on to the nearest one not yet used, for 240 scans. The
odometry of each is drawn anew, with 2% of scale, 0.3 degrees of drift in a metre, and 0.9 degrees
of slip after one; "slipping" is 3.4 degrees. Runs are causal, from the true start pose, with the
default settings, which were chosen on other such tours of the same scans.

The ratio is of our 90% error to that of the textbook filter, tuned to each tour.
"""

import dataclasses
import math
import statistics

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.textbook import tuned_error_m
from mpc_localization.geometry import Odometry, Pose, Trajectory, wrap_angle
from mpc_localization.radio import RssiScan
from mpc_localization.recording import Measurement

TITLE = "Wi-Fi and odometry, on new tours of measured scans"
SEEDS, SCANS = range(12), 240
STEP_M, STEP_S = 2.5, 2.5  # the most between two odometry poses
SCALE_SIGMA, DRIFT_SIGMA_RAD_M, SLIP_M = 0.02, 0.005, 0.014
SOUND_SLIP_RAD, POOR_SLIP_RAD = 0.015, 0.06


def tour(case: Case, seed: int, slip_rad: float = SOUND_SLIP_RAD) -> Case:
    """The case's scans in a new order, with the truth and the odometry of that drive."""
    rng = np.random.default_rng(seed)
    scans = [item for item in case.measurements if isinstance(item, RssiScan)]
    places = case.truth.at([scan.time_s for scan in scans]) @ (1, 1j, 0)
    order = _nearest_first(places + rng.normal(0, 0.02, (len(places), 2)) @ (1, 1j), rng)
    stops, heard = [places[order[0]]], {0: scans[order[0]]}
    for row in order[1:]:
        steps = math.ceil(abs(places[row] - stops[-1]) / STEP_M)
        stops += list(np.linspace(stops[-1], places[row], steps + 1)[1:])
        heard[len(stops) - 1] = scans[row]
    track, yaws = np.array(stops), np.angle(np.diff(stops))
    poses = np.column_stack([track.real, track.imag, np.append(yaws, yaws[-1])])
    truth = Trajectory(STEP_S * np.arange(len(poses)), poses)
    items: list[Measurement] = []
    for stop, odometry in enumerate(_odometry(truth, slip_rad, rng)):
        items.append(odometry)
        if stop in heard:
            items.append(dataclasses.replace(heard[stop], time_s=odometry.time_s))
    return dataclasses.replace(case, truth=truth, measurements=items)


def _nearest_first(places: np.ndarray, rng: np.random.Generator) -> list[int]:
    order = [int(rng.integers(len(places)))]
    while len(order) < min(SCANS, len(places)):
        distances_m = np.abs(places - places[order[-1]])
        distances_m[order] = np.inf
        order.append(int(distances_m.argmin()))
    return order


def _odometry(truth: Trajectory, slip_rad: float, rng: np.random.Generator) -> list[Odometry]:
    scale, drift = 1 + rng.normal(0, SCALE_SIGMA), rng.normal(0, DRIFT_SIGMA_RAD_M)
    odometry = [Odometry(0.0, Pose())]
    for time_s, (x, y, turn) in zip(truth.time_s[1:], np.diff(truth.poses, axis=0), strict=True):
        length_m = math.hypot(x, y)
        along, across, yaw = rng.normal(0, math.sqrt(length_m), 3) * (SLIP_M, SLIP_M, slip_rad)
        yaw += drift * length_m
        move = complex(scale * length_m + along, across) * np.exp(0.5j * yaw)
        step = Pose(move.real, move.imag, wrap_angle(turn) + yaw)
        odometry.append(Odometry(float(time_s), odometry[-1].pose.compose(step)))
    return odometry


def run() -> str:
    rows = []
    for name in ("wifi-one-floor", "wifi-three-floors"):
        recorded = Case.recorded(name)
        for odometry, slip_rad in (("sound", SOUND_SLIP_RAD), ("slipping", POOR_SLIP_RAD)):
            cases = [tour(recorded, seed, slip_rad) for seed in SEEDS]
            marks = [mark(case, case.locate()) for case in cases]
            errors_m = [one.error_m for one in marks]
            ratios = np.divide(errors_m, [tuned_error_m(case) for case in cases])
            rows.append(
                [
                    name,
                    odometry,
                    *map(statistics.geometric_mean, (errors_m, ratios)),
                    np.count_nonzero(ratios <= 1.1),
                    sum(one.is_honest and one.is_available for one in marks),
                    f"{np.mean([one.inside for one in marks]):.0%}",
                    f"{np.mean([one.misled for one in marks]):.1%}",
                ]
            )
    means = ["90% error (m), geometric mean", "ratio, geometric mean"]
    counts = ["tours with a ratio up to 1.1", "honest and available"]
    return table(["building", "odometry", *means, *counts, "inside", "misled"], rows)
