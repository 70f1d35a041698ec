"""Processor time for one snapshot, on one core, with the methods taking turns so that they meet the
same load. The baseline is a plain greedy NumPy search (`benchmarks/paths/greedy_search.py`), which
does no joint refinement and knows nothing of dense multipath.
A chip's figures include learning its pulse.

The second table runs `mpc-localization estimate` as a whole process on sim-body-500mhz, repeated
end to end. Memory is the peak of the largest process.
"""

import dataclasses
import itertools
import tempfile
import time
from pathlib import Path

from benchmarks.harness import data_folder, run_command, table
from benchmarks.paths.greedy_search import GreedySearch
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_recording, write_recording
from mpc_localization.radio import TransferFunction
from mpc_localization.recording import Recording

TITLE = "Speed of delay estimation"
RECORDINGS = (
    "sim-body-2ghz",
    "sim-body-500mhz",
    "traced-office-three-anchors/chip",
    "dw1000-apartment",
)
_COUNT, _TURN = 300, 20  # snapshots in all, and before the next method has its turn


def run() -> str:
    rows = [[name, *_milliseconds(name)] for name in RECORDINGS]
    methods = "`sparse_ml`", "plain greedy", "`wilding`"
    each = table(["recording", *(f"{method} (ms)" for method in methods)], rows)
    whole = table(["snapshots", "jobs", "wall time (s)", "memory (MB)", "same file"], _processes())
    return f"{each}\n\n{whole}"


def _milliseconds(name: str) -> list[object]:
    first, *rest = itertools.islice(read_recording(data_folder() / name).snapshots, _COUNT + 1)
    greedy = GreedySearch() if isinstance(first, TransferFunction) else None
    wilding = create_estimator(EstimatorSettings(method="wilding"))
    methods = [(create_estimator(), 1), (greedy, 1), (wilding, _TURN)]  # and every how many
    spent_s, counts = [0.0] * len(methods), [0] * len(methods)
    for estimator, _ in methods:
        if estimator:
            estimator.estimate(first)
    for start in range(0, len(rest), _TURN):
        for place, (estimator, every) in enumerate(methods):
            turn = rest[start : start + _TURN : every] if estimator else []
            before_s = time.process_time()
            for snapshot in turn:
                estimator.estimate(snapshot)
            spent_s[place] += time.process_time() - before_s
            counts[place] += len(turn)
    return [1e3 * s / count if count else "" for s, count in zip(spent_s, counts, strict=True)]


def _processes() -> list[list[object]]:
    snapshots = list(read_recording(data_folder() / "sim-body-500mhz").snapshots)[:700]
    rows, outputs = [], {}
    with tempfile.TemporaryDirectory() as scratch:
        folder, output = Path(scratch) / "in", Path(scratch) / "paths.csv"
        for repeats, jobs in ((1, 1), (10, 1), (10, 2)):
            longer = [
                dataclasses.replace(snapshot, time_s=snapshot.time_s + 60 * repeat)
                for repeat in range(repeats)
                for snapshot in snapshots
            ]
            write_recording(Recording(snapshots=longer), folder)
            cost = run_command("estimate", folder, "-o", output, f"-j{jobs}")
            same = outputs.setdefault(repeats, output.read_bytes()) == output.read_bytes()
            verdict = "" if jobs == 1 else "yes" if same else "NO"
            rows.append([len(longer), jobs, cost.wall_s, cost.peak_mb, verdict])
    return rows
