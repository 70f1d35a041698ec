"""What the benchmarks share: the data folder, pictures, tables and timing."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
# A small process in between, as a child's peak memory starts from its parent's.
_MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Unavailable(Exception):
    """A benchmark cannot run here; its section of the page is left as it is."""


def data_folder() -> Path:
    """The recordings from outside the project."""
    folder = Path(os.environ.get("MPC_LOCALIZATION_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        raise Unavailable("set MPC_LOCALIZATION_DATA to the folder of outside recordings")
    return folder


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table; floats get three significant digits."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
        return str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell(value) for value in line) + " |" for line in lines)


def median_ms(work: Callable[[], object], repeats: int = 9) -> float:
    """Median processor time of ``work``, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e3 * statistics.median(times)


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float


def run_python(*words: object) -> Cost:
    """What a whole Python process costs; memory is the peak of its largest process."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, words)]
    wall_s, peak_kb = subprocess.check_output(command).split()
    return Cost(float(wall_s), int(peak_kb) / 1024)


def run_command(*words: object) -> Cost:
    """What ``mpc-localization`` costs with these arguments."""
    return run_python("-m", "mpc_localization", *words)
