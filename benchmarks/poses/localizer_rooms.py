"""Simulated: 50 random rooms, routes and seeds for each of four kinds, 15 s each, from signals.

The plan is 2 cm off and lacks the furniture. A run has lost the track if its error ever exceeds
1 m. Both methods get the same paths, from the default estimator, and a start pose that is off by
the 0.1 m and 0.1 rad that they assume.
"""

import dataclasses

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.localizer_runs import Case, scenario
from mpc_localization.localization.checks import DEFAULT_START_SIGMA

TITLE = "Poses in random rooms"
_KINDS = ("one_anchor_2ghz", "one_anchor_500mhz", "body_2ghz", "body_500mhz")
_METHODS = ("mixture", "wilding")
_ROOMS, _DURATION_S, _LOST_M = 50, 15, 1.0


def run() -> str:
    rows = []
    for kind in _KINDS:
        scores = {method: [] for method in _METHODS}
        for room in range(_ROOMS):
            case = Case.simulated(scenario(kind, _DURATION_S, room))
            error = np.random.default_rng(room).normal(0, DEFAULT_START_SIGMA)
            case = dataclasses.replace(case, start_error=tuple(error))
            for method in _METHODS:
                scores[method].append(case.locate(localizer__method=method).score)
        for method, runs in scores.items():
            errors = np.concatenate([run.error_m for run in runs])
            lost = sum(run.error_m.max() > _LOST_M for run in runs)
            inside = np.mean([run.inside_ellipse for run in runs])
            spread = [f"{value:.3f}" for value in np.percentile(errors, [50, 90, 100])]
            rows.append([kind, method, f"{lost} of {_ROOMS}", *spread, f"{inside:.1%}"])
    header = ["kind", "method", "lost", "median (m)", "90% (m)", "worst (m)", "in the 95% ellipse"]
    return table(header, rows)
