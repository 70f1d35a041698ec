"""Simulated outside recordings with one flaw each, scored as on [the scoreboard](#the-scoreboard).
`imu-only` has no start pose. The last column has the words for causes in the last warnings.
"""

from benchmarks.harness import table
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case, Outcome

TITLE = "One flaw at a time"
FLAWS = {
    "late-forklift": "ranges 0.1 s late at 4 m/s",
    "clock-offset": "ranges 1 s late",
    "smoothed-ranges": "a running mean",
    "moved-anchor": "one of four anchors 1 m off",
    "parked-and-blocked": "a person in one of three links",
    "corridor": "anchors along one wall, no plan",
    "wifi-carried": "carried 20 m",
    "imu-only": "an IMU 63 degrees off, no odometry",
    "two-robots": "two tags in one file",
    "pseudoranges": "an offset for each round",
}
_WORDS = "mirror", "swap", "moved", "heading", "height", "late", "two tags", "pseudoranges"


def causes(outcome: Outcome) -> list[str]:
    assert outcome.status is not None
    return [word for word in _WORDS if any(word in one for one in outcome.status.warnings)]


def run() -> str:
    rows = []
    for name, flaw in FLAWS.items():
        case = Case.recorded(f"flaws/{name}")
        marks = mark(case, outcome := case.locate(from_start=name != "imu-only"))
        figures = marks.error_m, marks.sigma_m, *marks.shares(), f"{outcome.tracking.mean():.0%}"
        rows.append([f"`{name}`", flaw, *figures, ", ".join(causes(outcome))])
    figures = "90% (m)", "deviation (m)", "inside", "misled", "down", "tracking"
    return table(["flaws/", "what is wrong", *figures, "named"], rows)
