"""The scoreboard's ranges and levels again, with every constant of the range, level and integrity
models moved at once, each by its own random factor from 0.7 to 1.4. A filter that rests on finely
tuned constants would fall apart. The error is the geometric mean of the 90% errors.
"""

import contextlib
import dataclasses
import statistics
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import table
from benchmarks.localizer_runs import Case
from benchmarks.scoreboard import RANGES_AND_LEVELS, marks_of
from mpc_localization.localization import integrity
from mpc_localization.localization.sensors.levels import model as levels
from mpc_localization.localization.sensors.ranges import model as ranges

TITLE = "Does it rest on its constants?"
_MODELS = (ranges.MODEL, levels.MODEL, integrity.MODEL)
_DRAWS, _FACTORS = 5, (0.7, 1.4)


@contextlib.contextmanager
def shaken(seed: int) -> Iterator[None]:
    """Move all constants for a while."""
    rng, before = np.random.default_rng(seed), [dataclasses.asdict(model) for model in _MODELS]
    try:
        for model, values in zip(_MODELS, before, strict=True):
            factors = np.exp(rng.uniform(*np.log(_FACTORS), len(values))).tolist()
            vars(model).update(
                {k: v * f for (k, v), f in zip(values.items(), factors, strict=True)}
            )
        yield
    finally:
        for model, values in zip(_MODELS, before, strict=True):
            vars(model).update(values)


def run() -> str:
    cases, rows, plain_m = {name: Case.recorded(name) for name in RANGES_AND_LEVELS}, [], 0.0
    for draw in range(_DRAWS + 1):
        with shaken(draw) if draw else contextlib.nullcontext():
            marks = [marks_of(name, case) for name, case in cases.items()]
        error_m = statistics.geometric_mean(one.error_m for one in marks)
        plain_m = plain_m or error_m
        worst = (
            min(m.inside for m in marks),
            max(m.misled for m in marks),
            max(m.down for m in marks),
        )
        change = f"{error_m / plain_m - 1:+.1%}"
        rows.append([draw or "as shipped", error_m, change, *(f"{share:.1%}" for share in worst)])
    count = sum(len(dataclasses.fields(model)) for model in _MODELS)
    header = ["draw", "error (m)", "change", "least inside", "most misled", "most down"]
    return f"{table(header, rows)}\n\nThe three models have {count} constants."
