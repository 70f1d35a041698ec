"""What the benchmarks share: the data folder, pictures, tables and timing."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
BASELINE = "050908f"  # whose hot loops were C, vectorised by hand
# A small process in between, as a child's peak memory starts from its parent's.
_MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(time.perf_counter() - start, used.ru_maxrss / 1024, used.ru_utime + used.ru_stime)"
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
    processor_s: float


@contextlib.contextmanager
def baseline() -> Iterator[Path]:
    """A built checkout of ``BASELINE``, from this repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", BASELINE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise Unavailable(f"the git history does not reach back to {BASELINE}")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
        yield Path(folder)


def run_python(*words: object, checkout: Path = ROOT) -> Cost:
    """What a whole Python process costs; memory is the peak of its largest process."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, words)]
    return Cost(*map(float, subprocess.check_output(command, cwd=checkout).split()))


def run_command(*words: object, checkout: Path = ROOT) -> Cost:
    """What ``mpc-localization`` costs with these arguments."""
    return run_python("-m", "mpc_localization", *words, checkout=checkout)
