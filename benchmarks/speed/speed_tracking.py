"""Processor time for each snapshot of the two converging paths at 20 dB (256 tones), on one core.
Each row's trackers get the same detections; `sparse_ml` is the default.
The GM-PHD is Stone Soup's. Mahler et al. (2017) give 950 ms
for detection and tracking, on their machine and their measured channel, which has more paths.
Memory is the peak that Python allocates while the default tracker streams those detections, over
and over.
"""

import dataclasses
import tracemalloc
from collections import deque
from collections.abc import Callable

from benchmarks.harness import median_ms, table
from benchmarks.tracks.tracking_cases import INTERVAL_S, converging_paths
from benchmarks.tracks.tracking_peer import ACCELERATIONS, gm_phd
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.radio import Paths
from mpc_localization.tracking import TrackerSettings, track_paths

TITLE = "Speed of tracking"


def peak_kib(detections: list[Paths], count: int) -> float:
    stream = (
        dataclasses.replace(detections[index % len(detections)], time_s=index * INTERVAL_S)
        for index in range(count)
    )
    tracemalloc.start()
    deque(track_paths(stream), maxlen=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1024


def run() -> str:
    snapshots, _ = converging_paths(snr_db=20, seed=0)

    def detect(method: str) -> list[Paths]:
        return list(map(create_estimator(EstimatorSettings(method=method)).estimate, snapshots))

    def each_ms(work: Callable[[], object], repeats: int = 3) -> float:
        return median_ms(work, repeats) / len(snapshots)

    def row(method: str) -> list[object]:
        found = detect(method)
        detection_ms = each_ms(lambda: detect(method))
        default_ms = each_ms(lambda: list(track_paths(found)))
        mahler_ms = each_ms(lambda: list(track_paths(found, TrackerSettings(method="mahler"))))
        peer_ms = each_ms(lambda: gm_phd(found, ACCELERATIONS[0]), repeats=1)
        count = sum(map(len, found)) / len(found)
        return [method, count, detection_ms, default_ms, mahler_ms, peer_ms, default_ms / peer_ms]

    rows = [row("sparse_ml"), row("search_subtract")]
    header = ["estimator", "paths a snapshot", "detection (ms)", "default tracker (ms)"]
    header += ["Mahler's (ms)", "GM-PHD (ms)", "default over GM-PHD"]
    detections = detect("sparse_ml")
    memory = [[count, peak_kib(detections, count)] for count in (300, 3000)]
    return f"{table(header, rows)}\n\n{table(['snapshots', 'peak (KiB)'], memory)}"
