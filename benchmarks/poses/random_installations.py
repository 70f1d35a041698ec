"""The main guard: 100 simulated installations of ranging radios, on new seeds each run. Each has 3
to 12 anchors, 2 to 10 ranges a second from each, and a drive of 90 s between random places.

Each draws several flaws at once: ranges that are late, early, smoothed, rounded, scaled or taken
only at stops; errors of up to 0.35 m that belong to the place, and smaller ones that belong to the
tag's bearing; anchors that are measured badly or moved; obstacles; an outage; odometry from
encoders, motor commands, a walker's steps, or none; and an IMU at any offset.
Runs are scored as on [the scoreboard](#the-scoreboard), from the true start pose.
"""

import statistics
import time

from benchmarks.harness import table
from benchmarks.poses.honesty import Marks, mark
from benchmarks.poses.installations import Flaws, installation
from benchmarks.poses.textbook import tuned_error_m

TITLE = "Random installations"
_COUNT = 100
_GROUPS = {
    "all": lambda flaws: True,
    "late or smoothed ranges": lambda flaws: flaws.late_s or flaws.smoothing_s,
    "motor commands or steps": lambda flaws: flaws.odometry in ("commands", "steps"),
    "no odometry": lambda flaws: flaws.odometry == "none",
    "a moved anchor": lambda flaws: flaws.moved_m,
    "obstacles": lambda flaws: flaws.blocked_m,
    "0.35 m of errors of place": lambda flaws: flaws.local_m > 0.3,
}


def scored(seed: int, duration_s: float = 90.0) -> tuple[Flaws, Marks, float]:
    """One installation's flaws and marks, and its error over the tuned textbook filter's."""
    case, _ = installation(seed, flaws := Flaws.drawn(seed), duration_s)
    marks = mark(case, case.locate())
    return flaws, marks, marks.error_m / tuned_error_m(case)


def run() -> str:
    first = int(time.time()) // 60 * _COUNT
    runs, rows = [scored(seed) for seed in range(first, first + _COUNT)], []
    for name, belongs in _GROUPS.items():
        group = [(marks, ratio) for flaws, marks, ratio in runs if belongs(flaws)]
        rows.append(
            [
                name,
                len(group),
                sum(marks.is_honest and marks.is_available for marks, _ in group),
                f"{max(marks.misled for marks, _ in group):.1%}",
                statistics.median(marks.error_m for marks, _ in group),
                f"{statistics.geometric_mean(ratio for _, ratio in group):.2f}",
            ]
        )
    header = "with", "runs", "honest and available", "most misled", "median 90% error (m)", "ratio"
    return f"{table(header, rows)}\n\nThe seeds began at {first}."
