"""Echoes in furnished buildings, with sites that state no materials. The `traced-*` signals come
from Sionna RT, and their chip is a model. *Ranges* is the same chip's run on its ranges alone.
Without a start pose, poses count from 10 s on, and with an antenna delay of 0.5 m as well from 15 s
on. Figures are 90% errors in metres; a run that is not
honest or not available, as [the scoreboard](#the-scoreboard) defines them, is marked.

`sound-*` is measured sound in place of radio, 30 snapshots with simulated odometry, which is made
anew for ten seeds. The other room is 3 m too long and 2 m too wide. The last column says whether
`calibrate --truth` finds that the plan fits no better than chance.
"""

import dataclasses
import statistics

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.poses.honesty import Marks, mark
from benchmarks.poses.localizer_faults import delayed, with_new_odometry
from benchmarks.poses.localizer_runs import Case
from mpc_localization import io
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.calibration import calibrate

TITLE = "Echoes in buildings"
_COLD_S, _DELAYED_S, _DELAY_M, _SEEDS = 10.0, 15.0, 0.5, 10


def _cell(marks: Marks) -> str:
    faults = ["not honest"] * (not marks.is_honest) + ["not available"] * (not marks.is_available)
    return f"{marks.error_m:.3f}" + (f" **({', '.join(faults)})**" if faults else "")


def _cold(case: Case, from_s: float = _COLD_S) -> Marks:
    return mark(case, case.locate(from_start=False), case.truth.time_s[0] + from_s)


def fits_by_chance(case: Case) -> bool:
    """What ``calibrate --truth`` says of the case's plan."""
    settings = LocalizerSettings.from_values(case.values)
    notes = calibrate(case.site, case.measurements, settings, truth=case.truth).notes
    return "fits no better than chance" in " ".join(notes)


def in_another_room(case: Case) -> Case:
    """A recording of sound, with a site that is not its own."""
    site = io.read_site(data_folder() / "sound-hard" / "site-of-another-room.yaml")
    return dataclasses.replace(case, site=site)


def _traced() -> str:
    rows, ratios = [], []
    for folder in sorted(data_folder().glob("traced-*")):
        row = [folder.name]
        for radio in ("2ghz", "chip"):
            if (folder / radio).is_dir():
                case = Case.recorded(f"{folder.name}/{radio}")
                marks = mark(case, case.locate())
                row += [_cell(marks), _cell(_cold(case))]
            else:
                row += ["", ""]
        row.append(_cell(_cold(delayed(case, _DELAY_M), _DELAYED_S)))
        ranges = Case.recorded(f"{folder.name}/ranges")
        ranges_m = mark(ranges, ranges.locate()).error_m
        ratios.append(marks.error_m / ranges_m)
        rows.append([*row, f"{ranges_m:.3f}", f"{ratios[-1]:.2f}"])
    header = [
        "building",
        "2 GHz",
        "no start",
        "chip",
        "no start",
        "and a delay",
        "ranges",
        "chip over ranges",
    ]
    mean = f"That ratio's geometric mean is {statistics.geometric_mean(ratios):.2f}."
    return f"{table(header, rows)}\n\n{mean}"


def _sound_row(name: str, case: Case) -> list[object]:
    cases = [with_new_odometry(case, seed) for seed in range(_SEEDS)]
    runs = [mark(one, one.locate()) for one in cases]
    errors_m = [one.error_m for one in runs]
    return [
        name,
        f"{np.mean(errors_m):.3f}",
        f"{max(errors_m):.3f}",
        f"{sum(one.is_honest for one in runs)} of {_SEEDS}",
        f"{max(one.misled for one in runs):.1%}",
        _cell(_cold(case)),
        "yes" if fits_by_chance(case) else "no",
    ]


def run() -> str:
    rows = []
    for name in ("sound-hard", "sound-soft"):
        case = Case.recorded(name)
        rows += [_sound_row(name, case), _sound_row("in another room", in_another_room(case))]
    header = ["recording", "mean", "worst seed", "honest", "most misled", "no start", "chance"]
    return f"{_traced()}\n\n{table(header, rows)}"
