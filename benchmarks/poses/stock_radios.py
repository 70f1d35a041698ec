"""The serial logs were generated in four firmwares' forms, from a simulated drive. Each is read as
a file, and then written to a pseudo-terminal at 4 rounds a second, in pieces of random size and
with a cut line before it, for the bridge and the localizer to follow. The DWM1001's runs have no
site file.

`tiers-line` is a **measured** bag with one topic for each link and empty frame ids. It is read by
`locate`'s code, and played in real time to the node with `range_topics`. No run is given a start
pose, save the textbook filter's, which is also tuned to the recording.
"""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.textbook import tuned_error_m
from benchmarks.speed.live import Graph, need_ros, private_graph
from mpc_localization import io
from mpc_localization.geometry import Pose, Trajectory
from mpc_localization.io import messages
from mpc_localization.io.bags import BagOptions
from mpc_localization.io.bags.library import deserialized
from mpc_localization.io.bags.storage import Bag
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.anchor_topics import sources
from mpc_localization.io.messages.common import pack_header, ros_type, stamp_of
from mpc_localization.radio import Range
from mpc_localization.ros import local
from mpc_localization.scoring import score

TITLE = "Stock radios and other drivers"
_PATTERN = "/uwb/tof/n_5/n_{anchor}/distance"
_PRINTED_RANGE = re.compile(rb"AN\d|\]=|D_cm|[(,][1-9]\d*(?=[,\d]*\),ancid)")
_ROUND_S = 0.25  # of the drive behind the logs
_START_S, _RUN_OUT_S = 2.0, 1.5


def _collect_poses(graph: Graph) -> list[tuple[float, Pose]]:
    """A list that grows with each pose."""
    poses: list[tuple[float, Pose]] = []

    def take(message: Any) -> None:
        poses.append(messages.unpack_pose(message)[:2])

    graph.node.create_subscription(ros_type(topics.TYPES[topics.POSE]), topics.POSE, take, 1000)
    return poses


def _log_row(log: Path, truth: Trajectory) -> list[object]:
    site = "" if "dwm1001" in log.name else str(log.with_name("site-others.yaml"))
    lines = [line for line in log.read_bytes().splitlines(True) if not line.startswith(b"dwm>")]
    printed = len(_PRINTED_RANGE.findall(log.read_bytes()))
    rng, (master, slave), sent_s = np.random.default_rng(0), os.openpty(), []
    with private_graph() as graph:
        graph.start(local.node_command("radio_bridge"), {"radio.port": os.ttyname(slave)})
        graph.start(local.node_command("mpc_localizer"), {"antenna.z": 0.3, "site": site})
        poses = _collect_poses(graph)
        graph.wait_for(lambda: graph.node.count_subscribers(topics.RANGES))
        graph.wait(_START_S)
        os.write(master, lines[0][len(lines[0]) // 2 :])
        for line in lines:
            sent_s.append(time.time())
            for piece in np.split(
                np.frombuffer(line, np.uint8), np.sort(rng.integers(len(line), size=3))
            ):
                os.write(master, piece.tobytes())
                graph.wait(0.002)
            graph.wait(sent_s[0] + len(sent_s) * _ROUND_S - time.time())
        graph.wait(_RUN_OUT_S)
    os.close(master)
    os.close(slave)
    rounds = {int(np.searchsorted(sent_s, time_s)) - 1: pose for time_s, pose in poses}
    track = Trajectory.from_stamped(
        (_ROUND_S * n + 0.02, pose) for n, pose in rounds.items() if n >= 0
    )
    read = f"{len(io.read_recording(log).ranges)} of {printed}"
    return [log.name, read, f"{len(track)} of {len(lines)}", _error_m(track, truth)]


def _error_m(track: Trajectory, truth: Trajectory) -> float:
    return float(np.percentile(score(track, truth).error_m, 90))


def _played(bag: Path, site: Path) -> Trajectory:
    source, kind = Bag(bag), ros_type(topics.TYPES[topics.RANGES])
    wanted = sources(_PATTERN, source.types)
    values = {"site": str(site), "range_topics": _PATTERN, "antenna.z": 1.05, "use_sim_time": True}
    with private_graph() as graph:
        graph.start(local.node_command("mpc_localizer"), values)
        poses = _collect_poses(graph)
        outputs = {topic: graph.node.create_publisher(kind, topic, 100) for topic in wanted}
        clock = graph.node.create_publisher(ros_type("rosgraph_msgs/msg/Clock"), "/clock", 10)
        graph.wait_for(lambda: all(each.get_subscription_count() for each in outputs.values()))
        graph.wait(_START_S)
        shift_s, clock_s = None, 0.0
        for topic, arrival_s, data in source.messages(wanted):
            shift_s = time.monotonic() - arrival_s if shift_s is None else shift_s
            graph.wait(arrival_s + shift_s - time.monotonic())
            if arrival_s > clock_s + 0.02:
                clock.publish(clock.msg_type(clock=pack_header(clock_s := arrival_s, "").stamp))
            stored = deserialized(data, source.types[topic])
            outputs[topic].publish(
                kind(header=pack_header(stamp_of(stored), ""), range=stored.range)
            )
        graph.wait(_RUN_OUT_S)
    return Trajectory.from_stamped(poses)


def tiers_line(bags: Path) -> Case:
    """The measured bag, as it is."""
    site, truth = bags / "tiers-line.site.yaml", io.read_tum(bags / "tiers-line.truth.tum")
    options = BagOptions(topics={"ranges": [_PATTERN]}, base_frame_id="odom")
    recording = io.read_recording(bags / "tiers-line", site=io.read_site(site), bag=options)
    return Case(recording.site, truth, list(recording), {"antenna.z": 1.05})


def _bag_rows(bags: Path, live: Trajectory) -> list[list[object]]:
    case = tiers_line(bags)
    replayed = case.locate(from_start=False)
    return [
        ["`locate`", len(replayed.estimates), float(np.percentile(replayed.score.error_m, 90))],
        ["the node", len(live), _error_m(live, case.truth)],
        [
            "textbook filter",
            sum(isinstance(m, Range) for m in case.measurements),
            tuned_error_m(case),
        ],
    ]


def run() -> str:
    need_ros()
    data = data_folder()
    truth = io.read_tum(data / "mistakes" / "hex-ids" / "truth.tum")
    bags = data / "bags"
    with ThreadPoolExecutor(5) as pool:  # all run in real time, and mostly wait
        played = pool.submit(_played, bags / "tiers-line", bags / "tiers-line.site.yaml")
        files = sorted((data / "serial-logs").glob("*.log"))
        logs = list(pool.map(lambda log: _log_row(log, truth), files))
    return "\n\n".join(
        [
            table(["log", "ranges read", "rounds with a live pose", "90% (m)"], logs),
            table(["`tiers-line`", "poses", "90% (m)"], _bag_rows(bags, played.result())),
        ]
    )
