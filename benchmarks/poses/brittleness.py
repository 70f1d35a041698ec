"""The scoreboard's ranges and levels again, with every constant of the range, level and integrity
models moved at once, each by its own random factor from 0.7 to 1.4. A filter that rests on finely
tuned constants would fall apart. The error is the geometric mean of the 90% errors.
Single recordings move more, so the largest rise of any one is given too. It is mostly that of
`ble-straight`, which passes so close by a receiver that either side fits: its shipped figure is
a lucky one.
"""

import contextlib
import dataclasses
import statistics
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.scoreboard import RANGES_AND_LEVELS, marks_of
from mpc_localization.localization.filter import integrity
from mpc_localization.localization.models import range_errors
from mpc_localization.localization.models.levels import errors as level_errors
from mpc_localization.localization.sensors.levels import model as levels
from mpc_localization.localization.sensors.ranges.tuning import TUNING

TITLE = "Does it rest on its constants?"
_MODELS = (range_errors.MODEL, TUNING, level_errors.MODEL, levels.MODEL, integrity.MODEL)
_DRAWS, _FACTORS = 5, (0.7, 1.4)


def _factor(seed: int, name: str) -> float:
    """Drawn by name, so that a new constant leaves the others' factors as they were."""
    rng = np.random.default_rng([seed, *name.encode()])
    return float(np.exp(rng.uniform(*np.log(_FACTORS))))


@contextlib.contextmanager
def shaken(seed: int) -> Iterator[None]:
    """Move all constants for a while."""
    before = [dataclasses.asdict(model) for model in _MODELS]
    try:
        for model, values in zip(_MODELS, before, strict=True):
            for name, value in values.items():
                vars(model)[name] = np.multiply(value, _factor(seed, name)).tolist()
        yield
    finally:
        for model, values in zip(_MODELS, before, strict=True):
            vars(model).update(values)


def run() -> str:
    cases, rows = {name: Case.recorded(name) for name in RANGES_AND_LEVELS}, []
    plain: list[float] = []
    for draw in range(_DRAWS + 1):
        with shaken(draw) if draw else contextlib.nullcontext():
            marks = [marks_of(name, case) for name, case in cases.items()]
        errors_m = [one.error_m for one in marks]
        plain = plain or errors_m
        error_m, rises = statistics.geometric_mean(errors_m), np.divide(errors_m, plain) - 1
        worst = (
            min(m.inside for m in marks),
            max(m.misled for m in marks),
            max(m.down for m in marks),
        )
        changes = f"{error_m / statistics.geometric_mean(plain) - 1:+.1%}", f"{rises.max():+.0%}"
        rows.append([draw or "as shipped", error_m, *changes, *(f"{one:.1%}" for one in worst)])
    count = sum(len(dataclasses.fields(model)) for model in _MODELS)
    header = [
        "draw",
        "error (m)",
        "change",
        "largest rise",
        "least inside",
        "most misled",
        "most down",
    ]
    return f"{table(header, rows)}\n\nThe models have {count} constants."
