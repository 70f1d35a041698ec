"""The demo's four nodes run as processes, in real time, with simulated UWB snapshots at 10 Hz.
Latency runs from the moment the sounder hands a snapshot to DDS until a fifth process receives the
pose with that stamp on `odometry/radio`, just after `amcl_pose`. It leaves out the first 2 s, in
which the localizer holds measurements back to learn their order. Nobody subscribes to markers. The
baseline is the processor time of the same estimator and localizer for one stamp, without ROS.
`one_anchor_2ghz` is the default demo; `uwb_chip` has two anchors at each stamp, and learns the
chip's pulse as it goes.
"""

from benchmarks.harness import table
from benchmarks.speed import live

TITLE = "The live nodes: latency and memory with UWB"

SCENARIOS = ("one_anchor_2ghz", "uwb_chip")
DURATION_S = 32.5  # 300 stamps, so that the 99th percentile is more than the two slowest
OFFLINE_S = 20.0


def run() -> str:
    live.need_ros()
    rows = [
        [
            f"`{name}`",
            live.offline_ms(name, OFFLINE_S),
            *live.time_the_demo(name, DURATION_S).cells(),
        ]
        for name in SCENARIOS
    ]
    return table(["scenario", "without ROS (ms)", *live.TIMING_HEADER], rows)
