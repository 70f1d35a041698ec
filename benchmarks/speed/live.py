"""What the benchmarks of the running nodes share."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from benchmarks.harness import Unavailable
from mpc_localization import io, localization, pipeline, sim
from mpc_localization.errors import MpcLocalizationError
from mpc_localization.geometry import Pose
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import ros_type, stamp_of
from mpc_localization.ros import local
from mpc_localization.ros.executables import require_ros
from mpc_localization.ros.graph import ROBOT, simulation_graph

WARM_UP_S = 2.0
_START_TIMEOUT_S = 120.0
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
AS_INSTALLED = ["env", *(word for name in _BLAS_VARIABLES for word in ("-u", name))]


def need_ros() -> None:
    """Skip the benchmark where there is no ROS."""
    try:
        require_ros()
    except MpcLocalizationError as error:
        raise Unavailable(str(error)) from None


def with_blas_threads(count: int) -> list[str]:
    """A command prefix that overrides the nodes' limit of one BLAS thread."""
    return ["env", *(f"{name}={count}" for name in _BLAS_VARIABLES)]


class Graph:
    """Processes in a private domain, and a plain node to talk to them."""

    def __init__(self, node: Any, executor: Any, domain: int, output: IO[bytes]) -> None:
        self.node, self._executor, self._domain, self._output = node, executor, domain, output
        self.processes: list[subprocess.Popen] = []

    def start(
        self, command: Sequence[str], values: Mapping[str, object], namespace: str = ""
    ) -> subprocess.Popen:
        words = [*command, *local.ros_arguments(values, namespace=namespace)]
        self.processes.append(local.start(words, self._domain, self._output))
        return self.processes[-1]

    def wait(self, seconds: float) -> None:
        end_s = time.monotonic() + seconds
        while (left_s := end_s - time.monotonic()) > 0:
            self._executor.spin_once(left_s)

    def wait_for(self, condition: Callable[[], object]) -> None:
        end_s = time.monotonic() + _START_TIMEOUT_S
        while not condition():
            if time.monotonic() > end_s:
                raise TimeoutError("the nodes did not come up")
            self.wait(0.1)


@contextlib.contextmanager
def private_graph() -> Iterator[Graph]:
    """On loopback. The processes end with the block."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    local.keep_on_loopback()
    with local.private_domain() as domain, open(os.devnull, "wb") as silence:
        (context := rclpy.Context()).init(args=[], domain_id=domain)
        bare = {"start_parameter_services": False, "enable_rosout": False}
        node = rclpy.create_node("bench", context=context, **bare)
        (executor := SingleThreadedExecutor(context=context)).add_node(node)
        graph = Graph(node, executor, domain, silence)
        try:
            yield graph
        finally:
            local.stop(graph.processes)
            node.destroy_node()
            context.shutdown()


@dataclass(frozen=True)
class Timing:
    """One real-time run, after its warm-up. The dictionaries go by node."""

    latency_ms: np.ndarray
    snapshots: int
    pose_rate_hz: float
    peak_mb: dict[str, float]
    core_share: dict[str, float]

    def cells(self) -> list[object]:
        """For a table under ``TIMING_HEADER``."""
        latency = ["no pose"] * 2
        if len(self.latency_ms):
            latency = np.percentile(self.latency_ms, [50, 99]).tolist()
        cores = self.core_share["mpc_estimator"] + self.core_share["mpc_localizer"]
        answered = f"{len(self.latency_ms)} of {self.snapshots}"
        largest_mb = max(self.peak_mb.values())
        return [*latency, answered, self.pose_rate_hz, f"{cores:.0%}", largest_mb]


TIMING_HEADER = [
    "latency, median (ms)",
    "99% (ms)",
    "stamps answered",
    "poses a second",
    "estimator and localizer, of one core",
    "largest node (MB)",
]


def time_the_demo(scenario: str, duration_s: float, prefix: Sequence[str] = AS_INSTALLED) -> Timing:
    """Run in real time, with a simulator that does not wait for anyone."""
    import psutil
    from rclpy.serialization import deserialize_message

    from mpc_localization.ros.demo import live_run

    sent: dict[float, int] = {}
    received: dict[float, int] = {}
    peak_mb: dict[str, float] = {}
    usage: dict[str, list[tuple[float, float]]] = {}
    header_only = ros_type("std_msgs/msg/Header")  # a snapshot's bytes begin with one

    def on_snapshot(data: bytes, info: dict) -> None:
        stamp = deserialize_message(data[:64], header_only).stamp
        sent[round(stamp.sec + stamp.nanosec / 1e9, 6)] = info["source_timestamp"]

    def on_pose(message: object, info: dict) -> None:
        received[round(stamp_of(message), 6)] = info["received_timestamp"]

    def sample() -> None:
        for name, process in live.processes.items():
            if process.poll() is None and live.observer.elapsed_s > WARM_UP_S:
                node = psutil.Process(process.pid)
                peak_mb[name] = max(peak_mb.get(name, 0.0), node.memory_info().rss / 1e6)
                usage.setdefault(name, []).append((time.monotonic(), sum(node.cpu_times()[:2])))

    values = {"simulation.paced": False, "simulation.duration_s": duration_s}
    with live_run() as live:
        subscribe, kinds = live.observer.create_subscription, topics.TYPES
        subscribe(ros_type(kinds[topics.SNAPSHOTS]), topics.SNAPSHOTS, on_snapshot, 20, raw=True)
        subscribe(ros_type(kinds[topics.ODOMETRY]), topics.RADIO_ODOMETRY, on_pose, 100)
        for spec in simulation_graph(scenario):
            live.start(spec, values, prefix)
        live.watch(sample)

    first_s, last_s = min(sent) + WARM_UP_S, max(sent) - 0.5
    stamps = [stamp for stamp in sent if first_s <= stamp <= last_s]
    answered = [stamp for stamp in stamps if stamp in received]
    span_s = (sent[stamps[-1]] - sent[stamps[0]]) / 1e9 * len(stamps) / (len(stamps) - 1)
    shares = {
        k: (v[-1][1] - v[0][1]) / (v[-1][0] - v[0][0]) for k, v in usage.items() if k != ROBOT
    }
    latency_ms = np.array([received[stamp] - sent[stamp] for stamp in answered]) / 1e6
    return Timing(latency_ms, len(stamps), len(answered) / span_s, peak_mb, shares)


def offline_ms(scenario_name: str, duration_s: float) -> float:
    """Processor time of the estimator and the localizer for one stamp, with no ROS."""
    scenario = io.read_scenario(scenario_name).with_values({"duration_s": duration_s})
    recording = sim.simulate(scenario)
    items = list(recording)
    settings = localization.LocalizerSettings.from_values(scenario.localizer_values(), strict=False)
    localizer = localization.create_localizer(scenario.site(), settings)
    localizer.set_pose(Pose(*recording.truth.poses[0]))
    clock = [(e.time_s, time.process_time()) for e in pipeline.locate(items, localizer)]
    half = len(clock) // 2
    snapshots = (clock[-1][0] - clock[half][0]) * scenario.settings.sounder.rate_hz
    return 1e3 * (clock[-1][1] - clock[half][1]) / snapshots
