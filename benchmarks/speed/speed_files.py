"""Each figure is from a fresh process. *Write* makes a recording from a stream and *read* goes
through it once; memory is the process's peak for both. Snapshots have 320 tones, and a paths file
has 10 paths a snapshot. The baselines load the same file whole, with `numpy.load` and
`numpy.loadtxt`. Opening `sim-body-2ghz` counts all imports but NumPy's. `walls` is the whole
command, on a map's YAML file.
"""

import dataclasses
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, data_folder, table

TITLE = "Speed and memory of files and maps"

COUNTS = (2_000, 20_000)
CASES = {
    "npz": "folder",
    "npz, shuffled": "folder",
    "paths.csv": "folder",
    "paths.csv, shuffled": "folder",
    "MCAP bag": "run.mcap",
    "SQLite bag": "run.db3",
}
_STRIDE = 7919  # a prime, which shuffles without a list of all stamps


def _peak_mb() -> float:
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's memory
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def stream(case: str, count: int, path: str) -> list[float]:
    from mpc_localization.io import read_recording, write_recording
    from mpc_localization.radio import Aperture, Paths, TransferFunction
    from mpc_localization.recording import LazyStream, Recording

    rng = np.random.default_rng(0)
    lengths, gains, ratios = rng.uniform(1, 30, (3, 10))
    kind, first = "paths", Paths(0.0, 1, lengths, gain_db=-gains, snr_db=ratios)
    if not case.startswith("paths"):
        response = np.exp(1j * rng.normal(size=(1, 1, 320)))
        kind, first = (
            "snapshots",
            TransferFunction(0.0, 1, response, Aperture(6e9 + 6e6 * np.arange(320))),
        )
    step = _STRIDE if "shuffled" in case else 1
    items = LazyStream(
        count,
        lambda: (dataclasses.replace(first, time_s=n * step % count / 10) for n in range(count)),
    )
    start = time.process_time()
    write_recording(Recording(**{kind: items}), path)
    written = time.process_time()
    assert sum(1 for _ in read_recording(path)) == count
    return [written - start, time.process_time() - written, _peak_mb()]


def load_whole(folder: str) -> list[float]:
    (file,) = Path(folder).iterdir()
    start = time.process_time()
    _ = (
        dict(np.load(file))
        if file.suffix == ".npz"
        else np.loadtxt(file, delimiter=",", skiprows=1)
    )
    return [time.process_time() - start, _peak_mb()]


def open_once(folder: str) -> float:
    start = time.process_time()
    from mpc_localization.io import read_recording

    assert sum(1 for _ in read_recording(folder))
    return time.process_time() - start


def _fresh(function: str, *arguments: object) -> list[float]:
    code = (
        "import json, sys, benchmarks.speed.speed_files as here; "
        "print(json.dumps(getattr(here, sys.argv[1])(*json.loads(sys.argv[2]))))"
    )
    command = [sys.executable, "-c", code, function, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def _walls_s(file: Path, scratch: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [
        sys.executable,
        "-m",
        "mpc_localization",
        "walls",
        file,
        "-o",
        scratch / f"{file.stem}.yaml",
    ]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _pair(short: float, long: float) -> str:
    return f"{short:.3g}, {long:.3g}"


def run() -> str:
    data, rows = data_folder(), []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for number, (case, output) in enumerate(CASES.items()):
            paths = [str(scratch / f"{number}-{count}" / output) for count in COUNTS]
            figures = [
                _fresh("stream", case, count, path)
                for count, path in zip(COUNTS, paths, strict=True)
            ]
            rows.append([case, *map(_pair, *figures)])
            if case in ("npz", "paths.csv"):
                rows.append(
                    [
                        f"{case}: baseline",
                        "",
                        *map(_pair, *(_fresh("load_whole", path) for path in paths)),
                    ]
                )
        maps = [
            [file.parent.name, _walls_s(file, scratch)]
            for file in sorted(data.glob("maps/*/*.yaml"))
        ]
    opening_s = _fresh("open_once", str(data / "sim-body-2ghz"))
    return "\n\n".join(
        [
            table(
                [
                    f"{COUNTS[0]:,} and {COUNTS[1]:,} snapshots",
                    "write (s)",
                    "read (s)",
                    "memory (MB)",
                ],
                rows,
            ),
            f"Opening and reading all of `sim-body-2ghz` takes {opening_s:.3f} s.",
            table(["map", "`walls` (s)"], maps),
        ]
    )
