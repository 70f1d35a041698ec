"""As for UWB, with `lecture_room_60ghz`: simulated snapshots of 8 x 16 horns at 10 Hz. The sounder
simulator shares the machine with the nodes under test. Each node limits BLAS to one thread; the
baseline lifts that limit to one thread a core, which is NumPy's own default.
"""

import os

from benchmarks.harness import table
from benchmarks.speed import live

TITLE = "The live nodes at 60 GHz, and BLAS threads"

SCENARIO = "lecture_room_60ghz"
DURATION_S = 8.5


def run() -> str:
    live.need_ros()
    cores = len(os.sched_getaffinity(0))
    cases = {"1 (ours)": live.AS_INSTALLED, str(cores): live.with_blas_threads(cores)}
    rows = [
        [threads, *live.time_the_demo(SCENARIO, DURATION_S, prefix).cells()]
        for threads, prefix in cases.items()
    ]
    return table(["BLAS threads a node", *live.TIMING_HEADER], rows)
