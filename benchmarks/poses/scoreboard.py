"""Every outside recording with a route, causal, with the defaults and the antenna that its notes
give. Runs begin at the true start pose, but for `labyrinth-uwb`, whose truth has no heading.
Poses are judged at the radio's stamps.

| figure | meaning | right |
| --- | --- | --- |
| inside | the truth is in the 95% ellipse, allowing 2 cm for its own error | 85% or more, with a median deviation under twice the 90% error |
| misled | `tracking`, with the truth over 0.15 m outside the 99.9% ellipse | under 1% |
| down | `lost` or `initialising` | under 5% |

For ranges the textbook filter is a Huber-weighted EKF with one offset and one scale. For levels it
fuses odometry with the level-weighted centroid of the access points. Each gets the best of its six
or four tunings for that very recording, and the true start position. For echoes it is Wilding's
filter. The second table starts without a pose, and judges both after the first tenth of the run.
"""  # noqa: E501

import statistics

from benchmarks.harness import table
from benchmarks.poses.honesty import Marks, mark
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.textbook import tuned_error_m

TITLE = "The scoreboard"
MEASURED_RANGES = ("plaza1", "labyrinth-uwb", "uwb-outdoor", "wifi-rtt-office")
MEASURED_LEVELS = (
    "wifi-one-floor",
    "wifi-three-floors",
    "ble-zigzag",
    "ble-rectangle",
    "ble-straight",
)
_BUILDINGS = (
    "room-one-anchor",
    "office-one-anchor",
    "office-three-anchors",
    "warehouse-four-anchors",
)
TRACED_RANGES = tuple(f"traced-{building}/ranges" for building in _BUILDINGS)
RANGES_AND_LEVELS = (*MEASURED_RANGES, *MEASURED_LEVELS, *TRACED_RANGES)
_ECHOES = {
    "measured sound": ("sound-hard", "sound-soft"),
    "ray-traced echoes": (
        *(f"traced-{building}/2ghz" for building in _BUILDINGS[:3]),
        *(f"traced-{building}/chip" for building in _BUILDINGS),
        "nist-l-room",
    ),
    "simulated echoes": tuple(
        f"sim-{kind}-{band}" for kind in ("one-anchor", "body") for band in ("2ghz", "500mhz")
    ),
}
_PLAIN = {
    "measured ranges": (
        *MEASURED_RANGES,
        "wifi-rtt-office-first",
        "hall-wifi-rtt",
        "hall-ble-ranges",
    ),
    "measured levels": (*MEASURED_LEVELS, "flat-ble-1", "flat-ble-3"),
    "ray-traced ranges": TRACED_RANGES,
}
_HEADER = (
    "90% (m)",
    "textbook (m)",
    "ratio",
    "inside",
    "misled",
    "down",
    "deviation (m)",
    "verdict",
)


def marks_of(name: str, case: Case) -> Marks:
    """The run that the scoreboard shows."""
    return mark(case, case.locate(from_start=name != "labyrinth-uwb"))


def _cells(marks: Marks, textbook_m: float) -> list[object]:
    faults = ["not honest"] * (not marks.is_honest) + ["not available"] * (not marks.is_available)
    verdict = f"**{', '.join(faults)}**" if faults else "right"
    errors = f"{marks.error_m:.3f}", f"{textbook_m:.3f}", f"{marks.error_m / textbook_m:.2f}"
    return [*errors, *marks.shares(), f"{marks.sigma_m:.3f}", verdict]


def _without_a_start(name: str) -> list[object]:
    case = Case.recorded(name)
    first_s, last_s = case.truth.time_s[[0, -1]]
    from_s = first_s + (last_s - first_s) / 10
    marks = mark(case, case.locate(from_start=False), from_s)
    return [name, *_cells(marks, tuned_error_m(case, from_s))]


def run() -> str:
    rows, ratios = [], {}
    for kind, names in {**_PLAIN, **_ECHOES}.items():
        for name in names:
            case = Case.recorded(name)
            marks = marks_of(name, case)
            if kind in _PLAIN:
                textbook_m = tuned_error_m(case)
                ratios[name] = marks.error_m / textbook_m
            else:
                textbook_m = mark(case, case.locate(localizer__method="wilding")).error_m
            rows.append([name, kind, *_cells(marks, textbook_m)])
    fair = [ratio for name, ratio in ratios.items() if not name.startswith(("labyrinth", "ble"))]
    return "\n\n".join(
        [
            table(["recording", "data", *_HEADER], rows),
            f"Over the ranges and levels, the ratio's geometric mean is "
            f"{statistics.geometric_mean(ratios.values()):.2f}. It is "
            f"{statistics.geometric_mean(fair):.2f} without `labyrinth-uwb`, where the textbook "
            "filter starts with a wrong heading, and `ble-*`, where it has one level at a time.",
            table(["no start pose", *_HEADER], map(_without_a_start, MEASURED_RANGES)),
        ]
    )
