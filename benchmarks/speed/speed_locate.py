"""Processor time and peak memory of whole `mpc-localization` processes, start-up included.

`locate` starts at the true pose, and scores its poses against the truth. Each command takes turns
with its baseline nine times, and the turn with the median ratio is shown. The baseline is commit
050908f, whose hot loops were C, or a process that only runs a plain greedy search for paths in
NumPy and gives no pose.
The second table is for a recording of ten times the length: our simulated `two_anchors_2ghz` for
30 and 300 s, and `plaza1` driven back and forth.
"""

import compileall
import dataclasses
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    BASELINE,
    ROOT,
    Cost,
    baseline,
    data_folder,
    run_command,
    run_python,
    table,
)
from mpc_localization import io
from mpc_localization.cli.main import COMMANDS
from mpc_localization.geometry import Trajectory
from mpc_localization.recording import Recording

TITLE = "Speed of the whole chain"
_GREEDY = (
    "import sys; from benchmarks.paths.greedy_search import GreedySearch;"
    "from mpc_localization.io import read_recording; search = GreedySearch();"
    "[search.estimate(snapshot) for snapshot in read_recording(sys.argv[1]).snapshots]"
)
_SETTINGS = {
    "sim-body-2ghz": ["antenna.z:=1.3", "field_of_view_deg:=270"],
    "traced-office-three-anchors/chip": ["antenna.z:=1.1"],
    "plaza1": ["antenna.z:=0"],
    "wifi-one-floor": ["antenna.z:=1.2"],
}
_RUNS, _LONGER = 9, 10


def _median_turn(ours: Callable[[], Cost], theirs: Callable[[], Cost]) -> tuple[Cost, Cost]:
    """A machine's speed wanders, so only runs that follow one another can be compared."""
    turns = [(ours(), theirs()) for _ in range(_RUNS)]
    return sorted(turns, key=lambda turn: turn[0].processor_s / turn[1].processor_s)[_RUNS // 2]


def _locate(folder: Path, settings: list[str], scratch: Path) -> partial[Cost]:
    start = [f"{value:f}" for value in io.read_tum(folder / "truth.tum").poses[0]]
    words = ["locate", folder, "-o", scratch / "poses.tum", "--initial-pose", *start]
    return partial(run_command, *words, *(word for one in settings for word in ("-p", one)))


def _against_baselines(scratch: Path, release: Path) -> str:
    rows, shares, data = [], [], data_folder().resolve()
    commands = {name: _locate(data / name, told, scratch) for name, told in _SETTINGS.items()}
    array = "sim-array-60ghz"
    commands[array] = partial(run_command, "estimate", data / array, "-o", scratch / "paths.csv")
    for name, command in commands.items():
        ours, theirs = _median_turn(command, partial(command, checkout=release))
        shares.append(ours.processor_s / theirs.processor_s)
        pace: object = ""
        if name in _SETTINGS:
            pace = float(np.ptp(io.read_tum(data / name / "truth.tum").time_s)) / ours.processor_s
        figures = ours.processor_s, ours.peak_mb, pace, theirs.processor_s, shares[-1]
        rows.append([f"`{name}`", f"`{command.args[0]}`", *figures])
    greedy = partial(run_python, "-c", _GREEDY, data / "sim-body-2ghz")
    ours, theirs = _median_turn(commands["sim-body-2ghz"], greedy)
    header = ["recording", "command", "time (s)", "memory (MB)", "times real time"]
    return (
        f"{table([*header, f'{BASELINE} (s)', 'share of that'], rows)}\n\n"
        f"The shares' geometric mean is {statistics.geometric_mean(shares):.2f}. On "
        f"`sim-body-2ghz`, `locate` takes {ours.processor_s / theirs.processor_s:.2f} of the time "
        "of the greedy search alone."
    )


def _back_and_forth(recording: Recording) -> Recording:
    truth = recording.truth
    assert truth is not None
    first_s, lap_s = truth.time_s[0] - 1, np.ptp(truth.time_s) + 2

    def stamp(time_s: float, lap: int) -> float:
        return float(first_s + lap * lap_s + abs(time_s - first_s - lap % 2 * lap_s))

    def repeated(stream: list) -> list:
        laps = [(item, lap) for lap in range(_LONGER) for item in stream[:: (-1) ** lap]]
        return [dataclasses.replace(item, time_s=stamp(item.time_s, lap)) for item, lap in laps]

    rows = [(row, lap) for lap in range(_LONGER) for row in range(len(truth))[:: (-1) ** lap]]
    times = np.array([stamp(truth.time_s[row], lap) for row, lap in rows])
    return Recording(
        ranges=repeated(list(recording.ranges)),
        odometry=repeated(list(recording.odometry)),
        truth=Trajectory(times, truth.poses[[row for row, _ in rows]]),
        site=recording.site,
    )


def _lengths(scratch: Path) -> str:
    simulated = []
    for duration_s in (30, 30 * _LONGER):
        folder = scratch / str(duration_s)
        run_command("simulate", "two_anchors_2ghz", "--duration", duration_s, "-o", folder)
        words = "locate", folder, "--params", folder / "params.yaml", "-o", scratch / "poses.tum"
        simulated.append(run_command(*words))
    plaza = data_folder().resolve() / "plaza1"
    io.write_recording(_back_and_forth(io.read_recording(plaza)), scratch / "plaza")
    measured = [_locate(folder, [], scratch)() for folder in (plaza, scratch / "plaza")]
    rows = []
    for name, (short, long) in {"two_anchors_2ghz": simulated, "plaza1": measured}.items():
        times = short.processor_s, long.processor_s, long.processor_s / short.processor_s
        rows.append(
            [f"`{name}`", *times, short.peak_mb, long.peak_mb, long.peak_mb / short.peak_mb]
        )
    longer = ["ten times as long", "ratio"]
    return table(["recording", "time (s)", *longer, "memory (MB)", *longer], rows)


def _help() -> str:
    def time_s(work: Callable[..., Cost], *words: str) -> float:
        return min(work(*words).processor_s for _ in range(_RUNS))

    each = {name: time_s(run_command, name, "--help") for name in COMMANDS}
    slowest = max(each, key=each.__getitem__)
    rows = [
        ["`--help`", time_s(run_command, "--help")],
        [f"`{slowest} --help`, the slowest", each[slowest]],
        ["Python doing nothing", time_s(run_python, "-c", "")],
    ]
    return table(["process", "time (s)"], rows)


def run() -> str:
    with tempfile.TemporaryDirectory() as name, baseline() as release:
        for checkout in (ROOT, release):  # as an installation does
            compileall.compile_dir(checkout / "mpc_localization", quiet=1)
        scratch = Path(name)
        return "\n\n".join([_against_baselines(scratch, release), _lengths(scratch), _help()])
