"""A simulated robot drives a circle among four anchors, in real time, and sends odometry at 50 Hz
and plain ranges. The baseline is an rclpy node that subscribes to the same two topics and does
nothing. It runs beside the localizer node and gets the same messages, but not the localizer's own
transforms. Processor time is that of the whole process, with DDS's threads, over 15 s. Latency runs
from a range's stamp until its pose is received, and includes the wait of up to 20 ms for the next
odometry. The idle estimator is there for its cost where a launch cannot tell that it is not needed.
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import table
from benchmarks.speed import live
from mpc_localization import io
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.io import messages
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import BASE_FRAME, ODOM_FRAME, ros_type, stamp_of
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.radio import Range
from mpc_localization.ros import local

TITLE = "The localizer node beside a node that only listens"

ODOMETRY_HZ, STEPS_A_ROUND, DURATION_S = 50, 5, 15.0
START, STEP, ANTENNA_Z = Pose(8.0, 4.0, 0.0), Pose(0.01, 0.0, 0.005), 0.3
RANGE_SIGMA_M = 0.05


class Case(NamedTuple):
    odometry_topic: str
    ranges_a_round: int


CASES = {
    "TF, 10 ranges a second": Case(topics.TF, 1),
    "`odom`, 10 ranges a second": Case(topics.ODOMETRY, 1),
    "TF, 4 ranges 10 times a second": Case(topics.TF, 4),
}


class Robot:
    """One case: the two nodes, each in its own namespace, and the drivers that feed them."""

    def __init__(self, graph: live.Graph, name: str, case: Case, site_file: Path) -> None:
        self._case, self._anchors = case, io.read_site(site_file).anchors
        self._rng, self._sent = np.random.default_rng(0), 0
        self.latencies_ms: list[float] = []
        values = {f"initial_pose.{axis}": value for axis, value in START._asdict().items()}
        values |= {"site": site_file, "antenna.z": ANTENNA_Z, "set_initial_pose": True}
        heard = {topic: topics.TYPES[topic] for topic in (case.odometry_topic, topics.RANGES)}
        listener = [sys.executable, "-m", "benchmarks.speed.listener"]
        listener += [f"{kind}:{topic}" for topic, kind in heard.items()]
        self.ours = graph.start(local.node_command("mpc_localizer"), values, f"{name}/ours")
        self.plain = graph.start(listener, {}, f"{name}/plain")
        self.outputs = {
            topic: [
                graph.node.create_publisher(ros_type(kind), f"/{name}/{side}/{topic}", 100)
                for side in ("ours", "plain")
            ]
            for topic, kind in heard.items()
        }
        kind = ros_type(topics.TYPES[topics.POSE])
        graph.node.create_subscription(kind, f"/{name}/ours/{topics.POSE}", self._take_pose, 100)

    def is_heard(self) -> bool:
        return all(one.get_subscription_count() for two in self.outputs.values() for one in two)

    def send_odometry(self, pose: Pose) -> None:
        if self._case.odometry_topic == topics.TF:
            link = ODOM_FRAME, BASE_FRAME, Transform.from_pose(pose)
            self._send(topics.TF, pack_tf([pack_transform(time.time(), *link)]))
        else:
            self._send(topics.ODOMETRY, messages.pack_odometry(Odometry(time.time(), pose)))

    def send_ranges(self, pose: Pose) -> None:
        for _ in range(self._case.ranges_a_round):
            anchor, self._sent = self._anchors[self._sent % len(self._anchors)], self._sent + 1
            true_m = math.dist(anchor.position, (pose.x, pose.y, ANTENNA_Z))
            reading = Range(time.time(), anchor.id, self._rng.normal(true_m, RANGE_SIGMA_M))
            self._send(topics.RANGES, messages.pack_range(reading))

    def _send(self, topic: str, message: Any) -> None:
        for publisher in self.outputs[topic]:
            publisher.publish(message)

    def _take_pose(self, message: Any, info: dict) -> None:
        self.latencies_ms.append(info["received_timestamp"] / 1e6 - 1e3 * stamp_of(message))


def drive(graph: live.Graph, robots: list[Robot], pose: Pose, duration_s: float) -> Pose:
    """Ranges come midway between two odometry messages."""
    began_s = time.monotonic()
    for step in range(round(duration_s * ODOMETRY_HZ)):
        graph.wait(began_s + step / ODOMETRY_HZ - time.monotonic())
        pose = pose.compose(STEP)
        for robot in robots:
            robot.send_odometry(pose)
        if not step % STEPS_A_ROUND:
            graph.wait(began_s + (step + 0.5) / ODOMETRY_HZ - time.monotonic())
            for robot in robots:
                robot.send_ranges(pose)
    return pose


def run() -> str:
    live.need_ros()
    import psutil

    def used_s(process: subprocess.Popen) -> float:
        threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")  # finer than clock ticks
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def memory_mb(process: subprocess.Popen) -> float:
        return psutil.Process(process.pid).memory_info().rss / 1e6

    with tempfile.TemporaryDirectory() as folder, live.private_graph() as graph:
        io.write_site(io.read_scenario("uwb_ranges").site(), site := Path(folder, "site.yaml"))
        robots = [Robot(graph, f"case_{k}", case, site) for k, case in enumerate(CASES.values())]
        estimator = graph.start(local.node_command("mpc_estimator"), {})
        graph.wait_for(lambda: all(robot.is_heard() for robot in robots))
        pose = drive(graph, robots, START, live.WARM_UP_S)
        before = {process: used_s(process) for process in graph.processes}
        for robot in robots:
            robot.latencies_ms.clear()
        drive(graph, robots, pose, DURATION_S)
        share = {process: (used_s(process) - s) / DURATION_S for process, s in before.items()}
        rows = [
            [
                name,
                f"{share[robot.ours]:.1%}",
                f"{share[robot.plain]:.1%}",
                f"{share[robot.ours] / share[robot.plain]:.2f}",
                len(robot.latencies_ms) / DURATION_S,
                float(np.median(robot.latencies_ms)),
                memory_mb(robot.ours),
            ]
            for name, robot in zip(CASES, robots, strict=True)
        ]
        idle = f"{share[estimator]:.1%} of a core and {memory_mb(estimator):.0f} MB"
    header = ["input", "localizer, of one core", "listener", "ratio", "poses a second"]
    figures = table([*header, "latency, median (ms)", "localizer (MB)"], rows)
    return f"{figures}\n\nAn estimator that gets no snapshots takes {idle}."
