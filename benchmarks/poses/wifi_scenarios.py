"""**Simulated.** The paper's three scenarios, each with its exponent and three access points, for
240 s from the true start pose, over seeds 1 to 20, with odometry at 4 Hz. The paper gives no plans,
routes or shadowing, so those are ours. As shipped the shadowing is 2 dB, correlated over 3 m, with
1.5 dB of noise, access points 1 dB apart in power, 2% outliers, 10% missed beacons and the odometry
of a cheap skid-steered robot. "Clean" is 0.3 dB of shadowing with no noise, offsets, outliers or
wall loss, which brings trilateration near the paper's figures. Trilateration and the
paper's method are told the true power and exponent; ours is told neither.

Each cell is the worst position error of a run in metres: the mean over the seeds, then the largest
of all. The ratio is ours over the better single source, taken the same two ways. It depends on the
length of the drive, since odometry's error grows without bound.
"""

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.wifi_methods import (
    PAPER,
    PAPER_BY_RANGE,
    localize,
    odometry_alone,
    trilateration_alone,
)
from mpc_localization.io import read_scenario
from mpc_localization.scoring import Score
from mpc_localization.sim import Scenario, simulate

TITLE = "Wi-Fi and odometry, in the paper's scenarios"
SEEDS = range(1, 21)
FAULTS = ("noise_db", "offset_sigma_db", "outlier_share", "wall_loss_db")
CHANNELS = {
    "2 dB": {},
    "4 dB": {"wifi.shadowing_db": 4},
    "clean": {"wifi.shadowing_db": 0.3, **{f"wifi.{fault}": 0 for fault in FAULTS}},
}
METHODS = ("odometry", "trilateration", "paper", "paper, outliers by range", "ours")


def run() -> str:
    rows = []
    for channel, values in CHANNELS.items():
        for name in ("office", "hallway", "arena"):
            scenario = read_scenario(name).with_values({**values, "platform.rate_hz": 4})
            runs = [compare(scenario.with_values({"seed": seed})) for seed in SEEDS]
            worst = np.array([[one.percentile(100) for one in scores] for scores in runs])
            both = np.array([worst.mean(axis=0), worst.max(axis=0)])
            ratios = both[:, -1] / both[:, :2].min(axis=1)
            cells = [f"{metres(mean)} / {metres(largest)}" for mean, largest in both.T]
            inside = np.mean([scores[-1].inside_ellipse for scores in runs])
            ratio = f"{ratios[0]:.2f} / {ratios[1]:.2f}"
            rows.append([name, channel, *cells, ratio, f"{inside:.1%}"])
    return table(["scenario", "shadowing", *METHODS, "ratio", "truth in our 95% ellipse"], rows)


def metres(error: float) -> str:
    return f"{error:,.0f}" if error >= 100 else f"{error:.1f}"


def compare(scenario: Scenario) -> list[Score]:
    recording, values = simulate(scenario), scenario.localizer_values()
    results = [
        odometry_alone(recording),
        trilateration_alone(recording, recording.site, values),
        localize(recording, recording.site, values | PAPER),
        localize(recording, recording.site, values | PAPER_BY_RANGE),
        localize(recording, recording.site, values),
    ]
    return [result.score for result in results]
