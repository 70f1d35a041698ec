"""Wall time and peak memory of whole `mpc-localization` processes, start-up included, in plain
NumPy. The first table is the median of three runs on sim-body-2ghz (55 s, 1,100 snapshots), beside
Wilding's filter behind the same estimator, and a process that only runs the greedy NumPy search.
The second is our simulated `two_anchors_2ghz` at two lengths, scored against its truth.
"""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import Cost, data_folder, run_command, run_python, table
from mpc_localization.cli.main import COMMANDS
from mpc_localization.io import read_tum

TITLE = "Speed of the whole chain"
_GREEDY = (
    "import sys; from benchmarks.paths.greedy_search import GreedySearch;"
    "from mpc_localization.io import read_recording; search = GreedySearch();"
    "[search.estimate(snapshot) for snapshot in read_recording(sys.argv[1]).snapshots]"
)


def _median(work: Callable[[], Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*(work() for _ in range(3)), strict=True)))


def _outside(poses: Path) -> str:
    folder = data_folder() / "sim-body-2ghz"
    truth = read_tum(folder / "truth.tum")
    words = ["locate", folder, "-o", poses, "-p", "antenna.z:=1.3", "-p", "field_of_view_deg:=270"]
    start = ["--initial-pose", *(f"{value:f}" for value in truth.poses[0])]
    costs = {
        "`locate`": _median(lambda: run_command(*words, *start)),
        "`locate`, no start pose": _median(lambda: run_command(*words)),
        "`locate --method wilding`": _median(
            lambda: run_command(*words, *start, "--method", "wilding")
        ),
        "greedy search alone, no pose": _median(lambda: run_python("-c", _GREEDY, folder)),
    }
    rows = [[name, *cost, truth.time_s[-1] / cost.wall_s] for name, cost in costs.items()]
    return table(["process", "time (s)", "memory (MB)", "times real time"], rows)


def _lengths(scratch: Path) -> str:
    costs = []
    for duration_s in (30, 300):
        folder = scratch / str(duration_s)
        run_command("simulate", "two_anchors_2ghz", "--duration", duration_s, "-o", folder)
        words = "locate", folder, "--params", folder / "params.yaml", "-o", scratch / "poses.tum"
        costs.append(run_command(*words))
    short, long = costs
    rows = [["30 s", *short], ["300 s", *long], ["ratio", long[0] / short[0], long[1] / short[1]]]
    return table(["recording", "time (s)", "memory (MB)"], rows)


def _help() -> str:
    each = {name: _median(lambda name=name: run_command(name, "--help")) for name in COMMANDS}
    slowest = max(each, key=lambda name: each[name].wall_s)
    rows = [
        ["`--help`", _median(lambda: run_command("--help")).wall_s],
        [f"`{slowest} --help`, the slowest", each[slowest].wall_s],
        ["Python doing nothing", _median(lambda: run_python("-c", "")).wall_s],
    ]
    return table(["process", "time (s)"], rows)


def run() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        return "\n\n".join([_outside(Path(scratch, "poses.tum")), _lengths(Path(scratch)), _help()])
