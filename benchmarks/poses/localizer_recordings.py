"""Each outside recording with the defaults and the settings that its notes name.

Only `labyrinth-uwb` is measured (UWB ranges and wheel odometry; it runs without a start pose).
`nist-l-room` is ray traced by NIST's tool, and the `sim-*` recordings come from a simulator that
shares no code with ours. Paths come from the default estimator. The last table degrades
`nist-l-room` to look like a 60 GHz campaign, with 20 seeds: poses 0.5 m and 1 s apart, 0.1 m and
1.5 degrees of scatter, no elevation, no SNR, an anchor turned by 1.6 degrees, missed paths, and
four in five paths clutter, half of it lasting. The *sparse* rows are nearer to a real campaign:
most echoes are missed, the direct path is gone for poses on end, and the plan has only four walls.
"""

import itertools

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.localizer_faults import as_measured
from benchmarks.poses.localizer_runs import Case, Outcome

TITLE = "Poses on the outside recordings"
_NAMES = (
    "sim-one-anchor-2ghz",
    "sim-one-anchor-500mhz",
    "sim-body-2ghz",
    "sim-body-500mhz",
    "nist-l-room",
    "labyrinth-uwb",
)
_SEEDS = 20


def _figures(outcome: Outcome) -> list[str]:
    errors = [f"{outcome.score.percentile(percent):.3f}" for percent in (50, 90, 100)]
    return [*errors, f"{outcome.score.inside_ellipse:.0%}"]


def _degraded(clean: Case) -> str:
    rows = []
    for is_sparse, method in itertools.product((False, True), ("mixture", "wilding")):
        cases = [as_measured(clean, seed, is_sparse) for seed in range(_SEEDS)]
        runs = [case.locate(localizer__method=method) for case in cases]
        errors = np.concatenate([run.score.error_m for run in runs])
        statuses = [run.status.values for run in runs if run.status]
        turns = [values.get("anchor_1_yaw_error_deg") for values in statuses]
        rows.append(
            [
                f"{method}, sparse" if is_sparse else method,
                float(np.percentile(errors, 90)),
                max(run.score.percentile(90) for run in runs),
                float(errors.max()),
                sum(run.worst_m() > 1 for run in runs),
                "not estimated" if None in turns else f"{np.mean(turns):.2f} ± {np.std(turns):.2f}",
            ]
        )
    header = ["method", "90% (m)", "worst run's 90% (m)", "worst (m)", "runs ever over 1 m"]
    return table([*header, "anchor's yaw error (deg)"], rows)


def run() -> str:
    cases = {name: Case.recorded(name) for name in _NAMES}
    rows = []
    for name, case in cases.items():
        start = name != "labyrinth-uwb"
        outcomes = {
            "mixture (default)": case.locate(from_start=start),
            "mixture, smoothed": case.smooth(from_start=start),
            "wilding": case.locate(from_start=start, localizer__method="wilding"),
        }
        rows += [[name, method, *_figures(outcome)] for method, outcome in outcomes.items()]
    header = ["recording", "method", "median (m)", "90% (m)", "worst (m)", "in the 95% ellipse"]
    return table(header, rows) + "\n\n" + _degraded(cases["nist-l-room"])
