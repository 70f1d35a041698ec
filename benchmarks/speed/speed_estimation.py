"""Processor time for one snapshot, on one core, with the methods taking turns so that they meet the
same load. The baseline is a plain greedy NumPy search (`benchmarks/paths/greedy_search.py`), which
does no joint refinement and knows nothing of dense multipath.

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


def run() -> str:
    names = ("sim-body-2ghz", "sim-body-500mhz", "dw1000-apartment")
    header = ["recording", "`sparse_ml` (ms)", "plain greedy (ms)", "`wilding` (ms)"]
    each = table(header, [[name, *_milliseconds(name)] for name in names])
    whole = table(["snapshots", "jobs", "wall time (s)", "memory (MB)", "same file"], _processes())
    return f"{each}\n\n{whole}"


def _milliseconds(name: str) -> list[object]:
    snapshots = list(itertools.islice(read_recording(data_folder() / name).snapshots, 0, None, 3))
    methods = [
        (create_estimator(), 1),
        (GreedySearch() if isinstance(snapshots[0], TransferFunction) else None, 1),
        (create_estimator(EstimatorSettings(method="wilding")), 15),
    ]
    times: list[list[float]] = [[] for _ in methods]
    for number, snapshot in enumerate(snapshots):
        for (estimator, every), spent in zip(methods, times, strict=True):
            if estimator and number % every == 0:
                start = time.process_time()
                estimator.estimate(snapshot)
                spent.append(time.process_time() - start)
    return [1e3 * sum(spent[1:]) / len(spent[1:]) if spent else "" for spent in times]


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
            rows.append([len(longer), jobs, *cost, verdict])
    return rows
