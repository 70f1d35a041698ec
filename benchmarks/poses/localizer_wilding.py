"""Wilding's comparison, simulated: a walker with a chest-worn antenna, two anchors and a heading.

The paths come from the paper's estimator. Its filter runs as (I) direct paths with the field of
view, (II) multipath with it, and (III) multipath without it; our default gets the same paths.
There are three seeds of 20 s each, in the room of `body_2ghz`. A run has diverged if its error
ever exceeds 1 m.
"""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import PICTURES, table
from benchmarks.poses.localizer_runs import Case, scenario
from mpc_localization import pipeline, sim
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io.pictures import save_figure
from mpc_localization.plots.poses import draw_error_shares

TITLE = "Wilding's three configurations"
_SEEDS, _DURATION_S, _TONE_HZ = 3, 20, 6.25e6
_BANDWIDTHS_GHZ = (0.5, 2.0, 4.0)
_PAPER = {"localizer__method": "wilding"}
_METHODS = {
    "I": {**_PAPER, "localizer__wilding__multipath": False},
    "II": _PAPER,
    "III": {**_PAPER, "localizer__wilding__use_field_of_view": False},
    "mixture": {},
}


def _case(bandwidth_hz: float, seed: int) -> Case:
    radio = {"sounder__bandwidth_hz": bandwidth_hz, "sounder__tones": bandwidth_hz / _TONE_HZ}
    run = scenario("body_2ghz", _DURATION_S, seed=seed, **radio)
    recording, estimator = sim.simulate(run), create_estimator(EstimatorSettings(method="wilding"))
    paths = list(pipeline.with_paths(recording, estimator))
    return Case(recording.site, recording.truth, paths, run.localizer_values())


def run() -> str:
    figure, rows = Figure(figsize=(10, 3.2), layout="constrained"), []
    for axes, bandwidth_ghz in zip(figure.subplots(1, 3), _BANDWIDTHS_GHZ, strict=True):
        cases = [_case(bandwidth_ghz * 1e9, seed) for seed in range(_SEEDS)]
        for name, values in _METHODS.items():
            runs = [case.locate(**values).score.error_m for case in cases]
            errors, diverged = np.concatenate(runs), sum(run.max() > 1 for run in runs)
            spread = [f"{value:.3f}" for value in np.percentile(errors, [50, 90, 100])]
            rows.append([bandwidth_ghz, name, *spread, f"{diverged} of {_SEEDS}"])
            draw_error_shares(axes, errors, label=name)
        axes.set(title=f"{bandwidth_ghz:g} GHz", xscale="log", xlim=(3e-3, 10))
    axes.legend(loc="lower right")
    save_figure(figure, PICTURES / "wilding_cdf.png")
    header = ["bandwidth (GHz)", "method", "median (m)", "90% (m)", "worst (m)", "diverged"]
    return table(header, rows) + "\n\n![Error distributions](pictures/wilding_cdf.png)"
